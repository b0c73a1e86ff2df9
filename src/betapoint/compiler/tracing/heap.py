"""Lists, arrays and other changeable objects, as each way through a function sees them.

Three things keep a store faithful:

- An object from outside the call is never changed. Its first store makes a private *shadow*, which
  stands for it from then on. An array of numbers gets one too, so that it can hold symbols.
- One way runs at a time, in its `World`. Before it changes an object, each waiting world saves the
  contents that it knew, and puts them back when its turn comes.
- Where joined ways hold different objects in one variable, a new object stands for both. It is
  *entangled* with them: a store on one side makes the other stale, and it may not be used again.
"""

from __future__ import annotations

import copy
import gc
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays
from betapoint.compiler.tracing.arrays import Masked, Symbols, root_of
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.origins import Origins
from betapoint.compiler.tracing.paths import Path
from betapoint.compiler.tracing.symbols import Varying
from betapoint.compiler.tracing.values import NULL, Cursor, Generator, Method, Text

_INERT = frozenset({float, int, bool, str, complex, type(None), np.float64, np.int64, range})
_OURS = (Varying, Symbols, Masked, Generator, Cursor, Method, Text)


class World:
    __slots__ = ("path", "saved", "since")

    def __init__(self, path: Path, saved: dict[int, tuple[Any, Any]] | None = None) -> None:
        self.path = path
        self.saved = saved or {}  # by id: an object that others have changed, and its contents here
        self.since = 0  # when it began to wait


def slots_of(kind: type) -> dict[str, Any]:
    return {
        name: item
        for base in kind.__mro__
        if "__slots__" in vars(base)
        for name, item in vars(base).items()
        if isinstance(item, MemberDescriptorType)
    }


def contents(item: Any) -> Any:
    """A copy of what can change in it. An object's `__dict__` is an object of its own."""
    if isinstance(item, np.ndarray):
        return item.copy(order="K")
    if isinstance(item, list | deque):
        return tuple(item)
    if isinstance(item, set):
        return frozenset(item)
    if isinstance(item, dict):
        return dict(item)
    if isinstance(item, Generator):
        return item.state
    if isinstance(item, CellType):
        with suppress(ValueError):
            return item.cell_contents
        return NULL
    return {name: getattr(item, name, NULL) for name in slots_of(type(item))}


def refill(item: Any, new: Any) -> None:
    if isinstance(item, np.ndarray):
        item[...] = new
    elif isinstance(item, list | deque | set | dict):
        item.clear()
        (item.update if isinstance(item, set | dict) else item.extend)(new)
    elif isinstance(item, Generator):
        item.state = new
    elif isinstance(item, CellType):
        item.cell_contents = new
    else:
        for name, slot in slots_of(type(item)).items():
            slot.__set__(item, new[name])


class Heap:
    def __init__(self, origins: Origins) -> None:
        self.origins = origins
        self.world = World(Path())
        self.waiting: dict[World, None] = {}  # in the order in which they began to wait
        # The call changed something outside it, or took a value from there that may not come again.
        self.leaks = False
        self.failed_joins = 0
        self._clock = 0
        self._own: dict[int, list[Any]] = {}  # by id: the object, and when it was last saved
        self._made: dict[int, tuple[weakref.ref[Any], int]] = {}  # arrays of numbers, and when
        self._shadows: dict[int, tuple[Any, Any]] = {}  # by id: the object and its shadow
        self._views: dict[int, tuple[Any, Any]] = {}  # the same for views of shadowed arrays
        self._owners: dict[int, Any] = {}  # by the id of their `__dict__`
        self._altered: dict[int, Any] = {}  # objects from outside whose `__dict__` has a shadow
        self._sources: dict[int, list[Any]] = {}  # by the id of an object that stands for them
        self._users: dict[int, list[Any]] = {}  # the other way round
        self._stand_ins: dict[int, Any] = {}
        self._stale: dict[int, Any] = {}

    def wait(self, world: World) -> None:
        self._clock += 1
        world.since = self._clock
        self.waiting[world] = None

    def forget(self, world: World) -> None:
        self.waiting.pop(world, None)

    def enter(self, world: World) -> None:
        self.forget(world)
        self.world = world
        for item, known in world.saved.values():
            self._save(item)
            refill(item, known)
        world.saved = {}

    def adopt(self, item: Any) -> Any:
        """Take a new object as the call's own, which may be changed in place."""
        if type(item) is np.ndarray:  # there may be many, and large: let them go when they are done
            self._made[id(item)] = weakref.ref(item), self._clock
        else:
            self._own.setdefault(id(item), [item, self._clock])
        return item

    def owns(self, item: Any) -> bool:
        return id(item) in self._own

    def _save(self, item: Any) -> None:
        entry = self._own.setdefault(id(item), [item, 0])
        known = None
        for world in reversed(self.waiting):
            if world.since <= entry[1]:
                break
            known = known or (item, contents(item))
            world.saved.setdefault(id(item), known)
        entry[1] = self._clock

    def view(self, item: Any) -> Any:
        """What stands for it now."""
        whole = _whole(item)
        found = self._shadows.get(id(whole))
        if self._stale and (id(whole) in self._stale or (found and id(found[1]) in self._stale)):
            raise UntraceableError(
                "it changed an object that an earlier branch may have given a second name, and "
                "now uses that name",
                "Copy the object in that branch.",
            )
        if not found:
            return item
        if not isinstance(item, np.ndarray):
            return found[1]
        if id(item) not in self._views:
            self._views[id(item)] = item, arrays.same_view(item, whole, found[1])
        return self._views[id(item)][1]

    def seen(self, world: World, item: Any) -> Any:
        """The contents that a waiting world knows of a viewed object."""
        whole = _whole(item)
        if id(whole) not in world.saved:
            return item if isinstance(item, np.ndarray) else contents(item)
        known = world.saved[id(whole)][1]
        return arrays.same_view(item, whole, known) if isinstance(item, np.ndarray) else known

    def is_stale(self, item: Any) -> bool:
        return id(item) in self._stale

    def belongs(self, attributes: Any, owner: Any) -> Any:
        """Note whose `__dict__` it is: a store into it changes that object."""
        self._owners[id(attributes)] = owner
        return attributes

    def writable(self, item: Any, numbers: bool = False) -> Any:
        """What to change in its place.

        With `numbers`, no symbol is to go in, so an array that only this way knows serves as it is.
        """
        owner, item = self._owners.get(id(item), item), self.view(item)
        if not isinstance(item, np.ndarray):
            self._disturb(item)
            self._disturb(owner)
            if id(item) not in self._own:
                self._altered[id(owner)] = owner
                item = self._shadow(item, _copy(item), None)
            self._save(item)
            return item
        if not item.flags.writeable:
            raise UntraceableError("it stores into an array that is read-only")
        whole = root_of(item)
        self._disturb(whole)
        if type(item) is not Symbols:
            made = self._made.get(id(whole))
            since = made[1] if made and made[0]() is whole else None
            last = next(reversed(self.waiting)).since if self.waiting else 0
            if numbers and since is not None and since >= last:
                return item
            self._shadow(whole, arrays.shadow_of(whole), since)
            item = self.view(item)
        self._save(root_of(item))
        return item

    def _shadow(self, item: Any, shadow: Any, since: int | None) -> Any:
        self.leaks |= since is None
        self._shadows[id(item)] = item, shadow
        self._own[id(shadow)] = [shadow, since or 0]
        return shadow

    def entangle(self, new: Any, *sources: Any) -> None:
        """`new` has the contents of one of the sources, and in a real call would be that object."""
        new, *others = map(_whole, (new, *sources))
        self._sources[id(new)], self._stand_ins[id(new)] = others, new
        for other in others:
            self._users.setdefault(id(other), []).append(new)

    @property
    def has_entangled(self) -> bool:
        return bool(self._users)

    def check_identity(self, *items: Any) -> None:
        """Refuse to compare or hash, by its identity, an object that stands for two."""
        for item in items if self._stand_ins else ():
            if isinstance(item, tuple):
                self.check_identity(*item)
            elif id(item) in self._stand_ins and _by_identity(type(item)):
                raise UntraceableError(
                    "it asks which object a branch has made", "Give the object a field that tells."
                )

    def entangled(self, item: Any) -> bool:
        return id(_whole(item)) in self._sources or id(_whole(item)) in self._users

    def _disturb(self, item: Any) -> None:
        """Make stale each object that it may be, and each that may be it or one of those."""
        if id(item) not in self._sources and id(item) not in self._users:
            return
        found = [item]
        for links in (self._sources, self._users):
            for other in found:
                found += links.pop(id(other), ())
        self._stale.update({id(other): other for other in found if other is not item})

    def is_plain(self, items: Iterable[Any]) -> bool:
        """Nothing that they lead to depends on the inputs, so real code may be given them."""
        for item in self._walk(items, True):
            marked = id(item) in self._altered or id(item) in self._stand_ins
            if marked or isinstance(item, _OURS) or self.view(item) is not item:
                return False
        return True

    def leading_from(self, items: Iterable[Any]) -> Iterator[Any]:
        """Each object that they refer to, however indirectly, but not through globals."""
        return self._walk(items, False)

    def reachable(self, world: World, roots: Iterable[Any]) -> set[int]:
        """The ids of the objects that the roots, or anything outside the call, may lead to."""
        found: set[int] = set()
        pending = [*roots, *(shadow for _, shadow in self._shadows.values())]
        while pending:
            more = []
            for item in self._walk(pending, False, found):
                if isinstance(item, np.ndarray):
                    found.add(id(root_of(item)))
                elif id(item) in world.saved:
                    more.append(world.saved[id(item)][1])
            pending = more
        return found

    def _walk(
        self, items: Iterable[Any], globally: bool, seen: set[int] | None = None
    ) -> Iterator[Any]:
        """All that they refer to. `globally` includes the user's classes and functions' globals."""
        seen = set() if seen is None else seen
        pending = [item for item in items if type(item) not in _INERT]
        while pending:
            item = pending.pop()
            if id(item) in seen:
                continue
            seen.add(id(item))
            yield item
            inner: Iterable[Any] = ()
            if isinstance(item, FunctionType):
                inner = [item.__closure__, item.__defaults__, item.__kwdefaults__]
                if globally and self.origins.is_users(item):
                    names = self.view(item.__globals__)
                    inner += [names[name] for name in _names(item.__code__) if name in names]
                    if names is not item.__globals__:
                        inner.append(item.__globals__)
            elif isinstance(item, type):
                if globally and self._shadows and self.origins.is_users(item):
                    inner = [*vars(item).values(), *item.__bases__]
            elif isinstance(item, ModuleType):
                if globally and self._shadows and self.origins.is_users_module(item.__name__):
                    inner = vars(item).values()
            elif isinstance(item, np.ndarray):
                inner = item.flat if type(item) is not Symbols and item.dtype.hasobject else ()
            elif not isinstance(item, Varying | CodeType):
                inner = gc.get_referents(item)
                if self.owns(item) and hasattr(item, "__dict__"):
                    inner.append(vars(item))
            pending += [other for other in inner if type(other) not in _INERT]


def _by_identity(kind: type) -> bool:
    return not any("__eq__" in vars(base) for base in kind.__mro__[:-1])


def _whole(item: Any) -> Any:
    return root_of(item) if isinstance(item, np.ndarray) else item


def _copy(item: Any) -> Any:
    if isinstance(item, CellType):
        return CellType(contents(item))
    if not isinstance(item, list | dict | set | deque):
        raise UntraceableError(
            f"it changes a {type(item).__name__} that was made outside the function",
            "Make it inside.",
        )
    return copy.copy(item)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
