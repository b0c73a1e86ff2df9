"""Decides what becomes of each call in a traced function.

1. Python's own operations, and the built-ins that handle containers, always go to their rules.
2. A call whose arguments do not depend on the inputs is really made, unless it might change
   something on one way through a branch only.
3. A function with a rule gets the rule.
4. Any other Python function is interpreted, and anything else is refused.
"""

from __future__ import annotations

import inspect
import operator
from collections.abc import Mapping, Sequence
from functools import partial
from types import (
    BuiltinMethodType,
    FunctionType,
    MappingProxyType,
    MethodDescriptorType,
    MethodType,
    MethodWrapperType,
)
from typing import Any, NamedTuple

import numpy as np

from betapoint.compiler.tracing import arrays, effects, native
from betapoint.compiler.tracing.errors import (
    FOREIGN,
    NeedsValueError,
    RaisedError,
    UntraceableError,
)
from betapoint.compiler.tracing.flow import flow_of
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.origins import name_of, package_of
from betapoint.compiler.tracing.rules import (  # noqa: F401 (importing them fills the table)
    attributes,
    built_ins,
    containers,
    foreign,
    indexing,
    linear_algebra,
    mathematics,
    methods,
    numpy_functions,
    operators,
    prelude,
    reductions,
    scipy_linalg,
    ufuncs,
)
from betapoint.compiler.tracing.rules.registry import RULES, Kind
from betapoint.compiler.tracing.symbols import WHOLE, Symbol
from betapoint.compiler.tracing.values import NULL, TEXT, Call, Generator, Method, Paused

NO_KEYWORDS: Mapping[str, Any] = MappingProxyType({})
_GETTERS: dict[type, Any] = {operator.itemgetter: operator.getitem, operator.attrgetter: getattr}
_WRAPPERS = {"_lru_cache_wrapper": "__wrapped__", "CPUDispatcher": "py_func"}


class Interpret(NamedTuple):
    function: Any
    variables: tuple[Any, ...]


def dispatch(heap: Heap, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """The value, another `Call`, or a function to `Interpret`."""
    found = RULES.get(id(function))
    try:
        if found and found.kind is Kind.HEAP:
            return found.apply(heap, *args, **kwargs)
        return _dispatch(heap, function, args, kwargs)
    except NeedsValueError as error:
        return indexing.case_by_case(heap, error, Call(function, args, kwargs))
    except (UntraceableError, RaisedError, RecursionError):
        raise
    except Exception as error:  # in a rule, so it need not be what real values would give
        name = function.name if type(function) is Method else name_of(function)
        why = f" ({error})" if isinstance(error, ValueError) else ""
        raise UntraceableError(
            f"it calls {name} with arguments that cannot be traced{why}",
            "Try it with fewer options.",
        ) from error


def _dispatch(heap: Heap, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    kind = type(function)
    if kind is Method:
        return methods.call(heap, function.owner, function.name, args, kwargs)
    if kind is partial:
        return Call(function.func, [*function.args, *args], {**function.keywords, **kwargs})
    if kind is MethodDescriptorType and args:
        return Call(getattr(args[0], function.__name__), args[1:], kwargs)
    if kind is FunctionType and _always_interpreted(heap, function):
        return _interpreted(heap, function, args, kwargs)
    if kind is MethodType and (heap.origins.is_users(function.__func__) or _is_prelude(function)):
        return Call(function.__func__, [function.__self__, *args], kwargs)
    if kind is type and _is_prelude(function):
        return Call(prelude.constructed, [function, args, kwargs])
    given = [*args, *kwargs.values()]
    own = isinstance(function, FunctionType | type) and heap.origins.is_users(function)
    if kind in (BuiltinMethodType, MethodWrapperType) and isinstance(
        function.__self__, containers.CONTAINERS
    ):
        return containers.call(heap, function.__self__, function.__name__, args, kwargs)
    if any(type(item) is Generator for item in given) and _drains(function):
        return Call(prelude.drained, [function, args, kwargs])
    may_store = "out" in kwargs or isinstance(getattr(function, "__self__", function), np.ufunc)
    if may_store and not own and (call := ufuncs.storing(function, args, kwargs)):
        return call
    found = RULES.get(id(function))
    plain = heap.is_plain([function, *given])
    if found and not plain and found.kind is Kind.VIEW:
        return _by_rule(heap, found.apply, args, kwargs)
    if not plain:
        numbers = _without_shadows(heap, given) if heap.is_plain([function]) else None
        if numbers is None or not effects.is_pure(heap, function, numbers):
            return _on_symbols(heap, function, args, kwargs)
        args, kwargs = numbers[: len(args)], dict(zip(kwargs, numbers[len(args) :], strict=True))
    elif not effects.is_pure(heap, function, given):
        shared = heap.has_entangled and any(
            map(heap.entangled, heap.leading_from([function, *given]))
        )
        if heap.waiting or shared or (own and isinstance(function, type)):
            return _in_a_branch(heap, function, args, kwargs)
        heap.leaks = True
    with effects.unchanged(heap, function, given):
        return native.run(heap, function, *args, **kwargs)


def _is_prelude(function: Any) -> bool:
    return getattr(function, "__module__", None) == prelude.__name__


def _drains(function: Any) -> bool:
    """It is known to take all the items of an iterator."""
    return function is np.fromiter or package_of(function) in ("builtins", "math", "statistics")


def _always_interpreted(heap: Heap, function: FunctionType) -> bool:
    """Only a user's function with loops, or with what cannot be traced, is worth a real call."""
    if _is_prelude(function):
        return True
    if not heap.origins.is_users(function):
        return False
    flow = flow_of(function.__code__)
    return inspect.isgeneratorfunction(function) or not (flow.loops or flow.unusual)


def _without_shadows(heap: Heap, given: Sequence[Any]) -> list[Any] | None:
    """Plain copies of arguments that have shadows but hold no symbols."""

    def plain(value: Any) -> Any:
        value = heap.view(value)
        if type(value) in (list, tuple):
            return type(value)(map(plain, value))
        if type(value) is arrays.Symbols and not arrays.has_symbols(value):
            copy = arrays.as_numbers(value)
            copy.flags.writeable = False  # a store through a view of it would be lost
            return copy
        if not heap.is_plain([value]):
            raise LookupError
        return value

    try:
        return list(map(plain, given))
    except LookupError:
        return None


def _by_rule(heap: Heap, apply: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    named = {name: methods.viewed(heap, item) for name, item in kwargs.items()}
    return methods.own(heap, apply(*methods.viewed(heap, args), **named))


def _on_symbols(heap: Heap, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    found = RULES.get(id(function))
    apply = found.apply if found else ufuncs.rule_for(function) or foreign.rule_for(function)
    if apply:
        return _by_rule(heap, apply, args, kwargs)
    if isinstance(function, type) and issubclass(function, BaseException):
        return function.__new__(
            function, *(item if heap.is_plain([item]) else TEXT for item in args)
        )
    if isinstance(getattr(function, "__self__", None), str):
        return TEXT
    if package_of(function) != "scipy" and (call := _in_python(heap, function, args, kwargs)):
        return call
    for item in (*args, *kwargs.values()):
        for part in item if type(item) is tuple else [item]:
            if type(part) is Symbol and part.types <= WHOLE:
                raise NeedsValueError(part)
    raise UntraceableError(f"it calls {name_of(function)}, which cannot be traced", FOREIGN)


def _in_a_branch(heap: Heap, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    inner = getattr(function, _WRAPPERS.get(type(function).__name__, ""), function)
    known = inner if isinstance(inner, FunctionType | type) else type(inner)
    if heap.origins.is_users(known) and (call := _in_python(heap, function, args, kwargs)):
        return call
    raise effects.in_a_branch(function)


def _in_python(heap: Heap, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """The Python code behind a callable, if it has some."""
    kind = type(function)
    if kind is FunctionType:
        return _interpreted(heap, function, args, kwargs)
    if kind is MethodType:
        return Call(function.__func__, [function.__self__, *args], kwargs)
    if kind.__name__ in _WRAPPERS:
        return Call(getattr(function, _WRAPPERS[kind.__name__]), args, kwargs)
    if kind in _GETTERS and len(keys := function.__reduce__()[1]) == 1 and "." not in str(keys):
        return Call(_GETTERS[kind], [*args, *keys])
    if kind is np.vectorize and not (kwargs or function.signature or function.excluded):
        return Call(prelude.vectorized, [function.pyfunc, function.otypes, args])
    if kind is type(np.sum):  # many of NumPy's functions are Python on top of others
        inner = function.__wrapped__
        return _interpreted(heap, inner, args, kwargs) if type(inner) is FunctionType else None
    if isinstance(call := attributes.of_class(kind, "__call__"), FunctionType):
        return Call(call, [function, *args], kwargs)
    if isinstance(function, type):
        makers = function.__new__, function.__init__  # type: ignore[misc]
        if any(type(maker) is FunctionType for maker in makers) or heap.origins.is_users(function):
            return Call(prelude.constructed, [function, args, kwargs])
    return None


def _interpreted(
    heap: Heap, function: FunctionType, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Interpret | Generator:
    code = function.__code__
    if code.co_flags & (inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR):
        raise UntraceableError("it calls an async function")
    given = _bound(heap, function, args, kwargs)
    unset = [NULL] * (flow_of(code).first_free - len(given))
    variables = (*given, *unset, *(function.__closure__ or ()), None)
    if code.co_flags & inspect.CO_GENERATOR:
        flow = flow_of(code)
        if any(step.action == "yield" and flow.catches(k) for k, step in enumerate(flow.steps)):
            raise UntraceableError("a generator yields inside a `try`", "Move the `yield` out.")
        generator: Generator = heap.adopt(Generator(function, Paused(0, (), variables)))
        return generator
    return Interpret(function, variables)


def _bound(
    heap: Heap, function: FunctionType, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> list[Any]:
    """The values of its parameters, in the order of its variables."""
    code = function.__code__
    count = code.co_argcount
    names = code.co_varnames[: count + code.co_kwonlyargcount]
    values = [*args[:count], *[NULL] * (len(names) - min(len(args), count))]
    rest = dict(kwargs)
    usual = dict(zip(names[:count][::-1], (function.__defaults__ or ())[::-1], strict=False))
    usual |= function.__kwdefaults__ or {}
    for k, name in enumerate(names):
        if values[k] is NULL:
            by_name = k >= code.co_posonlyargcount and name in rest
            values[k] = rest.pop(name) if by_name else usual.get(name, NULL)
    varargs, keywords = (
        code.co_flags & flag for flag in (inspect.CO_VARARGS, inspect.CO_VARKEYWORDS)
    )
    missing = any(value is NULL for value in values)
    if missing or (len(args) > count and not varargs) or (rest and not keywords):
        raise RaisedError(TypeError(f"{function.__name__} got the wrong arguments"))
    return values + [tuple(args[count:])] * bool(varargs) + ([heap.adopt(rest)] if keywords else [])
