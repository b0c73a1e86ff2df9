"""`math`, `cmath`, and the built-ins on one number. Unlike NumPy's, these raise."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np

from betapoint.compiler.tracing import complex_numbers, symbols
from betapoint.compiler.tracing.arrays import Masked
from betapoint.compiler.tracing.complex_numbers import cast, joined, parts, select
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.rules.registry import Function, rule
from betapoint.compiler.tracing.symbols import (
    FLOAT,
    PYTHON,
    WHOLE,
    as_types,
    compare,
    is_finite,
    is_infinite,
    is_nan,
    is_tame,
    like,
    may_overflow,
    only,
    operation,
    power,
    raises,
    types_of,
)
from betapoint.compiler.tracing.values import TEXT

_DOMAIN = ValueError("math domain error")
_INT, _BOOL, _COMPLEX = only(int), only(bool), only(complex)
_SPLITTER = 2.0**27 + 1  # cuts a double into halves whose products are exact (Dekker 1971)
_EXACT_POWERS = 22  # of ten, in a double


def scalar(value: Any) -> Any:
    """An array of one element serves as a number."""
    if isinstance(value, Masked):
        value.refuse()
    if value is TEXT:
        bool(value)
    return value.item() if isinstance(value, np.ndarray) else value


def _real(value: Any) -> Any:
    return cast(scalar(value), float)


def _size(a: Any) -> Any:
    return operation("abs", a)


def _pole(a: Any) -> Any:
    return compare("le", a, 0) & compare("eq", operation("floor", a), a)


def _unbounded(a: Any) -> Any:
    return not is_tame(a) and is_infinite(a)


# Where each raises ValueError, and whether the tape's value is then NaN and not infinite.
_OUTSIDE: dict[str, tuple[Callable[[Any], Any], bool]] = {
    "sqrt": (lambda a: a < 0, True),
    **dict.fromkeys(("log", "log2", "log10"), (lambda a: a <= 0, False)),
    "log1p": (lambda a: a <= -1, False),
    **dict.fromkeys(("asin", "acos"), (lambda a: _size(a) > 1, True)),
    "acosh": (lambda a: a < 1, True),
    "atanh": (lambda a: _size(a) >= 1, False),
    **dict.fromkeys(("sin", "cos", "tan"), (_unbounded, True)),
    **dict.fromkeys(("gamma", "lgamma"), (_pole, False)),
}
_GROWING = ("exp", "expm1", "sinh", "cosh", "gamma", "lgamma")
_TOTAL = ("atan", "tanh", "asinh", "erf", "erfc", "cbrt", "degrees", "radians")


def _checked(op: str, value: Any) -> Any:
    a = _real(value)
    result = operation(op, a, types=FLOAT)
    if op in _OUTSIDE:
        outside, as_nan = _OUTSIDE[op]
        raises(outside(a), _DOMAIN, result, as_nan=as_nan)
    if op in _GROWING:
        may_overflow(result, [a])
    return result


for _op in {*_OUTSIDE, *_GROWING, *_TOTAL} - {"log"}:
    rule(getattr(math, _op))(partial(_checked, _op))


def _whole(op: str, value: Any) -> Any:
    value = scalar(value)
    if types_of(value) <= WHOLE:
        return cast(value, int)
    result = symbols.whole(op, _real(value), types=_INT)
    if not is_tame(value):
        raises(is_nan(value), ValueError("cannot convert NaN to an integer"), result, as_nan=True)
        raises(is_infinite(value), OverflowError("cannot convert infinity to an integer"), result)
    return result


def _multiplied_exactly(a: Any, b: float) -> tuple[Any, Any]:
    """The rounded product, and what the rounding lost."""

    def halves(x: Any) -> tuple[Any, Any]:
        high = _SPLITTER * x - (_SPLITTER * x - x)
        return high, x - high

    (a1, a2), (b1, b2), product = halves(a), halves(b), a * b
    return product, a1 * b1 - product + a1 * b2 + a2 * b1 + a2 * b2


def rounded(value: Any, digits: int, exactly: bool = False) -> Any:
    """NumPy rounds `value*10**digits` as computed. Python rounds it `exactly`, so 2.675, which
    is stored a little short, goes down."""
    if abs(digits) > _EXACT_POWERS:
        raise UntraceableError(f"it rounds to {digits} digits")
    value, scale = cast(value, np.float64), 10.0 ** abs(digits)
    scaled = value * scale if digits >= 0 else value / scale
    whole = operation("rint", scaled)
    if exactly and digits > 0:
        lost, tie = _multiplied_exactly(value, scale)[1], _size(scaled - whole) == 0.5
        whole = select(tie & (lost != 0), scaled + operation("sign", lost) / 2, whole)
    result = whole / scale if digits >= 0 else whole * scale
    return select(_size(scaled) < 2.0**52, result, value) if exactly else result


@rule(round)
def _round(number: Any, ndigits: Any = None) -> Any:
    if ndigits is None:
        return _whole("rint", number)
    value, digits = scalar(number), operator.index(ndigits)
    types = types_of(value)
    if types <= WHOLE and digits >= 0:
        return value
    return like(value, as_types(rounded(value, digits, not types.isdisjoint(PYTHON)), types))


@rule(math.log)
def _log(value: Any, base: Any = None) -> Any:
    return (
        _checked("log", value) if base is None else _checked("log", value) / _checked("log", base)
    )


def _of_two(op: str, a: Any, b: Any) -> Any:
    return operation(op, _real(a), _real(b), types=FLOAT)


@rule(math.fmod)
def _fmod(a: Any, b: Any) -> Any:
    result = _of_two("fmod", a, b)
    raises(compare("eq", _real(b), 0) | _unbounded(_real(a)), _DOMAIN, result, as_nan=True)
    return result


@rule(math.hypot)
def _hypot(*sides: Any) -> Any:
    first, *others = map(_real, sides)
    return reduce(partial(_of_two, "hypot"), others, first) if others else abs(first)


def with_sign(a: Any, b: Any) -> Any:
    """A zero counts as positive, as the tape does not keep the sign of one."""
    return select(b < 0, -abs(a), abs(a))


@rule(math.isclose)
def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    a, b = _real(a), _real(b)
    gap = _size(a - b)
    near = (gap <= _size(rel_tol * a)) | (gap <= _size(rel_tol * b)) | (gap <= abs_tol)
    return cast((a == b) | (near & is_finite(gap)), bool)


@rule(math.modf)
def _parts(value: Any) -> Any:
    whole = operation("trunc", _real(value), types=FLOAT)
    return _real(value) - whole, whole


@rule(math.prod)
def _product(items: Iterable[Any], *, start: Any = 1) -> Any:
    return reduce(operator.mul, items, start)


@rule(complex)
def _complex(real: Any = 0.0, imag: Any = 0.0) -> Any:
    (a, b), (c, d) = parts(scalar(real)), parts(scalar(imag))
    return joined(a - d, b + c, _COMPLEX)


def _of_complex(function: Function, value: Any) -> Any:
    real, imag = parts(function(scalar(value)))
    before = is_finite(abs(cast(scalar(value), np.complex128)))
    for part in (real, imag):
        raises(before & ~is_finite(part), _DOMAIN, part)
    return joined(real, imag, _COMPLEX)


def _argument(value: Any) -> Any:
    return cast(complex_numbers.angle(scalar(value)), float)


for _name, _function in complex_numbers.FUNCTIONS.items():
    if hasattr(cmath, _name):
        rule(getattr(cmath, _name))(partial(_of_complex, _function))

_OTHERS: dict[object, Function] = {
    float: _real,
    int: partial(_whole, "trunc"),
    pow: operator.pow,
    divmod: lambda a, b: (a // b, a % b),
    math.trunc: partial(_whole, "trunc"),
    math.floor: partial(_whole, "floor"),
    math.ceil: partial(_whole, "ceil"),
    math.fabs: lambda a: abs(_real(a)),
    math.atan2: partial(_of_two, "atan2"),
    math.pow: lambda a, b: power(_real(a), _real(b), FLOAT, _DOMAIN),
    math.exp2: lambda a: power(2.0, _real(a), FLOAT, _DOMAIN),
    math.ldexp: lambda a, b: _real(a) * power(2.0, b, FLOAT),
    math.copysign: lambda a, b: with_sign(_real(a), _real(b)),
    math.isnan: lambda a: cast(is_nan(_real(a)), bool),
    math.isinf: lambda a: cast(is_infinite(_real(a)), bool),
    math.isfinite: lambda a: cast(is_finite(_real(a)), bool),
    math.fsum: lambda items: reduce(operator.add, map(_real, items), 0.0),
    math.dist: lambda p, q: _hypot(*(_real(a) - _real(b) for a, b in zip(p, q, strict=True))),
    cmath.phase: _argument,
    cmath.polar: lambda z: (abs(_complex(z)), _argument(z)),
    cmath.rect: lambda r, phi: _complex(r * _checked("cos", phi), r * _checked("sin", phi)),
}
for _target, _function in _OTHERS.items():
    rule(_target)(_function)
