"""Joins two ways through a function. Each number that differs between them becomes a `where`.

Ways that differ in something else, such as a string or the length of a list, cannot be joined. They
go on apart until that difference is no longer needed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from types import CellType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays
from betapoint.compiler.tracing.arrays import Symbols
from betapoint.compiler.tracing.complex_numbers import select
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.heap import Heap, World, contents, refill, slots_of
from betapoint.compiler.tracing.paths import union
from betapoint.compiler.tracing.symbols import Symbol, Varying, is_number, only
from betapoint.compiler.tracing.values import TEXT, Cursor, Generator, Paused

# With more differences than this in one array, it pays to ask first whether it is still in use.
_MANY = 32
_MOST_WAYS = 32  # that cannot be joined: all that follows is traced once for each
_MOST_FAILURES = 20_000  # to join two ways: a few seconds' worth


class _DifferentError(Exception):
    pass


def chooser(first: World, second: World) -> tuple[World, Callable[[Any, Any], Any]]:
    """A world for both, and the choice between a number of the first and one of the second."""
    path, condition, holds = union(first.path, second.path)
    test = Symbol(condition, only(bool))
    return World(path), lambda a, b: select(test, a, b) if holds else select(test, b, a)


Way = tuple[World, Any]  # a waiting world, and its values


def joined(heap: Heap, ways: list[Way], roots: Callable[[], Iterable[Any]]) -> list[Way]:
    """As few ways as these can be joined into. `roots` gives the callers' values.

    The deepest go first, as each then meets the other side of its own branch.
    """
    reached: dict[World, set[int]] = {}

    def in_use(world: World, values: Any) -> set[int]:
        if world not in reached:
            reached[world] = heap.reachable(world, [values, *roots()])
        return reached[world]

    groups: dict[Any, list[Way]] = defaultdict(list)
    count = 0
    for way in sorted(ways, key=lambda way: -way[0].path.depth):
        kept = groups[_outline(heap, *way) if len(ways) > 2 else None]
        for k, other in enumerate(kept):
            if both := _both(heap, other, way, lambda: in_use(*other) | in_use(*way)):  # noqa: B023
                kept[k] = both
                break
            heap.failed_joins += 1
        else:
            kept.append(way)
            count += 1
        if count > _MOST_WAYS or heap.failed_joins > _MOST_FAILURES:
            raise UntraceableError(
                "too many ways through its branches differ in more than numbers",
                "Let the branches leave lists of one length, and numbers in place of text.",
            )
    return [way for kept in groups.values() for way in kept]


def _outline(heap: Heap, world: World, values: Any) -> tuple[Any, ...]:
    """The lengths of its lists, which ways must share to be worth trying."""
    items = [*values.stack, *values.variables] if type(values) is Paused else [values]
    return tuple(len(heap.seen(world, heap.view(item))) for item in items if type(item) is list)


def _both(heap: Heap, first: Way, second: Way, in_use: Callable[[], set[int]]) -> Way | None:
    worlds, values = (first[0], second[0]), (first[1], second[1])
    trial = _Join(heap, worlds, None)
    try:
        trial.value(*values)
        changed = trial.changed(in_use)
    except (_DifferentError, RecursionError):
        return None
    world, choose = chooser(*worlds)
    join = _Join(heap, worlds, choose)
    value = join.value(*values)
    world.saved = {id(item): (item, join.contents(item)) for item in changed}
    for old in worlds:
        heap.forget(old)
    heap.wait(world)
    return world, value


class _Join:
    """Without `choose` it is a trial, which makes nothing."""

    def __init__(
        self, heap: Heap, worlds: tuple[World, World], choose: Callable[[Any, Any], Any] | None
    ) -> None:
        self._heap, self._worlds, self._choose = heap, worlds, choose
        self._pairs: dict[tuple[int, int], Any] = {}
        self._differences = 0

    def changed(self, in_use: Callable[[], set[int]]) -> list[Any]:
        """The objects whose contents must be joined."""
        found, used = [], None
        for key, (item, _) in (self._worlds[0].saved | self._worlds[1].saved).items():
            self._differences = 0
            try:
                self.contents(item)
                alike = True
            except _DifferentError:
                alike = False
            if not alike or self._differences > _MANY:
                used = used or in_use()
                if key not in used:
                    continue
                if not alike:
                    raise _DifferentError
            found.append(item)
        return found

    def contents(self, item: Any) -> Any:
        a, b = (
            world.saved[id(item)][1] if id(item) in world.saved else contents(item)
            for world in self._worlds
        )
        if isinstance(item, np.ndarray):
            return self._elements(a, b)
        single = isinstance(item, CellType | Generator)
        return self._table(a, b) if isinstance(a, dict) and not single else self.value(a, b)

    def value(self, a: Any, b: Any) -> Any:
        if a is b:
            return a
        if is_number(a) and is_number(b):
            if not isinstance(a, Varying) and type(a) is type(b) and a == b:
                return a
            return self._choose(a, b) if self._choose else a
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
            return self._object(a, b)
        if type(a) is not type(b):
            if (a is TEXT and isinstance(b, str)) or (b is TEXT and isinstance(a, str)):
                return TEXT
            raise _DifferentError
        if isinstance(a, tuple):
            if len(a) != len(b) or (type(a) is Paused and a.step != b.step):
                raise _DifferentError
            return tuple.__new__(type(a), map(self.value, a, b))
        if isinstance(a, Cursor):
            same = a.sequence is b.sequence or type(a.sequence) is range is type(b.sequence)
            if not (same and a.position == b.position):
                raise _DifferentError
            self.value(a.sequence, b.sequence)
            return a
        if isinstance(a, str | bytes | range | frozenset | MethodType):
            if a != b:
                raise _DifferentError
            return a
        return self._object(a, b)

    def _object(self, a: Any, b: Any) -> Any:
        """A new object that stands for either."""
        key, heap = (id(a), id(b)), self._heap
        if key in self._pairs:
            return self._pairs[key][0]
        first, second = heap.view(a), heap.view(b)
        new: Any
        if isinstance(a, np.ndarray):
            known = map(heap.seen, self._worlds, (first, second))
            new = self._arrays(*known)
        elif type(a) in (list, dict):
            x, y = map(heap.seen, self._worlds, (first, second))
            new = self._table(x, y) if type(a) is dict else list(self.value(x, y))
        elif heap.owns(a) and heap.owns(b) and _is_record(type(a), heap):
            new = self._instance(first, second)
        else:
            raise _DifferentError
        if self._choose:
            heap.adopt(arrays.root_of(new) if isinstance(new, np.ndarray) else new)
            heap.entangle(new, first, second)
        self._pairs[key] = new, a, b
        return new

    def _instance(self, a: Any, b: Any) -> Any:
        heap = self._heap
        new = SimpleNamespace() if type(a) is SimpleNamespace else object.__new__(type(a))
        if hasattr(a, "__dict__"):
            tables = (heap.view(vars(item)) for item in (a, b))
            vars(new).update(self._table(*map(heap.seen, self._worlds, tables)))
            heap.adopt(vars(new))
        if slots_of(type(a)):
            refill(new, self._table(*map(heap.seen, self._worlds, (a, b))))
        return new

    def _table(self, a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
        if list(a) != list(b):
            raise _DifferentError
        return {key: self.value(item, b[key]) for key, item in a.items()}

    def _arrays(self, a: np.ndarray, b: np.ndarray) -> Symbols:
        numeric = all(type(x) is Symbols or x.dtype.kind in arrays.KINDS for x in (a, b))
        if not numeric or a.shape != b.shape or arrays.kind_of(a) is not arrays.kind_of(b):
            raise _DifferentError
        if not self._choose:
            return a.view(Symbols)
        return arrays.each(self.value, arrays.lift(a), arrays.lift(b))

    def _elements(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of two states of one array. Few differ, and their addresses show which."""
        addresses = (np.frombuffer(x.tobytes(), np.intp) for x in (a, b))
        places = np.flatnonzero(np.not_equal(*addresses))
        self._differences = len(places)
        if not self._choose:
            return a
        new = a.copy(order="K")
        for k in places:
            new.flat[k] = self.value(a.flat[k], b.flat[k])
        return new


def _is_record(kind: type, heap: Heap) -> bool:
    """Its instances are no more than their attributes."""
    return kind is SimpleNamespace or all(
        heap.origins.is_users(base) for base in kind.__mro__[:-1] if base.__module__ != "abc"
    )
