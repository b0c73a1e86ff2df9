"""Turns a Python function into an expression, by calling it with symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from betapoint.compiler.graph import Expression, Graph

_SAME_NAME = "sign floor square sqrt exp log log10 sin cos tan sinh cosh tanh add hypot"
_UFUNCS = {
    **{name: name for name in [*_SAME_NAME.split(), "degrees", "radians"]},
    "negative": "neg",
    "absolute": "abs",
    "fabs": "abs",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "power": "pow",
    "float_power": "pow",
    "minimum": "min",
    "maximum": "max",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
    "rad2deg": "degrees",
    "deg2rad": "radians",
}
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "reciprocal": lambda a: 1 / a,
    "ceil": lambda a: -np.floor(-a),
    "log2": lambda a: np.log(a) / math.log(2),
    "exp2": lambda a: 2.0**a,
    "logical_not": lambda a: a == 0,
    "logical_and": lambda a, b: (a != 0) * (b != 0),
    "logical_or": lambda a, b: np.maximum(a != 0, b != 0),
}


class _UntraceableError(TypeError):
    pass


class _Trace(Graph):
    # Set even if the function catches the exception and carries on.
    spoiled = False

    def refuse(self) -> NoReturn:
        self.spoiled = True
        raise _UntraceableError

    def node_of(self, value: object) -> int:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Symbol) and value.trace is self:
            return value.node
        if isinstance(value, Real | np.bool_):
            return self.literal(float(value))
        self.refuse()


def _operator(op: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Symbol, *others: object) -> Any:
        if any(isinstance(other, np.ndarray) and other.ndim for other in others):
            return NotImplemented
        return self._apply(op, *((*others, self) if reflected else (self, *others)))

    return method


class Symbol:
    """Stands for a number, and records what is done with it."""

    __slots__ = ("node", "trace")

    def __init__(self, trace: _Trace, node: int) -> None:
        self.trace, self.node = trace, node

    def _apply(self, op: str, *operands: object) -> Symbol:
        return Symbol(self.trace, self.trace.apply(op, *map(self.trace.node_of, operands)))

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", True)
    __neg__, __abs__ = _operator("neg"), _operator("abs")
    __lt__, __le__, __eq__ = _operator("lt"), _operator("le"), _operator("eq")
    __gt__, __ge__, __ne__ = _operator("gt"), _operator("ge"), _operator("ne")
    __floor__ = _operator("floor")
    __pos__, __invert__ = _COMPOSITES["positive"], _COMPOSITES["logical_not"]
    __and__ = __rand__ = _COMPOSITES["logical_and"]
    __or__ = __ror__ = _COMPOSITES["logical_or"]

    def _needs_a_value(self, *args: object) -> NoReturn:
        self.trace.refuse()

    __bool__ = __float__ = __int__ = __index__ = __hash__ = __str__ = __format__ = _needs_a_value
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __divmod__ = __rdivmod__ = _needs_a_value
    __round__ = __trunc__ = __xor__ = __rxor__ = _needs_a_value

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On an array of objects, np.sqrt(a) calls each element's sqrt().
        if name in _UFUNCS or name in _COMPOSITES:
            return lambda *others: getattr(np, name)(self, *others)
        if not name.startswith("_") and hasattr(np.float64, name):
            self.trace.spoiled = True
        raise AttributeError(name)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or any(np.ndim(value) for value in inputs):
            return getattr(ufunc, method)(*map(_as_objects, inputs), **options)
        if options or not (name in _UFUNCS or name in _COMPOSITES):
            self.trace.refuse()
        if name in _COMPOSITES:
            return _COMPOSITES[name](*inputs)
        return self._apply(_UFUNCS[name], *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.ndim:
            return 0
        if function is np.where and len(args) == 3:
            return self._apply("where", *args)
        if function is np.clip and len(args) == 3 and not options:
            value, low, high = args
            value = value if low is None else np.maximum(value, low)
            return value if high is None else np.minimum(value, high)
        self.trace.refuse()


def _as_objects(value: object) -> Any:
    return np.array(value, dtype=object)


def trace(function: Callable[..., Any], inputs: Sequence[str]) -> Expression | None:
    """What `function` does to its positional arguments, or None if that cannot be recorded."""
    graph = _Trace()
    try:
        root = graph.node_of(function(*[Symbol(graph, graph.input(name)) for name in inputs]))
    except Exception:  # whatever it was, the function can still be called with numbers
        return None
    return None if graph.spoiled else Expression(graph, root)
