"""Derivatives of the responses by the design variables, with no differencing of an analysis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.model.space import Instance

_STEP = 1e-5  # near the cube root of the rounding error, which suits a three-point rule


def response_slopes(
    evaluator: Evaluator,
    instance: Instance,
    where: Callable[[Instance], Array],
    free: Array,
    scale: Array,
) -> Array:
    """(responses, free) derivatives, at a point that moves with the variables' distributions.

    `where` gives the point: an instance's means, say, or `instance.transform.at(u)[0]` for a
    fixed u. `free` and `scale` are as `Formulation.slopes` gets them. A derivative that cannot be
    had is NaN.
    """
    x = where(instance)
    motion = np.zeros((len(x), len(free)))
    followers = list(instance.space.followers.values())
    for column, (index, size) in enumerate(zip(free, scale, strict=True)):
        if followers[index]:
            motion[:, column] = _motion(instance, where, x, index, _STEP * size)
    by_parameter = np.zeros(len(instance.parameters))
    by_parameter[free] = scale
    slopes = evaluator.parameter_jacobian(x, by_parameter)[:, free]
    moving = np.flatnonzero(motion.any(axis=1))
    if len(moving):
        # Each variable is stepped the way that the design variable with most effect takes it.
        travel = motion * scale
        by_variable = travel[np.arange(len(x)), np.abs(travel).argmax(axis=1)]
        slopes += evaluator.jacobian(x, by_variable)[:, moving] @ motion[moving]
    return slopes


def _motion(
    instance: Instance, where: Callable[[Instance], Array], x: Array, index: int, step: float
) -> Array:
    """dx by one parameter, from two steps to one side. It calls no model."""
    changes = []
    for multiple in (1, 2):
        parameters = instance.parameters.copy()
        parameters[index] += multiple * step
        try:
            changes.append(where(instance.space.at(parameters, instance)) - x)
        except ProblemError:
            return np.full(len(x), np.nan)
    return (4 * changes[0] - changes[1]) / (2 * step)  # type: ignore[no-any-return]
