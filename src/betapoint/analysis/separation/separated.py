"""A model's 3^n moments by parts: each response's, and the correlations between some."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.analysis.separation import execute
from betapoint.analysis.separation.plan import Leaf, Plan, Planner
from betapoint.analysis.three_point import Rule
from betapoint.compiler.graph import Graph, plain_evaluator
from betapoint.runner.run import Run

_MOST_PAIRS = 100


class Separated:
    """Nodes 0, 1, ... of the graph are the axes, and it has no other inputs."""

    def __init__(self, graph: Graph, rules: Sequence[Rule], roots: Sequence[int]) -> None:
        self._graph, self._rules, self._roots = graph, rules, roots
        self._plans = list(map(Planner(graph, len(rules)).plan, roots))
        self.points = sum(plan.points for plan in self._plans)
        self.effort = sum(plan.effort for plan in self._plans)

    @property
    def widest(self) -> int:
        """The most variables in a part that does not separate."""
        return max(
            step.axes for plan in self._plans for step in plan.steps if isinstance(step, Leaf)
        )

    def _four(self, run: Run, plan: Plan, stream: execute.Stream) -> Sequence[float]:
        run.meter.spend(plan.points)
        mean, second, third, fourth = execute.execute(plan, self._rules, stream)
        if not math.isfinite(mean + second + third + fourth) or 0 < second < 1e-140:
            return (math.nan,) * 4
        std = math.sqrt(second)
        return mean, std, *((third / second / std, fourth / second**2) if std else (0.0, 0.0))

    def moments(self, run: Run, stream: execute.Stream) -> list[Sequence[float]]:
        """Mean, std, skewness and kurtosis; NaN if a value is not finite, or out of range."""
        return [self._four(run, plan, stream) for plan in self._plans]

    def _linearised(self) -> Array:
        """The responses' slopes at the means, times each axis's std."""
        levels, weights = np.array(self._rules).transpose(1, 0, 2)
        means = (levels * weights).sum(axis=1, keepdims=True)
        stds = np.sqrt((weights * (levels - means) ** 2).sum(axis=1))
        tape = self._graph.tape(range(len(stds)), [], self._roots)
        slopes: Array = plain_evaluator(Program(tape)).jacobian(means[:, 0].copy(), stds) * stds
        return slopes

    def correlation(
        self, run: Run, paired: Sequence[int], stds: Sequence[float], stream: execute.Stream
    ) -> Array:
        """From the variance of each pair's sum, or where that is too costly, from gradients."""
        found, rough = np.eye(len(stds)), []
        pairs = list(combinations([j for j in paired if stds[j]], 2))
        if not pairs:
            return found
        graph = self._graph.copy()  # another thread may be reading the first
        planner = Planner(graph, len(self._rules))
        for a, b in pairs:
            if len(pairs) <= _MOST_PAIRS:
                both = [graph.apply("div", self._roots[j], graph.literal(stds[j])) for j in (a, b)]
                plan = planner.plan(graph.apply("add", *both))
                affordable = plan.points <= run.remaining
                if affordable and plan.effort <= max(4 * self.effort, 10**8):
                    found[a, b] = found[b, a] = self._four(run, plan, stream)[1] ** 2 / 2 - 1
                    continue
            rough.append((a, b))
        if rough:
            run.warn(
                "The system's pf rests on first-order correlations between the responses, as "
                "their exact ones would take too long. Each limit's own pf does not."
            )
            with np.errstate(all="ignore"):
                slopes = self._linearised()
                slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
            for a, b in rough:
                found[a, b] = found[b, a] = slopes[a] @ slopes[b]
        return found.clip(-1, 1)
