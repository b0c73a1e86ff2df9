"""Look-up in a table, as straight-line code."""

from __future__ import annotations

from collections.abc import Sequence

from betapoint.compiler.graph import Graph


def interpolated(graph: Graph, x: int, knots: Sequence[int], values: Sequence[int]) -> int:
    """The node for `numpy.interp(x, knots, values)`. The knots must not decrease.

    On the segment from knot k it is `values[k] + slope[k]*(x - knots[k])`, and beyond the table it
    is the value at that end. At a knot the derivative is that of the segment to its right.
    """
    op, zero = graph.apply, graph.literal(0.0)
    # Held to the table first, so that an infinite x gives the end's value and not 0*inf.
    inside = op("min", op("max", x, knots[0]), knots[-1])
    start, level, slope = knots[0], values[0], zero
    for k, (knot, value) in enumerate(zip(knots, values, strict=True)):
        rise = zero
        if k + 1 < len(knots):
            rise = op("div", op("sub", values[k + 1], value), op("sub", knots[k + 1], knot))
        reached = op("le", knot, x)
        start, level, slope = (
            new if new == old else op("where", reached, new, old)
            for new, old in ((knot, start), (value, level), (rise, slope))
        )
    return op("add", level, op("mul", slope, op("sub", inside, start)))
