"""How points move, at fixed standard normal u, when a distribution or a parameter changes.

Only `response_slopes` calls the model. A derivative that cannot be had is NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.model.distribution import Distribution
from betapoint.model.problem import Problem
from betapoint.model.space import Instance

_STEP = 1e-5  # near the cube root of the rounding error, which suits a three-point rule
# The families whose shape follows from their mean and std, unless it is given beside them.
_RESHAPED = ("lognormal", "gamma", "weibull", "beta", "truncated_normal")


def parameter_scales(problem: Problem, instance: Instance) -> Array:
    """A typical size of each design variable and constant."""
    scales = np.abs(instance.parameters)
    for k, item in enumerate(problem.design.values()):
        scales[k] = scales[k] or max(abs(item.lower or 0), abs(item.upper or 0))
    return np.where(scales > 0, scales, 1.0)


def variable_scales(x: Array, scale: Array) -> Array:
    """A scale for differences that also moves the variables without scatter."""
    return np.where(scale != 0, scale, np.where(x != 0, np.abs(x), 1.0))


def _slope(moved: Callable[[float], Array], step: float, centre: Array) -> Array:
    """A central difference, or a one-sided one where a distribution refuses the other side."""
    sides = {}
    for change in (step, -step):
        try:
            sides[change] = moved(change)
        except ProblemError:
            sides[0.0] = centre
    if len(sides) < 2:
        return np.full_like(centre, np.nan)
    (a, at_a), (b, at_b) = sides.items()
    return (at_a - at_b) / (a - b)


def stepped(instance: Instance, index: int | Array, step: float | Array) -> Instance:
    """The variables with a design variable or constant changed, or several."""
    parameters = instance.parameters.copy()
    parameters[index] += step
    return instance.space.at(parameters, instance)


def by_parameter(
    instance: Instance, index: int, scale: float, where: Callable[[Instance], Array]
) -> Array:
    """The derivative of `where` by a design variable or constant.

    It takes two steps the way that `scale` points, or the other way if a distribution refuses.
    """
    return _along(instance, index, scale, where, where(instance)) / scale


def _along(
    instance: Instance,
    index: int | Array,
    scale: float | Array,
    where: Callable[[Instance], Array],
    centre: Array,
) -> Array:
    """The derivative of `where` as these parameters move together, each by its scale."""
    for step in (_STEP, -_STEP):
        with suppress(ProblemError), np.errstate(invalid="ignore"):
            near, far = (where(stepped(instance, index, k * step * scale)) - centre for k in (1, 2))
            return (4 * near - far) / (2 * step)
    return np.full_like(centre, np.nan)


def point_slopes(
    instance: Instance, where: Callable[[Instance], Array], free: Array, scale: Array
) -> Array:
    """The derivatives of points, whose last axis is the variables, by the parameters `free`.

    Parameters that move different variables share their steps, so an array costs as one number.
    """
    centre = where(instance)
    motion = np.zeros((*centre.shape, len(free)))
    pending = _apart(instance, free)
    while pending:
        moves = pending.pop()
        columns = list(moves)
        slopes = _along(instance, free[columns], scale[columns], where, centre)
        if len(moves) > 1 and np.isnan(slopes).all():  # their distributions may refuse both ways
            pending += [{column: moved} for column, moved in moves.items()]
            continue
        for column, moved in moves.items():
            motion[..., moved, column] = slopes[..., moved] / scale[column]
    return motion


def _apart(instance: Instance, free: Array) -> list[dict[int, list[int]]]:
    """The variables that each of `free` moves, by its place, in sets that do not overlap."""
    space, followers = instance.space, list(instance.space.followers.values())
    sets: list[tuple[set[int], dict[int, list[int]]]] = []
    for column, index in enumerate(free.tolist()):
        own = followers[index]
        moved = own.union(*(g.members for g in space.groups if not own.isdisjoint(g.members)))
        if not moved:
            continue
        home = next((one for one in sets if one[0].isdisjoint(moved)), None)
        if home is None:
            sets.append(home := (set(), {}))
        home[0].update(moved)
        home[1][column] = sorted(moved)
    return [moves for _, moves in sets]


def response_slopes(
    evaluator: Evaluator,
    instance: Instance,
    where: Callable[[Instance], Array],
    free: Array,
    scale: Array,
) -> Array:
    """(responses, free) derivatives, at a point that moves with the variables' distributions.

    `where` gives the point: an instance's means, say, or `instance.transform.at(u)[0]` for a
    fixed u. `free` has the indices of the parameters, and `scale` a typical change of each, signed
    towards where a difference may safely step.
    """
    x = where(instance)
    motion = instance.space.slides(instance.parameters, free)
    if motion is None:
        motion = point_slopes(instance, where, free, scale)
    steps = np.zeros(len(instance.parameters))
    steps[free] = scale
    slopes = evaluator.parameter_jacobian(x, steps)[:, free]
    moving = np.flatnonzero(motion.any(axis=1))
    if len(moving):
        # Each variable is stepped the way that the design variable with most effect takes it.
        travel = motion * scale
        by_variable = travel[np.arange(len(x)), np.abs(travel).argmax(axis=1)]
        slopes += evaluator.jacobian(x, by_variable)[:, moving] @ motion[moving]
    return slopes


def by_moments(
    given: Distribution, instance: Instance, i: int, u: Array, x: Array
) -> tuple[list[int], Array]:
    """The variables that move with variable i's mean and std, and [mean or std, those, point]."""
    marginal, keys = instance.marginals[i], given._given.keys()
    mean, std = marginal.mean, marginal.std
    if not math.isfinite(mean + std):
        return [i], np.full((2, 1, x.shape[1]), np.nan)
    shape_given = keys & {"shape", "alpha"} and keys & {"mean", "nominal"}
    if not std or given.family not in _RESHAPED or shape_given:
        return [i], np.array([[np.ones(x.shape[1])], [(x[i] - mean) / (std or math.inf)]])
    members = next((group.members for group in instance.space.groups if i in group.members), [i])

    def moved(key: str, change: float) -> Array:
        p = {"mean": mean, "std": std, "lower": marginal.lower, "upper": marginal.upper}
        changed = given._build(p | {key: p[key] + change})
        if len(members) == 1:
            return Transform([changed.placement]).to_x_exactly(u[members])[0]
        marginals = [*instance.marginals[:i], changed, *instance.marginals[i + 1 :]]
        transform = Instance(instance.space, instance.parameters, marginals).transform
        return transform.to_x_exactly(u)[0][members]

    # Longer where the mean is so large that its rounding would swamp the step.
    step = std * min(max((2e-16 * abs(mean) / std) ** (1 / 3), 1e-4), 1e-2)
    slopes = [_slope(partial(moved, key), step, x[members]) for key in ("mean", "std")]
    return members, np.array(slopes)
