"""Linear solves and determinants in a graph.

A solve stays a few *macro* nodes, whose operands are the entries, until code is made:

    "matrix" (entries)  ->  "solve" (matrix, right-hand side)  ->  "element" (solve)
                        ->  "determinant" (matrix)

It is then written out in one of two ways. *Quick* code takes pivots that were chosen at the nominal
point, and works out a *margin* that is positive at the points where they are sound. *Careful* code
pivots at each point, and takes several times the work.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from betapoint._types import Array
from betapoint.compiler.elimination import PivotedFactors, StaticFactors
from betapoint.compiler.pivots import (
    Pivot,
    Place,
    TooLargeError,
    choose_pivots,
    equilibrate,
    order_for_swaps,
)

if TYPE_CHECKING:
    from betapoint.compiler.graph import Graph

__all__ = ["MOST_OPERATIONS", "TooLargeError", "solve", "write_out"]

MOST_OPERATIONS = 1_000_000  # of a graph with solves: a few seconds to write
_CAREFUL_ALLOWANCE = 3  # careful code is seldom written, so it may be this many times as long
# The usual threshold of sparse solvers. It leaves a pivot a hundredfold room before it is doubted.
_THRESHOLD = 0.1
_MOST_GROWTH = 1e3  # quick code may lose three digits that partial pivoting would keep
# Rounding leaves less than this share of a pivot that should be 0, even after thousands of updates.
_CANCELLED = 1e-11


class Plan(NamedTuple):
    """How to factor one matrix."""

    places: tuple[Place, ...]
    pivots: tuple[Pivot, ...]
    definite: bool  # at the nominal point; then the pivots are on the diagonal
    row_scales: tuple[float, ...]
    column_scales: tuple[float, ...]
    careful_order: tuple[int, ...]
    factoring: int  # operations
    solving: int  # operations for each right-hand side


def solve(
    graph: Graph, matrix: Mapping[Place, int], right: Sequence[Sequence[int]], typical: Array
) -> tuple[list[list[int]], int]:
    """The nodes of the solution for each column of `right`, and that of the determinant.

    `matrix` has the node of each entry that is not always 0. `typical` is the whole matrix at the
    nominal point; it affects only the speed, and may be singular or hold NaN. Where the matrix is
    singular, the solution is NaN and the determinant 0. It raises TooLargeError, and adds nothing,
    if the graph's size would pass MOST_OPERATIONS.
    """
    size, places = len(typical), tuple(sorted(matrix))
    if not size:
        return [[] for _ in right], graph.literal(1.0)
    entries = tuple(matrix[place] for place in places)
    values = np.array([graph.literals.get(matrix[place], typical[place]) for place in places])
    constant = all(node in graph.literals for node in entries)
    if constant and all(node in graph.literals for column in right for node in column):
        return _folded(graph, size, dict(zip(places, values, strict=True)), right)
    plan = _plan(size, places, values.tobytes(), _is_symmetric(matrix))
    if plan is None:
        return [[graph.literal(math.nan)] * size for _ in right], graph.literal(0.0)
    work = plan.solving * len(right) + plan.factoring * (not graph.has("matrix", entries, plan))
    if graph.size + work > MOST_OPERATIONS:
        raise TooLargeError
    factors = graph.macro("matrix", entries, plan, plan.factoring)
    solves = [graph.macro("solve", (factors, *column), None, plan.solving) for column in right]
    solution = [[graph.macro("element", (node,), j, 0) for j in range(size)] for node in solves]
    return solution, graph.macro("determinant", (factors,), None, size)


def _folded(
    graph: Graph, size: int, values: Mapping[Place, float], right: Sequence[Sequence[int]]
) -> tuple[list[list[int]], int]:
    matrix = np.zeros((size, size))
    for place, value in values.items():
        matrix[place] = value
    columns = np.reshape([graph.literals[node] for column in right for node in column], (-1, size))
    with np.errstate(all="ignore"):
        determinant = graph.literal(float(np.linalg.det(matrix)))
        try:
            columns = np.linalg.solve(matrix, columns.T).T
        except np.linalg.LinAlgError:
            columns = columns * np.nan
    return [list(map(graph.literal, column)) for column in columns.tolist()], determinant


def _is_symmetric(matrix: Mapping[Place, int]) -> bool:
    return all(matrix.get((j, i)) == node for (i, j), node in matrix.items())


@lru_cache(maxsize=8)  # a loop may solve with one matrix hundreds of times
def _plan(size: int, places: tuple[Place, ...], packed: bytes, symmetric: bool) -> Plan | None:
    """None if the matrix is singular whatever its entries are."""
    order, factoring, solving = order_for_swaps(size, places, _CAREFUL_ALLOWANCE * MOST_OPERATIONS)
    if len(order) < size:
        return None
    rows, columns = np.transpose(places)
    for values in _stand_ins(np.frombuffer(packed)):
        by_row, by_column = equilibrate(size, places, values)
        if not np.isfinite([by_row, by_column]).all():
            continue
        scaled = dict(
            zip(places, (by_row[rows] * values * by_column[columns]).tolist(), strict=True)
        )
        pivots = _definite(size, dict(zip(places, values.tolist(), strict=True)))
        definite = pivots is not None
        pivots = pivots or choose_pivots(size, scaled, _THRESHOLD, MOST_OPERATIONS)
        if pivots:
            updates = sum(len(pivot.below) * len(pivot.beside) for pivot in pivots)
            entries = sum(len(pivot.below) + len(pivot.beside) + 1 for pivot in pivots)
            quick = updates + 2 * entries if definite and symmetric else 2 * updates + 6 * entries
            return Plan(
                places,
                pivots,
                definite,
                tuple(by_row.tolist()),
                tuple(by_column.tolist()),
                tuple(order),
                max(quick, factoring // _CAREFUL_ALLOWANCE),
                max(2 * entries, solving // _CAREFUL_ALLOWANCE),
            )
    return None


def _stand_ins(values: Array) -> Iterator[Array]:
    """The nominal entries; should they be singular, irregular ones of their sizes, or near 1."""
    yield values
    irregular = 1 + np.sin(np.arange(len(values)) ** 2 + 1.0) / 2
    usable = np.isfinite(values) & (values != 0)
    if usable.any():
        yield irregular * np.where(usable, values, np.median(np.abs(values[usable])))
    yield irregular


def _definite(size: int, values: Mapping[Place, float]) -> tuple[Pivot, ...] | None:
    """Pivots on the diagonal, if the matrix is definite and, but for rounding, symmetric."""
    roots = [math.sqrt(abs(values.get((i, i), 0.0))) for i in range(size)]
    for (i, j), value in values.items():
        if not abs(value - values.get((j, i), 0.0)) < _CANCELLED * roots[i] * roots[j]:
            return None
    pivots = choose_pivots(size, values, None, 2 * MOST_OPERATIONS)
    return pivots if pivots and len({pivot.value > 0 for pivot in pivots}) == 1 else None


def write_out(graph: Graph, roots: Sequence[int], quick: bool) -> tuple[list[int], int]:
    """Add the operations that the macros behind `roots` stand for.

    Returns the new roots, and the least margin of all the matrices.
    """
    new: dict[int, int] = {}
    factors: dict[int, StaticFactors | PivotedFactors] = {}
    solutions: dict[int, list[int]] = {}
    margins: list[int] = []
    for node in graph.reached(roots):
        op, operands = graph.ops[node], graph.operands[node]
        if node not in graph.macros and new.keys().isdisjoint(operands):
            continue
        taken = [new.get(operand, operand) for operand in operands]
        if op == "matrix":
            plan: Plan = graph.macros[node][0]
            matrix = dict(zip(plan.places, taken, strict=True))
            if quick:
                factors[node] = _quick_factors(graph, matrix, plan, margins)
            else:
                factors[node] = PivotedFactors(graph, matrix, plan.careful_order)
        elif op == "solve":
            solutions[node] = factors[operands[0]].solve(taken[1:])
        elif op == "element":
            new[node] = solutions[operands[0]][graph.macros[node][0]]
        elif op == "determinant":
            new[node] = factors[operands[0]].determinant()
        else:
            new[node] = graph.apply(op, *taken)
    margin = reduce(partial(graph.apply, "min"), margins or [graph.literal(1.0)])
    return [new.get(root, root) for root in roots], margin


def _quick_factors(
    graph: Graph, matrix: Mapping[Place, int], plan: Plan, margins: list[int]
) -> StaticFactors:
    """Also adds the margins of their pivots to `margins`."""
    symmetric = plan.definite and _is_symmetric(matrix)
    factors = StaticFactors(graph, matrix, plan.pivots, symmetric)
    if not symmetric:
        margins += _general_margins(graph, matrix, plan, factors)
        return factors
    # While its pivots keep one sign the matrix is definite, and any order of them is stable.
    sign, share = graph.literal(math.copysign(1, plan.pivots[0].value)), graph.literal(_CANCELLED)
    for step in factors.steps:
        left = graph.apply("sub", step.pivot, graph.apply("mul", share, matrix[step[:2]]))
        margins.append(graph.apply("mul", sign, left))
    return factors


def _general_margins(
    graph: Graph, matrix: Mapping[Place, int], plan: Plan, factors: StaticFactors
) -> Iterator[int]:
    """The computed solution is exact for a matrix A + E with |E| <= 3 n eps |L| |U| (Higham 2002,
    theorem 9.4). So with |.| the sum of a row's magnitudes, in the scaled matrix, each row k needs

        sum over m of |l_km| |u_m| < _MOST_GROWTH |a_k|    no growth, whatever the rows' sizes
        sum over m of |l_km|       < _MOST_GROWTH          nor whatever the columns' sizes
        |u_kk|                     > _CANCELLED |a_k|      not singular
    """
    op, number = graph.apply, graph.literal
    by_row, by_column = plan.row_scales, plan.column_scales

    def total(terms: Iterable[tuple[int, int]]) -> int:
        result = number(0.0)
        for node, weight in [(op("abs", node), weight) for node, weight in terms]:
            result = op("add", result, op("mul", node, weight))
        return result

    def norm(row: Mapping[int, int]) -> int:
        return total((node, number(by_column[j])) for j, node in row.items())

    rows: list[dict[int, int]] = [{} for _ in by_row]
    for (i, j), node in matrix.items():
        rows[i][j] = node
    norms: dict[int, int] = {}  # of the rows of U that change other entries
    for i, j, pivot, lower, upper in factors.steps:
        size = norm(rows[i])
        if upper:
            norms[i] = norm({j: pivot} | upper)
        if taken := [m for m in lower if m in norms]:
            growth = total((lower[m], norms[m]) for m in taken)
            yield op("sub", op("mul", number(_MOST_GROWTH), size), growth)
            multipliers = total((lower[m], number(by_row[i] / by_row[m])) for m in taken)
            yield op("sub", number(_MOST_GROWTH), multipliers)
        yield op("sub", op("abs", pivot), op("mul", number(_CANCELLED / by_column[j]), size))
