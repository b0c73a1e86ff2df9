"""Runs independent tasks on threads or on a user's executor, and returns them in order."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

A = TypeVar("A")
B = TypeVar("B")

# Tasks handed out ahead to an executor, whose size is not known.
_EXECUTOR_WINDOW = 256


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool:
    """Threads are started on first need and end with the run, so none outlives a call."""

    def __init__(self, threads: int | None, executor: Any = None) -> None:
        """`threads` is None for one on each core."""
        self._threads, self._executor = threads, executor
        self._own: Any = None

    def map(self, function: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
        """Lazy: only a few tasks are ever waiting, however many there are."""
        remaining = iter(items)
        executor, window = self._executor, _EXECUTOR_WINDOW
        if executor is None:
            threads = self._threads or cores()
            first = list(islice(remaining, 2))
            remaining = chain(first, remaining)
            if threads == 1 or len(first) < 2:
                yield from map(function, remaining)
                return
            executor, window = self._thread_pool(threads), 4 * threads
        waiting = deque(executor.submit(function, item) for item in islice(remaining, window))
        try:
            while waiting:
                result = waiting[0].result()
                waiting.popleft()
                waiting.extend(executor.submit(function, item) for item in islice(remaining, 1))
                yield result
        finally:
            for future in waiting:
                future.cancel()

    def _thread_pool(self, threads: int) -> Any:
        from concurrent.futures import ThreadPoolExecutor

        self._own = self._own or ThreadPoolExecutor(threads, "betapoint")
        return self._own

    def close(self, wait: bool) -> None:
        if self._own:
            self._own.shutdown(wait, cancel_futures=True)
