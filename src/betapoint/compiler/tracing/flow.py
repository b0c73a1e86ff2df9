"""The control flow of one code object: its loops, an order for its steps, and live variables.

The machine always runs the way that is earliest in this order. So all the ways through an `if`
reach its end before any goes on, and all finish one turn of a loop before any starts the next.
"""

from __future__ import annotations

import heapq
from collections import Counter
from functools import cached_property, lru_cache
from types import CodeType

from betapoint.compiler.tracing.bytecode import JUMPS, steps_of
from betapoint.compiler.tracing.rules import syntax

_ENDS = ("jump", "return", "raise", "unknown")  # these never go on to the next step


class Flow:
    def __init__(self, code: CodeType) -> None:
        self.code, self.steps = code, steps_of(code)
        names = code.co_varnames
        self.first_free = len(names) + sum(name not in names for name in code.co_cellvars)
        self.slots = self.first_free + len(code.co_freevars) + 1  # the last: the exception in hand
        self._next = [self._successors(k) for k in range(len(self.steps))]
        # It has a statement that a trace may have to refuse.
        self.unusual = any(
            step.action == "unknown" or step.argument == (syntax.context, 1) for step in self.steps
        )
        self.back_edges = self._back_edges()
        self.loops = self._loops()  # the steps of each, by its head
        self.rank = self._ranks()
        self.loop_end = {
            head: max(self.rank[k] for k in body) + 0.5 for head, body in self.loops.items()
        }
        # Where ways may meet.
        self.joins = {target for k, found in enumerate(self._next) for target in found - {k + 1}}
        self.joins |= {
            k for k, step in enumerate(self.steps) if step.line != self.steps[k - 1].line
        }
        # For each test that can end a `while`, the heads of those loops.
        self.exits: dict[int, list[int]] = {}
        for head, body in self.loops.items():
            for k in body if self.steps[head].action != "for" else ():
                step = self.steps[k]
                if step.action.startswith("if_") and not {k + 1, step.argument} <= body:
                    self.exits.setdefault(k, []).append(head)

    def _successors(self, k: int) -> set[int]:
        step = self.steps[k]
        found = set() if step.action in _ENDS else {k + 1}
        if step.action in JUMPS:
            found.add(step.argument)
        return found | {step.handler[0]} if step.handler else found

    def _back_edges(self) -> set[tuple[int, int]]:
        """Those that go to a step on the current path of a depth-first search."""
        found, seen, on_path = set(), {0}, {0}
        path = [(0, iter(sorted(self._next[0])))]
        while path:
            k, rest = path[-1]
            target = next(rest, None)
            if target is None:
                on_path.remove(path.pop()[0])
            elif target in on_path:
                found.add((k, target))
            elif target not in seen:
                seen.add(target)
                on_path.add(target)
                path.append((target, iter(sorted(self._next[target]))))
        self._next = [targets if k in seen else set() for k, targets in enumerate(self._next)]
        return found

    def _loops(self) -> dict[int, set[int]]:
        before: list[list[int]] = [[] for _ in self.steps]
        for k, targets in enumerate(self._next):
            for target in targets:
                before[target].append(k)
        loops: dict[int, set[int]] = {}
        for foot, head in self.back_edges:
            body, pending = loops.setdefault(head, {head}), [foot]
            while pending:
                if (k := pending.pop()) not in body:
                    body.add(k)
                    pending += before[k]
        return loops

    def _ranks(self) -> dict[int, int]:
        """A topological order without the back edges, in which a loop is finished once begun."""
        depth = Counter(k for body in self.loops.values() for k in body)
        forward = [
            [target for target in targets if (k, target) not in self.back_edges]
            for k, targets in enumerate(self._next)
        ]
        awaited = Counter(target for targets in forward for target in targets)
        rank: dict[int, int] = {}
        ready = [(0, 0)]
        while ready:
            k = heapq.heappop(ready)[1]
            rank[k] = len(rank)
            for target in forward[k]:
                awaited[target] -= 1
                if not awaited[target]:
                    heapq.heappush(ready, ((target in self.loops) - depth[target], target))
        return rank

    @cached_property
    def live(self) -> list[int]:
        """For each step, a bit for each variable that may be read before it is next set."""
        always = 1 << self.slots - 1
        if "__class__" in self.code.co_freevars:  # super() reads these by itself
            always |= 1 | 1 << self.first_free + self.code.co_freevars.index("__class__")
        live, changed = [0] * len(self.steps), True
        while changed:
            changed = False
            for k in reversed(self.rank):
                step, needed = self.steps[k], 0
                for target in self._next[k]:
                    needed |= live[target]
                if step.action == "store":
                    needed &= ~(1 << step.argument)
                elif step.action in ("load", "take", "cell"):
                    needed |= 1 << step.argument
                changed |= live[k] != needed | always
                live[k] = needed | always
        return live

    def catches(self, k: int) -> bool:
        """Whether an exception at this step reaches an `except` or a `finally` of this code."""
        handler = self.steps[k].handler
        while handler:
            k = handler[0]
            if self.steps[k].action == "handle" and self.steps[k + 1][:2] != ("constant", False):
                return True
            while self.steps[k].action != "raise":  # it only tidies up, and passes it on
                k += 1
            handler = self.steps[k].handler
        return False


@lru_cache(maxsize=512)
def _flow(code: CodeType, file: str) -> Flow:
    return Flow(code)


def flow_of(code: CodeType) -> Flow:
    """Equal code objects may come from different files."""
    return _flow(code, code.co_filename)
