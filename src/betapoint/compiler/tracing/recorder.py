"""The graph of a trace so far, and what is known of its nodes' values."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

from betapoint._core.interval import enclose
from betapoint._core.tape import fold
from betapoint.compiler.graph import Graph
from betapoint.compiler.operations import OPERATIONS


class Range(NamedTuple):
    low: float
    high: float
    doubtful: bool = False  # the value may be NaN or infinite


UNKNOWN = Range(-math.inf, math.inf, True)

RangeOf = Callable[[str], tuple[float, float] | None]


class Hazard(NamedTuple):
    """Where `condition` is 1, Python raises `exception`; if that is None, it leaves the reals."""

    condition: int
    exception: BaseException | None
    spoiled: Sequence[int] = ()  # nodes that have no finite value there
    as_nan: bool = False  # and are NaN, not infinite


class Foreign(NamedTuple):
    """A function that the tape lacks, but that is known to work element by element."""

    function: Callable[..., Any]  # of the arguments alone
    name: str
    arguments: tuple[int, ...]
    value: int  # an input of the graph


class Recorder:
    def __init__(self, typical: Mapping[str, float], range_of: RangeOf) -> None:
        """Both tell of the inputs, by name: a usual value, and its ends if it has any."""
        self.graph = Graph()
        self.apply = self.graph.apply
        self.zero, self.one = self.graph.literal(0.0), self.graph.literal(1.0)
        self.hazards: list[Hazard] = []  # of the step being run; the machine takes them
        self.foreign: dict[object, Foreign] = {}
        self.foreign_place = ""
        # An infinity may have arisen with no exception, so an infinite result proves no overflow.
        self.infinities = False
        self._typical, self._range_of = typical, range_of
        self._names: dict[int, str] = {}
        self._ranges: list[Range] = []
        self._values: list[float] = []
        self.assumed: dict[int, float] = {}  # typical values of nodes that `fold` cannot give

    def input(self, name: str) -> int:
        node = self.graph.input(name)
        self._names[node] = name
        return node

    def compare(self, op: str, a: int, b: int) -> int:
        """As in Python, where a NaN is unequal to everything. The result is always 0 or 1."""
        return self.apply("fill", self.apply(op, a, b), self.one if op == "ne" else self.zero)

    def comparison(self, condition: int) -> tuple[str, int, int] | None:
        """What `compare` was given, if the node came from there."""
        graph = self.graph
        if graph.ops[condition] != "fill":
            return None
        inner, otherwise = graph.operands[condition]
        if graph.ops[inner] not in ("lt", "le") or otherwise != self.zero:
            return None
        a, b = graph.operands[inner]
        return graph.ops[inner], a, b

    def choose(self, condition: int, a: int, b: int) -> int:
        """`a if condition else b`. A choice of the larger or smaller is seen to be continuous."""
        if a == b:
            return a
        if a == self.one and b == self.zero:
            return condition
        compared = self.comparison(condition)
        if compared and compared[1:] in ((a, b), (b, a)):
            pair = (
                (b, a) if compared[0] == "lt" else (a, b)
            )  # the first has the derivative of a tie
            return self.apply("fill", self.apply("min" if compared[1] == a else "max", *pair), b)
        return self.apply("where", condition, a, b)

    def typical(self, nodes: Sequence[int]) -> list[float]:
        """Their values with every input at its usual one."""
        graph, values = self.graph, self._values
        for node in range(len(values), max(nodes, default=-1) + 1):
            operation = OPERATIONS.get(graph.ops[node])
            if operation:
                a, b, c = (graph.operands[node] * 3)[:3]
                values.append(fold(operation.code, values[a], values[b], values[c]))
            elif node in self._names:
                values.append(self._typical.get(self._names[node], 1.0))
            else:
                values.append(graph.literals.get(node, self.assumed.get(node, math.nan)))
        return [values[node] for node in nodes]

    def range(self, node: int, given: Mapping[int, Range] | None = None) -> Range:
        """By interval arithmetic. `given` has narrower ranges that hold for some nodes here."""
        ranges = self._ranges
        while len(ranges) <= node:
            ranges.append(self._enclosed(len(ranges), ranges.__getitem__))
        if not given:
            return ranges[node]
        narrowed: dict[int, Range] = {}
        for item in self.graph.reached([node], range(min(given) + 1)):
            found = self._enclosed(item, lambda other: narrowed.get(other, ranges[other]))
            low, high, doubtful = given.get(item, UNKNOWN)
            narrowed[item] = Range(
                max(found.low, low), min(found.high, high), found.doubtful and doubtful
            )
        return narrowed[node]

    def _enclosed(self, node: int, range_of: Callable[[int], Range]) -> Range:
        graph = self.graph
        op, operands = graph.ops[node], graph.operands[node]
        if op not in OPERATIONS:
            if math.isfinite(value := graph.literals.get(node, math.nan)):
                return Range(value, value)
            ends = self._range_of(self._names[node]) if node in self._names else None
            return Range(*ends, math.isinf(ends[0]) or math.isinf(ends[1])) if ends else UNKNOWN
        a, b, c = map(range_of, (operands * 3)[:3])
        if op == "fill":
            others = [item for item in graph.operands[operands[0]] if item != operands[1]]
            if not a.doubtful or (
                graph.ops[operands[0]] in ("min", "max")
                and not any(range_of(item).doubtful for item in others)
            ):
                return a  # it is NaN only where what would replace it is too
            low, high = min(a.low, b.low), max(a.high, b.high)
            return Range(low, high, b.doubtful or math.isinf(high - low))
        low, high, doubtful = enclose(OPERATIONS[op].code, a[:2], b[:2], c[:2])
        if not low <= high:
            return UNKNOWN
        return Range(low, high, doubtful or a.doubtful or b.doubtful or c.doubtful)


# The trace that this thread is making. Symbols record into it.
_active: ContextVar[Recorder] = ContextVar("recorder")
recorder, start, stop = _active.get, _active.set, _active.reset
