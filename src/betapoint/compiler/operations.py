"""The operations of the tape: one row each, with all that any interpreter needs to know.

The build writes the kernels' rules from this table (src/_core/generate.py), so this file imports
only the standard library, and a change here needs a new build.

A *formula* is an expression in the operands `a`, `b`, `c`, the value `v` and `pi`, made of
+ - * / **, comparisons and the operations' names.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Monotone(NamedTuple):
    """The interval rule of a function that only increases, or only decreases, on its domain."""

    domain: tuple[float, float] = (-math.inf, math.inf)
    image: tuple[float, float] = (-math.inf, math.inf)
    ulps: int = 8  # a bound on the error of the scalar value, and of NumPy's


class Choice(NamedTuple):
    """The derivative is that of one operand, so a NaN in the other does no harm."""

    test: str  # a formula
    if_true: int  # the operand's place
    if_false: int


class Operation(NamedTuple):
    arity: int
    ufunc: str | None  # its __name__ in numpy or scipy.special
    value: str  # Cython, with the names that src/_core/special.pxd and libc.math declare
    first: tuple[str, ...] | Choice  # a formula for the derivative by each operand
    second: tuple[str, ...]  # by aa, or by aa, ab and bb; `da` and `db` are the first derivatives
    interval: Monotone | str  # or the name of a rule in src/_core/interval.pyx
    cost: float = 30  # rough time on a block, in additions
    commutative: bool = False
    kinks: tuple[int, ...] = ()  # the operands whose change can make value or derivative jump
    # A rule in interval.pyx for the slopes of chords, in place of `first`. A kink needs one.
    chords: str = ""
    inert: tuple[int, ...] = ()  # operands that are not differentiated, and whose kinks are not its
    absorbs_nan: bool = False  # it may return one operand although another is NaN
    code: int = -1  # its number on a tape


_Row = Operation
_ANY, _POSITIVE, _UNIT = (-math.inf, math.inf), (0, math.inf), (-1, 1)
_LINEAR = ("0", "0", "0")
_ARC = "sqrt((1 - a)*(1 + a))"


def _step(ufunc: str, value: str, rule: str, cost: float = 1) -> Operation:
    return _Row(1, ufunc, value, ("0",), (), rule, cost, kinks=(0,), chords="step_chords")


def _comparison(ufunc: str, sign: str, rule: str) -> Operation:
    value, ordered = f"NAN if isnan(a) or isnan(b) else a {sign} b", "<" in sign
    chords = "order_chords" if ordered else "equality_chords"
    return _Row(2, ufunc, value, ("0", "0"), (), rule, 1, not ordered, (0, 1), chords)


def _extreme(ufunc: str, sign: str, rule: str) -> Operation:
    value, first = f"NAN if isnan(a) or isnan(b) else a if a {sign} b else b", "v == a"
    return _Row(2, ufunc, value, Choice(first, 0, 1), (), rule, 1, False, (0, 1), f"{rule}_chords")


# fmt: off
_ROWS = {
    # name: arity, ufunc, value, first derivatives, second derivatives, interval rule, cost
    "copy": _Row(1, "positive", "a", ("1",), ("0",), "same", 1),
    "neg": _Row(1, "negative", "-a", ("-1",), ("0",), "opposite", 1),
    "abs": _Row(1, "absolute", "fabs(a)", ("sign(a)",), ("0",), "absolute", 1,
                kinks=(0,), chords="absolute_chords"),
    "sign": _step("sign", "1 if a > 0 else -1 if a < 0 else a + 0.0", "signum"),
    "floor": _step("floor", "floor(a)", "rounded_down"),
    "rint": _step("rint", "rint(a)", "rounded", 2),
    "square": _Row(1, "square", "a * a", ("2*a",), ("2",), "second_power", 1),
    "sqrt": _Row(1, "sqrt", "sqrt(a)", ("0.5/v",), ("-0.5*da/a",), "square_root", 6),
    "cbrt": _Row(1, "cbrt", "cbrt(a)", ("1/(3*v**2)",), ("-2*da/(3*a)",), "cube_root"),
    "exp": _Row(1, "exp", "exp(a)", ("v",), ("v",), Monotone(_ANY, _POSITIVE), 6),
    "expm1": _Row(1, "expm1", "expm1(a)", ("exp(a)",), ("da",), Monotone(_ANY, (-1, math.inf))),
    "log": _Row(1, "log", "log(a)", ("1/a",), ("-da/a",), Monotone(_POSITIVE), 6),
    "log2": _Row(1, "log2", "log2(a)", ("1/(a*log(2))",), ("-da/a",), Monotone(_POSITIVE)),
    "log10": _Row(1, "log10", "log10(a)", ("1/(a*log(10))",), ("-da/a",), Monotone(_POSITIVE)),
    "log1p": _Row(1, "log1p", "log1p(a)", ("1/(1 + a)",), ("-da**2",), Monotone((-1, math.inf))),
    "sin": _Row(1, "sin", "sin(a)", ("cos(a)",), ("-v",), "sine", 10),
    "cos": _Row(1, "cos", "cos(a)", ("-sin(a)",), ("-v",), "cosine", 10),
    "tan": _Row(1, "tan", "tan(a)", ("1 + v**2",), ("2*v*da",), "tangent", 10),
    "asin": _Row(1, "arcsin", "asin(a)", (f"1/{_ARC}",), ("a*da*da*da",), Monotone(_UNIT), 6),
    "acos": _Row(1, "arccos", "acos(a)", (f"-1/{_ARC}",), ("a*da*da*da",), Monotone(_UNIT), 6),
    "atan": _Row(1, "arctan", "atan(a)", ("1/(1 + a**2)",), ("-2*a*da*da",), Monotone()),
    "sinh": _Row(1, "sinh", "sinh(a)", ("cosh(a)",), ("v",), Monotone()),
    "cosh": _Row(1, "cosh", "cosh(a)", ("sinh(a)",), ("v",), "catenary"),
    "tanh": _Row(1, "tanh", "tanh(a)", ("1/cosh(a)**2",), ("-2*v*da",), Monotone(_ANY, _UNIT)),
    "asinh": _Row(1, "arcsinh", "asinh(a)", ("1/hypot(a, 1)",), ("-a*da*da*da",), Monotone()),
    "acosh": _Row(1, "arccosh", "acosh(a)", ("1/(sqrt(a - 1)*sqrt(a + 1))",), ("-a*da*da*da",),
                  Monotone((1, math.inf))),
    "atanh": _Row(1, "arctanh", "atanh(a)", ("1/((1 - a)*(1 + a))",), ("2*a*da*da",),
                  Monotone(_UNIT)),
    "erf": _Row(1, "erf", "erf(a)", ("2/sqrt(pi)*exp(-a**2)",), ("-2*a*da",),
                Monotone(_ANY, _UNIT), 60),
    "erfc": _Row(1, "erfc", "erfc(a)", ("-2/sqrt(pi)*exp(-a**2)",), ("-2*a*da",),
                 Monotone(_ANY, (0, 2)), 60),
    # Rounding a/sqrt(2) costs up to a**2 ulp, and the value underflows at a = -38.5.
    "normal_cdf": _Row(1, "ndtr", "normal_cdf(a)", ("exp(-0.5*a**2)/sqrt(2*pi)",), ("-a*da",),
                       Monotone(_ANY, (0, 1), 1500), 60),
    "normal_quantile": _Row(1, "ndtri", "normal_quantile(a)", ("sqrt(2*pi)*exp(0.5*v**2)",),
                            ("v*da*da",), Monotone((0, 1), _ANY, 32), 300),
    "gamma": _Row(1, "gamma", "tgamma(a)", ("v*polygamma(a, 0)",),
                  ("v*(polygamma(a, 0)**2 + polygamma(a, 1))",), "gamma_function", 200),
    "lgamma": _Row(1, "gammaln", "log_gamma(a)", ("polygamma(a, 0)",), ("polygamma(a, 1)",),
                   "log_gamma_function", 100),
    # The derivative of lgamma of order b + 1, for b = 0 to 4.
    "polygamma": _Row(2, None, "polygamma(a, b)", ("polygamma(a, b + 1)", "0"),
                      ("polygamma(a, b + 2)", "0", "0"), "polygamma_function", 200, inert=(1,)),

    "add": _Row(2, "add", "a + b", ("1", "1"), _LINEAR, "addition", 1, commutative=True),
    "sub": _Row(2, "subtract", "a - b", ("1", "-1"), _LINEAR, "subtraction", 1),
    "mul": _Row(2, "multiply", "a * b", ("b", "a"), ("0", "1", "0"), "product", 1,
                commutative=True),
    "div": _Row(2, "divide", "a / b", ("1/b", "-v/b"), ("0", "-da*da", "-2*db*da"), "quotient", 6),
    # With the divisor's sign, as in Python.
    "mod": _Row(2, "remainder", "modulo(a, b)", ("1", "rint((v - a)/b)"), _LINEAR, "modulus", 60,
                kinks=(0, 1), chords="modulus_chords"),
    # Each `where` makes a product 0 when its first factor is, though the other may not exist.
    "pow": _Row(2, "power", "pow(a, b)", ("where(b, b*a**(b - 1), 0)", "where(v, v*log(a), 0)"),
                ("where(b*(b - 1), b*(b - 1)*a**(b - 2), 0)",
                 "where(a**(b - 1), a**(b - 1)*(1 + b*log(a)), 0)", "where(db, db*log(a), 0)"),
                "general_power", chords="power_chords"),
    "atan2": _Row(2, "arctan2", "atan2(a, b)", ("b/(a**2 + b**2)", "-a/(a**2 + b**2)"),
                  ("2*da*db", "db*db - da*da", "-2*da*db"), "angle", chords="angle_chords"),
    "hypot": _Row(2, "hypot", "hypot(a, b)", ("a/v", "b/v"), ("db*db/v", "-da*db/v", "da*da/v"),
                  "distance", commutative=True, chords="distance_chords"),

    # These pass NaN on, so that a broken point never looks safe. A comparison gives 1 or 0.
    "min": _extreme("minimum", "<=", "least"),
    "max": _extreme("maximum", ">=", "greatest"),
    "lt": _comparison("less", "<", "less"),
    "le": _comparison("less_equal", "<=", "at_most"),
    "eq": _comparison("equal", "==", "equal"),
    "ne": _comparison("not_equal", "!=", "unequal"),
    "where": _Row(3, None, "a if isnan(a) else b if a != 0 else c", Choice("a", 1, 2), (),
                  "selection", 1, kinks=(0,), chords="selection_chords", absorbs_nan=True),
    # Python's a < b is fill(lt(a, b), 0), and its max(a, b) is fill(max(a, b), a).
    "fill": _Row(2, None, "b if isnan(a) else a", Choice("fill(a == a, 0)", 0, 1), (),
                 "filled", 1, chords="filled_chords", absorbs_nan=True),
    # Marks as invalid the points at which b is not 0: those where a function would raise.
    "unless": _Row(2, None, "a if b == 0 else NAN", ("1", "0"), _LINEAR, "guarded", 1, inert=(1,)),
}
# fmt: on

OPERATIONS = {name: row._replace(code=code) for code, (name, row) in enumerate(_ROWS.items())}

# What `Graph.apply` accepts besides, each as its arity and a formula.
DEFINITIONS = {
    "gt": (2, "b < a"),
    "ge": (2, "b <= a"),
    "degrees": (1, "a*(180/pi)"),
    "radians": (1, "a*(pi/180)"),
    "ceil": (1, "-floor(-a)"),
    "trunc": (1, "sign(a)*floor(abs(a))"),
    "fmod": (2, "sign(a)*mod(abs(a), abs(b))"),
    # As Python does it, from the exact remainder: floor(a/b) would make 1 // 0.1 ten, not nine.
    "floordiv": (2, "rint((a - fmod(a, b))/b) - (sign(fmod(a, b))*sign(b) < 0)"),
}
COMPOSITES = {name: arity for name, (arity, _) in DEFINITIONS.items()}

_SIGNS = {
    "Add": "add", "Sub": "sub", "Mult": "mul", "Div": "div", "Pow": "pow",
    "Lt": "lt", "LtE": "le", "Eq": "eq", "NotEq": "ne",
}  # fmt: skip


@cache
def _parsed(formula: str) -> ast.expr:
    return ast.parse(formula, mode="eval").body


def expand(
    formula: str, names: Mapping[str, T], apply: Callable[..., T], literal: Callable[[float], T]
) -> T:
    """A formula of this table, built from `apply(operation, *operands)` and `literal(number)`."""

    def built(part: ast.expr) -> T:
        match part:
            case ast.Constant(int(number) | float(number)):
                return literal(float(number))
            case ast.Name(name):
                return literal(math.pi) if name == "pi" else names[name]
            case ast.UnaryOp(ast.USub(), operand):
                return apply("neg", built(operand))
            case ast.BinOp(base, ast.Pow(), ast.Constant(2)):
                return apply("square", built(base))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return apply(_SIGNS[type(sign).__name__], built(left), built(right))
            case ast.Call(ast.Name(name), operands):
                return apply(name, *map(built, operands))
        raise ValueError(f"{ast.unparse(part)} cannot be part of a formula")

    return built(_parsed(formula))
