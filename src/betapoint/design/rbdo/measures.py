"""The performance measure: each limit must hold at its worst point at the target's distance.

Every point at that distance must be safe, so holding any of them gives a design that costs no more
than the optimum. If none is worse than those that were held, it is the optimum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._core.margin import Margin
from betapoint._core.search import Search
from betapoint._types import Array
from betapoint.analysis.motion import point_slopes
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.nominal import nominal_point
from betapoint.design.objective import Objective
from betapoint.design.scatter import limits_by_design
from betapoint.model.space import Instance
from betapoint.runner.run import Run

_SETTLED = 1e-3  # a turn, in radians, too small for the single loop to follow
_MOST_TURNS = 12
_CLEAR = 2  # in beta: a limit this far inside its target is not worth following closely


class Watched(NamedTuple):
    """A point of standard normal space at which one limit must hold."""

    limit: int
    u: Array
    slope: float  # of the margin there, which turns a margin into betas


class Points(NamedTuple):
    """A design's watched points as rows, and then the means if they are needed."""

    evaluator: Evaluator
    u: Array
    x: Array
    scale: Array
    y: Array
    jacobians: dict[int, tuple[Array, Array]]  # by the variables and by the parameters
    turns: int  # that the single loop has taken to get here


class Measures(Formulation[Points]):
    """The margins are the watched points', then those of the limits that never scatter.

    From design to design "pma" follows each point by a whole search, "single_loop" by one step,
    and "sora" leaves it where it is.
    """

    leaps = True

    def __init__(
        self, run: Run, objective: Objective, strategy: str, watched: Sequence[Watched]
    ) -> None:
        super().__init__(run, objective)
        problem, self._strategy, self._watched = run.problem, strategy, watched
        hard = np.flatnonzero(~limits_by_design(run).any(axis=0))
        self._limits = np.array([*(point.limit for point in watched), *hard], dtype=np.intp)
        self.names = [self.names[k] for k in self._limits]
        self._radii = [math.hypot(*point.u) for point in watched]
        self._spreads = np.r_[[point.slope for point in watched], np.zeros(len(hard))]
        model = problem._model
        used = model.uses([name for name in objective.inputs if name in problem.responses])
        self._means = bool(used[: len(model.variables)].any())
        self._direct = bool(model.used[len(model.variables) :].any())
        self._zeros = np.zeros((len(model.responses), len(model.parameters)))
        # What does not scatter can be read at any point, so it is read at the last.
        self._where = np.r_[np.arange(len(watched)), np.full(len(hard), -1)]

    def analyse(self, instance: Instance, near: Trial[Points] | None) -> Trial[Points]:
        evaluator, transform = self.run.evaluator(instance), instance.transform
        u = near.analysis.u.copy() if near else np.array([point.u for point in self._watched])
        turns = near.analysis.turns if near else 0
        searches = {}
        if self._strategy == "pma":
            limits = self.run.problem._limits
            searches = {
                k: Search(Margin(transform, evaluator, *limits[point.limit][1:]))
                for k, point in enumerate(self._watched)
                if near is None or near.margins[k] < _CLEAR * point.slope
            }
        elif self._strategy == "single_loop" and near and turns < _MOST_TURNS:
            turns += self._turn(near, u)
        count = len(u) + self._means
        (x, scale), y = np.zeros((2, count, transform.size)), np.empty((count, evaluator.responses))
        points = Points(evaluator, u, x, scale, y, {}, turns)
        for k in range(count):
            if k < len(u):
                if k in searches:
                    worst = searches[k].on_sphere(self._radii[k], u[k])[1]
                    u[k] = worst if worst.any() else u[k]  # a limit with no scatter has none
                x[k], scale[k] = here, steps = transform.at(u[k])
            else:
                x[k] = here = steps = nominal_point(instance)
            y[k] = evaluator.value(here)
            if evaluator.exact:  # free now, and another evaluation later
                points.jacobians[k] = self._jacobians(evaluator, here, steps, instance.parameters)
        held = self._limits
        margins = self.signs[held] * (y[self._where, self.rows[held]] - self.bounds[held])
        objective = self.objective.value(y[-1], instance.parameters)
        return Trial(instance, objective, margins, self._spreads, points)

    def _jacobians(
        self, evaluator: Evaluator, x: Array, steps: Array, by_parameter: Array
    ) -> tuple[Array, Array]:
        direct = evaluator.parameter_jacobian(x, by_parameter) if self._direct else self._zeros
        return evaluator.jacobian(x, steps), direct

    def _turn(self, near: Trial[Points], u: Array) -> bool:
        """Point each row of `u` down its limit's slope at the last design; whether any moved."""
        points, moved = near.analysis, False
        for k, (limit, radius) in enumerate(zip(self._limits, self._radii, strict=False)):
            if k not in points.jacobians:
                continue
            by_x = points.jacobians[k][0][self.rows[limit]] * self.signs[limit]
            down = -near.instance.transform.pulled_back(points.scale[k], by_x)
            length = math.hypot(*down)
            if (
                0 < length < math.inf
                and math.dist(down * radius / length, u[k]) > _SETTLED * radius
            ):
                # Full steps swing to and fro on a concave limit, so later ones are shorter.
                share = min(1, 3 / (1 + points.turns))
                turned = share * down * radius / length + (1 - share) * u[k]
                if turned.any():
                    u[k], moved = turned * radius / math.hypot(*turned), True
        return moved

    def slopes(self, trial: Trial[Points], free: Array, scale: Array) -> Array:
        """At fixed u: to first order, the worst point's own movement changes nothing."""
        points, instance = trial.analysis, trial.instance
        motion = self._motion(instance, points.u, free, scale)
        by_parameter = np.zeros(len(instance.parameters))
        by_parameter[free] = scale
        for k, x in enumerate(points.x):
            if k not in points.jacobians:
                travel = motion[k] * scale
                steps = travel[np.arange(len(x)), np.abs(travel).argmax(axis=1)]
                if self._strategy != "sora":  # the same steps as a search's, so no new calls
                    steps = np.where(points.scale[k] != 0, points.scale[k], steps)
                points.jacobians[k] = self._jacobians(points.evaluator, x, steps, by_parameter)
        by_x, direct = map(np.array, zip(*points.jacobians.values(), strict=True))
        found = np.where(np.abs(motion).sum(axis=2)[:, None] != 0, by_x, 0) @ motion
        found += direct[:, :, free]
        margins = self.signs[self._limits, None] * found[self._where, self.rows[self._limits]]
        objective = self.objective.slopes(points.y[-1], instance.parameters, found[-1], free)
        return np.vstack([objective, margins, np.zeros_like(margins)])

    def _motion(self, instance: Instance, u: Array, free: Array, scale: Array) -> Array:
        """(points, variables, free) derivatives of x."""
        slides = instance.space.slides(instance.parameters, free)
        if slides is not None:
            return slides[None].repeat(len(u) + self._means, axis=0)

        def placed(moved: Instance) -> Array:
            x: Array = moved.transform.to_x_exactly(u.T)[0].T
            return np.vstack([x, nominal_point(moved)]) if self._means else x

        return point_slopes(instance, placed, free, scale)
