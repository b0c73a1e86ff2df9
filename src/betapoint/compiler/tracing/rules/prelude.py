"""Built-ins written again in Python. These are never called: the machine interprets them.

So they may branch on symbols, call the user's functions and draw on generators, as the originals
written in C could not be followed in doing.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import GeneratorType
from typing import Any

import numpy as np

Function = Callable[..., Any]
_MISSING: Any = object()


def each(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:  # noqa: UP028 (the machine has no `yield from`)
        yield item


def through(start: Function, items: Any, then: Function) -> Any:
    return then(start(items))


def entries(table: dict[Any, Any], part: int | slice) -> Iterator[Any]:
    keys = list(table)
    for key in keys:
        yield (key, table[key])[part]
        if len(table) != len(keys):
            raise RuntimeError("dictionary changed size during iteration")


def sliced(items: Iterable[Any], *ends: int | None) -> Iterator[Any]:
    source, wanted = iter(items), range(sys.maxsize)[slice(*ends)]
    for k in range(wanted.stop):
        item = next(source, _MISSING)
        if item is _MISSING:
            return
        if k in wanted:
            yield item


def listed(items: Iterable[Any]) -> list[Any]:
    return [item for item in items]  # noqa: C416


def tupled(items: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(listed(items))


def drained(function: Function, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """The call, with lists in place of iterators."""

    def whole(item: Any) -> Any:
        return listed(item) if isinstance(item, GeneratorType) else item

    return function(*[whole(item) for item in args], **{k: whole(kwargs[k]) for k in kwargs})


def following(items: Iterator[Any], default: Any = _MISSING) -> Any:
    for item in items:
        return item
    if default is _MISSING:
        raise StopIteration
    return default


def counted(iterable: Iterable[Any], start: int = 0) -> Iterator[tuple[int, Any]]:
    for item in iterable:
        yield start, item
        start += 1


def zipped(*groups: Iterable[Any], strict: bool = False) -> Iterator[tuple[Any, ...]]:
    sources = [iter(group) for group in groups]
    while sources:
        row: tuple[Any, ...] = ()
        for source in sources:
            for item in source:
                row += (item,)
                break
            else:
                if strict and (row or any(True for rest in sources for _ in rest)):
                    raise ValueError("zip() got arguments of unequal length")
                return
        yield row


def zipped_sequences(groups: Sequence[Any], row: Function) -> Iterator[tuple[Any, ...]]:
    k = 0
    while items := row(groups, k):
        yield items
        k += 1


def backwards(items: Any) -> Iterator[Any]:
    for k in range(len(items) - 1, -1, -1):
        yield items[k]


def mapped(function: Function, *groups: Iterable[Any]) -> Iterator[Any]:
    for row in zip(*groups):  # noqa: B905
        yield function(*row)


def filtered(function: Function | None, items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        if item if function is None else function(item):
            yield item


def chained(*groups: Iterable[Any]) -> Iterator[Any]:
    for group in groups:
        for item in group:  # noqa: UP028
            yield item


def pairs(items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    last = _MISSING
    for item in items:
        if last is not _MISSING:
            yield last, item
        last = item


def accumulated(
    items: Iterable[Any], func: Function = operator.add, *, initial: Any = None
) -> Iterator[Any]:
    if initial is not None:
        yield initial
    for item in items:
        initial = item if initial is None else func(initial, item)
        yield initial


def with_indexes(array: Any) -> Iterator[tuple[Any, Any]]:
    array = np.asarray(array)
    for index in np.ndindex(array.shape):
        yield index, array[index]


def reduced(function: Function, items: Iterable[Any], result: Any = _MISSING) -> Any:
    for item in items:
        result = item if result is _MISSING else function(result, item)
    if result is _MISSING:
        raise TypeError("reduce() of an empty iterable with no initial value")
    return result


def total(items: Iterable[Any], start: Any = 0) -> Any:
    for item in items:
        start = start + item
    return start


def some(items: Iterable[Any]) -> bool:
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


def every(items: Iterable[Any]) -> bool:
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


def extreme(
    beats: Function, items: Any, key: Function | None = None, default: Any = _MISSING
) -> Any:
    best = merit = _MISSING
    for item in items:
        own = item if key is None else key(item)
        if best is _MISSING or beats(own, merit):
            best, merit = item, own
    if best is _MISSING and default is _MISSING:
        raise ValueError("an empty sequence has no extreme")
    return default if best is _MISSING else best


def in_order(items: Iterable[Any], key: Function | None = None, reverse: bool = False) -> list[Any]:
    """By insertion with no early stop, so that every way makes the same comparisons."""
    rows = [(item if key is None else key(item), item) for item in items]
    for end in range(1, len(rows)):
        for k in range(end, 0, -1):
            first, second = rows[k - 1], rows[k]
            if first[0] < second[0] if reverse else second[0] < first[0]:
                first, second = second, first
            rows[k - 1], rows[k] = first, second
    return [row[1] for row in rows]


def sort(items: list[Any], **options: Any) -> None:
    items[:] = sorted(items, **options)


def sort_array(array: Any, *args: Any, **options: Any) -> None:
    array[...] = np.sort(array, *args, **options)


def compared(function: Function, a: Sequence[Any], b: Sequence[Any]) -> Any:
    for k in range(min(len(a), len(b))):
        if a[k] != b[k]:
            return function is operator.ne or (function is not operator.eq and function(a[k], b[k]))
    return function(len(a), len(b))


def holds(items: Iterable[Any], wanted: Any) -> bool:
    return any(item == wanted for item in items)


def position(items: Sequence[Any], wanted: Any) -> int:
    for k in range(len(items)):
        if items[k] == wanted:
            return k
    raise ValueError("it is not in the list")


def removed(items: list[Any], wanted: Any) -> None:
    del items[position(items, wanted)]


def occurrences(items: Iterable[Any], wanted: Any) -> int:
    return sum(bool(item == wanted) for item in items)


def bisected(passes: Function, items: Sequence[Any], value: Any) -> int:
    """In a sorted list, the place of a value is the number of items that it passes."""
    if any(items[k] < items[k - 1] for k in range(1, len(items))):
        raise ValueError("the list is not sorted")
    return sum(passes(value, item) for item in items)


def after(value: Any, item: Any) -> bool:
    return bool(item < value)


def not_before(value: Any, item: Any) -> bool:
    return not value < item


def truth_of(method: Function, item: Any) -> bool:
    return bool(method(item))


def falsity_of(item: Any) -> bool:
    return not bool(item)


def operated(forward: Function | None, backward: Function | None, a: Any, b: Any) -> Any:
    result = NotImplemented if forward is None else forward(a, b)
    if result is NotImplemented and backward is not None:
        result = backward(b, a)
    if result is NotImplemented:
        raise TypeError("unsupported operands")
    return result


def constructed(kind: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    maker = kind.__new__
    instance = maker(kind) if maker is object.__new__ else maker(kind, *args, **kwargs)
    if kind.__init__ is not object.__init__:
        kind.__init__(instance, *args, **kwargs)
    return instance


def cached(function: Function, instance: Any, name: str) -> Any:
    value = vars(instance)[name] = function(instance)
    return value


def vectorized(function: Function, types: str | None, args: Sequence[Any]) -> Any:
    arrays = np.broadcast_arrays(*args)
    values = [function(*[a.item(k) for a in arrays]) for k in range(arrays[0].size)]
    kind = types or np.asarray(values[0]).dtype
    return np.array(values, dtype=kind).reshape(arrays[0].shape)


def stored(target: Any, function: Function, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """A call with `out=target`, and perhaps `where`."""
    mask = kwargs.get("where", True)
    value = function(*args, **{name: kwargs[name] for name in kwargs if name != "where"})
    np.copyto(target, value, where=mask)
    return target


def copied_where(target: Any, value: Any, mask: Any) -> None:
    target[...] = np.where(mask, value, target)


def scattered(function: Function, target: Any, index: Any, values: Any) -> None:
    """`function.at(target, index, values)`."""
    places = np.arange(target.size).reshape(target.shape)[index]
    values = np.broadcast_to(values, np.shape(places)).flatten()
    for k, place in enumerate(np.ravel(places)):
        at = np.unravel_index(place, target.shape)
        target[at] = function(target[at], values[k])


def gathered(array: Any, indexes: Any) -> Any:
    rows = np.array([array[index] for index in indexes.ravel()])
    return rows.reshape(indexes.shape + array.shape[1:])


def placed(array: Any, indexes: Any, values: Any) -> None:
    values = np.broadcast_to(values, indexes.shape + array.shape[1:]).copy()
    indexes = indexes.copy()
    for k in np.ndindex(indexes.shape):
        array[indexes[k]] = values[k]


class Flat:
    """An array's `flat`."""

    def __init__(self, line: Any) -> None:
        self.line = line

    def __getitem__(self, index: Any) -> Any:
        return self.line[index].copy()

    def __setitem__(self, index: Any, value: Any) -> None:
        self.line[index] = value

    def __iter__(self) -> Iterator[Any]:
        return iter(self.line)


class Frozen:
    """One of SciPy's distributions, with parameters that depend on the inputs."""

    def __init__(self, family: Any, /, *args: Any, **kwargs: Any) -> None:
        self._given = family, args, kwargs

    def __getattr__(self, name: str) -> Function:
        family, args, kwargs = self._given
        return lambda *first: getattr(family, name)(*first, *args, **kwargs)


def defaulted(table: Any, key: Any) -> Any:
    if table.default_factory is None:
        raise KeyError(key)
    value = table[key] = table.default_factory()
    return value


def by_cases(symbol: Any, values: Sequence[int], call: Function) -> Any:
    for value in values:
        if symbol == value:
            return call(value)
    raise ValueError("an input is outside its range")


def repeatedly(call: Function, result: Function, leaks: Function, same: Function) -> Any:
    """The model's outputs. If it left a trace outside itself, a second call must not notice."""
    first = result(call())
    if leaks():
        same(first, result(call()))
    return first
