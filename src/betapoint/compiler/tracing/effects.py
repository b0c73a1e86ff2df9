"""Which real calls are free of side effects, and so may be made on one way through a branch."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numpy as np

from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.heap import Heap, contents, refill
from betapoint.compiler.tracing.origins import module_of, name_of, package_of

# Their functions give the same answer each time and touch nothing but their arguments...
_PURE = """builtins math cmath numpy scipy itertools functools operator _operator collections copy
fractions decimal statistics bisect _bisect enum re types dataclasses typing abc _abc betapoint"""
_PACKAGES = frozenset(_PURE.split())
# ...unless the name starts with one of these.
_IMPURE = (
    "rvs",
    "sample",
    "resample",
    "open",
    "input",
    "delattr",
    "save",
    "set_",
    "seterr",
    "dump",
)


def is_pure(heap: Heap, function: Any, given: Sequence[Any]) -> bool:
    """It is not, if it may call back one of the user's functions."""
    if isinstance(function, type) and issubclass(function, BaseException):
        return True
    if package_of(function) not in _PACKAGES or "random" in module_of(function):
        return False
    if str(getattr(function, "__name__", "")).startswith(_IMPURE):
        return False
    inner = heap.leading_from(given)
    return not any(type(item) is FunctionType and heap.origins.is_users(item) for item in inner)


def in_a_branch(function: Any) -> UntraceableError:
    return UntraceableError(
        f"it calls {name_of(function)} for some inputs only, and that may have side effects",
        "Call it before the branch, or leave it out.",
    )


@contextmanager
def unchanged(heap: Heap, function: Any, given: Sequence[Any]) -> Iterator[None]:
    """Refuse a call that changes what other ways, or other names, may also hold; and undo it."""
    watched = []
    if heap.waiting or heap.has_entangled:
        for item in heap.leading_from([function, *given]):
            changeable = isinstance(item, list | dict | set | deque) or (
                isinstance(item, np.ndarray) and item.flags.writeable
            )
            if changeable and (heap.waiting or heap.entangled(item)):
                watched.append((item, contents(item)))
    try:
        yield
    finally:
        changed = [(item, known) for item, known in watched if _differs(contents(item), known)]
        # A library's object may fill a cache of its own, which no caller can see.
        direct = {id(item) for item in (getattr(function, "__self__", None), *given)}
        changed = [pair for pair in changed if id(pair[0]) in direct or type(pair[0]) is not dict]
        for item, known in changed:
            refill(item, known)
        if changed:
            raise in_a_branch(function)


def _differs(now: Any, known: Any) -> bool:
    if isinstance(now, np.ndarray):
        return bool(now.tobytes() != known.tobytes())
    if isinstance(now, frozenset):
        return bool(now != known)
    if isinstance(now, dict):
        now, known = ([*table, *table.values()] for table in (now, known))
    return list(map(id, now)) != list(map(id, known))
