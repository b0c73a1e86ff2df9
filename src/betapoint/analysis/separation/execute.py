"""Carries out a plan: enumerates its leaves, and combines their moments."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from betapoint._core.program import Program
from betapoint._core.tape import fold
from betapoint._types import Array
from betapoint.analysis.separation import algebra
from betapoint.analysis.separation.algebra import Four
from betapoint.analysis.separation.plan import MOST_STORED, Held, Join, Leaf, Plan
from betapoint.analysis.three_point import Rule
from betapoint.compiler.graph import Expression, Graph, plain_evaluator
from betapoint.compiler.operations import OPERATIONS

# Mean, std, skewness and kurtosis of a node whose graph has only these axes as inputs.
Stream = Callable[[Graph, Sequence[Rule], int], Sequence[float]]


def execute(plan: Plan, rules: Sequence[Rule], stream: Stream) -> Four:
    """The moments are not finite if some value was not."""
    stack: list[Four] = []
    with np.errstate(all="ignore"):
        for step in plan.steps:
            if isinstance(step, Leaf):
                stack.append(_leaf(step, plan.graph, rules, stream))
            elif isinstance(step, Join):
                parts = stack[-step.size :]
                del stack[-step.size :]
                if step.op == "scale":
                    stack.append(algebra.scaled(parts[0], parts[1][0]))
                else:
                    stack.append(
                        reduce(algebra.of_sum if step.op == "add" else algebra.of_product, parts)
                    )
            else:
                weights = _along(rules[step.variable].weights, step.axis)
                stack.append(algebra.of_mixture(stack.pop(), weights, -1 - step.axis))
    mean, second, third, fourth = (float(np.ravel(moment)[0]) for moment in stack[0])
    return mean, second, third, fourth


def _along(values: Sequence[float], axis: int) -> Array:
    """Axes count from the last, so that arrays with few of them broadcast."""
    return np.array(values).reshape((3,) + (1,) * axis)


def _shape(held: Held) -> tuple[int, ...]:
    axes = set(held.values())
    return tuple(3 if axis in axes else 1 for axis in range(max(axes, default=-1), -1, -1))


def _leaf(leaf: Leaf, graph: Graph, rules: Sequence[Rule], stream: Stream) -> Four:
    node, free, held = leaf
    if node in graph.literals:
        return graph.literals[node], 0.0, 0.0, 0.0
    if leaf.axes == 1:  # by far the commonest leaf, and too small to repay a tape
        (variable,) = free or held
        values = _at_levels(graph, node, variable, rules[variable].levels)
        if free:
            return algebra.of_levels(values, rules[variable].weights)
        return _along(values, held[variable]), 0.0, 0.0, 0.0
    outer = sorted(held, key=held.__getitem__, reverse=True)
    if leaf.axes > MOST_STORED:
        return _streamed(leaf, outer, graph, rules, stream)
    variables = [*outer, *free]
    grid = np.meshgrid(*(rules[variable].levels for variable in variables), indexing="ij")
    evaluator = plain_evaluator(Program(graph.tape(variables, [], [node])))
    y = evaluator.values(np.reshape(grid, (len(variables), -1))).reshape(3 ** len(held), -1)
    weights: Array = np.ones(1)
    for variable in free:
        weights = np.outer(weights, rules[variable].weights).ravel()
    moments = algebra.of_mixture((y, 0.0, 0.0, 0.0), weights, -1)
    return _arranged(moments, held)


def _arranged(moments: Any, held: Held) -> Four:
    mean, second, third, fourth = (np.reshape(moment, _shape(held)) for moment in moments)
    return mean, second, third, fourth


def _at_levels(graph: Graph, root: int, variable: int, levels: Sequence[float]) -> list[float]:
    if root == variable:
        return list(levels)
    values = {variable: list(levels)}
    for node in graph.reached([root]):
        if node in graph.literals:
            values[node] = [graph.literals[node]] * 3
        elif node != variable:
            op, taken = OPERATIONS[graph.ops[node]].code, (graph.operands[node] * 3)[:3]
            values[node] = list(map(fold, [op] * 3, *(values[operand] for operand in taken)))
    return values[root]


def _streamed(
    leaf: Leaf, outer: Sequence[int], graph: Graph, rules: Sequence[Rule], stream: Stream
) -> Four:
    names, found = list(graph.inputs), []
    for levels in product(*(rules[variable].levels for variable in outer)):
        part = Graph()
        nodes = {names[variable]: part.input(names[variable]) for variable in leaf.free}
        nodes |= {names[v]: part.literal(level) for v, level in zip(outer, levels, strict=True)}
        root = part.include(Expression(graph, leaf.node), dict.fromkeys(names, -1) | nodes)
        mean, std, skewness, kurtosis = stream(part, [rules[v] for v in leaf.free], root)
        shape = (0.0, 0.0) if std == 0 else (skewness, kurtosis)
        found.append(algebra.scaled((0.0, 1.0, *shape), std if math.isfinite(mean) else math.nan))
        found[-1] = (mean, *found[-1][1:])
    return _arranged(np.transpose(found), leaf.held)
