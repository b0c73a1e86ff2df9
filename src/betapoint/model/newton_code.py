"""Writes one Newton step as straight-line code, so that a block of points takes it together.

The code holds the residuals, their derivatives and a sparse elimination whose pivots are chosen
once, at the nominal point. Where those pivots are poor a point only fails to converge, and is then
solved by itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce

from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.compiler.elimination import StaticFactors, product
from betapoint.compiler.graph import Graph
from betapoint.compiler.operations import OPERATIONS, Choice
from betapoint.compiler.pivots import TooLargeError, choose_pivots

Row = dict[int, int]  # the node of each derivative that is not always 0, by state

# Beyond this many nodes, writing the code takes longer than it is likely to save.
_MOST_NODES = 100_000
# Of a pivot to the largest entry in its column. It can be low, as the next step mends an error.
_THRESHOLD = 0.01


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
    if source.macros:
        source, residuals, _ = source.written_out(residuals)
    graph = Graph()
    nodes = {name: graph.input(name) for name in (*variables, *parameters, *states)}
    z = [nodes[name] for name in states]
    last, weights = ([graph.input(f"{kind} {i}") for i in z] for kind in ("step", "weight"))
    roots = graph.take(source, residuals, {source.inputs[k]: v for k, v in nodes.items()})
    if graph.size > _MOST_NODES:
        return None
    rows, scales = _linearised(graph, z, roots)
    op = graph.apply
    rises = [reduce(partial(op, "add"), [op("mul", row[j], last[j]) for j in row]) for row in rows]
    solved = _eliminate(graph, rows, roots, scaled_jacobian)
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
    graph: Graph, rows: list[Row], right: Sequence[int], values: Array
) -> tuple[list[int], int] | None:
    """The solution of the linear equations, and the sign of their determinant."""
    matrix = {(i, j): node for i, row in enumerate(rows) for j, node in row.items()}
    nominal = {place: float(values[place]) for place in matrix}
    try:
        pivots = choose_pivots(len(rows), nominal, _THRESHOLD, _MOST_NODES - len(graph.ops))
    except TooLargeError:
        return None
    if pivots is None:
        return None
    factors = StaticFactors(graph, matrix, pivots)
    signs = [graph.apply("sign", step.pivot) for step in factors.steps]
    return factors.solve(right), product(graph, signs, factors.sign)
