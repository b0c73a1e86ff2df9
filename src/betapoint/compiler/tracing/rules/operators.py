"""Python's operators, on numbers, arrays, containers and the user's own classes."""

from __future__ import annotations

import operator
from collections import deque
from enum import Enum
from types import NoneType
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays, native
from betapoint.compiler.tracing.arrays import Masked, Symbols
from betapoint.compiler.tracing.complex_numbers import ComplexSymbol, condition_of
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.rules import prelude, ufuncs
from betapoint.compiler.tracing.rules.attributes import special
from betapoint.compiler.tracing.rules.registry import Function, with_heap
from betapoint.compiler.tracing.symbols import (
    BOOLEAN,
    PYTHON,
    Symbol,
    Varying,
    is_number,
    negation,
    number,
    only,
    types_of,
)
from betapoint.compiler.tracing.values import TEXT, Call, Generator

_BOOL = only(bool)
_INERT = (list, tuple, dict, set, deque, str, NoneType, Enum)
_SYMBOLS = (Symbol, ComplexSymbol)
_ARRAYS = (np.ndarray, Symbols, Masked)
_UFUNCS: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "matmul": np.matmul,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


def _binary(name: str) -> Function:
    function = getattr(operator, f"__{name}__")

    def apply(heap: Heap, a: Any, b: Any) -> Any:
        varying = type(a) in _SYMBOLS or type(b) in _SYMBOLS
        if is_number(a) and is_number(b):
            return function(a, b) if varying else native.run(heap, function, a, b)
        forward = special(a, f"__{name}__", heap)
        backward = special(b, f"__{_MIRRORED.get(name, 'r' + name)}__", heap)
        if (forward or backward) and type(a) not in _ARRAYS:
            return Call(prelude.operated, [forward, backward, a, b])
        if type(a) in _ARRAYS or type(b) in _ARRAYS or _is_numpys(a, b, name):
            plain = heap.is_plain([a, b])
            return native.run(heap, function, a, b) if plain else Call(_UFUNCS[name], [a, b])
        return _on_others(heap, name, function, heap.view(a), heap.view(b))

    return apply


def _is_numpys(a: Any, b: Any, name: str) -> bool:
    """One of NumPy's scalars makes an array of a list beside it."""
    scalar, other = (a, b) if is_number(a) else (b, a)
    if not (is_number(scalar) and isinstance(other, list | tuple)):
        return False
    return types_of(scalar).isdisjoint(PYTHON) and arrays.kind_of(scalar) is not np.int64


def _on_others(heap: Heap, name: str, function: Function, a: Any, b: Any) -> Any:
    if a is not b:
        heap.check_identity(a, b)
    texts = isinstance(a, str) or a is TEXT
    if name in ("add", "mod") and texts and not heap.is_plain([a, b]):
        return TEXT
    sequences = isinstance(a, list | tuple) and type(a) is type(b)
    if name in _MIRRORED and sequences and not heap.is_plain([a, b]):
        return Call(prelude.compared, [function, a, b])
    for item in (a, b) if not heap.is_plain([a, b]) else ():
        # A library's class in C might look into the symbol, or past a shadow.
        known = is_number(item) or isinstance(item, _INERT) or heap.origins.is_users(type(item))
        if not known:
            raise UntraceableError(
                f"it does arithmetic with a {type(item).__name__}", "Use a plain NumPy array."
            )
    return native.run(heap, function, a, b)


def _in_place(name: str, plainly: Function) -> Function:
    function = getattr(operator, f"__i{name}__")

    def apply(heap: Heap, a: Any, b: Any) -> Any:
        if is_number(a):
            return plainly(heap, a, b)
        if own := special(a, f"__i{name}__", heap):
            return Call(own, [a, b])
        if type(a) in (np.ndarray, Symbols):
            return Call(prelude.stored, [a, _UFUNCS[name], [a, b], {}])
        if type(a) is Masked:
            new = ufuncs.elementwise(ufuncs.scalar_rule(_UFUNCS[name]), a, heap.view(b)).values
            if arrays.kind_of(new) is not arrays.kind_of(a.values):
                raise TypeError
            heap.writable(a.values)[...] = new
            return a
        if not hasattr(type(a), f"__i{name}__"):
            return plainly(heap, a, b)
        if type(b) is Generator:
            return Call(prelude.drained, [function, [a, b], {}])
        added = heap.view(b)
        native.run(heap, function, heap.writable(a), added)
        return a

    return apply


for _name in _UFUNCS:
    _rule = with_heap(getattr(operator, f"__{_name}__"))(_binary(_name))
    if _name not in _MIRRORED:
        with_heap(getattr(operator, f"__i{_name}__"))(_in_place(_name, _rule))


def _unary(function: Function, name: str, ufunc: np.ufunc) -> Function:
    def apply(heap: Heap, a: Any) -> Any:
        if own := special(a, f"__{name}__", heap):
            return Call(own, [a])
        if type(a) in _ARRAYS:
            return Call(ufunc, [a])
        return function(a) if type(a) in _SYMBOLS else native.run(heap, function, a)

    return apply


with_heap(operator.neg)(_unary(operator.neg, "neg", np.negative))
with_heap(operator.pos)(_unary(operator.pos, "pos", np.positive))
with_heap(operator.abs, abs)(_unary(abs, "abs", np.absolute))
with_heap(operator.invert)(_unary(operator.invert, "invert", np.invert))


@with_heap(operator.truth, bool)
def truth_of(heap: Heap, value: Any = False) -> Any:
    if type(value) is bool:
        return value
    value = heap.view(value)
    if type(value) is Symbols and value.size == 1:
        value = value.flat[0]
    if isinstance(value, Varying):
        return number(condition_of(value), _BOOL)
    if isinstance(value, Masked):
        value.refuse()
    if own := special(value, "__bool__", heap) or special(value, "__len__", heap):
        return Call(prelude.truth_of, [own, value])
    return native.run(heap, bool, value)


@with_heap(operator.not_)
def _falsity(heap: Heap, value: Any) -> Any:
    found = truth_of(heap, value)
    if type(found) is Call:
        return Call(prelude.falsity_of, [value])
    return negation(found, _BOOL) if isinstance(found, Varying) else not found


@with_heap(operator.is_)
def _identity(heap: Heap, a: Any, b: Any) -> Any:
    for first, second in ((a, b), (b, a)):
        if isinstance(first, Varying) and is_number(second):
            if type(second) is not bool or (bool in first.types and not first.types <= BOOLEAN):
                raise UntraceableError("it compares numbers with `is`", "Use ==.")
            if first.types == _BOOL:
                return operator.eq(first, second)
    tuples = isinstance(a, tuple) and type(a) is type(b) and len(a) == len(b)
    if a is not b and (tuples or (heap.entangled(a) and heap.entangled(b))):
        raise UntraceableError("it uses `is` on an object that a branch chose")
    return heap.view(a) is heap.view(b)


@with_heap(operator.is_not)
def _other(heap: Heap, a: Any, b: Any) -> Any:
    return _falsity(heap, _identity(heap, a, b))


@with_heap(operator.contains)
def _contains(heap: Heap, items: Any, wanted: Any) -> Any:
    if own := special(items, "__contains__", heap):
        return Call(own, [items, wanted])
    items = heap.view(items)
    heap.check_identity(wanted)
    if isinstance(items, dict | set | frozenset) and not isinstance(wanted, Varying):
        return native.run(heap, operator.contains, items, wanted)
    if heap.is_plain([items, wanted]):
        return native.run(heap, operator.contains, items, wanted)
    return Call(prelude.holds, [items.ravel() if isinstance(items, np.ndarray) else items, wanted])


@with_heap(operator.call)
def _call(heap: Heap, function: Any, /, *args: Any, **kwargs: Any) -> Call:
    return Call(function, args, kwargs)
