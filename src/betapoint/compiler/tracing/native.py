"""Real calls, made during a trace on values that do not depend on the inputs."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterator
from io import IOBase
from itertools import islice
from typing import Any

import numpy as np

from betapoint.compiler.tracing.errors import RaisedError, UntraceableError
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.values import Call

_MOST_ITEMS = 1_000_000  # of an iterator, which may be endless
_NUMBERS = frozenset({float, int, bool, np.float64, np.bool_, str, type(None), tuple})


def run(heap: Heap, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Its exception is the traced function's, and so is a container that nothing else refers to."""
    try:
        result = function(*args, **kwargs)
    except UntraceableError:
        raise
    except Exception as error:
        raise RaisedError(error) from None
    if type(result) in _NUMBERS:
        return result
    new = object()
    if sys.getrefcount(result) > sys.getrefcount(new):
        return result
    if isinstance(result, np.ndarray):
        base = result.base
        if base is None or (type(base) is np.ndarray and sys.getrefcount(base) <= _ONE_VIEW):
            heap.adopt(result if base is None else base)
    elif isinstance(result, Iterator) and not isinstance(result, IOBase):
        items = run(heap, tuple, islice(result, _MOST_ITEMS))
        if len(items) == _MOST_ITEMS:
            raise UntraceableError("it uses an iterator that may be endless", "Use range.")
        return Call(iter, [items])
    elif isinstance(result, list | dict | set | deque):
        heap.adopt(result)
    elif not callable(result) or heap.origins.is_users(type(result)):
        adopt_instance(heap, result)
    return result


def adopt_instance(heap: Heap, instance: Any) -> Any:
    if type(getattr(instance, "__dict__", None)) is dict:
        heap.adopt(vars(instance))
    elif not hasattr(type(instance), "__slots__"):
        return instance
    return heap.adopt(instance)


def _references_with_one_view() -> int:
    view = np.zeros(1)[:]
    base = view.base
    return sys.getrefcount(base)


_ONE_VIEW = _references_with_one_view()
