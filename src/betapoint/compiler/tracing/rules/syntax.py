"""The parts of Python's syntax that have no function of their own."""

from __future__ import annotations

import builtins
import contextlib
import gc
import sys
import warnings
from collections import deque
from collections.abc import Iterator
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

from betapoint.compiler.tracing import native
from betapoint.compiler.tracing.arrays import Masked
from betapoint.compiler.tracing.errors import RaisedError, UntraceableError
from betapoint.compiler.tracing.heap import Heap, contents
from betapoint.compiler.tracing.recorder import recorder
from betapoint.compiler.tracing.rules import attributes, prelude
from betapoint.compiler.tracing.rules.registry import with_heap
from betapoint.compiler.tracing.symbols import Varying
from betapoint.compiler.tracing.values import NULL, TEXT, Call, Cursor, Generator

# The flags of what goes into a function, in its order on the stack. The unnamed are annotations.
_PARTS = _DEFAULTS, _KEYWORD_DEFAULTS, _, _, _CLOSURE = 1, 2, 4, 16, 8
_DICT_VIEWS: dict[type, int | slice] = {
    type({}.keys()): 0,
    type({}.values()): 1,
    type({}.items()): slice(2),
}
_QUIET = contextlib.nullcontext()


@with_heap()
def new_tuple(heap: Heap, *items: Any) -> tuple[Any, ...]:
    return items


@with_heap()
def new_list(heap: Heap, *items: Any) -> Any:
    return heap.adopt(list(items))


@with_heap()
def new_set(heap: Heap, *items: Any) -> Any:
    heap.check_identity(*items)
    return heap.adopt(set(items))


@with_heap()
def new_dict(heap: Heap, *items: Any) -> Any:
    heap.check_identity(*items[::2])
    return heap.adopt(dict(zip(items[::2], items[1::2], strict=True)))


@with_heap()
def keyed_dict(heap: Heap, *items: Any) -> Any:
    return heap.adopt(dict(zip(items[-1], items, strict=False)))


@with_heap()
def new_text(heap: Heap, *parts: Any) -> Any:
    return TEXT if any(part is TEXT for part in parts) else "".join(parts)


@with_heap()
def add_to(heap: Heap, item: Any, container: Any, method: str) -> Call:
    return Call(getattr(container, method), [item])


@with_heap()
def new_function(heap: Heap, *items: Any) -> FunctionType:
    *parts, code, names, flags = items
    assert isinstance(code, CodeType)
    given = dict(zip((flag for flag in _PARTS if flags & flag), parts, strict=True))
    function = FunctionType(code, names, None, given.get(_DEFAULTS), given.get(_CLOSURE))
    function.__kwdefaults__ = given.get(_KEYWORD_DEFAULTS)
    heap.adopt(vars(function))
    return function


@with_heap()
def read_cell(heap: Heap, cell: CellType) -> Any:
    value = contents(heap.view(cell))
    if value is NULL:
        raise RaisedError(NameError("a variable is read before it is set"))
    return value


@with_heap()
def write_cell(heap: Heap, value: Any, cell: CellType) -> None:
    heap.writable(cell).cell_contents = value


@with_heap()
def imported(heap: Heap, level: int, wanted: Any, names: dict[str, Any], module: str) -> Any:
    if heap.waiting and not level and module not in sys.modules:
        raise UntraceableError(f"it imports {module} for some inputs only", "Import it at the top.")
    return native.run(heap, builtins.__import__, module, names, None, wanted, level)


@with_heap()
def iterate(heap: Heap, items: Any) -> Any:
    if type(items) is Cursor:
        return items
    if type(items) is Generator:
        return Cursor(items, 0, 0)
    if own := attributes.special(items, "__iter__", heap):
        return Call(prelude.through, [own, items, iterate])
    if type(items) is dict or type(items) in _DICT_VIEWS:
        table = items if type(items) is dict else gc.get_referents(items)[0]
        part = _DICT_VIEWS.get(type(items), 0)
        return Call(prelude.through, [partial(prelude.entries, part=part), table, iterate])
    seen = heap.view(items)
    if isinstance(seen, Varying) or (isinstance(seen, np.ndarray) and not seen.ndim):
        raise RaisedError(TypeError("a number is not iterable"))
    if isinstance(seen, Iterator):
        raise UntraceableError("it draws on an iterator that was made outside the function")
    if isinstance(seen, Masked):
        seen.refuse()
    if not isinstance(seen, list | tuple | range | np.ndarray | deque):
        items = native.run(heap, tuple, seen)
    return Cursor(items, 0, recorder().graph.size)


@with_heap(np.errstate, warnings.catch_warnings, warnings.simplefilter, warnings.filterwarnings)
def _quietly(heap: Heap, *args: Any, **kwargs: Any) -> Any:
    if {"raise", "call", "error"}.intersection(map(str, (*args, *kwargs.values()))) or kwargs.get(
        "record"
    ):
        raise UntraceableError(
            "it turns floating-point warnings into exceptions",
            "Test the value with `if`, and raise ValueError.",
        )
    return _QUIET


@with_heap()
def context(heap: Heap, manager: Any) -> Any:
    """What entering and leaving it come to."""
    if manager is not _QUIET:
        raise UntraceableError(
            f"it has a `with` on a {type(manager).__name__}",
            "Move that into a function whose arguments do not depend on the inputs.",
        )
    return _nothing


@with_heap()
def _nothing(heap: Heap, *args: Any) -> None:
    return None
