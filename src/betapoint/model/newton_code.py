"""Writes one Newton step as straight-line code, so that a block of points takes it together.

The code holds the residuals, their derivatives and a sparse elimination whose pivots are chosen
once, at the nominal point. Where those pivots are poor a point only fails to converge, and is then
solved by itself.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.compiler.graph import Graph
from betapoint.compiler.operations import OPERATIONS, Choice

Row = dict[int, int]  # the node of each derivative that is not always 0, by state

# Beyond this many nodes, writing the code takes longer than it is likely to save.
_MOST_NODES = 100_000


def step_programs(
    source: Graph,
    variables: Sequence[str],
    parameters: Sequence[str],
    states: Sequence[str],
    residuals: Sequence[int],
    scaled_jacobian: Array,
) -> tuple[Program, Program] | None:
    """A program for all that no state changes, and one for a step. None if they would be huge.

    The step takes the states, the last step, a weight for each residual and the first program's
    values. It gives the next states, its step, the reciprocals of the residuals' scales, the
    largest residual by those and then by the weights, the sign of the Jacobian's determinant, and
    the largest weighted entry of the Jacobian times the last step.
    """
    graph = Graph()
    nodes = {name: graph.input(name) for name in (*variables, *parameters, *states)}
    z = [nodes[name] for name in states]
    last, weights = ([graph.input(f"{kind} {i}") for i in z] for kind in ("step", "weight"))
    roots = graph.take(source, residuals, {source.inputs[k]: v for k, v in nodes.items()})
    rows, scales = _linearised(graph, z, roots)
    op = graph.apply
    rises = [reduce(partial(op, "add"), [op("mul", row[j], last[j]) for j in row]) for row in rows]
    solved = _eliminate(graph, rows, list(roots), scaled_jacobian.copy())
    if solved is None:
        return None
    one, tiny = graph.literal(1.0), graph.literal(1e-300)
    outputs = [op("sub", state, step) for state, step in zip(z, solved[0], strict=True)]
    inverses = [op("div", one, op("add", scale, tiny)) for scale in scales]

    def largest(values: Sequence[int], factors: Sequence[int]) -> int:
        sizes = [op("mul", op("abs", v), w) for v, w in zip(values, factors, strict=True)]
        return reduce(partial(op, "max"), sizes)

    outputs += [*solved[0], *inverses, largest(roots, inverses), largest(roots, weights)]
    outputs += [solved[1], largest(rises, weights)]

    moving, needed = {*z, *last, *weights}, {one, *outputs}
    for node in graph.reached(outputs):
        if not moving.isdisjoint(graph.operands[node]):
            moving.add(node)
            needed.update(graph.operands[node])
    held = sorted(needed - moving - set(graph.literals)) or [one]
    setup = graph.tape([nodes[k] for k in variables], [nodes[k] for k in parameters], held)
    step = Graph()
    leaves = {node: step.input(str(node)) for node in (*z, *last, *weights, *held)}
    ends = step.take(graph, outputs, leaves)
    return Program(setup), Program(step.tape(list(leaves.values()), [], ends))


# Newton's method needs no exact derivative, and this one of a**b saves a second power.
_POWER_BY_BASE = "where(a, b*v/a, 0)"


def _linearised(
    graph: Graph, z: Sequence[int], roots: Sequence[int]
) -> tuple[list[Row], list[int]]:
    """Each root's derivatives, and its scale: a running bound on its rounding error."""
    op, zero = graph.apply, graph.literal(0.0)
    rows: dict[int, Row] = {node: {j: graph.literal(1.0)} for j, node in enumerate(z)}
    scales = {node: op("abs", node) for node in z}
    for node in graph.reached(roots):
        kind, operands = graph.ops[node], graph.operands[node]
        if not any(n in rows for n in operands):
            continue
        row: Row = {}
        scale = op("abs", node)
        named = dict(zip("abc", operands, strict=False), v=node)
        first = OPERATIONS[kind].first
        if isinstance(first, Choice):
            test = graph.formula(first.test, named)
            branches = operands[first.if_true], operands[first.if_false]
            for j in sorted({j for n in branches for j in rows.get(n, ())}):
                row[j] = op("where", test, *[rows.get(n, {}).get(j, zero) for n in branches])
            scale = op("add", scale, op("where", test, *[scales.get(n, zero) for n in branches]))
        else:
            formulas = (_POWER_BY_BASE, first[1]) if kind == "pow" else first
            for operand, formula in zip(operands, formulas, strict=True):
                if operand in rows and formula != "0":
                    derivative = graph.formula(formula, named)
                    scale = op("add", scale, op("mul", op("abs", derivative), scales[operand]))
                    for j, inner in rows[operand].items():
                        row[j] = op("add", row.get(j, zero), op("mul", derivative, inner))
        rows[node], scales[node] = row, scale
    return [dict(rows[root]) for root in roots], [scales[root] for root in roots]


def _eliminate(
    graph: Graph, rows: list[Row], right: list[int], values: Array
) -> tuple[list[int], int] | None:
    """The solution of the linear equations, and the sign of their determinant.

    Of the pivots that are large enough in `values`, each is the one that fills in the fewest
    entries (Markowitz 1957).
    """
    op, zero = graph.apply, graph.literal(0.0)
    left, pivots = list(range(len(rows))), []
    while left:
        counts = Counter(j for i in left for j in rows[i])
        sizes = np.abs(values)
        enough = 0.01 * sizes[left].max(axis=0)
        choices = [
            ((len(rows[i]) - 1) * (counts[j] - 1), i, j)
            for i in left
            for j in rows[i]
            if sizes[i, j] > (enough[j] if len(rows[i]) > 1 else 0)
        ]
        if not choices or len(graph.ops) > _MOST_NODES:
            return None
        _, i, j = min(choices)
        left.remove(i)
        pivot = rows[i].pop(j)
        inverse = op("div", graph.literal(1.0), pivot)
        pivots.append((i, j, pivot, inverse))
        for other in (k for k in left if j in rows[k]):
            multiple = op("mul", rows[other].pop(j), inverse)
            for k, entry in rows[i].items():
                rows[other][k] = op("sub", rows[other].get(k, zero), op("mul", multiple, entry))
            right[other] = op("sub", right[other], op("mul", multiple, right[i]))
            values[other] -= values[other, j] / values[i, j] * values[i]
    solution, places = [zero] * len(rows), np.zeros_like(values)
    for i, j, _, inverse in reversed(pivots):
        for k, entry in rows[i].items():
            right[i] = op("sub", right[i], op("mul", entry, solution[k]))
        solution[j], places[i, j] = op("mul", right[i], inverse), 1
    sign = graph.literal(float(np.linalg.slogdet(places)[0]))
    for _, _, pivot, _ in pivots:
        sign = op("mul", sign, op("sign", pivot))
    return solution, sign
