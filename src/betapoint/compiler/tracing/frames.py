"""The threads of execution within one call, and the order in which they run and are joined."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

from betapoint.compiler.tracing import merging
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.flow import Flow, flow_of
from betapoint.compiler.tracing.heap import Heap, World
from betapoint.compiler.tracing.values import NULL, Cursor, Generator, Paused


class End(Enum):
    RETURNED = auto()
    RAISED = auto()
    YIELDED = auto()
    SKIPPED = auto()  # a generator's turn gave no item on this way


class Outcome(NamedTuple):
    end: End
    world: World
    value: Any


class Outcomes(list[Outcome]):
    """The ends of a call, unless there was just one return. Their worlds are waiting."""


class Thread:
    __slots__ = ("stack", "step", "variables", "world")

    def __init__(self, step: int, stack: list[Any], variables: list[Any], world: World) -> None:
        self.step, self.stack, self.variables, self.world = step, stack, variables, world

    def twin(self, world: World) -> Thread:
        return Thread(self.step, self.stack.copy(), self.variables.copy(), world)


class Frame:
    """One call. `thread` is the one that is running, or ran last."""

    def __init__(
        self,
        heap: Heap,
        caller: Frame | None,
        function: Any,
        state: Paused,
        generator: Generator | None,
    ) -> None:
        self.heap, self.caller = heap, caller
        thread = Thread(state.step, list(state.stack), list(state.variables), heap.world)
        self.function, self.thread, self.generator = function, thread, generator
        self.flow: Flow = flow_of(function.__code__)
        self.waiting: dict[tuple[float, int], list[Thread]] = {}  # by rank and step
        self.outcomes = Outcomes()
        # For each `while`, whether its turn so far was tested on symbols, and on plain values.
        self.tested: dict[int, set[bool]] = {}
        self.open_loop: int | None = None  # a step at which a `while` was tested on a symbol

    def callers(self) -> Iterator[Frame]:
        """From the nearest outwards."""
        frame = self.caller
        while frame:
            yield frame
            frame = frame.caller

    def place(self, step: int | None = None) -> str:
        """The innermost line of the user's own code, before this frame's `step` or its last."""
        for frame in (self, *self.callers()):
            if self.heap.origins.is_users(frame.function):
                after = step if step and frame is self else frame.thread.step
                line = frame.flow.steps[after - 1].line
                return f"{frame.function.__code__.co_filename}, line {line}"
        return ""

    def catches(self) -> bool:
        """Whether an exception of the last step would meet a `try`, here or in a caller."""
        return any(frame.flow.catches(frame.thread.step - 1) for frame in (self, *self.callers()))

    def endless(self) -> UntraceableError:
        return UntraceableError(
            "a `while` loop runs until a value says stop",
            "Give it a fixed number of turns: `for _ in range(50)`, with `break` when it is done.",
            self.place(self.open_loop),
        )

    def wait(self, thread: Thread, rank: float | None = None) -> None:
        flow = self.flow
        rank = flow.rank[thread.step] if rank is None else rank
        for item in thread.stack:
            # What comes before a `break` or a `return` runs within its turn, with its own index.
            if type(item) is Cursor and rank > (end := flow.loop_end.get(item.head, rank)):
                rank = end - 0.5 + rank / (4 * len(flow.steps))
        self.waiting.setdefault((rank, thread.step), []).append(thread)
        if thread.world not in self.heap.waiting:
            self.heap.wait(thread.world)

    def next(self) -> Thread:
        key = min(self.waiting)
        threads = self.waiting.pop(key)
        turned = key[0] > self.flow.rank[key[1]]
        if turned and self.tested.pop(key[1], None) == {True}:  # only a value could have ended it
            raise self.endless()
        if len(threads) > 1:
            ways = [(thread.world, self._paused(thread)) for thread in threads]
            threads = [
                Thread(state.step, list(state.stack), list(state.variables), world)
                for world, state in merging.joined(self.heap, ways, self._roots)
            ]
        thread = threads.pop()
        for other in threads:
            self.wait(other)
        self.heap.enter(thread.world)
        return thread

    def _paused(self, thread: Thread) -> Paused:
        live = self.flow.live[thread.step]
        kept = [value if live >> k & 1 else NULL for k, value in enumerate(thread.variables)]
        return Paused(thread.step, tuple(thread.stack), tuple(kept))

    def _roots(self) -> Iterator[Any]:
        yield self.generator
        for frame in self.callers():
            yield frame.generator, frame.thread.stack, frame.thread.variables

    def joined_outcomes(self) -> Outcomes:
        if len(self.outcomes) < 2:
            return self.outcomes
        found = Outcomes(outcome for outcome in self.outcomes if outcome.end is End.RAISED)
        for end in (End.RETURNED, End.YIELDED, End.SKIPPED):
            ways = [(world, value) for own, world, value in self.outcomes if own is end]
            found += [
                Outcome(end, world, value)
                for world, value in merging.joined(self.heap, ways, self._roots)
            ]
        return found

    def end(self, thread: Thread, end: End, value: Any) -> bool:
        if self.generator:
            paused = end in (End.YIELDED, End.SKIPPED)
            state = self._paused(thread) if paused else None
            self.heap.writable(self.generator).state = state
        self.heap.wait(thread.world)
        self.outcomes.append(Outcome(end, thread.world, value))
        return True
