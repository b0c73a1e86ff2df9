"""The steps that only move values among a thread's stack, its variables and the globals."""

from __future__ import annotations

from collections.abc import Callable
from types import CellType
from typing import Any

from betapoint.compiler.tracing.errors import RaisedError, UntraceableError
from betapoint.compiler.tracing.frames import Frame, Thread
from betapoint.compiler.tracing.values import NULL


def _load(frame: Frame, thread: Thread, slot: int) -> None:
    if thread.variables[slot] is NULL:
        raise RaisedError(UnboundLocalError())
    thread.stack.append(thread.variables[slot])


def _store(frame: Frame, thread: Thread, slot: int) -> None:
    thread.variables[slot] = thread.stack.pop()


def _take(frame: Frame, thread: Thread, slot: int) -> None:
    thread.stack.append(thread.variables[slot])
    thread.variables[slot] = NULL


def _cell(frame: Frame, thread: Thread, slot: int) -> None:
    thread.variables[slot] = frame.heap.adopt(CellType(thread.variables[slot]))


def _global(frame: Frame, thread: Thread, name: str) -> None:
    value = frame.heap.view(frame.function.__globals__).get(name, NULL)
    if value is NULL and (value := frame.function.__builtins__.get(name, NULL)) is NULL:
        raise RaisedError(NameError(name))
    thread.stack.append(value)


def _swap(frame: Frame, thread: Thread, depth: int) -> None:
    stack = thread.stack
    stack[-1], stack[-depth] = stack[-depth], stack[-1]


def _unpack(frame: Frame, thread: Thread, counts: tuple[int, int | None]) -> None:
    """`counts` has the number of names before a starred one, and after it if there is one."""
    items, (before, after) = list(thread.stack.pop()), counts
    if len(items) != before if after is None else len(items) < before + after:
        raise RaisedError(ValueError("the wrong number of values to unpack"))
    if after is not None:
        starred = slice(before, len(items) - after)
        items[starred] = [frame.heap.adopt(items[starred])]
    thread.stack += reversed(items)


def _raise(frame: Frame, thread: Thread, count: int) -> None:
    exception = thread.stack[-count] if count else thread.variables[-1]
    if isinstance(exception, type):
        exception = exception()
    raise RaisedError(exception if isinstance(exception, BaseException) else TypeError())


def _handle(frame: Frame, thread: Thread, _: None) -> None:
    thread.stack.insert(-1, thread.variables[-1])
    thread.variables[-1] = thread.stack[-1]


def _unknown(frame: Frame, thread: Thread, name: str) -> None:
    raise UntraceableError(
        f"it has a statement that cannot be traced ({name})",
        "Classes, `match` on patterns, `yield from` and `async` belong outside the function.",
    )


MOVES: dict[str, Callable[[Frame, Thread, Any], None]] = {
    "constant": lambda _, thread, value: thread.stack.append(value),
    "pop": lambda _, thread, __: thread.stack.__delitem__(-1),
    "copy": lambda _, thread, depth: thread.stack.append(thread.stack[-depth]),
    "swap": _swap,
    "unpack": _unpack,
    "load": _load,
    "store": _store,
    "take": _take,
    "cell": _cell,
    "global": _global,
    "globals": lambda frame, thread, _: thread.stack.append(frame.function.__globals__),
    "raise": _raise,
    "handle": _handle,
    "handled": lambda frame, thread, _: _store(frame, thread, -1),
    "unknown": _unknown,
}
