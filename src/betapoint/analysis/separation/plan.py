"""Splits a graph into parts on disjoint variables, and says how much is left to enumerate.

Parts that meet in a sum or a product and share no variable are independent. Parts that share a few
become so once those are held at each of their levels in turn. The plan is a postfix program, made
with a stack of its own, so a formula may be of any depth.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from betapoint.compiler.graph import Graph

Held = dict[int, int]  # a variable that is held fixed: the array axis that has its levels
MOST_STORED = 10  # axes of a leaf whose grid is held in memory; a larger one is streamed
_START_UP = 10**6  # the time to compile a streamed grid, in its points
_MOST_HELD = 9
_SMALL = 4  # variables: holding some of so few saves nothing


class Leaf(NamedTuple):
    """Push the moments of a node, by enumerating its `free` variables."""

    node: int
    free: tuple[int, ...]
    held: Held

    @property
    def axes(self) -> int:
        return len(self.free) + len(self.held)


class Join(NamedTuple):
    """Combine the top `size` entries. "scale" takes a value and then its fixed factor."""

    op: str
    size: int


class Release(NamedTuple):
    """Average the top entry over a held variable."""

    variable: int
    axis: int


Step = Leaf | Join | Release


class Plan(NamedTuple):
    graph: Graph
    steps: list[Step]
    points: int  # of the leaves, all together
    effort: int  # its time, in points of a streamed grid


class _Open(NamedTuple):
    node: int
    held: Held


class Planner:
    """Nodes 0 to `axes - 1` of the graph are the variables. It adds nodes to the graph."""

    def __init__(self, graph: Graph, axes: int) -> None:
        self.graph = graph
        self._uses: dict[int, frozenset[int]] = {k: frozenset([k]) for k in range(axes)}
        self._one = graph.literal(1.0)

    def uses(self, root: int) -> frozenset[int]:
        known = self._uses.get(root)
        if known is None:
            found: set[int] = set()
            seen, pending = {root}, [root]
            while pending:
                for operand in self.graph.operands[pending.pop()]:
                    if operand in self._uses:
                        found |= self._uses[operand]
                    elif operand not in seen:
                        seen.add(operand)
                        pending.append(operand)
            known = self._uses[root] = frozenset(found)
        return known

    def _free(self, node: int, held: Held) -> frozenset[int]:
        return self.uses(node).difference(held) if held else self.uses(node)

    def plan(self, root: int) -> Plan:
        steps: list[Step] = []
        pending: list[Step | _Open] = [_Open(root, {})]
        points = effort = 0
        while pending:
            item = pending.pop()
            if isinstance(item, _Open):
                pending += reversed(self._split(*item))
                continue
            steps.append(item)
            if isinstance(item, Leaf):
                axes = item.axes
                points += 3**axes if axes else 0
                streamed = 3**axes + 3 ** len(item.held) * _START_UP
                effort += streamed if axes > MOST_STORED else 20 * 3**axes
        return Plan(self.graph, steps, points, effort)

    def _split(self, node: int, held: Held) -> Sequence[Step | _Open]:
        uses = self.uses(node)
        if held:
            held = {variable: axis for variable, axis in held.items() if variable in uses}
        free = uses.difference(held) if held else uses
        whole = [Leaf(node, tuple(sorted(free)), held)]
        if len(free) <= 1:
            return whole
        terms = self._terms(node, held)
        if terms != {node: self._one}:
            groups = self._groups(terms, held)
            if len(groups) > 1 or len(terms) == 1:
                parts = [step for group in groups for step in self._summand(group, terms, held)]
                return [*parts, Join("add", len(groups))]
        elif self.graph.ops[node] in ("mul", "div"):
            terms = self._factors(node)
            terms.pop(self._one, None)
            groups = self._groups(terms, held)
            if len(groups) > 1:
                factors = [_Open(self._product(group, terms), held) for group in groups]
                return [*factors, Join("mul", len(groups))]
        chosen = self._to_hold(list(terms), held) if len(free) > _SMALL else []
        if not chosen or len(held) + len(chosen) > _MOST_HELD:
            return whole
        spare = [axis for axis in range(_MOST_HELD) if axis not in held.values()]
        added = dict(zip(chosen, spare, strict=False))
        return [_Open(node, held | added), *(Release(*pair) for pair in added.items())]

    def _terms(self, root: int, held: Held) -> dict[int, int]:
        """The node as a sum of other nodes, each with the node of a factor that is fixed."""
        graph, terms = self.graph, {}
        factors, order = {root: self._one}, [-root]

        def include(node: int, factor: int) -> None:
            if node in factors:
                factors[node] = graph.apply("add", factors[node], factor)
            else:
                factors[node] = factor
                heapq.heappush(order, -node)

        while order:  # users before what they use, so a shared node is opened once
            node = -heapq.heappop(order)
            op, operands, factor = graph.ops[node], graph.operands[node], factors.pop(node)
            if op in ("add", "sub", "neg"):
                if op != "neg":
                    include(operands[0], factor)
                include(operands[-1], factor if op == "add" else graph.apply("neg", factor))
            elif op in ("mul", "div") and not self._free(operands[1], held):
                include(operands[0], graph.apply(op, factor, operands[1]))
            elif op == "mul" and not self._free(operands[0], held):
                include(operands[1], graph.apply(op, factor, operands[0]))
            else:
                terms[node] = factor
        return terms

    def _factors(self, root: int) -> dict[int, int]:
        """The node as a product of other nodes, each with its power."""
        graph, factors = self.graph, {}
        powers, order = {root: 1}, [-root]
        while order:
            node = -heapq.heappop(order)
            op, power = graph.ops[node], powers.pop(node)
            if op not in ("mul", "div", "square"):
                factors[node] = power
                continue
            signs = {"mul": (1, 1), "div": (1, -1), "square": (2,)}[op]
            for operand, sign in zip(graph.operands[node], signs, strict=True):
                if operand not in powers:
                    heapq.heappush(order, -operand)
                powers[operand] = powers.get(operand, 0) + sign * power
        return factors

    def _groups(self, nodes: Iterable[int], held: Held) -> list[list[int]]:
        """The nodes, gathered by the free variables that link them."""
        owner: dict[int, int] = {}
        parent: dict[int, int] = {}

        def head(node: int) -> int:
            while parent[node] != node:
                parent[node] = node = parent[parent[node]]
            return node

        for node in nodes:
            parent[node] = node
            for variable in self._free(node, held):
                other = owner.setdefault(variable, node)
                if other != node:
                    parent[head(node)] = head(other)
        groups: dict[int, list[int]] = {}
        for node in parent:
            groups.setdefault(head(node), []).append(node)
        return list(groups.values())

    def _summand(self, group: list[int], terms: dict[int, int], held: Held) -> list[Step | _Open]:
        if len(group) == 1:
            node, factor = group[0], terms[group[0]]
            if factor == self._one:
                return [_Open(node, held)]
            return [_Open(node, held), _Open(factor, held), Join("scale", 2)]
        total = self.graph.literal(0.0)
        for node in group:
            total = self.graph.apply("add", total, self.graph.apply("mul", terms[node], node))
        return [_Open(total, held)]

    def _product(self, group: list[int], powers: dict[int, int]) -> int:
        graph, total = self.graph, self._one
        for node in group:
            power = powers[node]
            factor = node if power == 1 else graph.apply("pow", node, graph.literal(float(power)))
            total = graph.apply("mul", total, factor)
        return total

    def _to_hold(self, parts: list[int], held: Held) -> list[int]:
        """The variables whose holding does most to pull linked parts apart."""
        frees = [self._free(part, held) for part in parts]
        every = frozenset().union(*frees)
        counts = Counter(variable for free in frees for variable in free)
        shared = [variable for variable, count in counts.items() if count > 1]
        # With a sum's few multipliers held, its terms can join those of other sums.
        multipliers: set[int] = set()
        for part, free in zip(parts, frees, strict=True):
            if self.graph.ops[part] in ("mul", "div"):
                powers = self._factors(part)
                widest = max(powers, key=lambda node: len(self._free(node, held)))
                if powers[widest] == 1 and self.graph.ops[widest] in ("add", "sub"):
                    multipliers |= free - self._free(widest, held)
            elif len(free) >= len(every) - 1:
                return []  # this part has to be enumerated whatever is held
        if multipliers and len(multipliers) <= len(shared):
            return sorted(multipliers)
        if not shared:
            return []
        most = max(counts.values())
        # Of equally shared ones take the middle one, so that a chain is cut in half.
        order = _by_distance(frees, _by_distance(frees, shared[0])[-1])
        tied = [variable for variable in order if counts[variable] == most]
        return [tied[len(tied) // 2]]


def _by_distance(links: Sequence[frozenset[int]], start: int) -> list[int]:
    """The variables in order of how many links away from `start` they are."""
    touching: dict[int, list[int]] = {}
    for number, link in enumerate(links):
        for variable in link:
            touching.setdefault(variable, []).append(number)
    order, seen, crossed = [start], {start}, set()
    for variable in order:
        for number in touching[variable]:
            if number not in crossed:
                crossed.add(number)
                order += sorted(links[number] - seen)
                seen |= links[number]
    return order
