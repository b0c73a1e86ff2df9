"""Runs a function's steps on symbols.

At a branch on a value, a thread of execution splits in two, and one waits. Threads that reach the
same step are joined again, so a branch in a loop adds a few nodes a turn. flow.py has the order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum, auto
from types import CellType, FunctionType
from typing import Any, NamedTuple

from betapoint.compiler.tracing import calls, merging
from betapoint.compiler.tracing.errors import FOREIGN, RaisedError, UntraceableError
from betapoint.compiler.tracing.flow import Flow, flow_of
from betapoint.compiler.tracing.guards import Raise
from betapoint.compiler.tracing.heap import Heap, World
from betapoint.compiler.tracing.origins import name_of
from betapoint.compiler.tracing.recorder import Hazard, recorder
from betapoint.compiler.tracing.symbols import Symbol
from betapoint.compiler.tracing.values import NULL, Call, Cursor, Generator, Paused

# A tape of this size takes some ten seconds to make, and tens of megabytes to differentiate.
MOST_OPERATIONS = 1_000_000
_MOST_STEPS = 10 * MOST_OPERATIONS  # for work on plain numbers, which adds no operation
_MOST_WAYS = 32  # that cannot be joined; trying each with each takes the square of this
_TRIAL_TURNS = 200  # after which a loop's size is foretold
_WHILE = (
    "a `while` loop runs until a value says stop",
    "Give it a fixed number of turns: `for _ in range(50)`, with `break` when it is done.",
)
_LARGE = (
    f"it takes over {MOST_OPERATIONS:,} operations",
    "Take fewer steps, or work out beforehand what does not depend on the inputs.",
)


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
    def __init__(self, function: Any, thread: Thread, generator: Generator | None) -> None:
        self.function, self.thread, self.generator = function, thread, generator
        self.flow: Flow = flow_of(function.__code__)
        self.waiting: dict[tuple[float, int], list[Thread]] = {}  # by rank and step
        self.outcomes = Outcomes()
        # For each `while`, whether its turn so far was tested on symbols, and on plain values.
        self.tested: dict[int, set[bool]] = {}
        self.open_loop: int | None = None  # a step at which a `while` was tested on a symbol


class Machine:
    def __init__(self, heap: Heap) -> None:
        self.heap, self.recorder = heap, recorder()
        self.raises: list[Raise] = []
        self._frames: list[Frame] = []
        self._steps = 0

    def call(self, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        """Its value, or `Outcomes`."""
        found = calls.dispatch(self.heap, function, args, kwargs)
        while type(found) is Call:
            found = calls.dispatch(self.heap, *found)
        if type(found) is not calls.Interpret:
            if self.recorder.foreign and not self.recorder.foreign_place:
                self.recorder.foreign_place = self._place()
            return found
        outcomes = self._run(found.function, Paused(0, (), found.variables), None)
        if len(outcomes) != 1 or outcomes[0].end is not End.RETURNED:
            return outcomes
        self.heap.enter(outcomes[0].world)
        return outcomes[0].value

    def _run(self, function: FunctionType, state: Paused, generator: Generator | None) -> Outcomes:
        first = Thread(state.step, list(state.stack), list(state.variables), self.heap.world)
        frame = Frame(function, first, generator)
        self._frames.append(frame)
        try:
            self._advance(frame, first)
            while frame.waiting:
                self._advance(frame, self._next(frame))
            return self._joined_outcomes(frame)
        except UntraceableError as error:
            self._blame(error)
            raise
        finally:
            self._frames.pop()

    def _advance(self, frame: Frame, thread: Thread) -> None:
        """Run it until it ends, or comes to a place where others may join it."""
        steps, joins, waiting = frame.flow.steps, frame.flow.joins, frame.waiting
        frame.thread = thread
        while True:
            action, argument, _, _ = steps[thread.step]
            thread.step += 1
            self._steps += 1
            path = thread.world.path  # a call may leave the world on one of its own ways
            try:
                try:
                    if _ACTIONS[action](self, frame, thread, argument):
                        return
                except RaisedError as raised:
                    self._meet_hazards(frame, thread)
                    return self._throw(frame, thread, raised.exception)
            except UntraceableError:
                self.recorder.hazards.clear()
                if not path.impossible():
                    raise
                return self._retire(World(path), None)
            if waiting and thread.step in joins:
                return self._wait(frame, thread)

    def _wait(self, frame: Frame, thread: Thread, rank: float | None = None) -> None:
        flow = frame.flow
        rank = flow.rank[thread.step] if rank is None else rank
        for item in thread.stack:
            # What comes before a `break` or a `return` runs within its turn, with its own index.
            if type(item) is Cursor and rank > (end := flow.loop_end.get(item.head, rank)):
                rank = end - 0.5 + rank / (4 * len(flow.steps))
        frame.waiting.setdefault((rank, thread.step), []).append(thread)
        if thread.world not in self.heap.waiting:
            self.heap.wait(thread.world)

    def _next(self, frame: Frame) -> Thread:
        key = min(frame.waiting)
        threads = frame.waiting.pop(key)
        turned = key[0] > frame.flow.rank[key[1]]
        if turned and frame.tested.pop(key[1], None) == {True}:  # only a value could have ended it
            raise self._too_large()
        if len(threads) > 1:
            ways = [(thread.world, self._paused(frame, thread)) for thread in threads]
            threads = [
                Thread(state.step, list(state.stack), list(state.variables), world)
                for world, state in self._joined(ways)
            ]
        thread = threads.pop()
        for other in threads:
            self._wait(frame, other)
        self.heap.enter(thread.world)
        return thread

    def _paused(self, frame: Frame, thread: Thread) -> Paused:
        live = frame.flow.live[thread.step]
        kept = [value if live >> k & 1 else NULL for k, value in enumerate(thread.variables)]
        return Paused(thread.step, tuple(thread.stack), tuple(kept))

    def _joined(self, ways: list[tuple[World, Any]]) -> list[tuple[World, Any]]:
        """The deepest first, as each then meets the other side of its own branch."""
        kept: list[tuple[World, Any]] = []
        for world, value in sorted(ways, key=lambda way: -way[0].path.depth):
            for k, (other, known) in enumerate(kept):
                if both := merging.joined(self.heap, (other, world), known, value, self._roots):
                    kept[k] = both
                    break
            else:
                kept.append((world, value))
                if len(kept) > _MOST_WAYS:
                    raise UntraceableError(
                        f"over {_MOST_WAYS} ways through its branches differ in more than numbers",
                        "Let the branches leave lists of one length, and numbers in place of text.",
                    )
        return kept

    def _roots(self) -> Iterator[Any]:
        yield self._frames[-1].generator
        for frame in self._frames[:-1]:
            yield frame.generator, frame.thread.stack, frame.thread.variables

    def _joined_outcomes(self, frame: Frame) -> Outcomes:
        if len(frame.outcomes) < 2:
            return frame.outcomes
        found = Outcomes(outcome for outcome in frame.outcomes if outcome.end is End.RAISED)
        for end in (End.RETURNED, End.YIELDED, End.SKIPPED):
            ways = [(world, value) for own, world, value in frame.outcomes if own is end]
            found += [Outcome(end, world, value) for world, value in self._joined(ways)]
        return found

    def _end(self, frame: Frame, thread: Thread, end: End, value: Any) -> bool:
        if frame.generator:
            paused = end in (End.YIELDED, End.SKIPPED)
            state = self._paused(frame, thread) if paused else None
            self.heap.writable(frame.generator).state = state
        self.heap.wait(thread.world)
        frame.outcomes.append(Outcome(end, thread.world, value))
        return True

    def _place(self, frames: Sequence[Frame] | None = None) -> str:
        """The innermost line of the user's own code."""
        for frame in reversed(frames or self._frames):
            if self.heap.origins.is_users(frame.function):
                line = frame.flow.steps[frame.thread.step - 1].line
                return f"{frame.function.__code__.co_filename}, line {line}"
        return ""

    def _blame(self, error: UntraceableError) -> None:
        """Name the user's line, and the library's function if it happened inside one."""
        if error.place:
            return
        for frame in reversed(self._frames):
            if self.heap.origins.is_users(frame.function):
                break
            if not frame.function.__module__.startswith(__package__):
                error.why = f"it calls {name_of(frame.function)}, which cannot be traced"
                error.advice = FOREIGN
        error.place = self._place()

    def _too_large(self) -> UntraceableError:
        for k, frame in enumerate(self._frames):
            if frame.open_loop is not None:
                frame.thread.step = frame.open_loop
                error = UntraceableError(*_WHILE)
                error.place = self._place(self._frames[: k + 1])
                return error
        return UntraceableError(*_LARGE)

    # Exceptions

    def _caught(self) -> bool:
        return any(frame.flow.catches(frame.thread.step - 1) for frame in self._frames)

    def _retire(self, world: World, exception: BaseException | None) -> None:
        """Its points have no value."""
        self.raises.append(Raise(Hazard(self.recorder.one, exception), world.path, self._place()))
        world.path.give_up()
        self.heap.forget(world)

    def _throw(self, frame: Frame, thread: Thread, exception: BaseException) -> None:
        """The thread is running, and its last step raised."""
        handler = frame.flow.steps[thread.step - 1].handler
        frame.thread = thread
        if not self._caught():
            if not isinstance(exception, ValueError | ArithmeticError):
                raise UntraceableError(
                    f"it may raise {type(exception).__name__}, which must stop a run",
                    "Raise ValueError to mark a point as invalid, and hold an index to its range "
                    "with min and max.",
                )
            self._retire(thread.world, exception)
        elif handler:
            thread.step, depth, spare = handler
            thread.stack[depth:] = [*[None] * spare, exception]
            self._wait(frame, thread)
        else:
            self._end(frame, thread, End.RAISED, exception)

    def _meet_hazards(self, frame: Frame, thread: Thread) -> None:
        """Those of the last step. Only inside a `try` does one need a thread of its own."""
        hazards, self.recorder.hazards = self.recorder.hazards, []
        caught, place = self._caught(), self._place()
        for hazard in hazards:
            path = thread.world.path
            if path.knows(hazard.condition) is False:
                continue
            if not caught or hazard.exception is None:
                self.raises.append(Raise(hazard, path, place))
                continue
            raising, thread.world.path = path.split(hazard.condition)
            self.heap.wait(thread.world)
            other = thread.twin(World(raising))
            self.heap.enter(other.world)
            self._throw(frame, other, hazard.exception)
            self.heap.enter(thread.world)
            frame.thread = thread

    # Steps. Each returns true if its thread has ended, or waits.

    def _took(self, frame: Frame, thread: Thread, found: Any) -> bool:
        """Go on with a call's value."""
        if type(found) is Outcomes:
            for end, world, value in found:
                other = thread.twin(world)
                if end is End.RAISED:
                    self.heap.enter(world)
                    self._throw(frame, other, value)
                else:
                    other.stack.append(value)
                    self._wait(frame, other)
            return True
        thread.world = self.heap.world
        if self.recorder.hazards:
            self._meet_hazards(frame, thread)
        thread.stack.append(found)
        return False

    def _apply(self, frame: Frame, thread: Thread, argument: tuple[Any, int]) -> bool:
        function, count = argument
        split = len(thread.stack) - count
        args = thread.stack[split:]
        del thread.stack[split:]
        return self._took(frame, thread, self.call(function, args, calls.NO_KEYWORDS))

    def _call(self, frame: Frame, thread: Thread, count: int | None) -> bool:
        stack = thread.stack
        if count is None:
            args, given = list(stack.pop()), stack.pop()
            kwargs = {} if given is NULL else dict(self.heap.view(given))
        else:
            keywords = stack.pop()
            args = stack[len(stack) - count :]
            del stack[len(stack) - count :]
            kwargs = dict(zip(keywords, args[count - len(keywords) :], strict=True))
            del args[count - len(keywords) :]
        second, first = stack.pop(), stack.pop()
        function, *args = [item for item in (first, second) if item is not NULL] + args
        if function is super and not args:
            args = self._of_method(frame, thread)
        if self.recorder.graph.size > MOST_OPERATIONS:
            raise self._too_large()
        return self._took(frame, thread, self.call(function, args, kwargs))

    def _of_method(self, frame: Frame, thread: Thread) -> list[Any]:
        """The class and the instance that `super()` finds by itself."""
        place = frame.flow.first_free + frame.flow.code.co_freevars.index("__class__")
        found = thread.variables[place], thread.variables[0]
        return [item.cell_contents if type(item) is CellType else item for item in found]

    def _go(self, frame: Frame, thread: Thread, target: int, waits: bool = False) -> bool:
        flow, rank = frame.flow, None
        if (thread.step - 1, target) in flow.back_edges:
            if self.recorder.graph.size > MOST_OPERATIONS or self._steps > _MOST_STEPS:
                raise self._too_large()
            rank = flow.loop_end[target]
        thread.step = target
        if rank and frame.generator and (frame.waiting or frame.outcomes or waits):
            # Its caller takes a turn too, so that the ways stay level with each other.
            running = self.heap.world
            if running is not thread.world:
                self.heap.wait(running)
                self.heap.enter(thread.world)
            self._end(frame, thread, End.SKIPPED, None)
            if running is not thread.world:
                self.heap.enter(running)
            return True
        if waits or frame.waiting or (rank and target in frame.tested):
            self._wait(frame, thread, rank)
            return True
        return False

    def _branch(self, frame: Frame, thread: Thread, target: int, when: bool) -> bool:
        value = thread.stack.pop()
        path = thread.world.path
        known = path.knows(value.node) if type(value) is Symbol else bool(value)
        for head in frame.flow.exits.get(thread.step - 1, ()):
            frame.tested.setdefault(head, set()).add(type(value) is Symbol)
            if type(value) is Symbol:
                frame.open_loop = thread.step
        if known is not None:
            return known == when and self._go(frame, thread, target)
        sides = path.split(value.node)
        thread.world.path = sides[when]
        self._go(frame, thread.twin(World(sides[not when])), target, True)
        return False

    def _for(self, frame: Frame, thread: Thread, target: int) -> bool:
        cursor = thread.stack[-1]
        sequence, position, head = self.heap.view(cursor.sequence), cursor.position, thread.step - 1
        if type(sequence) is Generator:
            thread.stack[-1] = Cursor(sequence, 0, 0, head)
            return self._resume(frame, thread, target, sequence)
        if position >= len(sequence):
            thread.stack.pop()
            return self._go(frame, thread, target)
        if position == _TRIAL_TURNS:
            growth = (self.recorder.graph.size - cursor.size) / position
            if growth * len(sequence) > 2 * MOST_OPERATIONS:
                raise self._too_large()
        thread.stack[-1] = Cursor(cursor.sequence, position + 1, cursor.size, head)
        thread.stack.append(sequence[position])
        return False

    def _resume(self, frame: Frame, thread: Thread, target: int, generator: Generator) -> bool:
        if generator.state is None:
            thread.stack.pop()
            return self._go(frame, thread, target)
        for end, world, value in self._run(generator.function, generator.state, generator):
            other = thread.twin(world)
            if end is End.YIELDED:
                other.stack.append(value)
                self._wait(frame, other)
            elif end is End.SKIPPED:
                other.step -= 1
                self._wait(frame, other, frame.flow.loop_end.get(other.step))
            elif end is End.RETURNED:
                other.stack.pop()
                other.step = target
                self._wait(frame, other)
            else:
                self.heap.enter(world)
                self._throw(frame, other, value)
        return True

    def _yield(self, frame: Frame, thread: Thread, _: None) -> bool:
        """It pauses at the head of its loop if it can, where a way that skipped this turn is."""
        steps, value = frame.flow.steps, thread.stack.pop()
        if steps[thread.step + 1].action == "pop":
            thread.step += 2
            while steps[thread.step].action == "jump":
                thread.step = steps[thread.step].argument
        return self._end(frame, thread, End.YIELDED, value)

    def _load(self, frame: Frame, thread: Thread, slot: int) -> None:
        if thread.variables[slot] is NULL:
            raise RaisedError(UnboundLocalError())
        thread.stack.append(thread.variables[slot])

    def _global(self, frame: Frame, thread: Thread, name: str) -> None:
        value = self.heap.view(frame.function.__globals__).get(name, NULL)
        if value is NULL and (value := frame.function.__builtins__.get(name, NULL)) is NULL:
            raise RaisedError(NameError(name))
        thread.stack.append(value)

    def _cell(self, frame: Frame, thread: Thread, slot: int) -> None:
        thread.variables[slot] = self.heap.adopt(CellType(thread.variables[slot]))

    def _raise(self, frame: Frame, thread: Thread, count: int) -> None:
        exception = thread.stack[-count] if count else thread.variables[-1]
        if isinstance(exception, type):
            exception = exception()
        raise RaisedError(exception if isinstance(exception, BaseException) else TypeError())


def _store(_: Machine, __: Frame, thread: Thread, slot: int) -> None:
    thread.variables[slot] = thread.stack.pop()


def _take(_: Machine, __: Frame, thread: Thread, slot: int) -> None:
    thread.stack.append(thread.variables[slot])
    thread.variables[slot] = NULL


def _swap(_: Machine, __: Frame, thread: Thread, depth: int) -> None:
    stack = thread.stack
    stack[-1], stack[-depth] = stack[-depth], stack[-1]


def _unpack(_: Machine, __: Frame, thread: Thread, counts: tuple[int, int | None]) -> None:
    items, (before, after) = list(thread.stack.pop()), counts
    if len(items) != before if after is None else len(items) < before + after:
        raise RaisedError(ValueError("the wrong number of values to unpack"))
    if after is not None:
        items[before : len(items) - after] = [items[before : len(items) - after]]
    thread.stack += reversed(items)


def _handle(_: Machine, __: Frame, thread: Thread, ___: None) -> None:
    thread.stack.insert(-1, thread.variables[-1])
    thread.variables[-1] = thread.stack[-1]


def _unknown(_: Machine, __: Frame, ___: Thread, name: str) -> None:
    raise UntraceableError(
        f"it has a statement that cannot be traced ({name})",
        "Classes, `match` on patterns, `yield from` and `async` belong outside the function.",
    )


_ACTIONS: dict[str, Callable[[Machine, Frame, Thread, Any], bool | None]] = {
    "constant": lambda _, __, thread, value: thread.stack.append(value),
    "pop": lambda _, __, thread, ___: thread.stack.__delitem__(-1),
    "copy": lambda _, __, thread, depth: thread.stack.append(thread.stack[-depth]),
    "swap": _swap,
    "unpack": _unpack,
    "load": Machine._load,
    "store": _store,
    "take": _take,
    "cell": Machine._cell,
    "global": Machine._global,
    "globals": lambda _, frame, thread, __: thread.stack.append(frame.function.__globals__),
    "apply": Machine._apply,
    "call": Machine._call,
    "jump": Machine._go,
    "if_true": lambda machine, frame, thread, to: machine._branch(frame, thread, to, True),
    "if_false": lambda machine, frame, thread, to: machine._branch(frame, thread, to, False),
    "for": Machine._for,
    "yield": Machine._yield,
    "return": lambda machine, frame, thread, _: machine._end(
        frame, thread, End.RETURNED, thread.stack.pop()
    ),
    "raise": Machine._raise,
    "handle": _handle,
    "handled": lambda machine, frame, thread, _: _store(machine, frame, thread, -1),
    "unknown": _unknown,
}
