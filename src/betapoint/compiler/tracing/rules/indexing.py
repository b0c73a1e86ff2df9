"""Reading and storing by index, where the index too may depend on the inputs."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays, native
from betapoint.compiler.tracing.arrays import Masked, Symbols, lift
from betapoint.compiler.tracing.complex_numbers import cast, select
from betapoint.compiler.tracing.errors import NeedsValueError, UntraceableError
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.recorder import recorder
from betapoint.compiler.tracing.rules import methods, prelude
from betapoint.compiler.tracing.rules.attributes import special
from betapoint.compiler.tracing.rules.containers import CONTAINERS
from betapoint.compiler.tracing.rules.registry import with_heap
from betapoint.compiler.tracing.symbols import (
    BOOLEAN,
    WHOLE,
    Symbol,
    Varying,
    is_number,
    raises,
    types_of,
)
from betapoint.compiler.tracing.values import Call, Generator

_MOST_CASES = 1024  # each is a way through the function, until they are joined


def _possible(heap: Heap, symbol: Any) -> Sequence[float] | None:
    """In increasing order: the numbers among which branches chose it, or its whole range."""
    if type(symbol) is not Symbol:
        return None
    graph, pending = recorder().graph, [symbol.node]
    for node in pending:
        if graph.ops[node] == "where":
            pending += [item for item in graph.operands[node][1:] if item not in pending]
        elif node not in graph.literals or len(pending) > _MOST_CASES:
            break
    else:
        values = sorted(graph.literals[node] for node in pending if node in graph.literals)
        return list(map(int, values)) if symbol.types <= WHOLE else values
    if not symbol.types <= WHOLE:
        return None
    low, high, _ = heap.world.path.range(symbol.node)
    return range(math.ceil(low), math.floor(high) + 1) if high - low < _MOST_CASES else None


def case_by_case(heap: Heap, error: NeedsValueError, call: Call) -> Call:
    """The call, made once for each value that a whole number in its arguments may have."""
    symbol = error.symbol
    values = _possible(heap, symbol)
    if values is None or not _mentions([*call.args, *call.kwargs.values()], symbol):
        raise error
    return Call(prelude.by_cases, [symbol, values, partial(_with_value, call, symbol)])


def _mentions(given: Any, symbol: Symbol) -> bool:
    if type(given) is slice:
        given = given.start, given.stop, given.step
    if type(given) in (tuple, list):
        return any(_mentions(item, symbol) for item in given)
    return given is symbol


@with_heap()
def _with_value(heap: Heap, call: Call, symbol: Symbol, value: float) -> Call:
    real = min(symbol.types, key=lambda kind: (kind in WHOLE, kind in BOOLEAN, str(kind)))(value)

    def replaced(given: Any) -> Any:
        if not _mentions(given, symbol):
            return given
        if type(given) is slice:
            return slice(*map(replaced, (given.start, given.stop, given.step)))
        return real if given is symbol else type(given)(map(replaced, given))

    named = {name: replaced(item) for name, item in call.kwargs.items()}
    return Call(call.function, replaced(list(call.args)), named)


def _plain_index(heap: Heap, index: Any) -> Any:
    """For NumPy. An array that holds symbols stays as it is, if it is the whole index."""
    if type(index) is int:
        return index
    if type(index) is tuple:
        parts = tuple(_plain_index(heap, part) for part in index)
        if any(type(part) is Symbols for part in parts):
            raise UntraceableError(
                "one of several indexes is an array that depends on the inputs",
                "Take the row or column first, or use numpy.where.",
            )
        return parts
    for part in (index.start, index.stop, index.step) if type(index) is slice else [index]:
        if isinstance(part, Varying):
            raise NeedsValueError(part)
    index = heap.view(index)
    if type(index) is list and not heap.is_plain([index]):
        index = lift(methods.viewed(heap, index))
    return (
        index
        if arrays.has_symbols(index) or type(index) is not Symbols
        else arrays.as_numbers(index)
    )


def _mask(heap: Heap, array: np.ndarray, index: Any) -> Symbols | None:
    """The index, if it is a condition for each element and depends on the inputs."""
    if isinstance(index, Varying) and not array.ndim:
        index = lift(index)
    index = _plain_index(heap, index) if type(index) is list else heap.view(index)
    if not arrays.has_symbols(index) or arrays.kind_of(index) is not np.bool_:
        return None
    if index.shape != array.shape[: index.ndim]:
        raise ValueError("its mask has another shape")
    found: Symbols = index
    return found


def _masked_rows(heap: Heap, array: np.ndarray, index: Any) -> tuple[np.ndarray, Any]:
    """`array[mask, 1]` as `array[:, 1][mask]`, where the mask depends on the inputs."""
    if type(index) is tuple and index and arrays.has_symbols(heap.view(index[0])):
        rest = index[1:]
        if heap.view(index[0]).ndim == 1 and all(type(part) in (int, slice) for part in rest):
            return array[(slice(None), *rest)], index[0]
    return array, index


def _looked_up(heap: Heap, table: Any, index: Any) -> Any:
    """In a flat table of numbers it is a choice among them, with no need of branches."""
    if not (types_of(index) <= WHOLE - BOOLEAN):
        return None
    places = list(map(int, _possible(heap, index) or ()))
    if not places or places[0] < -len(table) or places[-1] >= len(table):
        return None
    if not all(is_number(table[k]) for k in places):
        return None
    found = table[places[0]]
    for k in places[1:]:
        found = select(index >= k, table[k], found)
    raises((index < places[0]) | (index > places[-1]), None)
    return found


@with_heap(operator.getitem)
def _item(heap: Heap, owner: Any, index: Any) -> Any:
    items = heap.view(owner)
    flat = type(items) in (list, tuple) or (isinstance(items, np.ndarray) and items.ndim == 1)
    if flat and type(index) is Symbol and (found := _looked_up(heap, items, index)) is not None:
        return found
    if type(items) in (np.ndarray, Symbols):
        items, index = _masked_rows(heap, items, index)
        if (mask := _mask(heap, items, index)) is not None:
            if mask.shape != items.shape:
                Masked.refuse()
            return Masked(lift(items).flatten(), mask.flatten())  # type: ignore[arg-type]
        index = _plain_index(heap, index)
        if type(index) is Symbols:
            return Call(prelude.gathered, [items, index])
        return methods.own(heap, native.run(heap, operator.getitem, items, index))
    if (owner is np.r_ or owner is np.c_) and not heap.is_plain([index]):
        parts = index if type(index) is tuple else (index,)
        ranges = [owner[part] if type(part) is slice else part for part in parts]
        return Call(np.hstack if owner is np.r_ else np.column_stack, [ranges])
    if isinstance(items, Masked):
        items.refuse()
    if isinstance(items, Varying):
        return Call(operator.getitem, [lift(items), index])
    if type(items) is defaultdict and index not in items:
        return Call(prelude.defaulted, [owner, index])
    if own := special(items, "__getitem__", heap):
        return Call(own, [items, index])
    heap.check_identity(index)
    if (
        isinstance(items, dict)
        and index not in items
        and (own := special(items, "__missing__", heap))
    ):
        return Call(own, [owner, index])
    if not isinstance(items, dict):
        index = _plain_index(heap, index)
    return native.run(heap, operator.getitem, items, index)


@with_heap(operator.setitem)
def _store(heap: Heap, owner: Any, index: Any, value: Any) -> Any:
    if type(owner) in (np.ndarray, Symbols):
        return _store_in_array(heap, owner, index, value)
    if own := special(owner, "__setitem__", heap):
        return Call(own, [owner, index, value])
    if not isinstance(owner, CONTAINERS):
        raise UntraceableError(f"it stores into a {type(owner).__name__}", "Use a plain array.")
    if type(index) is slice:
        if type(value) is Generator:
            return Call(prelude.drained, [operator.setitem, [owner, index, value], {}])
        value = heap.view(value)
    heap.check_identity(index)
    if not isinstance(owner, dict):
        index = _plain_index(heap, index)
    return native.run(heap, operator.setitem, heap.writable(owner), index, value)


def _store_in_array(heap: Heap, owner: np.ndarray, index: Any, value: Any) -> Any:
    owner, index = _masked_rows(heap, heap.view(owner), index)
    mask = _mask(heap, owner, index)
    if mask is None:
        index = _plain_index(heap, index)
        if type(index) is Symbols:
            return Call(prelude.placed, [owner, index, value])
    plain = mask is None and heap.is_plain([value])
    value = value if plain else methods.viewed(heap, value)
    target = heap.writable(owner, numbers=plain)
    if type(target) is not Symbols:
        return native.run(heap, operator.setitem, target, index, value)
    kind = arrays.kind_of(target)
    if target.size and len(types_of(target.flat[0])) > 1:
        raise UntraceableError(
            "it stores into an array that holds whole numbers on some branches only",
            "Write 0.0 in place of 0, or give dtype=float.",
        )
    if mask is not None:
        mask = mask.reshape(mask.shape + (1,) * (target.ndim - mask.ndim))  # type: ignore[assignment]
        if isinstance(value, Masked):
            value = value.under(mask).reshape(target.shape)
        elif lift(value).size > 1:
            Masked.refuse()
        index, value = ..., arrays.each(select, mask, lift(value, kind), target)
    value = cast(value, kind) if is_number(value) else arrays.unwrapped(lift(value, kind))
    if isinstance(value, np.ndarray) and not isinstance(target[index], np.ndarray):
        value = value.item()
    if isinstance(value, np.generic):  # NumPy would store Python's number in its place
        value = lift(value) if isinstance(target[index], np.ndarray) else value
    target[index] = value
    return None


@with_heap(np.copyto)
def _copy_to(
    heap: Heap, target: Any, value: Any, casting: str = "same_kind", where: Any = True
) -> Any:
    target, found = heap.view(target), methods.viewed(heap, value)
    given = found if isinstance(found, np.ndarray) else lift(found)
    if not np.can_cast(arrays.kind_of(given), arrays.kind_of(target), casting):  # type: ignore[arg-type]
        raise UntraceableError("it stores a wider number in an array", "Make the array float.")
    if where is not True:
        return Call(prelude.copied_where, [target, value, where])
    return _store_in_array(heap, target, ..., value)


@with_heap(np.fill_diagonal)
def _fill_diagonal(heap: Heap, array: Any, value: Any) -> Any:
    return _store(heap, array, np.diag_indices(min(array.shape), array.ndim), value)
