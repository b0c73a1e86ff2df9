"""Complex numbers as pairs of real symbols, and what holds for numbers of either kind."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from betapoint.compiler.tracing import symbols
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.recorder import recorder
from betapoint.compiler.tracing.symbols import (
    BOOLEAN,
    COMPLEX,
    FLOAT64,
    PYTHON,
    WHOLE,
    Symbol,
    Types,
    Varying,
    is_mixed,
    node_of,
    number,
    only,
    operation,
    result_types,
    truth,
    types_of,
    where_python,
    whole,
)

COMPLEX128 = only(np.complex128)
_LARGEST_MULTIPLIED_POWER = 100  # as in Python and NumPy


class ComplexSymbol(Varying):
    """Its parts are of NumPy's kind, so that their own arithmetic never raises."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Any, imag: Any, types: Types) -> None:
        self.real, self.imag, self.types = real, imag, types

    def __neg__(self) -> Any:
        return joined(-self.real, -self.imag, self.types)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return operation("hypot", self.real, self.imag, types=result_types(abs, self.types))


def is_complex(value: object) -> bool:
    return not COMPLEX.isdisjoint(types_of(value))


def parts(value: Any) -> tuple[Any, Any]:
    if isinstance(value, Symbol):
        return Symbol(value.node, FLOAT64), np.float64(0)
    if isinstance(value, ComplexSymbol):
        return value.real, value.imag
    return np.float64(value.real), np.float64(value.imag)


def joined(real: Any, imag: Any, types: Types = COMPLEX128) -> Any:
    if isinstance(real, Varying) or isinstance(imag, Varying) or len(types) > 1:
        return ComplexSymbol(parts(real)[0], parts(imag)[0], types)
    return next(iter(types))(complex(real, imag))


def condition_of(value: Any) -> int:
    """The node that is 1 where Python takes the number for true."""
    return truth(value != 0 if is_complex(value) else value)


def select(condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, for numbers."""
    if not isinstance(condition, Varying):
        return a if condition else b
    types, node = types_of(a) | types_of(b), condition_of(condition)

    def choose(first: Any, second: Any, types: Types) -> Any:
        return number(recorder().choose(node, node_of(first), node_of(second)), types)

    if COMPLEX.isdisjoint(types):
        result = choose(a, b, types)
        if is_mixed(types):
            result.python = recorder().choose(node, where_python(a), where_python(b))
        return result
    real, imag = (choose(*pair, FLOAT64) for pair in zip(parts(a), parts(b), strict=True))
    return joined(real, imag, types)


def cast(value: Any, kind: type) -> Any:
    """As NumPy stores a number in an array of this kind."""
    if not isinstance(value, Varying):
        return value if type(value) is kind else kind(value)
    types = result_types(kind, symbols.FLOAT)
    if value.types == types:
        return value
    if kind in COMPLEX:
        return joined(*parts(value), types)
    if kind in BOOLEAN:
        return number(condition_of(value), types)
    if isinstance(value, ComplexSymbol):
        raise UntraceableError("a complex number is put where a real one belongs", "Use .real.")
    if kind in WHOLE and not value.types <= WHOLE:
        return whole("trunc", value, types=types)
    return number(node_of(value), types)


def _termwise(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any, Types], Any]:
    return lambda z, w, types: joined(*map(function, parts(z), parts(w)), types=types)  # type: ignore[misc]


def _product(z: Any, w: Any, types: Types = COMPLEX128) -> Any:
    (a, b), (c, d) = parts(z), parts(w)
    return joined(a * c - b * d, a * d + b * c, types)


def _quotient(z: Any, w: Any, types: Types = COMPLEX128) -> Any:
    (a, b), (c, d) = parts(z), parts(w)
    if isinstance(d, Symbol) or d != 0:
        size = c * c + d * d
        real, imag = (a * c + b * d) / size, (b * c - a * d) / size
    else:
        size, real, imag = c, a / c, b / c
    if not types.isdisjoint(PYTHON):
        symbols.raises(size == 0, ZeroDivisionError("complex division by zero"), real, imag)
    return joined(real, imag, types)


def _power(z: Any, w: Any, types: Types) -> Any:
    if not isinstance(w, Varying) and w.imag == 0:
        if w == 0.5:
            return joined(*parts(sqrt(z)), types)
        if float(w.real).is_integer() and abs(w) <= _LARGEST_MULTIPLIED_POWER:
            result = z if w else 1.0
            for digit in f"{abs(int(w.real)):b}"[1:]:
                result = _product(result, result)
                result = _product(result, z) if digit == "1" else result
            return _quotient(1.0, result, types) if w.real < 0 else joined(*parts(result), types)
    result = select((z == 0) & (parts(w)[0] > 0), 0j, exp(_product(w, log(z))))
    return joined(*parts(result), types)


def _equal(z: Any, w: Any, types: Types) -> Any:
    (a, b), (c, d) = parts(z), parts(w)
    return number(truth((a == c) & (b == d)), types)


def _unordered(z: Any, w: Any, types: Types) -> Any:
    raise UntraceableError("it orders complex numbers", "Compare their abs or real parts.")


symbols.COMPLEX_RULES.update(
    dict.fromkeys(("lt", "le", "gt", "ge"), _unordered),
    add=_termwise(operator.add),
    sub=_termwise(operator.sub),
    mul=_product,
    truediv=_quotient,
    pow=_power,
    eq=_equal,
    ne=lambda z, w, types: symbols.negation(_equal(z, w, types), types),
)
symbols.give_operators(ComplexSymbol, symbols.COMPLEX_RULES)


def conjugate(z: Any) -> Any:
    return joined(parts(z)[0], -parts(z)[1], types_of(z)) if is_complex(z) else z


def angle(z: Any) -> Any:
    return operation("atan2", *parts(z)[::-1])


def sqrt(z: Any) -> Any:
    """The larger part comes from a sum and the smaller from a quotient, so nothing cancels."""
    x, y = parts(z)
    right, below = x >= 0, y < 0
    larger = operation("sqrt", (operation("hypot", x, y) + select(right, x, -x)) / 2)
    smaller = select(larger == 0, larger, y / (2 * larger))
    real = select(right, larger, select(below, -smaller, smaller))
    return joined(real, select(right, smaller, select(below, -larger, larger)))


def exp(z: Any) -> Any:
    x, y = parts(z)
    size = operation("exp", x)
    return joined(size * operation("cos", y), size * operation("sin", y))


def log(z: Any) -> Any:
    return joined(operation("log", operation("hypot", *parts(z))), angle(z))


def _sinh(z: Any) -> Any:
    x, y = parts(z)
    return joined(
        operation("sinh", x) * operation("cos", y), operation("cosh", x) * operation("sin", y)
    )


def _cosh(z: Any) -> Any:
    x, y = parts(z)
    return joined(
        operation("cosh", x) * operation("cos", y), operation("sinh", x) * operation("sin", y)
    )


def _tanh(z: Any) -> Any:
    """By the addition formula, whose terms cannot overflow."""
    t, u = operation("tanh", parts(z)[0]), operation("tan", parts(z)[1])
    return _quotient(joined(t, u), joined(1.0, t * u))


def _turned(z: Any, quarters: int) -> Any:
    x, y = parts(z)
    return joined(-y, x) if quarters == 1 else joined(y, -x)


# By the names of the tape's operations.
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": sqrt,
    "exp": exp,
    "log": log,
    "log10": lambda z: _quotient(log(z), np.log(10)),
    "square": lambda z: _product(z, z),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: _turned(_sinh(_turned(z, 1)), -1),
    "cos": lambda z: _cosh(_turned(z, 1)),
    "tan": lambda z: _turned(_tanh(_turned(z, 1)), -1),
}
