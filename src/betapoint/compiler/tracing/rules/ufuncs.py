"""NumPy's and SciPy's functions that work element by element."""

from __future__ import annotations

import operator
import sys
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from betapoint.compiler.operations import OPERATIONS
from betapoint.compiler.tracing import arrays, complex_numbers
from betapoint.compiler.tracing.arrays import Masked, lift
from betapoint.compiler.tracing.complex_numbers import cast, is_complex, parts, select
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.recorder import recorder
from betapoint.compiler.tracing.rules import prelude
from betapoint.compiler.tracing.rules.mathematics import with_sign
from betapoint.compiler.tracing.rules.registry import Function
from betapoint.compiler.tracing.symbols import (
    Varying,
    is_finite,
    is_infinite,
    is_nan,
    is_number,
    operation,
    result_types,
    types_of,
)
from betapoint.compiler.tracing.values import Call


def _of_tape(op: str, ufunc: np.ufunc, *values: Any) -> Any:
    if any(map(is_complex, values)):
        return complex_numbers.FUNCTIONS[op](*values)
    recorder().infinities = True
    kinds = (types_of(cast(v, np.int64) if arrays.kind_of(v) is np.bool_ else v) for v in values)
    same = op in ("min", "max")
    return operation(
        op, *values, types=result_types(ufunc, *(map(types_of, values) if same else kinds))
    )


def _ignoring_nan(op: str, a: Any, b: Any) -> Any:
    found = operation("fill", operation("fill", operation(op, a, b), a), b)
    return cast(found, arrays.widest(arrays.kind_of(a), arrays.kind_of(b)))


def _of_parts(test: Function, join: Function) -> Function:
    return lambda z: join(*map(test, parts(z))) if is_complex(z) else test(z)


def _larger_plus(a: Any, b: Any) -> Any:
    """log(exp(a) + exp(b)), which neither overflows nor has a kink where they are equal."""
    first = a >= b
    large, small = select(first, a, b), select(first, b, a)
    return select(
        is_infinite(large), large, large + operation("log1p", operation("exp", small - large))
    )


def _bool(value: Any) -> Any:
    return cast(value, np.bool_)


def _float(value: Any) -> Any:
    return cast(value, np.float64)


_OPERATORS = """add:add subtract:sub multiply:mul divide:truediv floor_divide:floordiv remainder:mod
power:pow less:lt less_equal:le greater:gt greater_equal:ge equal:eq not_equal:ne negative:neg
positive:pos absolute:abs invert:invert bitwise_and:and_ bitwise_or:or_ bitwise_xor:xor"""
_WRITTEN: dict[str, Function] = {
    **{
        name: getattr(operator, function)
        for name, function in (pair.split(":") for pair in _OPERATORS.split())
    },
    "fabs": lambda a: abs(_float(a)),
    "float_power": lambda a, b: _float(a) ** b,
    "reciprocal": lambda a: cast(1 / a, arrays.kind_of(a)),
    "exp2": lambda a: np.float64(2) ** a,
    "exp10": lambda a: np.float64(10) ** a,
    "conjugate": complex_numbers.conjugate,
    "copysign": lambda a, b: with_sign(_float(a), b),
    "heaviside": lambda a, b: select(a == 0, _float(b), operation("lt", 0, a)),
    "fmax": partial(_ignoring_nan, "max"),
    "fmin": partial(_ignoring_nan, "min"),
    "logaddexp": lambda a, b: _larger_plus(_float(a), _float(b)),
    "isnan": _of_parts(is_nan, operator.or_),
    "isinf": _of_parts(is_infinite, operator.or_),
    "isfinite": _of_parts(is_finite, operator.and_),
    "logical_not": lambda a: ~_bool(a),
    "logical_and": lambda a, b: _bool(a) & _bool(b),
    "logical_or": lambda a, b: _bool(a) | _bool(b),
    "logical_xor": lambda a, b: _bool(a) ^ _bool(b),
    "clip": lambda a, low, high: scalar_rule(np.minimum)(scalar_rule(np.maximum)(a, low), high),
    "expit": lambda a: 1 / (1 + operation("exp", -_float(a))),
    "logit": lambda a: operation("log", a / (1 - _float(a))),
}
_ON_TAPE = {
    **{row.ufunc: op for op, row in OPERATIONS.items() if row.ufunc},
    **{name: name for name in ("ceil", "trunc", "fmod", "degrees", "radians")},
    "rad2deg": "degrees",
    "deg2rad": "radians",
}


def is_known(function: Any) -> bool:
    """It is one of NumPy's or SciPy's own ufuncs, so its name says what it does."""
    homes = np, sys.modules.get("scipy.special"), np._core.umath  # type: ignore[attr-defined]
    return isinstance(function, np.ufunc) and any(
        getattr(home, function.__name__, None) is function for home in homes
    )


def scalar_rule(ufunc: np.ufunc) -> Function:
    """For numbers of NumPy's kinds."""
    name = ufunc.__name__
    written = _WRITTEN.get(name) or partial(_of_tape, _ON_TAPE[name], ufunc)

    def apply(*values: Any) -> Any:
        for value in values:
            if isinstance(value, Varying):
                return written(*values)
        return ufunc(*values)

    return apply


def elementwise(function: Function, *values: Any) -> Any:
    """On numbers, arrays and lists of them, and on arrays under one mask."""
    if all(map(is_number, values)):
        return function(*(cast(value, arrays.kind_of(value)) for value in values))
    masked = next((value for value in values if isinstance(value, Masked)), None)
    if masked is None:
        return arrays.unwrapped(arrays.each(function, *map(lift, values)))
    whole = [v.under(masked.mask) if isinstance(v, Masked) else lift(v) for v in values]
    if any(w.size > 1 for v, w in zip(values, whole, strict=True) if not isinstance(v, Masked)):
        masked.refuse()
    return Masked(arrays.each(function, *whole), masked.mask)


def _called(ufunc: np.ufunc, *values: Any, dtype: Any = None) -> Any:
    if dtype is not None:
        values = tuple(lift(value, arrays.kind_named(dtype)) for value in values)
    return elementwise(scalar_rule(ufunc), *values)


def _reduced(ufunc: np.ufunc, array: Any, axis: Any = 0, keepdims: bool = False) -> Any:
    return arrays.along(partial(reduce, scalar_rule(ufunc)), _counted(ufunc, array), axis, keepdims)


def _accumulated(ufunc: np.ufunc, array: Any, axis: int = 0) -> Any:
    function = scalar_rule(ufunc)
    return arrays.lanes(
        lambda items: list(accumulate(items, function)), _counted(ufunc, array), axis
    )


def _counted(ufunc: np.ufunc, array: Any) -> Any:
    """Sums and products of conditions are whole numbers."""
    array = lift(array)
    counts = arrays.kind_of(array) is np.bool_ and ufunc in (np.add, np.multiply)
    return lift(array, np.int64) if counts else array


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    return _called(ufunc, a.reshape(a.shape + (1,) * b.ndim), b)


_METHODS: dict[str, Function] = {"reduce": _reduced, "accumulate": _accumulated, "outer": _outer}


def rule_for(function: Any) -> Function | None:
    ufunc = getattr(function, "__self__", function)
    if not is_known(ufunc) or not (ufunc.__name__ in _WRITTEN or ufunc.__name__ in _ON_TAPE):
        return None
    apply = _called if ufunc is function else _METHODS.get(function.__name__)
    return apply and partial(apply, ufunc)


def storing(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Call | None:
    """A call that puts its result in an argument, as one that does not and a store."""
    options = dict(kwargs)
    out = options.pop("out", None)
    if isinstance(function, np.ufunc) and len(args) > function.nin:
        args, out = args[: function.nin], tuple(args[function.nin :])
    if isinstance(getattr(function, "__self__", None), np.ufunc) and function.__name__ == "at":
        return Call(prelude.scattered, [function.__self__, *args])
    if isinstance(out, tuple):
        if len(out) > 1:
            raise UntraceableError("it gives a NumPy function several arrays to fill")
        out = out[0]
    if out is None:
        return Call(function, args, options) if "out" in kwargs else None
    return Call(prelude.stored, [out, function, args, options])
