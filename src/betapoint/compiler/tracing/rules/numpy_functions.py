"""NumPy's functions that make, rearrange, choose among and look up in arrays."""

from __future__ import annotations

import operator
import sys
from functools import partial
from typing import Any

import numpy as np

from betapoint.compiler.lookup import interpolated
from betapoint.compiler.tracing import arrays, complex_numbers
from betapoint.compiler.tracing.arrays import Masked, Symbols, lift
from betapoint.compiler.tracing.complex_numbers import cast, select
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.recorder import recorder
from betapoint.compiler.tracing.rules.attributes import by_type, stand_ins
from betapoint.compiler.tracing.rules.mathematics import rounded
from betapoint.compiler.tracing.rules.reductions import check_increasing
from betapoint.compiler.tracing.rules.registry import Function, Kind, rule, with_heap
from betapoint.compiler.tracing.rules.ufuncs import elementwise, scalar_rule
from betapoint.compiler.tracing.symbols import (
    FLOAT64,
    WHOLE,
    Symbol,
    Varying,
    is_nan,
    node_of,
    number,
)
from betapoint.compiler.tracing.values import Call

# NumPy's own code serves for these: it moves elements, or adds and multiplies them.
_VIEWS = """reshape ravel transpose swapaxes moveaxis squeeze expand_dims flip fliplr flipud rot90
diag diagonal broadcast_to broadcast_arrays atleast_1d atleast_2d atleast_3d split array_split
hsplit vsplit meshgrid matrix_transpose"""
_COPIES = """copy roll tile repeat concatenate stack hstack vstack dstack column_stack block append
delete diagflat triu tril resize outer kron"""
_SUMS = "einsum trace trapezoid inner cross tensordot convolve polyval vander"


def _as_objects(value: Any, whole: bool) -> Any:
    """`whole` numbers that hold no symbol may be indexes or sizes, and so stay plain."""
    if isinstance(value, list | tuple):
        return type(value)(_as_objects(item, whole) for item in value)
    if isinstance(value, Varying):
        return cast(value, arrays.kind_of(value))
    if not isinstance(value, np.ndarray | Masked):
        return value
    if type(value) is np.ndarray:
        return value  # NumPy makes objects of it where it meets symbols
    array = lift(value)
    if whole and arrays.kind_of(array) in WHOLE and not arrays.has_symbols(array):
        return arrays.as_numbers(array)
    return np.asarray(array)


def _settled(result: Any, kind: type | None) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(_settled(item, kind) for item in result)
    if not isinstance(result, np.ndarray):
        return lift(result, kind)[()]
    return arrays.settled(result, kind) if result.dtype.hasobject else result


def _by_numpy(function: Function, *args: Any, dtype: Any = None, **options: Any) -> Any:
    given = [_as_objects(item, k > 0) for k, item in enumerate(args)]
    named = {name: _as_objects(item, True) for name, item in options.items()}
    return _settled(function(*given, **named), dtype and arrays.kind_named(dtype))


for _name in _VIEWS.split():
    rule(getattr(np, _name), kind=Kind.VIEW)(partial(_by_numpy, getattr(np, _name)))
for _name in _COPIES.split():
    rule(getattr(np, _name))(partial(_by_numpy, getattr(np, _name)))


def _summing(function: Function, *args: Any, **options: Any) -> Any:
    if any(type(item) is Symbols and arrays.kind_of(item) is np.bool_ for item in args):
        raise ValueError("it is given conditions: convert them with astype(float)")
    return _by_numpy(function, *args, **options)


for _name in _SUMS.split():
    rule(getattr(np, _name), kind=Kind.VIEW)(partial(_summing, getattr(np, _name)))


def _adding(function: Function, array: Any, *args: Any, **options: Any) -> Any:
    """What is added takes the kind of the array."""
    array = lift(array)
    return _by_numpy(function, array, *args, dtype=arrays.kind_of(array), **options)


rule(np.insert)(partial(_adding, np.insert))
rule(np.pad)(partial(_adding, np.pad))


@rule(np.diff)
def _differences(a: Any, *args: Any, **options: Any) -> Any:
    array = lift(a)
    if arrays.kind_of(array) is np.bool_ and not (args or options):
        return elementwise(operator.ne, array[..., 1:], array[..., :-1])
    return _summing(np.diff, array, *args, **options)


@rule("scipy.integrate:trapezoid")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return _by_numpy(np.trapezoid, y, x, dx, axis)


@rule("scipy.integrate:cumulative_trapezoid")
def _running_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, initial: Any = None) -> Any:
    values = lift(y)
    steps = lift(dx) if x is None else np.diff(lift(x))
    areas = np.cumsum(np.asarray(steps * (values[..., 1:] + values[..., :-1]) / 2), axis=-1)
    return arrays.settled(areas if initial is None else np.insert(areas, 0, 0.0, axis=-1))


@rule(np.array, kind=Kind.VIEW)
def _array(
    object: Any,
    dtype: Any = None,
    *,
    copy: Any = True,
    order: Any = "K",
    ndmin: int = 0,
    subok: Any = 0,
) -> Any:
    found = lift(object, dtype and arrays.kind_named(dtype))
    found = np.array(found, copy=(copy and found is object) or None, order=order, subok=True)
    return found.reshape((1,) * (ndmin - found.ndim) + found.shape) if ndmin > found.ndim else found


@rule(np.asarray, np.asanyarray, kind=Kind.VIEW)
def _as_array(a: Any, dtype: Any = None) -> Any:
    return a if isinstance(a, Masked) and dtype is None else _array(a, dtype, copy=False)


@rule(np.ascontiguousarray, kind=Kind.VIEW)
def _contiguous(a: Any, dtype: Any = None) -> Any:
    return np.ascontiguousarray(_as_array(a, dtype)).view(Symbols)


rule(np.fromiter)(lambda items, dtype: _array(items, dtype))
rule(np.take)(lambda a, indices: Call(operator.getitem, [lift(a).ravel(), indices]))
for _kind in arrays.KINDS.values():
    rule(_kind, kind=Kind.VIEW)(lambda value, kind=_kind: arrays.unwrapped(lift(value, kind)))


def _of_layout(function: Function, a: Any, *args: Any, **options: Any) -> Any:
    if isinstance(a, Masked) and function is np.size:
        return Call(len, [a])
    return function(stand_ins(lift(a))[0], *args, **options)


for _function in (np.shape, np.ndim, np.size, np.iscomplexobj, np.isrealobj):
    rule(_function)(partial(_of_layout, _function))


@rule(np.zeros_like, np.empty_like)
def _zeros_like(a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return _full_like(a, 0, dtype, shape=shape)


@rule(np.ones_like)
def _ones_like(a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return _full_like(a, 1, dtype, shape=shape)


@rule(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    like = lift(a)
    size = like.shape if shape is None else shape
    return Call(np.full, [size, fill_value, dtype or by_type(operator.attrgetter("dtype"), like)])


@rule(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    value = lift(fill_value, dtype and arrays.kind_named(dtype))
    return np.broadcast_to(value, shape).copy().view(Symbols)


@with_heap(np.empty)
def _empty(heap: Heap, *args: Any, **options: Any) -> Call:
    """What it holds at first must not differ from one trace to the next."""
    return Call(np.zeros, args, options)


@rule(np.linspace)
def _spaced(
    start: Any,
    stop: Any,
    num: int = 50,
    endpoint: bool = True,
    retstep: bool = False,
    axis: int = 0,
) -> Any:
    first, last = (
        lift(end, arrays.widest(arrays.kind_of(lift(end)), np.float64)) for end in (start, stop)
    )
    step = (last - first) / max(num.__index__() - endpoint, 1)
    points = [step * k + first for k in range(num)]
    points[-1:] = [last + 0 * first] if endpoint and num > 1 else points[-1:]
    spaced = np.moveaxis(lift(points), 0, axis)
    return (spaced, arrays.unwrapped(step)) if retstep else spaced


def _common(*values: Any) -> list[Any]:
    kind = arrays.widest(
        *(arrays.kind_of(v.values if isinstance(v, Masked) else lift(v)) for v in values)
    )
    return [elementwise(partial(cast, kind=kind), value) for value in values]


@rule(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        Masked.refuse()
    found = elementwise(select, condition, *_common(*choices))
    return found if isinstance(found, Masked) else lift(found)


rule(np.nonzero, np.flatnonzero, np.argwhere, np.unique, np.compress, np.extract)(Masked.refuse)


@rule(np.select)
def _first_of(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in list(zip(condlist, choicelist, strict=True))[::-1]:
        default = _where(condition, choice, default)
    return default


@rule(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    a = elementwise(lambda item: item, a)
    for ufunc, bound in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        a = a if bound is None else elementwise(scalar_rule(ufunc), a, bound)
    return a


@rule(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    return elementwise(lambda item: cast(rounded(item, decimals), arrays.kind_of(item)), a)


@rule(np.nan_to_num)
def _numbers(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    high = np.float64(sys.float_info.max if posinf is None else posinf)
    low = np.float64(-sys.float_info.max if neginf is None else neginf)

    def of(item: Any) -> Any:
        ends = select(item == np.inf, high, select(item == -np.inf, low, item))
        return select(is_nan(item), np.float64(nan), ends)

    return elementwise(of, x)


@rule(np.isclose)
def _close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8, equal_nan: bool = False) -> Any:
    def of(x: Any, y: Any) -> Any:
        near = ((abs(x - y) <= atol + rtol * abs(y)) & (abs(y) < np.inf)) | (x == y)
        return near | ((x != x) & (y != y)) if equal_nan else near

    return elementwise(of, a, b)


@rule(np.angle)
def _angle(z: Any, deg: bool = False) -> Any:
    return elementwise(lambda item: complex_numbers.angle(item) * (180 / np.pi if deg else 1), z)


for _name in ("real", "imag"):
    rule(getattr(np, _name), kind=Kind.VIEW)(
        lambda z, name=_name: Call(getattr, [lift(z) if isinstance(z, list | tuple) else z, name])
    )


@rule(np.interp)
def _interpolate(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = (list(lift(table, np.float64)) for table in (xp, fp))
    if len(knots) != len(values):
        raise ValueError("its tables differ in length")
    if not all(isinstance(item, Symbol) or np.isfinite(item) for item in (*knots, *values)):
        raise ValueError("its table is not finite")
    check_increasing(knots)
    tables = [[node_of(item) for item in table] for table in (knots, values)]

    def of(item: Any) -> Any:
        found = number(interpolated(recorder().graph, node_of(item), *tables), FLOAT64)
        if left is not None:
            found = select(item < knots[0], cast(left, np.float64), found)
        return found if right is None else select(item > knots[-1], cast(right, np.float64), found)

    return elementwise(of, x)
