"""Runs a function's steps on symbols.

At a branch on a value, a thread of execution splits in two, and one waits. Threads that reach the
same step are joined again, so a branch in a loop adds a few nodes a turn. flow.py has the order.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import CellType, FunctionType
from typing import Any

from betapoint.compiler.tracing import calls
from betapoint.compiler.tracing.errors import FOREIGN, RaisedError, UntraceableError
from betapoint.compiler.tracing.frames import End, Frame, Outcomes, Thread
from betapoint.compiler.tracing.guards import Raise
from betapoint.compiler.tracing.heap import Heap, World
from betapoint.compiler.tracing.moves import MOVES
from betapoint.compiler.tracing.origins import name_of
from betapoint.compiler.tracing.recorder import Hazard, recorder
from betapoint.compiler.tracing.symbols import Symbol
from betapoint.compiler.tracing.values import NULL, Call, Cursor, Generator, Paused

# A tape of this size takes some ten seconds to make, and tens of megabytes to differentiate.
MOST_OPERATIONS = 1_000_000
_MOST_STEPS = 10 * MOST_OPERATIONS  # for work on plain numbers, which adds no operation
_TRIAL_TURNS = 200  # after which a loop's size is foretold


class Machine:
    def __init__(self, heap: Heap) -> None:
        self.heap, self.recorder = heap, recorder()
        self.raises: list[Raise] = []
        self._frame: Frame | None = None
        self._steps = 0

    def call(self, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        """Its value, or `Outcomes`."""
        found = calls.dispatch(self.heap, function, args, kwargs)
        while type(found) is Call:
            found = calls.dispatch(self.heap, *found)
        if type(found) is not calls.Interpret:
            if self.recorder.foreign and self._frame and not self.recorder.foreign_place:
                self.recorder.foreign_place = self._frame.place()
            return found
        outcomes = self._run(found.function, Paused(0, (), found.variables), None)
        if len(outcomes) != 1 or outcomes[0].end is not End.RETURNED:
            return outcomes
        self.heap.enter(outcomes[0].world)
        return outcomes[0].value

    def _run(self, function: FunctionType, state: Paused, generator: Generator | None) -> Outcomes:
        frame = self._frame = Frame(self.heap, self._frame, function, state, generator)
        try:
            self._advance(frame, frame.thread)
            while frame.waiting:
                self._advance(frame, frame.next())
            return frame.joined_outcomes()
        except UntraceableError as error:
            self._blame(frame, error)
            raise
        finally:
            self._frame = frame.caller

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
                    if move := MOVES.get(action):
                        move(frame, thread, argument)
                    elif _ACTIONS[action](self, frame, thread, argument):
                        return
                except RaisedError as raised:
                    self._meet_hazards(frame, thread)
                    return self._throw(frame, thread, raised.exception)
            except UntraceableError:
                self.recorder.hazards.clear()
                if not path.impossible():
                    raise
                return self._retire(frame, World(path), None)
            if waiting and thread.step in joins:
                return frame.wait(thread)

    def _blame(self, frame: Frame, error: UntraceableError) -> None:
        """Name the user's line, and the library's function if it happened inside one."""
        if error.place:
            return
        for outer in (frame, *frame.callers()):
            if self.heap.origins.is_users(outer.function):
                break
            if not str(outer.function.__module__).startswith(__package__):
                error.why = f"it calls {name_of(outer.function)}, which cannot be traced"
                error.advice = FOREIGN
        error.place = frame.place()

    def _too_large(self, frame: Frame) -> UntraceableError:
        for outer in (frame, *frame.callers()):
            if outer.open_loop:
                return outer.endless()
        return UntraceableError(
            f"it takes over {MOST_OPERATIONS:,} operations",
            "Take fewer steps, or work out beforehand what does not depend on the inputs.",
        )

    # Exceptions

    def _retire(self, frame: Frame, world: World, exception: BaseException | None) -> None:
        """Its points have no value."""
        self.raises.append(Raise(Hazard(self.recorder.one, exception), world.path, frame.place()))
        world.path.give_up()
        self.heap.forget(world)

    def _throw(self, frame: Frame, thread: Thread, exception: BaseException) -> None:
        """The thread is running, and its last step raised."""
        handler = frame.flow.steps[thread.step - 1].handler
        frame.thread = thread
        if not frame.catches():
            if not isinstance(exception, ValueError | ArithmeticError):
                raise UntraceableError(
                    f"it may raise {type(exception).__name__}, which must stop a run",
                    "Raise ValueError to mark a point as invalid, and hold an index to its range "
                    "with min and max.",
                )
            self._retire(frame, thread.world, exception)
        elif handler:
            thread.step, depth, spare = handler
            thread.stack[depth:] = [*[None] * spare, exception]
            frame.wait(thread)
        else:
            frame.end(thread, End.RAISED, exception)

    def _meet_hazards(self, frame: Frame, thread: Thread) -> None:
        """Those of the last step. Only inside a `try` does one need a thread of its own."""
        hazards, self.recorder.hazards = self.recorder.hazards, []
        caught, place = frame.catches(), frame.place()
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
                    frame.wait(other)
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
            raise self._too_large(frame)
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
                raise self._too_large(frame)
            rank = flow.loop_end[target]
        thread.step = target
        if rank and frame.generator and (frame.waiting or frame.outcomes or waits):
            # Its caller takes a turn too, so that the ways stay level with each other.
            running = self.heap.world
            if running is not thread.world:
                self.heap.wait(running)
                self.heap.enter(thread.world)
            frame.end(thread, End.SKIPPED, None)
            if running is not thread.world:
                self.heap.enter(running)
            return True
        if waits or frame.waiting or (rank and target in frame.tested):
            frame.wait(thread, rank)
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
                raise self._too_large(frame)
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
                frame.wait(other)
            elif end is End.SKIPPED:
                other.step -= 1
                frame.wait(other, frame.flow.loop_end.get(other.step))
            elif end is End.RETURNED:
                other.stack.pop()
                other.step = target
                frame.wait(other)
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
        return frame.end(thread, End.YIELDED, value)


_ACTIONS: dict[str, Callable[[Machine, Frame, Thread, Any], bool | None]] = {
    "apply": Machine._apply,
    "call": Machine._call,
    "jump": Machine._go,
    "if_true": lambda machine, frame, thread, to: machine._branch(frame, thread, to, True),
    "if_false": lambda machine, frame, thread, to: machine._branch(frame, thread, to, False),
    "for": Machine._for,
    "yield": Machine._yield,
    "return": lambda _, frame, thread, __: frame.end(thread, End.RETURNED, thread.stack.pop()),
}
