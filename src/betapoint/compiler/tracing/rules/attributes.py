"""Reading and setting attributes, and the questions that turn on a value's type alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import product
from operator import attrgetter
from types import FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays, native
from betapoint.compiler.tracing.arrays import Masked, Symbols
from betapoint.compiler.tracing.complex_numbers import is_complex, parts
from betapoint.compiler.tracing.errors import RaisedError, UntraceableError
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.rules import prelude
from betapoint.compiler.tracing.rules.registry import Function, with_heap
from betapoint.compiler.tracing.symbols import Varying, as_types, result_types, types_of
from betapoint.compiler.tracing.values import NULL, TEXT, Call, Generator, Method

_REAL = attrgetter("real")
_OF_LAYOUT = ("shape", "ndim", "size", "dtype", "itemsize", "nbytes", "__class__")


def of_class(kind: type, name: str, after: type | None = None) -> Any:
    bases = kind.__mro__[kind.__mro__.index(after) + 1 :] if after else kind.__mro__
    return next((vars(base)[name] for base in bases if name in vars(base)), NULL)


def special(item: Any, name: str, heap: Heap) -> FunctionType | None:
    """Its method of this name, if that is written in Python and must be followed."""
    found = None if isinstance(item, Varying | Masked) else of_class(type(item), name)
    if type(found) is not FunctionType or item is TEXT:
        return None
    followed = heap.origins.is_users(found) or found.__module__ == prelude.__name__
    return found if followed or not heap.is_plain([item]) else None


def stand_ins(value: Any) -> list[Any]:
    """A real value of each type that it may have."""
    if isinstance(value, Varying):
        return [kind(1) for kind in value.types]
    if type(value) is Symbols:
        kinds = types_of(value.flat[0]) if value.size else [np.float64]
        return [np.broadcast_to(kind(1), value.shape) for kind in kinds]
    if isinstance(value, Masked):
        value.refuse()
    if type(value) is Generator:
        return [(_ for _ in ())]
    return [""] if value is TEXT else [value]


def by_type(function: Callable[..., Any], *values: Any) -> Any:
    """The answer of a function that looks only at the types and shapes of its arguments."""
    first, *others = (function(*real) for real in product(*map(stand_ins, values)))
    if any(other != first for other in others):
        raise UntraceableError(
            "it asks for the type of a value, which differs between its branches",
            "Write 0.0 in place of 0, or convert the value with float().",
        )
    return first


def _typed(function: Callable[..., Any]) -> Function:
    return lambda heap, *args: by_type(
        lambda *real: native.run(heap, function, *real), *map(heap.view, args)
    )


for _function in (isinstance, type, callable, np.isscalar, np.iterable, np.result_type):
    with_heap(_function)(_typed(_function))


def part_of(value: Any, name: str) -> Any:
    """`real` or `imag` of a number."""
    if not isinstance(value, Varying):
        return getattr(value, name)
    types = result_types(_REAL, types_of(value))
    return as_types(parts(value)[name == "imag"], types)


def _of_numbers(heap: Heap, owner: Any, name: str) -> Any:
    """Of a symbol or an array."""
    if isinstance(owner, Masked):
        return Call(len, [owner]) if name == "size" else Method(owner, name)
    real = by_type(lambda item: hasattr(item, name), owner)
    if not real:
        raise RaisedError(AttributeError(name))
    if name in _OF_LAYOUT:
        return by_type(lambda item: getattr(item, name), owner)
    if callable(getattr(stand_ins(owner)[0], name)):
        return Method(owner, name)
    if isinstance(owner, Varying) and name in ("real", "imag", "T"):
        return owner if name == "T" else part_of(owner, name)
    if name == "flat" and isinstance(owner, np.ndarray):
        if not owner.flags.c_contiguous:
            raise UntraceableError("it uses .flat of an array that is not contiguous", "Use ravel.")
        return Call(prelude.Flat, [owner.reshape(-1)])
    if name in ("T", "mT") or (type(owner) is np.ndarray and name != "base"):
        return native.run(heap, getattr, owner, name)
    if name == "real" and not is_complex(arrays.kind_of(owner)(0)):
        return owner
    if name in ("real", "imag"):
        found = arrays.settled(arrays.each(lambda item: part_of(item, name), owner))
        heap.entangle(heap.adopt(arrays.root_of(found)), owner)  # NumPy's would be a view
        found.flags.writeable = False
        return found
    raise UntraceableError(f"it reads .{name} of a value that depends on the inputs")


def _of_instance(heap: Heap, owner: Any, name: str, after: type | None = None) -> Any:
    kind = type(owner)
    found = of_class(kind, name, after)
    if type(found) is property and found.fget:
        return Call(found.fget, [owner])
    getter = of_class(type(found), "__get__")
    if after is None and not hasattr(type(found), "__set__"):
        value = heap.view(getattr(owner, "__dict__", {})).get(name, NULL)
        if value is not NULL:
            return value
    if type(found) is cached_property:
        return Call(prelude.cached, [found.func, owner, name])
    if type(getter) is FunctionType:
        return Call(getter, [found, owner, kind])
    if found is not NULL:
        return found if getter is NULL else native.run(heap, getter, found, owner, kind)
    if type(fallback := of_class(kind, "__getattr__")) is FunctionType:
        return Call(fallback, [owner, name])
    if isinstance(owner, BaseException):  # one that was given a symbol is not initialised
        raise UntraceableError(f"it reads .{name} of an exception")
    return native.run(heap, getattr, owner, name)


@with_heap(getattr)
def _attribute(heap: Heap, owner: Any, name: str, *default: Any) -> Any:
    owner = heap.view(owner) if isinstance(owner, np.ndarray) or heap.is_stale(owner) else owner
    try:
        if isinstance(owner, ModuleType):
            value = heap.view(vars(owner)).get(name, NULL)
            return native.run(heap, getattr, owner, name) if value is NULL else value
        if isinstance(owner, Varying | Masked) or type(owner) in (np.ndarray, Symbols):
            return _of_numbers(heap, owner, name)
        if type(owner) in (Generator, Method) or owner is TEXT:
            raise UntraceableError(f"it reads .{name} of an iterator, a method or text")
        proxy: Any = owner
        if type(owner) is super and not isinstance(proxy.__self__, type):
            return _of_instance(heap, proxy.__self__, name, proxy.__thisclass__)
        if type(own := of_class(type(owner), "__getattribute__")) is FunctionType:
            return Call(own, [owner, name])
        if isinstance(owner, type | super | np.generic):
            return native.run(heap, getattr, owner, name)
        return _of_instance(heap, owner, name)
    except RaisedError as raised:
        if default and isinstance(raised.exception, AttributeError):
            return default[0]
        raise


@with_heap(hasattr)
def _has(heap: Heap, owner: Any, name: str) -> bool:
    if isinstance(owner, Varying | np.ndarray | Masked):
        found: bool = by_type(lambda item: hasattr(item, name), owner)
        return found
    value = _attribute(heap, owner, name, NULL)
    if type(value) is Call:
        if not heap.is_plain([owner]):
            raise UntraceableError("it uses hasattr on an attribute that is worked out")
        return hasattr(owner, name)
    return value is not NULL


@with_heap(vars)
def _vars(heap: Heap, owner: Any) -> Any:
    return heap.belongs(native.run(heap, vars, owner), owner)


@with_heap(object.__setattr__)
def _store(heap: Heap, owner: Any, name: str, value: Any) -> Any:
    found = of_class(type(owner), name)
    if type(found) is property and found.fset:
        return Call(found.fset, [owner, value])
    if type(setter := of_class(type(found), "__set__")) is FunctionType:
        return Call(setter, [found, owner, value])
    if type(found) is MemberDescriptorType:
        return native.run(heap, found.__set__, heap.writable(owner), value)
    if setter is not NULL or type(getattr(owner, "__dict__", None)) is not dict:
        raise UntraceableError(f"it sets .{name} of a {type(owner).__name__}")
    heap.writable(_vars(heap, owner))[name] = value
    return None


@with_heap(setattr)
def _set(heap: Heap, owner: Any, name: str, value: Any) -> Any:
    if type(own := of_class(type(owner), "__setattr__")) is FunctionType:
        return Call(own, [owner, name, value])
    return _store(heap, owner, name, value)
