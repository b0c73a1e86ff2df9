"""What follows from the conditions that were tested on a path. No value is taken to be NaN.

It shows that an index is in range, an `assert` holds, or a chain of `elif` needs no `else`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from betapoint.compiler.tracing.recorder import UNKNOWN, Range, recorder

Fact = tuple[int, bool]  # a condition's node, and its value


def _orders(facts: Iterable[Fact]) -> dict[tuple[int, int], bool]:
    """Each pair of nodes whose first is known not to exceed its second, and if it is less."""
    found: dict[tuple[int, int], bool] = {}
    for condition, holds in facts:
        if compared := recorder().comparison(condition):
            op, a, b = compared
            pair = (a, b) if holds else (b, a)
            found[pair] = found.get(pair, False) or (op == "lt") == holds
    return found


def bounds_from(facts: Iterable[Fact]) -> dict[int, Range]:
    active = recorder()
    given: dict[int, Range] = {}
    for (small, large), strictly in _orders(facts).items():
        high, low = active.range(large).high, active.range(small).low
        if strictly:
            high, low = math.nextafter(high, -math.inf), math.nextafter(low, math.inf)
        before = given.get(small, UNKNOWN)
        given[small] = before._replace(high=min(before.high, high))
        before = given.get(large, UNKNOWN)
        given[large] = before._replace(low=max(before.low, low))
    return given


def contradictory(facts: Sequence[Fact]) -> bool:
    active, orders, given = recorder(), _orders(facts), bounds_from(facts)
    graph = active.graph
    unequal = set()
    for condition, holds in facts:
        low, high, _ = active.range(condition, given)
        if not low <= holds <= high:
            return True
        inner = graph.operands[condition][0] if graph.ops[condition] == "fill" else condition
        if graph.ops[inner] == ("ne" if holds else "eq"):
            unequal.add(graph.operands[inner])
    for (a, b), strictly in orders.items():
        if (b, a) in orders and (strictly or (a, b) in unequal):
            return True
    return any(low > high for low, high, _ in (active.range(node, given) for node in given))
