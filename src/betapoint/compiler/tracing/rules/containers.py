"""Lists, tuples, dicts and sets. Their own methods only move symbols about, so those serve."""

from __future__ import annotations

import collections
import copy
import functools
import itertools
import operator
from collections.abc import Mapping, Sequence
from enum import Enum
from types import BuiltinFunctionType, FunctionType, NoneType, SimpleNamespace
from typing import Any

import numpy as np

from betapoint.compiler.tracing import native
from betapoint.compiler.tracing.arrays import Masked, root_of
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.heap import Heap, contents, refill, slots_of
from betapoint.compiler.tracing.rules import prelude
from betapoint.compiler.tracing.rules.attributes import special
from betapoint.compiler.tracing.rules.registry import Function, with_heap
from betapoint.compiler.tracing.symbols import is_number
from betapoint.compiler.tracing.values import Call, Generator

_SHARED = (str, NoneType, type, FunctionType, BuiltinFunctionType, Enum)  # copies share these
CONTAINERS = (list, tuple, dict, set, collections.deque)
_COMPARING: dict[str, Function] = {
    "sort": prelude.sort,
    "index": prelude.position,
    "count": prelude.occurrences,
}
_READING = frozenset(
    """copy count index get keys values items union intersection difference issubset issuperset
    isdisjoint symmetric_difference __len__ __getitem__ __contains__""".split()  # noqa: SIM905
)


def call(heap: Heap, owner: Any, name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    if name in _COMPARING and not heap.is_plain([owner, *args, *kwargs.values()]):
        return Call(_COMPARING[name], [owner, *args], kwargs)
    takes_items = name not in ("append", "appendleft", "insert", "setdefault", "get")
    if takes_items and any(type(item) is Generator for item in args):
        return Call(prelude.drained, [getattr(owner, name), args, kwargs])
    if isinstance(owner, dict | set):
        heap.check_identity(*args[:1])
    if name == "remove" and isinstance(owner, list) and not heap.is_plain([owner, *args]):
        return Call(prelude.removed, [owner, *args])
    if name in ("extend", "update"):
        args = [_items(heap, item, isinstance(owner, dict)) for item in args]
        if any(isinstance(item, Masked) for item in args):
            Masked.refuse()
    target = heap.view(owner) if name in _READING else heap.writable(owner)
    kind = next(
        kind for kind in type(target).__mro__ if kind.__module__ in ("builtins", "collections")
    )
    return native.run(heap, getattr(kind, name), target, *args, **kwargs)


def _items(heap: Heap, given: Any, pairs: bool) -> Any:
    given = heap.view(given)
    return list(map(heap.view, given)) if pairs and isinstance(given, list | tuple) else given


def _moving(function: Function) -> Function:
    """For a function that keeps its arguments, or their items, and does not look into them."""

    def apply(heap: Heap, *args: Any, **kwargs: Any) -> Any:
        if drawn := [id(item) for item in args if type(item) is Generator]:
            if len(set(drawn)) < len(drawn):
                raise UntraceableError("it draws on one iterator in several places at once")
            return Call(prelude.drained, [function, args, kwargs])
        pairs = isinstance(function, type) and issubclass(function, dict)
        return native.run(heap, function, *(_items(heap, item, pairs) for item in args), **kwargs)

    return apply


for _function in (
    *(dict, set, frozenset, slice, super, SimpleNamespace, functools.partial, tuple.__new__),
    *(collections.deque, collections.OrderedDict, collections.defaultdict),
    *(itertools.product, itertools.combinations, itertools.permutations),
    *(itertools.zip_longest, itertools.repeat),
):
    with_heap(_function)(_moving(_function))


def _collecting(kind: type, slowly: Function) -> Function:
    def apply(heap: Heap, items: Any = ()) -> Any:
        items = heap.view(items)
        if type(items) is kind is tuple:
            return items
        if isinstance(items, (*CONTAINERS, range)) or (
            isinstance(items, np.ndarray) and items.ndim
        ):
            return native.run(heap, kind, items)
        return Call(slowly, [items])

    return apply


with_heap(list)(_collecting(list, prelude.listed))
with_heap(tuple)(_collecting(tuple, prelude.tupled))


@with_heap(object.__new__)
def _new(heap: Heap, kind: type) -> Any:
    return native.adopt_instance(heap, object.__new__(kind))


@with_heap(operator.delitem)
def _delete(heap: Heap, owner: Any, key: Any) -> Any:
    return native.run(heap, operator.delitem, heap.writable(owner), key)


def _copied(heap: Heap, item: Any, inner: Function) -> Any:
    """A new object with `inner` of each of the old one's parts."""
    item = heap.view(item)
    if is_number(item) or isinstance(item, _SHARED):
        return item
    if isinstance(item, np.ndarray):
        new = item.copy(order="K")
        heap.adopt(root_of(new))
        return new
    if isinstance(item, tuple):
        return tuple.__new__(type(item), map(inner, item))
    if type(item) is list:
        return heap.adopt(list(map(inner, item)))
    if type(item) is dict:
        return heap.adopt({key: inner(value) for key, value in item.items()})
    own = special(item, "__copy__", heap) or special(item, "__deepcopy__", heap)
    if own or not (heap.origins.is_users(type(item)) or type(item) is SimpleNamespace):
        if not heap.is_plain([item]):
            raise UntraceableError(f"it copies a {type(item).__name__}")
        return native.run(heap, copy.copy if inner is _same else copy.deepcopy, item)
    kind: Any = type(item)
    new = native.adopt_instance(heap, kind.__new__(kind))
    if hasattr(item, "__dict__"):
        vars(new).update({key: inner(value) for key, value in heap.view(vars(item)).items()})
    if slots_of(type(item)):
        refill(new, {key: inner(value) for key, value in contents(item).items()})
    return new


def _same(item: Any) -> Any:
    return item


@with_heap(copy.copy)
def _copy(heap: Heap, item: Any) -> Any:
    return _copied(heap, item, _same)


@with_heap(copy.deepcopy)
def _deep_copy(heap: Heap, item: Any) -> Any:
    made: dict[int, Any] = {}

    def inner(part: Any) -> Any:
        if id(part) not in made:
            made[id(part)] = _copied(heap, part, inner), part
        return made[id(part)][0]

    return inner(item)
