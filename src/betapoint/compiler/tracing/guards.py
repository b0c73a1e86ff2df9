"""Makes a traced function's outputs NaN wherever the function itself would have raised.

Most such points need nothing: the square root of a negative number is NaN on the tape too, and that
reaches the outputs. A guard is added only where a later step could hide it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial, reduce
from itertools import product
from typing import NamedTuple

from betapoint._core.tape import fold
from betapoint.compiler.graph import Graph
from betapoint.compiler.operations import OPERATIONS
from betapoint.compiler.tracing.paths import Path, any_of
from betapoint.compiler.tracing.recorder import Hazard, recorder

# Operands that show whether an operation can make a number of a NaN or an infinity.
_AWKWARD = (0.0, 1.0, -1.0, 2.5, math.inf, -math.inf, math.nan)


class Raise(NamedTuple):
    hazard: Hazard
    path: Path
    place: str


@cache
def _passes_on(op: str, position: int, exponent: float | None) -> tuple[bool, bool, bool]:
    """Whether a NaN at this operand gives NaN; gives nothing finite; and an infinity too."""
    if op not in OPERATIONS:
        return False, False, False
    others = [_AWKWARD if k < OPERATIONS[op].arity else (0.0,) for k in range(3)]
    if exponent is not None:
        others[1] = (exponent,)

    def results(*bad: float) -> list[float]:
        operands = [bad if k == position else usual for k, usual in enumerate(others)]
        return [fold(OPERATIONS[op].code, *values) for values in product(*operands)]

    of_nan, of_infinity = results(math.nan), results(math.inf, -math.inf)
    lost = not any(map(math.isfinite, of_nan))
    return all(map(math.isnan, of_nan)), lost, lost and not any(map(math.isfinite, of_infinity))


def _exposure(graph: Graph, roots: Sequence[int]) -> tuple[dict[int, int], dict[int, int]]:
    """By node, a bit for each output that its being NaN spoils; and its being infinite or NaN."""
    by_nan: dict[int, int] = defaultdict(int)
    by_either: dict[int, int] = defaultdict(int)
    for k, root in enumerate(roots):
        by_nan[root] = by_either[root] = by_either[root] | 1 << k
    for node in range(max(roots), -1, -1):
        if node not in by_nan:
            continue
        op, operands = graph.ops[node], graph.operands[node]
        nan, either = by_nan[node], by_either[node]
        exponent = graph.literals.get(operands[1]) if op == "pow" else None
        for position, operand in enumerate(operands):
            keeps_nan, spoils, keeps_either = _passes_on(op, position, exponent)
            if spoils:
                by_nan[operand] |= nan if keeps_nan else either
            if keeps_either:
                by_either[operand] |= either
    return by_nan, by_either


def guarded(roots: Sequence[int], raises: Sequence[Raise]) -> tuple[list[int], dict[int, int]]:
    """The outputs; and for nodes that must turn NaN before they are used, the condition."""
    active = recorder()
    if not raises:
        return list(roots), {}
    by_nan, by_either = _exposure(active.graph, roots)
    every = (1 << len(roots)) - 1
    local: dict[int, int] = {}
    paths: dict[int, list[Path]] = defaultdict(list)  # on which each condition raises
    for (condition, _, spoiled, as_nan), path, _ in raises:
        if any((by_nan if as_nan else by_either)[node] == every for node in spoiled):
            continue
        exposed = next((node for node in spoiled if by_nan[node] == every), None)
        # A guard at the place keeps a sum of independent parts as it is, for the moment methods.
        if exposed is None or path.parent or local.setdefault(exposed, condition) != condition:
            paths[condition].append(path)
    raised = [
        # One that only inputs outside their ranges can meet is not worth a test of the path.
        active.apply("mul", condition, any_of(taken)) if active.range(condition).high else condition
        for condition, taken in paths.items()
    ]
    if raised:
        anywhere = reduce(partial(active.apply, "max"), raised)
        roots = [active.apply("unless", root, anywhere) for root in roots]
    return list(roots), local


def with_local_guards(
    source: Graph, roots: Sequence[int], local: dict[int, int]
) -> tuple[Graph, list[int]]:
    """A copy in which each node of `local` is NaN where its condition holds."""
    graph, copies = source.copy(), dict[int, int]()
    for node in source.reached(roots):
        operands = source.operands[node]
        new = tuple(copies.get(operand, operand) for operand in operands)
        copy = node if new == operands else graph.repeat(source, node, new)
        copies[node] = graph.apply("unless", copy, local[node]) if node in local else copy
    return graph, [copies[root] for root in roots]
