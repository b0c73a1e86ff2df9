"""Compiles a graph for a 3^n grid, so that a value is worked out again only when it changes.

A node's *mask* has a bit for each axis that it depends on. src/_core/grid.pxd has the layout.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betapoint._core.grid import Grid, arrange
from betapoint._core.tape import fold
from betapoint.analysis.three_point import Rule
from betapoint.compiler.graph import Graph
from betapoint.compiler.operations import OPERATIONS

# The middle level comes first, so that moments are summed about a typical value.
_VISITS = (1, 0, 2)
# The operations whose chains may be regrouped, each with its direct and its inverse form.
_CHAINS = {op: pair for pair in (("add", "sub"), ("mul", "div")) for op in pair}
_MOST_CANCELLATION = 1e3  # a regrouped sum may lose three digits that the written order kept
_MOST_DECADES = 200  # of a regrouped product's factors together: far from overflow in any order

Term = tuple[int, bool]  # a node, and whether it is subtracted or divided by


class Code(NamedTuple):
    grid: Grid
    order: list[int]  # the given axes, fastest first
    work: float  # for a point, in additions

    def levels_at(self, point: int) -> dict[int, int]:
        """Each axis's place in its rule."""
        return {axis: _VISITS[point // 3**k % 3] for k, axis in enumerate(self.order)}


def compile_grid(graph: Graph, rules: Sequence[Rule], roots: Sequence[int], inner: int) -> Code:
    """Nodes 0, 1, ... of the graph are the axes, and it has no other inputs."""
    nodes = [node for node in graph.reached(roots) if graph.operands[node]]
    order = list(range(len(rules)))
    chains: dict[int, list[Term]] = {}
    if inner < len(rules):
        chains = _chains(graph, nodes, roots, rules)
        nodes = [node for node in nodes if chains.get(node, True)]
        order = arrange(_work_by_mask(graph, nodes, chains, len(rules)), len(rules), inner)
    schedule = _Schedule(graph, order, inner)
    outputs = schedule.rewrite(nodes, chains, roots)
    table = np.array([rules[axis] for axis in order]).reshape(-1, 2, 3).take(_VISITS, axis=2)
    return schedule.code(table, outputs)


def _chains(
    graph: Graph, nodes: Sequence[int], roots: Sequence[int], rules: Sequence[Rule]
) -> dict[int, list[Term]]:
    """The terms of each long sum or product that is safe to regroup; none for its inner links."""
    uses = Counter([*roots, *(operand for node in nodes for operand in graph.operands[node])])
    probes = _probes(graph, nodes, rules)
    chains: dict[int, list[Term]] = {}
    seen: set[int] = set()
    for head in reversed(nodes):
        pair = _CHAINS.get(graph.ops[head])
        if pair is None or head in seen:
            continue
        terms, links, pending = [], [], [(head, False)]
        while pending:
            node, inverse = term = pending.pop()
            if node == head or (graph.ops[node] in pair and uses[node] == 1):
                a, b = graph.operands[node]
                pending += (b, inverse != (graph.ops[node] == pair[1])), (a, inverse)
                links.append(node)
            else:
                terms.append(term)
        seen.update(links)
        if len(terms) > 2 and _is_safe(pair[0], head, terms, probes):
            chains.update({link: [] for link in links} | {head: terms})
    return chains


def _probes(graph: Graph, nodes: Sequence[int], rules: Sequence[Rule]) -> list[dict[int, float]]:
    """Every node's value at the middle of the grid and at one irregular point."""
    probes = [
        graph.literals | {k: rule.levels[1] for k, rule in enumerate(rules)},
        graph.literals | {k: rule.levels[2 * (k % 3 > 0)] for k, rule in enumerate(rules)},
    ]
    for node in nodes:
        op, operands = OPERATIONS[graph.ops[node]].code, graph.operands[node]
        a, b, c = (operands * 3)[:3]
        for value in probes:
            value[node] = fold(op, value[a], value[b], value[c])
    return probes


def _is_safe(op: str, head: int, terms: Sequence[Term], probes: list[dict[int, float]]) -> bool:
    sizes = [max(abs(probes[0][node]), abs(probes[1][node])) for node, _ in terms]
    if op == "mul":
        return sum(abs(math.log10(size or 1)) for size in sizes) < _MOST_DECADES
    return sum(sizes) <= _MOST_CANCELLATION * max(abs(value[head]) for value in probes)


def _work_by_mask(
    graph: Graph, nodes: Sequence[int], chains: dict[int, list[Term]], axes: int
) -> dict[int, float]:
    masks = dict.fromkeys(graph.literals, 0) | {k: 1 << k for k in range(axes)}
    work: dict[int, float] = defaultdict(float)
    for node in nodes:
        mask = 0
        for term, _ in chains.get(node, ()):
            work[masks[term]] += 1
            mask |= masks[term]
        if node not in chains:
            for operand in graph.operands[node]:
                mask |= masks[operand]
        masks[node] = mask
        work[mask] += OPERATIONS[graph.ops[node]].cost
    return dict(work)


class _Schedule:
    """Steps in an order that can be run, with their masks by the axes' places in `order`."""

    def __init__(self, graph: Graph, order: list[int], inner: int) -> None:
        self._graph, self._order, self._inner = graph, order, inner
        self._outer, self._inner_bits = len(order) - inner, (1 << inner) - 1
        self._masks = dict.fromkeys(graph.literals, 0) | {a: 1 << k for k, a in enumerate(order)}
        self._steps: dict[int, tuple[str, Sequence[int]]] = {}

    def _add(self, op: str, operands: Sequence[int]) -> int:
        step, mask = len(self._graph.ops) + len(self._steps), 0
        for operand in operands:
            mask |= self._masks[operand]
        self._steps[step], self._masks[step] = (op, operands), mask
        return step

    def _wheel(self, step: int) -> int:
        """The fastest outer axis that it depends on; one past the slowest if there is none."""
        mask = self._masks[step] >> self._inner | 1 << self._outer
        return (mask & -mask).bit_length() - 1

    def _joined(self, pair: tuple[str, str], terms: list[Term]) -> Term:
        """From the slowest to the fastest, so that the partial results last."""
        (total, inverse), *rest = sorted(terms, key=lambda term: -self._wheel(term[0]))
        for step, other in rest:
            operands = (step, total) if inverse and not other else (total, step)
            total, inverse = self._add(pair[inverse != other], operands), inverse and other
        return total, inverse

    def rewrite(
        self, nodes: Sequence[int], chains: dict[int, list[Term]], roots: Sequence[int]
    ) -> list[int]:
        """Add the steps for these nodes. Each root gets a step of its own that fills a row."""
        graph, new = self._graph, {node: node for node in self._masks}
        for node in nodes:
            if node not in chains:
                new[node] = self._add(graph.ops[node], [new[n] for n in graph.operands[node]])
                continue
            rows: list[Term] = []
            scalars: list[Term] = []
            for term, inverse in chains[node]:
                on_rows = self._masks[new[term]] & self._inner_bits
                (rows if on_rows else scalars).append((new[term], inverse))
            pair = _CHAINS[graph.ops[node]]
            if scalars:
                rows.append(self._joined(pair, scalars))
            new[node] = self._joined(pair, rows)[0]
        outputs: dict[int, None] = {}
        for step in map(new.__getitem__, roots):
            own = step in self._steps and step not in outputs
            fits = own and self._masks[step] & self._inner_bits
            outputs[step if fits else self._add("copy", [step])] = None
        return list(outputs)

    def code(self, table: NDArray[np.float64], outputs: Sequence[int]) -> Code:
        """Give each value a scalar or a row. `table` is [axis, levels or weights, visit]."""
        inner, literals = self._inner, self._graph.literals
        wheel = {step: self._wheel(step) for step in self._steps}
        steps = sorted(wheel, key=wheel.__getitem__, reverse=True)
        place = {step: k for k, step in enumerate([*outputs, *self._order[:inner]])}
        row_count = kept = len(place)
        fills_row = {s: s in place or bool(self._masks[s] & self._inner_bits) for s in steps}
        scalars = [*self._order[inner:], *literals, *(s for s in steps if not fills_row[s])]
        place |= {step: ~k for k, step in enumerate(scalars)}
        last_use = {operand: step for step in steps for operand in self._steps[step][1]}
        lines: tuple[list[int], list[int]] = [], []
        counts = [0] * (self._outer + 1), [0] * (self._outer + 1)
        unused: list[int] = []
        work = 0.0
        for step in steps:
            op, operands = self._steps[step]
            if fills_row[step]:
                work += OPERATIONS[op].cost / 3 ** wheel[step]
                # A row that a faster step reads must last until it is worked out again.
                for n in set(operands):
                    if place[n] >= kept and last_use[n] == step and wheel[n] == wheel[step]:
                        unused.append(place[n])
                if step not in place:
                    place[step] = unused.pop() if unused else row_count
                    row_count = max(row_count, place[step] + 1)
            else:
                work += 0.05 / 3 ** wheel[step]
            places = [place[n] for n in (step, *operands, operands[0], operands[0])[:4]]
            lines[fills_row[step]].append(OPERATIONS[op].code)
            lines[fills_row[step]].extend(places if fills_row[step] else [~k for k in places])
            counts[fills_row[step]][wheel[step]] += 1
        on_scalars, on_rows = (
            (
                np.array(line, dtype=np.intc).reshape(-1, 5),
                np.array([sum(count[k:]) for k in range(len(count) + 1)], dtype=np.intc),
            )
            for line, count in zip(lines, counts, strict=True)
        )
        values = np.array([literals.get(step, 0.0) for step in scalars])
        levels, weights = table[:, 0].copy(), table[:, 1].copy()
        grid = Grid(levels, weights, inner, len(outputs), row_count, values, on_scalars, on_rows)
        return Code(grid, self._order, work)
