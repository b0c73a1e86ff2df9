"""The methods of arrays and of symbols."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays, effects, native
from betapoint.compiler.tracing.arrays import Masked, Symbols, lift
from betapoint.compiler.tracing.complex_numbers import cast, conjugate
from betapoint.compiler.tracing.errors import FOREIGN, UntraceableError
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.rules import prelude
from betapoint.compiler.tracing.symbols import Varying, operation
from betapoint.compiler.tracing.values import Call

# These only move elements, so the array's own method serves.
_MOVING = frozenset("reshape ravel flatten transpose squeeze copy swapaxes diagonal repeat".split())  # noqa: SIM905
_CHANGING = frozenset(
    {"put", "partition", "resize", "setflags", "setfield", "byteswap", "tofile", "dump"}
)
_PYTHONS = {np.bool_: bool, np.int64: int, np.float64: float, np.complex128: complex}


def viewed(heap: Heap, value: Any) -> Any:
    """With what stands for each list and array in it."""
    value = heap.view(value)
    if isinstance(value, list | tuple | deque):
        return (tuple if isinstance(value, tuple) else list)(viewed(heap, item) for item in value)
    return value


def own(heap: Heap, result: Any) -> Any:
    """Let the heap know of the new arrays in a rule's result."""
    if type(result) is Symbols:
        heap.adopt(arrays.root_of(result))
    elif type(result) in (list, tuple):
        for item in result:
            own(heap, item)
        return heap.adopt(result) if type(result) is list else result
    return result


def call(heap: Heap, owner: Any, name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    owner = heap.view(owner)
    if name == "fill":
        return Call(operator.setitem, [owner, ..., *args])
    if name == "sort":
        return Call(prelude.sort_array, [owner, *args], kwargs)
    if name in _CHANGING:
        raise UntraceableError(f"it calls an array's {name}, which cannot be traced", FOREIGN)
    if "out" not in kwargs and heap.is_plain([owner, *args, *kwargs.values()]):
        with effects.unchanged(heap, method := getattr(owner, name), args):
            return native.run(heap, method, *args, **kwargs)
    if name == "conjugate" and isinstance(owner, Varying):
        return conjugate(owner)
    if name == "is_integer":
        return cast(operation("mod", owner, 1) == 0, bool)
    if name == "copy" and isinstance(owner, Varying | Masked):
        return Masked(owner.values.copy(), owner.mask) if isinstance(owner, Masked) else owner
    if name in ("conj", "conjugate") and arrays.kind_of(lift(owner)) is not np.complex128:
        return owner
    if name in _MOVING or name in ("item", "tolist", "astype"):
        return own(heap, _of_array(lift(owner), name, args, kwargs, isinstance(owner, Varying)))
    if hasattr(np, name):
        return Call(getattr(np, name), [owner, *args], kwargs)
    raise UntraceableError(f"it calls .{name} of a value that depends on the inputs", FOREIGN)


def _of_array(
    array: Symbols, name: str, args: Sequence[Any], kwargs: Mapping[str, Any], scalar: bool
) -> Any:
    if name == "astype":
        kind = arrays.kind_named(args[0] if args else kwargs["dtype"])
        found = lift(array, kind)
        found = found.copy() if found is array and kwargs.get("copy", True) else found
        return arrays.unwrapped(found) if scalar else found
    if name in _MOVING:
        return getattr(array, name)(*args, **kwargs)
    kind = _PYTHONS[arrays.kind_of(array)]
    if name == "item":
        return cast(array.item(*args), kind)
    return arrays.each(lambda item: cast(item, kind), array).tolist()
