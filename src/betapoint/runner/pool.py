"""Runs independent tasks on threads, an executor or a cluster, and returns them in order."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TypeVar

from betapoint.workers import Unattended, abandoned

A = TypeVar("A")
B = TypeVar("B")

# Tasks handed out ahead to an executor, whose size is not known.
_EXECUTOR_WINDOW = 256
# Seconds that abandoned tasks get to end their programs, or to finish after all.
_GRACE = 2.0


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool:
    """Threads are started on first need and end with the run, so none outlives a call."""

    def __init__(self, threads: int | None, executor: Any = None, usual: int | None = None) -> None:
        """`usual` is the number of threads when nobody asks for one: by default one a core."""
        if "distributed" in sys.modules:
            from betapoint.runner.cluster import adapted

            executor = adapted(executor)
        self._threads, self._executor, self._usual = threads, executor, usual
        self._own: dict[int, Any] = {}

    @property
    def serial(self) -> bool:
        return self._executor is None and (self._threads or self._usual or cores()) == 1

    def map(
        self,
        function: Callable[[A], B],
        items: Iterable[A],
        keep: Callable[[int, B], None] | None = None,
        threads: int | None = None,
    ) -> Generator[B, None, None]:
        """Lazy: only a few tasks are ever waiting, however many there are.

        `keep(place, result)` is for results too costly to lose. It is called on this thread as
        soon as each task finishes, in any order, and even while an error or Ctrl-C ends the map.
        `threads` is what the tasks ask for; the user's own choice comes first.
        """
        remaining = iter(items)
        executor, window = self._executor, _EXECUTOR_WINDOW
        if executor is None:
            threads = self._threads or threads or self._usual or cores()
            first = list(islice(remaining, 2))
            remaining = chain(first, remaining)
            if threads == 1 or len(first) < 2:
                yield from Unattended().map(function, remaining, keep)
                return
            # A thread starts no costly task until its last is kept, so a kill loses one at most.
            executor, window = self._thread_pool(threads), threads if keep else 4 * threads
        yield from _Spread(executor, function, keep).results(remaining, window)

    def _thread_pool(self, threads: int) -> Any:
        from concurrent.futures import ThreadPoolExecutor

        if threads not in self._own:
            self._own[threads] = ThreadPoolExecutor(threads, "betapoint")
        return self._own[threads]

    def close(self, wait: bool) -> None:
        for pool in self._own.values():
            pool.shutdown(wait, cancel_futures=True)


class _Spread:
    """One map over an executor."""

    def __init__(
        self, executor: Any, function: Callable[[Any], Any], keep: Callable[[int, Any], None] | None
    ) -> None:
        from concurrent.futures import ThreadPoolExecutor

        self._executor, self._function, self._keep = executor, function, keep
        self._watched = keep is not None and isinstance(executor, ThreadPoolExecutor)
        self._running: dict[Any, int] = {}  # the place of each future
        self._over = False

    def results(self, items: Iterator[Any], window: int) -> Iterator[Any]:
        from queue import SimpleQueue

        finished: SimpleQueue[Any] = SimpleQueue()
        early: dict[int, Any] = {}
        numbered, due = enumerate(items), 0
        task = self._watch if self._watched else self._function
        try:
            while True:
                # One slow costly task must not leave the other workers idle.
                room = window - len(self._running) - (0 if self._keep else len(early))
                for place, item in islice(numbered, room):
                    future = self._executor.submit(task, item)
                    self._running[future] = place
                    future.add_done_callback(finished.put)
                if not self._running:
                    return
                future = finished.get()
                if self._keep:
                    self._keep(self._running[future], future.result())
                early[self._running.pop(future)] = future
                while due in early:
                    yield early.pop(due).result()
                    due += 1
        finally:
            self._abandon()

    def _watch(self, item: Any) -> Any:
        before = abandoned.set(lambda: self._over)
        try:
            return self._function(item)
        finally:
            abandoned.reset(before)

    def _abandon(self) -> None:
        from concurrent.futures import as_completed

        self._over = True
        begun = [future for future in self._running if not future.cancel()]
        if self._keep and begun:
            with suppress(TimeoutError):
                for future in as_completed(begun, _GRACE):
                    if future.exception() is None:
                        self._keep(self._running[future], future.result())
