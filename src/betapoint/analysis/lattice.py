"""The 3^n grid of one instance: three levels on each axis, and the model's inputs at a point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.analysis import three_point
from betapoint.model.shapes import NORMAL
from betapoint.model.space import Instance
from betapoint.results import ResponseResult
from betapoint.runner.run import Run

# A point is a level, 0, 1 or 2, for each axis. Several points are rows.
Levels = NDArray[np.int8]


class Lattice:
    """An axis is a variable that scatters and is used, or its independent normal if correlated.

    The arrays are (axes, 3). Level 0 is the heaviest, which is the mean for all but a few shapes,
    and the point where every axis takes it is the centre.
    """

    def __init__(self, run: Run, instance: Instance) -> None:
        self._model, marginals = run.problem._model, instance.marginals
        names, self.variables = self._model.variables, three_point.axes_of(self._model, instance)
        self._groups = three_point.groups_among(instance.space.groups, self.variables)
        correlated = {i for group in self._groups for i in group.members}
        self.names = [f"u({names[i]})" if i in correlated else names[i] for i in self.variables]
        self.levels, self.weights = np.empty((2, len(self.variables), 3))
        stds = np.ones(len(self.variables))
        self.centred = True  # every variable is at its mean at the centre
        for axis, i in enumerate(self.variables):
            if i in correlated:
                _warn_if_far_from_normal(run, instance, i)
                rule = three_point.STANDARD_NORMAL
                self.centred &= marginals[i].shape is NORMAL
            else:
                rule = three_point.rule_for(run.note, names[i], marginals[i], "mean_centred")
                stds[axis] = marginals[i].std
            first = max((1, 0, 2), key=rule.weights.__getitem__)
            order = [first, *(k for k in range(3) if k != first)]
            self.levels[axis] = [rule.levels[k] for k in order]
            self.weights[axis] = [rule.weights[k] for k in order]
            self.centred &= i in correlated or rule.levels[first] == marginals[i].mean
        self.offsets = (self.levels - self.levels[:, :1]) / stds[:, None]
        self._fixed = np.array([item.location for item in marginals], dtype=float)
        self._transform = three_point.transform_for(instance, self._groups) if correlated else None

    def axes_of(self, response: str) -> NDArray[np.intp]:
        """A correlated variable also moves with the axes before it in its group."""
        uses = self._model.uses([response])
        for members, _ in self._groups:
            uses[members] = np.logical_or.accumulate(uses[members][::-1])[::-1]
        return np.flatnonzero(uses[self.variables])

    def axial_points(self) -> Levels:
        """The centre, then levels 1 and 2 of each axis in turn."""
        count = len(self.variables)
        points = np.zeros((2 * count + 1, count), dtype=np.int8)
        for level in (1, 2):
            np.fill_diagonal(points[level::2], level)
        return points

    def inputs(self, points: Levels) -> Array:
        """(variables, points), as an evaluator takes them."""
        x = np.repeat(self._fixed[:, None], len(points), axis=1)
        x[self.variables] = np.take_along_axis(self.levels, points.T, axis=1)
        return self._transform.to_x_exactly(x)[0] if self._transform else x

    def without_value(self, x: Array, y: Array) -> str | None:
        """A sentence on the first of these points at which a response has no value."""
        if np.isfinite(y).all():
            return None
        response, point = np.argwhere(~np.isfinite(y))[0]
        return three_point.without_value(self._model, response, x[:, point])

    def warn_of_responses(self, run: Run, moments: Sequence[ResponseResult]) -> None:
        pairs = zip(self._model.responses, moments, strict=True)
        stds = {name: item.std for name, item in pairs if len(self.axes_of(name))}
        three_point.warn_of_responses(run, stds)

    def coordinates(self, x: Array) -> Array:
        """(axes, points): where inputs lie, in the units of `levels`."""
        return (self._transform.to_u(x) if self._transform else x)[self.variables]


def _warn_if_far_from_normal(run: Run, instance: Instance, variable: int) -> None:
    name, marginal = instance.space.names[variable], instance.marginals[variable]
    three_point.moments_of(name, marginal)
    levels, weights = map(np.array, three_point.STANDARD_NORMAL)
    z = Transform([marginal.placement]).to_x_exactly(levels[None])[0][0] / marginal.std
    second, third, fourth = (weights @ (z - weights @ z) ** power for power in (2, 3, 4))
    on_grid = marginal.std * second**0.5, third / second**1.5, fourth / second**2
    three_point.warn_if_distorted(run, name, marginal, on_grid)
