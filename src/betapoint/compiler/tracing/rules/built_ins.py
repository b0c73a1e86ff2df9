"""The built-ins that loop, convert, or make text."""

from __future__ import annotations

import bisect
import functools
import itertools
import operator
import sys
from typing import Any

import numpy as np

from betapoint.compiler.tracing import native
from betapoint.compiler.tracing.arrays import Masked, Symbols
from betapoint.compiler.tracing.complex_numbers import cast, select
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.rules import prelude, reductions
from betapoint.compiler.tracing.rules.attributes import special
from betapoint.compiler.tracing.rules.registry import Function, rule, with_heap
from betapoint.compiler.tracing.symbols import Varying, is_nan, is_number, is_tame, raises, types_of
from betapoint.compiler.tracing.values import TEXT, Call, Generator


def _as(written: Function) -> Function:
    return lambda heap, *args, **kwargs: Call(written, args, kwargs)


_WRITTEN: dict[Function, Function] = {
    next: prelude.following,
    enumerate: prelude.counted,
    map: prelude.mapped,
    filter: prelude.filtered,
    any: prelude.some,
    all: prelude.every,
    functools.reduce: prelude.reduced,
    itertools.chain: prelude.chained,
    itertools.islice: prelude.sliced,
    itertools.pairwise: prelude.pairs,
    itertools.accumulate: prelude.accumulated,
    np.ndenumerate: prelude.with_indexes,
}
for _function, _written in _WRITTEN.items():
    with_heap(_function)(_as(_written))


@with_heap(iter)
def _iterator(heap: Heap, items: Any) -> Any:
    return items if type(items) is Generator else Call(prelude.each, [items])


@with_heap(itertools.count)
def _count(heap: Heap, start: int = 0, step: int = 1) -> Call:
    return Call(iter, [range(start, step * sys.maxsize // 2, step)])


@with_heap(zip)
def _zip(heap: Heap, *groups: Any, strict: bool = False) -> Call:
    """Sequences need no iterators."""
    indexed = all(type(group) in (tuple, range, list, np.ndarray, Symbols) for group in groups)
    if groups and indexed:
        lengths = {native.run(heap, len, heap.view(group)) for group in groups}
        if len(lengths) == 1 or not strict:
            return Call(prelude.zipped_sequences, [groups, _row])
    return Call(prelude.zipped, groups, {"strict": strict})


@with_heap()
def _row(heap: Heap, groups: tuple[Any, ...], k: int) -> tuple[Any, ...]:
    sequences = list(map(heap.view, groups))
    return tuple(items[k] for items in sequences) if k < min(map(len, sequences)) else ()


@with_heap(reversed)
def _reversed(heap: Heap, items: Any) -> Any:
    if not isinstance(items, list | tuple | range | np.ndarray):
        return native.run(heap, reversed, heap.view(items))
    return Call(prelude.backwards, [items])


@with_heap(len)
def _length(heap: Heap, items: Any) -> Any:
    if isinstance(items, Masked):
        return cast(reductions.total(items.mask), int)
    if own := special(items, "__len__", heap):
        return Call(own, [items])
    return native.run(heap, len, heap.view(items))


def _numbers(heap: Heap, items: Any) -> list[Any] | None:
    """The items of a flat sequence of numbers, which need no interpreting."""
    items = heap.view(items)
    if isinstance(items, list | tuple | range) or (
        isinstance(items, np.ndarray) and items.ndim == 1
    ):
        return list(items) if all(map(is_number, items)) else None
    return None


def _varies(items: list[Any]) -> bool:
    return any(isinstance(item, Varying) for item in items)


@with_heap(sum)
def _sum(heap: Heap, items: Any, start: Any = 0) -> Any:
    if isinstance(items, Masked):
        return start + reductions.total(items)
    found = _numbers(heap, items)
    if found is None or not is_number(start):
        return Call(prelude.total, [items, start])
    return (
        functools.reduce(operator.add, found, start)
        if _varies([*found, start])
        else sum(found, start)
    )


def _extreme(beats: Function) -> Function:
    def apply(heap: Heap, *args: Any, **kwargs: Any) -> Any:
        items = args[0] if len(args) == 1 else args
        found = _numbers(heap, items)
        if kwargs or not found:
            return Call(prelude.extreme, [beats, items], kwargs)
        return functools.reduce(lambda best, item: select(beats(item, best), item, best), found)

    return apply


with_heap(max)(_extreme(operator.gt))
with_heap(min)(_extreme(operator.lt))


@with_heap(sorted)
def _sorted(heap: Heap, items: Any, *, key: Any = None, reverse: bool = False) -> Any:
    if type(items) is Generator:
        return Call(prelude.drained, [sorted, [items], {"key": key, "reverse": reverse}])
    items = heap.view(items)
    if heap.is_plain([items, key]):
        return native.run(heap, sorted, items, key=key, reverse=reverse)
    found = _numbers(heap, items)
    if found is None or key is not None or len(set(map(types_of, found))) > 1:
        return Call(prelude.in_order, [items, key, reverse])
    ordered = reductions.ascending(found)
    if not all(map(is_tame, found)):  # Python's order is then an accident of its method
        raises(is_nan(ordered[-1]), None)
    return heap.adopt(ordered[:: -1 if reverse else 1])


rule(bisect.bisect_left)(lambda a, x: Call(prelude.bisected, [prelude.after, a, x]))
rule(bisect.bisect_right)(lambda a, x: Call(prelude.bisected, [prelude.not_before, a, x]))
rule("statistics:mean")(lambda data: functools.reduce(operator.add, data) / len(data))


def _textual(function: Function) -> Function:
    def apply(heap: Heap, *args: Any) -> Any:
        return native.run(heap, function, *args) if heap.is_plain(args) else TEXT

    return apply


for _function in (str, repr, ascii, format):
    with_heap(_function)(_textual(_function))


@with_heap(print)
def _print(heap: Heap, *args: Any, **kwargs: Any) -> None:
    """A fixed line tells nothing that the real calls before the trace have not."""
    if heap.waiting or not heap.is_plain(args):
        raise UntraceableError(
            "it prints something that depends on the inputs", "Leave the print out."
        )


@with_heap(locals, globals, eval, exec)
def _by_name(heap: Heap, *args: Any) -> None:
    raise UntraceableError("it reaches its variables by name, as eval does", "Write the code out.")
