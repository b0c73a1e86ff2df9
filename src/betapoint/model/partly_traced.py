"""A traced function with steps that the tape lacks, such as a Bessel function or a spline.

Those steps are known to work element by element, so each is called once for a whole array of
points. The rest, branches included, runs compiled between them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from betapoint import elements
from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.compiler.graph import plain_evaluator
from betapoint.compiler.tracing.errors import FOREIGN, UntraceableError
from betapoint.compiler.tracing.recorder import Foreign
from betapoint.compiler.tracing.trace import Trace
from betapoint.elements import Sizes
from betapoint.model.functions import EPSILON
from betapoint.outputs import pieces_of
from betapoint.workers import Workers

_MOST_ROUNDS = 32  # each works out again all that came before it


class PartlyTraced:
    mode, precision, sized = "vectorized", EPSILON, True

    def __init__(self, trace: Trace, inputs: tuple[str, ...], gives: Sizes, obstacle: str) -> None:
        self.inputs, self.gives, self.obstacle = inputs, gives, obstacle
        self.outputs = elements.flat(gives)
        graph, leaves = trace.graph, [trace.graph.inputs[name] for name in inputs]
        self._rounds: list[tuple[Program, list[Foreign]]] = []
        waiting = trace.foreign
        while waiting:
            if len(self._rounds) == _MOST_ROUNDS:
                raise UntraceableError(trace.foreign_cause.why, FOREIGN, trace.foreign_cause.place)
            unknown = {item.value for item in waiting}
            for node in range(min(unknown), len(graph.ops)):
                if not unknown.isdisjoint(graph.operands[node]):
                    unknown.add(node)
            ready = [item for item in waiting if unknown.isdisjoint(item.arguments)]
            waiting = [item for item in waiting if not unknown.isdisjoint(item.arguments)]
            arguments = [node for item in ready for node in item.arguments]
            self._rounds.append((graph.program(leaves, [], arguments), ready))
            leaves = [*leaves, *(item.value for item in ready)]
        self._last = graph.program(leaves, [], trace.roots)

    def values(self, arguments: Array) -> Array:
        """A row for each output, given one for each input."""
        for program, calls in self._rounds:
            rows = iter(plain_evaluator(program).values(arguments))
            with np.errstate(all="ignore"):
                found = [_called(item, [next(rows) for _ in item.arguments]) for item in calls]
            arguments = np.vstack([arguments, *found])
        return plain_evaluator(self._last).values(arguments)

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        return workers.map(self.values, pieces_of(arguments))


def _called(foreign: Foreign, rows: Sequence[Array]) -> Array:
    """A table that raises for one point outside it does so for the whole array, so it is halved."""
    try:
        return np.asarray(foreign.function(*rows), dtype=float)
    except ValueError:
        if len(rows[0]) == 1:
            return np.array([math.nan])
    halves = zip(*(np.array_split(row, 2) for row in rows), strict=True)
    return np.concatenate([_called(foreign, half) for half in halves])
