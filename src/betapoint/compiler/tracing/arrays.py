"""Arrays that hold symbols. As arrays of objects, they have NumPy's own views and indexing."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import numpy as np
from numpy.lib.stride_tricks import as_strided

from betapoint.compiler.tracing.complex_numbers import cast
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.symbols import Types, Varying, as_types, is_number, only, types_of

KINDS: dict[str, type] = {"b": np.bool_, "i": np.int64, "f": np.float64, "c": np.complex128}
_WIDENING = tuple(KINDS.values())


class Symbols(np.ndarray):
    """Its elements are symbols and NumPy's scalars, all of one of the four `KINDS`."""


class Masked:
    """`array[mask]`, whose length depends on the inputs: both in full, and flat."""

    __slots__ = ("mask", "values")

    def __init__(self, values: Symbols, mask: Symbols) -> None:
        self.values, self.mask = values, mask

    @staticmethod
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise UntraceableError(
            "the length of an array depends on the inputs",
            "Keep its length, and use numpy.where to set the unwanted elements aside.",
        )

    __array__ = refuse

    def under(self, mask: Symbols) -> Symbols:
        """Its values, if its mask is this one."""
        pairs = zip(self.mask.flat, mask.flat, strict=True)
        if mask.size != self.mask.size or any(_key(a) != _key(b) for a, b in pairs):
            self.refuse()
        return self.values


def _key(value: Any) -> Any:
    return (value.node,) if isinstance(value, Varying) else bool(value)  # type: ignore[attr-defined]


def root_of(array: np.ndarray) -> np.ndarray:
    """The array that owns its memory."""
    base: Any = array.base
    while base is not None:
        if isinstance(base, np.ndarray):
            array = base
        base = getattr(base, "base", None)
    return array


def same_view(view: np.ndarray, root: np.ndarray, other: np.ndarray) -> Symbols:
    """Of `other`, an array of objects that is laid out as `root` is, what `view` is of `root`."""
    if view.dtype != root.dtype:
        raise UntraceableError(
            "it stores into an array and reads a view of it with another type, such as .real",
            "Take the view afterwards.",
        )
    start = (view.ctypes.data - root.ctypes.data) // root.itemsize
    flat = as_strided(other, (other.size,), (other.itemsize,))
    strides = [stride // root.itemsize * other.itemsize for stride in view.strides]
    found = as_strided(flat[start:], view.shape, strides, writeable=view.flags.writeable)
    return found.view(Symbols)


def shadow_of(root: np.ndarray) -> np.ndarray:
    """An array of objects with the same numbers, in the order that they have in memory."""
    flat = root.ravel(order="K")
    if root.dtype not in _WIDENING or (root.size and not np.shares_memory(flat, root)):
        raise UntraceableError(
            f"it stores into an array of {root.dtype}", "Use float64, or a plain list."
        )
    return _objects(flat)


def _objects(numbers: np.ndarray) -> np.ndarray:
    """`astype(object)` would give Python's numbers."""
    return np.fromiter(numbers.flat, object, numbers.size)


@cache
def _kind_of_types(types: Types) -> type:
    letters = {np.dtype(kind).kind.replace("u", "i") for kind in types}
    if not letters <= KINDS.keys():
        raise UntraceableError("it makes an array of things that are not plain numbers")
    return widest(*(KINDS[letter] for letter in letters))


def widest(*kinds: type) -> type:
    return max(kinds, key=_WIDENING.index, default=np.float64)


def kind_of(value: Any) -> type:
    """Of a number, an array, or a dtype."""
    if type(value) is Symbols:
        return kind_of(value.flat[0]) if value.size else np.float64
    if isinstance(value, np.ndarray):
        return _kind_of_types(frozenset({value.dtype.type}))
    return _kind_of_types(types_of(value))


def kind_named(dtype: Any) -> type:
    """For a `dtype=` argument."""
    kind = np.dtype(dtype).type
    if kind not in _WIDENING:
        raise UntraceableError(f"it computes in {np.dtype(dtype)}", "Use float64.")
    return kind


def lift(value: Any, kind: type | None = None) -> Symbols:
    """As `numpy.asarray`, for numbers, arrays and nested lists of them."""
    if isinstance(value, Masked):
        value.refuse()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        if type(value) is not np.ndarray:
            raise UntraceableError(f"it uses a {type(value).__name__}", "Use a plain array.")
        if value.itemsize < (8 if value.dtype.kind == "f" else 4) and value.dtype.kind != "b":
            kind_named(value.dtype)
        numbers: np.ndarray = value.astype(kind or kind_of(value), copy=False)
        found = np.empty_like(numbers, object)
        found.flat[:] = _objects(numbers)
        return found.view(Symbols)
    if type(value) is Symbols:
        if kind is None or not value.size or types_of(value.flat[0]) == only(kind):
            return value
        return each(lambda item: cast(item, kind), value)
    return settled(np.array(_without_0d(value), dtype=object), kind)


def _without_0d(value: Any) -> Any:
    """In an array of objects NumPy would keep an array without axes as an element."""
    if isinstance(value, list | tuple):
        return [item if is_number(item) else _without_0d(item) for item in value]
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def settled(array: np.ndarray, kind: type | None = None) -> Symbols:
    """Bring the elements of an array of objects to one kind, in place.

    If that kind differs between branches, as for `[max(x, 0), 1]`, each element has them all.
    """
    items = [item[()] if isinstance(item, np.ndarray) else item for item in array.flat]
    types = set(map(types_of, items))
    each_kinds = [{_kind_of_types(only(one)) for one in own} for own in types]
    least = widest(*(min(own, key=_WIDENING.index) for own in each_kinds))
    kinds = frozenset([kind] if kind else (widest(least, one) for own in each_kinds for one in own))
    if types != {kinds} or any(isinstance(item, np.ndarray) for item in array.flat):
        found = [cast(item, widest(*kinds)) for item in items]
        if len(kinds) > 1 and np.complex128 not in kinds:
            found = [as_types(item, kinds) for item in found]
        array.flat[:] = np.fromiter(found, object, len(items))
    return array.view(Symbols)


def each(function: Callable[..., Any], *arrays: np.ndarray) -> Symbols:
    """Element by element, with NumPy's broadcasting and its order in memory."""
    found = np.frompyfunc(function, len(arrays), 1)(*map(np.asarray, arrays))
    if not isinstance(found, np.ndarray):
        found = np.fromiter([found], object, 1).reshape(())
    return found.view(Symbols)


def unwrapped(array: Any) -> Any:
    """NumPy gives a scalar in place of an array without axes."""
    return array[()] if isinstance(array, np.ndarray) and not array.ndim else array


def has_symbols(array: Any) -> bool:
    return type(array) is Symbols and any(isinstance(item, Varying) for item in array.flat)


def as_numbers(array: np.ndarray) -> np.ndarray:
    """Of an array that holds no symbol."""
    return np.array(array, dtype=kind_of(array)) if type(array) is Symbols else array


def along(function: Callable[[list[Any]], Any], array: np.ndarray, axis: Any, keep: bool) -> Any:
    """Reduce these axes, or all for None, by a function of their elements."""
    axes = np.lib.array_utils.normalize_axis_tuple(
        range(array.ndim) if axis is None else axis, array.ndim
    )
    moved = np.moveaxis(np.asarray(array), axes, range(array.ndim - len(axes), array.ndim))
    out = np.empty(moved.shape[: array.ndim - len(axes)], object)
    for index in np.ndindex(out.shape):
        out[index] = function(list(moved[(*index, ...)].flat))
    return unwrapped(settled(np.expand_dims(out, axes) if keep else out))


def lanes(function: Callable[[list[Any]], list[Any]], array: Symbols, axis: int | None) -> Symbols:
    """Replace each line along an axis, or the flat array for None, by one as long."""
    if axis is None:
        array, axis = array.reshape(-1), 0  # type: ignore[assignment]
    out = np.empty(array.shape, object)
    source, target = np.moveaxis(np.asarray(array), axis, -1), np.moveaxis(out, axis, -1)
    for index in np.ndindex(source.shape[:-1]):
        target[index] = np.fromiter(function(list(source[index])), object, source.shape[-1])
    return settled(out)
