"""The functions of a formula, on numbers and element by element on arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise

from betapoint.compiler.graph import Graph
from betapoint.compiler.lookup import interpolated
from betapoint.compiler.operations import COMPOSITES, OPERATIONS
from betapoint.elements import ArrayExpectedError
from betapoint.errors import ProblemError

Value = int | list[int]  # the node of a number, or those of an array

_OF_AN_ARRAY = ("sum", "mean", "cumsum")
_OF_SEVERAL = ("hypot", "min", "max")
_RENAMED = {"round": "rint"}
# A formula has signs for the first of these, and no use for the rest.
_UNNAMED = (
    "neg add sub mul div floordiv pow lt le gt ge eq ne rint copy square fill unless polygamma fmod"
)
_ARITIES = {name: row.arity for name, row in OPERATIONS.items()} | COMPOSITES
# The number of arguments; 0 for two or more.
FUNCTIONS = {
    **{name: count for name, count in _ARITIES.items() if name not in _UNNAMED.split()},
    **{name: _ARITIES[op] for name, op in _RENAMED.items()},
    **dict.fromkeys(_OF_AN_ARRAY, 1),
    **dict.fromkeys(_OF_SEVERAL, 0),
    "interp": 3,
}
# The function that NumPy or SciPy knows by another name.
SPELLINGS = {
    **{row.ufunc: name for name, row in OPERATIONS.items() if row.ufunc and name in FUNCTIONS},
    **{op: name for name, op in _RENAMED.items()},
}


def each(function: Callable[..., int], arguments: Sequence[Value]) -> Value:
    """`function` of nodes, element by element. A number goes with every element."""
    sizes = list(dict.fromkeys(len(item) for item in arguments if isinstance(item, list)))
    if not sizes:
        return function(*arguments)
    if len(sizes) > 1:
        raise ProblemError(f"arrays must be of one size, got {sizes[0]} and {sizes[1]} elements")
    columns = [item if isinstance(item, list) else [item] * sizes[0] for item in arguments]
    return list(map(function, *columns))


def called(graph: Graph, name: str, arguments: Sequence[Value]) -> Value:
    """The value of one of FUNCTIONS. The caller adds the place to an error."""
    needed, first = FUNCTIONS[name], arguments[0]
    if not needed and len(arguments) == 1:
        if not isinstance(first, list):
            raise ArrayExpectedError(f"{name} takes an array, or 2 or more arguments, got 1 number")
        start = graph.apply("abs", first[0]) if name == "hypot" else first[0]
        return reduce(partial(graph.apply, name), first[1:], start)
    if not needed:
        return each(lambda *nodes: reduce(partial(graph.apply, name), nodes), arguments)
    if len(arguments) != needed:
        wanted = f"{needed} argument{'s' * (needed != 1)}"
        raise ProblemError(f"{name} takes {wanted}, got {len(arguments)}")
    if name == "interp":
        return _looked_up(graph, *arguments)
    if name not in _OF_AN_ARRAY:
        return each(partial(graph.apply, _RENAMED.get(name, name)), arguments)
    if not isinstance(first, list):
        raise ArrayExpectedError(f"{name} takes an array, got one number")
    sums = list(accumulate(first, partial(graph.apply, "add")))
    if name == "mean":
        return graph.apply("div", sums[-1], graph.literal(float(len(sums))))
    return sums if name == "cumsum" else sums[-1]


def check_knots(values: Sequence[float]) -> None:
    for before, after in pairwise(values):
        if after < before:
            raise ProblemError(
                f"the knots of interp must not decrease, got {after:g} after {before:g}"
            )


def _looked_up(graph: Graph, x: Value, knots: Value, values: Value) -> Value:
    if not (isinstance(knots, list) and isinstance(values, list)):
        raise ArrayExpectedError("interp(x, xs, ys) takes arrays for xs and ys, got a number")
    if len(knots) != len(values):
        raise ProblemError(
            f"interp needs a value for each knot, got {len(values)} for {len(knots)}"
        )
    check_knots([graph.literals[knot] for knot in knots if knot in graph.literals])
    # Knots that are worked out may come to decrease. There is then no value, and no wrong one.
    in_order = graph.literal(1.0)
    for before, after in pairwise(knots):
        in_order = graph.apply("mul", in_order, graph.apply("le", before, after))

    def at(node: int) -> int:
        value = interpolated(graph, node, knots, values)
        return graph.apply("where", in_order, value, graph.literal(math.nan))

    return each(at, [x])
