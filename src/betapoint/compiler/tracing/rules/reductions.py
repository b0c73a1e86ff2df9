"""NumPy's sums, extremes, statistics and sorting."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays
from betapoint.compiler.tracing.arrays import Masked, Symbols, along, lanes, lift
from betapoint.compiler.tracing.complex_numbers import cast, conjugate, parts, select
from betapoint.compiler.tracing.rules.registry import Function, rule
from betapoint.compiler.tracing.rules.ufuncs import elementwise, rule_for, scalar_rule
from betapoint.compiler.tracing.symbols import as_types, is_nan, operation, raises, types_of


def _given(array: Any, dtype: Any = None, least: type = np.bool_) -> Symbols:
    found = lift(array)
    kind = (
        arrays.widest(arrays.kind_of(found), least) if dtype is None else arrays.kind_named(dtype)
    )
    return lift(found, kind)


def _folding(ufunc: np.ufunc, neutral: Any, least: type = np.bool_) -> Function:
    """`neutral` changes no result, and so stands for the elements that a mask leaves out."""
    function, strict = scalar_rule(ufunc), ufunc.identity is None

    def apply(
        a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, **more: Any
    ) -> Any:
        start = [lift(more.pop("initial"))[()]] if "initial" in more else []
        if more:
            raise TypeError(f"it has {', '.join(more)}=")
        if isinstance(a, Masked):
            if strict and not start:
                raises(~_some(a.mask), ValueError("an empty array has no extreme"))
            kind = arrays.kind_of(a.values)
            filler = np.float64(neutral) if strict else kind(neutral)
            found = apply(arrays.each(select, a.mask, a.values, lift(filler)), axis, dtype=dtype)
            return reduce(function, start, cast(found, kind) if strict else found)
        array = _given(a, np.bool_ if type(neutral) is bool else dtype, least)
        if not (strict or start):
            start = [arrays.kind_of(array)(neutral)]
        return along(lambda items: reduce(function, start + items), array, axis, keepdims)

    return apply


total = rule(np.sum)(_folding(np.add, 0, np.int64))
largest = rule(np.max, np.amax)(_folding(np.maximum, -math.inf))
smallest = rule(np.min, np.amin)(_folding(np.minimum, math.inf))
_some = rule(np.any)(_folding(np.logical_or, False))
rule(np.all)(_folding(np.logical_and, True))
rule(np.prod)(_folding(np.multiply, 1, np.int64))
rule(np.nanmax)(_folding(np.fmax, -math.inf))
rule(np.nanmin)(_folding(np.fmin, math.inf))


@rule(np.nansum)
def _total_of_numbers(a: Any, *args: Any, **options: Any) -> Any:
    return total(elementwise(lambda item: operation("fill", item, 0), a), *args, **options)


@rule(np.count_nonzero)
def _count(a: Any, *args: Any, **options: Any) -> Any:
    return total(elementwise(partial(cast, kind=np.bool_), a), *args, **options)


@rule(np.ptp)
def _spread(a: Any, *args: Any, **options: Any) -> Any:
    return largest(a, *args, **options) - smallest(a, *args, **options)


def _running(ufunc: np.ufunc) -> Function:
    def apply(a: Any, axis: int | None = None, dtype: Any = None) -> Any:
        accumulate = rule_for(ufunc.accumulate)
        assert accumulate
        return accumulate(_given(a, dtype, np.int64), axis)

    return apply


rule(np.cumsum)(_running(np.add))
rule(np.cumprod)(_running(np.multiply))


def _mean_of(items: Sequence[Any]) -> Any:
    return reduce(operator.add, items) / len(items)


@rule(np.mean)
def _mean(a: Any, axis: Any = None, *, dtype: Any = None, keepdims: bool = False) -> Any:
    if dtype is not None and arrays.kind_named(dtype) is not np.float64:
        raise ValueError("its dtype is not float")
    if isinstance(a, Masked):
        return total(a) / total(a.mask)
    return along(_mean_of, _given(a, dtype, np.float64), axis, keepdims)


@rule(np.var)
def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    def of(items: list[Any]) -> Any:
        mean = _mean_of(items)
        squares = [parts((item - mean) * conjugate(item - mean))[0] for item in items]
        return reduce(operator.add, squares) / np.float64(max(len(items) - ddof, 0))

    return along(of, _given(a, None, np.float64), axis, keepdims)


@rule(np.std)
def _deviation(*args: Any, **options: Any) -> Any:
    return elementwise(scalar_rule(np.sqrt), _variance(*args, **options))


def _place_of(beats: Function) -> Function:
    """The first of equal elements wins, and the first NaN wins over all."""

    def first(items: list[Any]) -> Any:
        place, best = np.int64(0), items[0]
        for k, item in enumerate(items[1:], 1):
            better = beats(item, best) | (is_nan(item) & ~is_nan(best))
            place, best = select(better, np.int64(k), place), select(better, item, best)
        return place

    return lambda a, axis=None, *, keepdims=False: along(first, lift(a), axis, keepdims)


rule(np.argmax)(_place_of(operator.gt))
rule(np.argmin)(_place_of(operator.lt))


def _exchanges(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's (1968) odd-even merge network, of about n*log2(n)**2/4 comparisons."""
    block = 1
    while block < count:
        gap = block
        while gap:
            for start in range(gap % block, count - gap, 2 * gap):
                for i in range(start, min(start + gap, count - gap)):
                    if i // (2 * block) == (i + gap) // (2 * block):
                        yield i, i + gap
            gap //= 2
        block *= 2


def ascending(items: Sequence[Any]) -> list[Any]:
    """With NaN last. Equal items stay in their places, so that each keeps its derivative."""
    found = list(items)
    for i, j in _exchanges(len(found)):
        a, b = found[i], found[j]
        low = operation("fill", operation("fill", operation("min", a, b), a), b)
        found[i], found[j] = (
            as_types(low, types_of(a)),
            as_types(operation("max", b, a), types_of(a)),
        )
    return found


@rule(np.sort)
def _sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return lanes(ascending, lift(a), axis)


@rule(np.argsort)
def _order(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    def places(items: list[Any]) -> list[Any]:
        rows = [(item, np.int64(k)) for k, item in enumerate(items)]
        for i, j in _exchanges(len(rows)):
            (a, p), (b, q) = rows[i], rows[j]
            level = (a == b) | (is_nan(a) & is_nan(b))
            swap = select(level, q < p, (b < a) | is_nan(a))
            rows[i] = select(swap, b, a), select(swap, q, p)
            rows[j] = select(swap, a, b), select(swap, p, q)
        return [place for _, place in rows]

    return lanes(places, lift(a), axis)


@rule(np.quantile)
def _quantile(a: Any, q: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if np.ndim(q):
        return lift([_quantile(a, share, axis, keepdims=keepdims) for share in q])

    def of(items: list[Any]) -> Any:
        ordered, (below, rest) = ascending(items), divmod(float(q) * (len(items) - 1), 1)
        low, high = ordered[int(below)], ordered[int(below) + (rest > 0)]
        return select(is_nan(ordered[-1]), ordered[-1], low + (high - low) * rest if rest else low)

    if not 0 <= q <= 1:
        raise ValueError("a quantile lies between 0 and 1")
    return along(of, _given(a, None, np.float64), axis, keepdims)


rule(np.percentile)(lambda a, q, *args, **more: _quantile(a, np.divide(q, 100), *args, **more))
rule(np.median)(lambda a, *args, **more: _quantile(a, 0.5, *args, **more))


def check_increasing(knots: Sequence[Any]) -> None:
    """Where a table decreases, NumPy's answer is an accident of its search."""
    for before, after in pairwise(knots):
        if (falls := after < before) is np.True_:
            raise ValueError("its table is not sorted")
        raises(falls, None)


@rule(np.searchsorted)
def _search(a: Any, v: Any, side: str = "left") -> Any:
    passes = {"left": operator.le, "right": operator.lt}[side]
    knots = list(lift(a))
    check_increasing(knots)

    def place(value: Any) -> Any:
        return reduce(operator.add, [cast(~passes(value, knot), np.int64) for knot in knots])

    return elementwise(place, v)


@rule(np.digitize)
def _bin(x: Any, bins: Any, right: bool = False) -> Any:
    return _search(bins, x, "left" if right else "right")
