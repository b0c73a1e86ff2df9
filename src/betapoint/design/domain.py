"""Where a search may go, and where it begins."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.motion import parameter_scales
from betapoint.errors import ProblemError
from betapoint.model.design_variable import Design
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.runner.run import Run

_OTHER_STARTS = 5


def ends(item: Design) -> tuple[float, float]:
    """The bounds, which are infinite where there are none."""
    lower = -math.inf if item.lower is None else item.lower
    return lower, math.inf if item.upper is None else item.upper


def held(run: Run, name: str) -> bool:
    """Whether `at` or its own bounds keep this design variable at one value."""
    lower, upper = ends(run.problem.design[name])
    return name in run.at or lower == upper


def inward_scales(problem: Problem, instance: Instance) -> Array:
    """A typical size of each design variable, negative for one that is at its upper bound."""
    upper = np.array([ends(item)[1] for item in problem.design.values()])
    scales = parameter_scales(problem, instance)[: len(upper)]
    return np.where(instance.parameters[: len(upper)] + 1e-3 * scales > upper, -scales, scales)


class Domain:
    """Designs are whole vectors of parameters. Those with the indices `free` vary smoothly, and
    `choices` has the values of the discrete ones. `inputs` are the names in the objective.

    Each combination of choices is searched from `starts` designs, the given one among them, and
    with `anneal` also from the best that simulated annealing finds.
    """

    def __init__(
        self, run: Run, inputs: Collection[str], starts: int, anneal: bool, seed: int
    ) -> None:
        self.more_starts = checks.whole("starts", starts, 1, 100_000) - 1
        self.anneal, self.seed, problem = checks.flag("anneal", anneal), seed, run.problem
        if not problem.design:
            raise ProblemError(f"design: {run.name} needs at least one design variable.")
        used, count = problem._model.used, len(problem.variables)
        self.choices: dict[int, tuple[float, ...]] = {}
        free = {}
        for i, (name, item) in enumerate(problem.design.items()):
            if held(run, name):
                continue
            moves = any(used[k] for k in problem._space.followers[name])
            if not (moves or used[count + i] or name in inputs):
                run.warn(f"Nothing depends on the design variable {name}; it stays at its start.")
            elif item.choices:
                self.choices[i] = tuple(item.choices)
            else:
                free[i] = ends(item)
        if self.more_starts and not free:
            raise ProblemError("starts needs a continuous design variable. Leave it out.")
        self.free = np.array(list(free), dtype=np.intp)
        self.lower, self.upper = np.reshape(list(free.values()), (-1, 2)).T
        self.size = parameter_scales(problem, run.instance)[self.free]

    def placed(self, parameters: Array, x: Array) -> Array:
        """A copy, with `x` for the free ones."""
        parameters = parameters.copy()
        parameters[self.free] = x
        return parameters

    def within(self, parameters: Array, shares: Array) -> Array:
        """The design at these shares of each range. A missing bound is four sizes away."""
        x, reach = parameters[self.free], 4 * self.size
        lower = np.where(np.isfinite(self.lower), self.lower, x - reach)
        upper = np.where(np.isfinite(self.upper), self.upper, x + reach)
        return self.placed(parameters, (lower + (upper - lower) * shares).clip(lower, upper))

    def fallbacks(self, parameters: Array) -> Iterator[Array]:
        """These parameters, then others spread over the bounds by a Kronecker sequence."""
        yield parameters
        count = len(self.free)
        stride = 0.618034 ** (1 + np.arange(count) / max(count, 1))
        for k in range(_OTHER_STARTS if count else 0):
            yield self.within(parameters, (0.5 + k * stride) % 1)
