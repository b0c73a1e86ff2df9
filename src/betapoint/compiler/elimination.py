"""Gaussian elimination of a sparse matrix of nodes, written as straight-line code."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, NamedTuple

from betapoint.compiler.pivots import Pivot, Place, parity

if TYPE_CHECKING:
    from betapoint.compiler.graph import Graph

# Stands in for a pivot of 0. It changes no other digit, and its square does not underflow.
_TINY = 2.0**-400


class Step(NamedTuple):
    """Row k of the factors in P A Q = L U."""

    row: int
    column: int
    pivot: int
    lower: dict[int, int]  # the multipliers, by the row whose multiple was taken from this one
    upper: dict[int, int]  # the entries beside the pivot, by column


def _reduced(graph: Graph, start: int, left: Mapping[int, int], right: Mapping[int, int]) -> int:
    """start - sum of left[k]*right[k], over the keys that both have."""
    op, zero = graph.apply, graph.literal(0.0)
    for k, factor in left.items():
        other = right.get(k, zero)
        if other != zero and factor != zero:
            start = op("sub", start, op("mul", factor, other))
    return start


def product(graph: Graph, factors: Iterable[int], sign: float) -> int:
    return reduce(partial(graph.apply, "mul"), factors, graph.literal(sign))


class StaticFactors:
    """The factors for pivots that were chosen beforehand.

    Each entry is finished in one go, as in Doolittle's method, so that its updates become one
    instruction of a block program:

        u_kj = a_kj - sum over m < k of l_km u_mj,    l_ik = (a_ik - sum of l_im u_mk)/u_kk.

    For a `symmetric` matrix, with pivots on the diagonal, l_ik = u_ki/u_kk halves the work.
    """

    def __init__(
        self,
        graph: Graph,
        matrix: Mapping[Place, int],
        pivots: Sequence[Pivot],
        symmetric: bool = False,
    ) -> None:
        self._graph, op, zero = graph, graph.apply, graph.literal(0.0)
        self.sign = parity([pivot[:2] for pivot in pivots])
        self.steps: list[Step] = []
        lower: list[dict[int, int]] = [{} for _ in pivots]
        above: list[dict[int, int]] = [{} for _ in pivots]  # the columns of U

        def entry(i: int, j: int) -> int:
            return _reduced(graph, matrix.get((i, j), zero), lower[i], above[j])

        for i, j, below, beside, _ in pivots:
            step = Step(i, j, entry(i, j), lower[i], {k: entry(i, k) for k in beside})
            inverse = self._inverse(step)
            for k in below:
                lower[k][i] = op("mul", step.upper[k] if symmetric else entry(k, j), inverse)
            for k in beside:
                above[k][i] = step.upper[k]
            self.steps.append(step)

    def _inverse(self, step: Step) -> int:
        return self._graph.apply("div", self._graph.literal(1.0), step.pivot)

    def solve(self, right: Sequence[int]) -> list[int]:
        graph, forward, solution = self._graph, dict[int, int](), dict[int, int]()
        for step in self.steps:
            forward[step.row] = _reduced(graph, right[step.row], step.lower, forward)
        for step in reversed(self.steps):
            rest = _reduced(graph, forward[step.row], step.upper, solution)
            solution[step.column] = graph.apply("mul", rest, self._inverse(step))
        return [solution[j] for j in range(len(right))]

    def determinant(self) -> int:
        return product(self._graph, [step.pivot for step in self.steps], self.sign)


class PivotedFactors:
    """The factors by partial pivoting, in which each exchange of rows is a `where`.

    So it is as stable as LAPACK's solver, and is differentiated like any other code.
    """

    def __init__(self, graph: Graph, matrix: Mapping[Place, int], order: Sequence[int]) -> None:
        self._graph, op, zero = graph, graph.apply, graph.literal(0.0)
        self._steps: list[Step] = []  # here `lower` is a column of L
        self._swaps: list[dict[int, int]] = []  # whether each row changes place with the pivot's
        self._singular = zero
        rows: dict[int, dict[int, int]] = {i: {} for i in range(len(order))}
        for (i, j), node in matrix.items():
            rows[i][j] = node
        for j in order:
            i, *others = [k for k, row in rows.items() if j in row] or [min(rows)]
            top, swaps = rows.pop(i), {}
            for k in others:
                row = rows[k]
                swap = swaps[k] = op("lt", op("abs", top[j]), op("abs", row[j]))
                for column in top.keys() | row.keys():
                    pair = top.get(column, zero), row.get(column, zero)
                    top[column], row[column] = self._exchanged(swap, *pair)
            pivot = top.pop(j, zero)
            vanishes = op("eq", pivot, zero)
            self._singular = op("max", self._singular, vanishes)
            pivot = op("add", pivot, op("mul", vanishes, graph.literal(_TINY)))
            # A true division, so that two equal rows cancel exactly.
            lower = {k: op("div", rows[k].pop(j), pivot) for k in others}
            for k, multiplier in lower.items():
                for column, node in top.items():
                    rows[k][column] = self._less(rows[k].get(column, zero), multiplier, node)
            self._steps.append(Step(i, j, pivot, lower, top))
            self._swaps.append(swaps)

    def _exchanged(self, swap: int, a: int, b: int) -> tuple[int, int]:
        return self._graph.apply("where", swap, b, a), self._graph.apply("where", swap, a, b)

    def _less(self, start: int, a: int, b: int) -> int:
        return self._graph.apply("sub", start, self._graph.apply("mul", a, b))

    def solve(self, right: Sequence[int]) -> list[int]:
        """All NaN where the matrix is singular."""
        graph, right, solution = self._graph, list(right), dict[int, int]()
        for (i, _, _, lower, _), swaps in zip(self._steps, self._swaps, strict=True):
            for k, swap in swaps.items():
                right[i], right[k] = self._exchanged(swap, right[i], right[k])
            for k, multiplier in lower.items():
                right[k] = self._less(right[k], multiplier, right[i])
        for step in reversed(self._steps):
            rest = _reduced(graph, right[step.row], step.upper, solution)
            solution[step.column] = graph.apply("div", rest, step.pivot)
        return [graph.apply("unless", solution[j], self._singular) for j in range(len(right))]

    def determinant(self) -> int:
        graph = self._graph
        swaps = (swap for swaps in self._swaps for swap in swaps.values())
        factors = [graph.formula("1 - 2*a", {"a": swap}) for swap in swaps]
        factors += [step.pivot for step in self._steps]
        value = product(graph, factors, parity([step[:2] for step in self._steps]))
        # Adding 1 rounds away what the tiny pivot leaves, and keeps the derivatives.
        names = {"a": value, "b": self._singular}
        return graph.formula("where(b, where(abs(a) < 1e-17, (a + 1) - 1, 0), a)", names)
