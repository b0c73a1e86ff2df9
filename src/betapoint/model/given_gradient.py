"""The gradient that a user gives with a `BlackBox`: reading it, and checking it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import ProblemError, listing
from betapoint.model.box_call import BoxCall
from betapoint.model.functions import as_array, precision_of
from betapoint.workers import Workers

# A derivative along the direction is right within this share of the root sum of squares of its
# terms. That moves a design point by as much, and beta by its square.
_TOLERANCE = 1e-3
# Steps, as shares of the inputs' scales. At the least, usual curvature is within the tolerance.
_LEAST_STEP, _LARGEST_FIRST_STEP, _LARGEST_STEP = 1e-4, 0.03, 0.3
# Misses from both sides and from steps ten times apart that lie within this share of their mean
# are no accident of noise, which falls with the step, or of curvature, which grows with it.
_ALIKE = 0.2
_DOUBTFUL = 0.05  # a miss that is worth a warning, where nothing shows whose fault it is


def partials_at(call: BoxCall, values: Sequence[float]) -> tuple[Array, float]:
    """The (outputs, inputs) partial derivatives at a point, and the precision of their type."""
    assert call.gradient
    shape = len(call.outputs), len(call.inputs)
    args, kwargs = call.pack(values)
    try:
        with np.errstate(all="ignore"):
            returned = call.gradient(*args, **kwargs)
    except (ValueError, ArithmeticError) as error:
        raise ProblemError(
            f"responses.{call.name}: its gradient raised {error!r} at {call.point(values)}, where "
            "the function has a value."
        ) from error
    except Exception as error:
        error.add_note(f"raised by the gradient of responses.{call.name} at {call.point(values)}")
        raise
    rows = (
        [_leaves(row) for row in returned]
        if isinstance(returned, tuple | list)
        else [_leaves(returned)]
    )
    leaves = [leaf for row in rows for leaf in row]
    counts = [sum(leaf.size for leaf in row) for row in rows]
    fits = sum(counts) == math.prod(shape) and all(leaf.dtype.kind in "fiub" for leaf in leaves)
    if fits and min(shape) > 1:  # not a row for each input
        widths = [leaf.squeeze().shape[-1] for leaf in leaves if leaf.squeeze().ndim > 1]
        fits = all(count % shape[1] == 0 for count in counts) and set(widths) <= {shape[1]}
    if not fits:
        raise ProblemError(
            f"responses.{call.name}: its gradient must return {shape[1]} partial derivative"
            f"{'s' * (shape[1] != 1)}, by {listing(call.inputs)} in that order"
            + f", in a row for each of the {shape[0]} outputs" * (shape[0] > 1)
            + f"; got {sum(counts)} in all: {checks.shown(returned)}."
        )
    flat = np.concatenate([leaf.ravel() for leaf in leaves], dtype=float)
    return flat.reshape(shape), max(map(precision_of, leaves))


def _leaves(value: Any) -> list[Array]:
    if isinstance(value, tuple | list):
        return [leaf for item in value for leaf in _leaves(item)]
    return [as_array(value)]


def check_gradient(
    call: BoxCall,
    centre: Array,
    direction: Array,
    values: Callable[[Array], Array],
    partials: Callable[[Array], Array],
    workers: Workers,
) -> None:
    """Refuse a gradient that differences along `direction` contradict.

    `values` gives (outputs, points) for columns of arguments, and `partials` (points, outputs,
    inputs). A right gradient of a smooth function passes at the cost of one point. Otherwise each
    side's difference is held against the derivatives at both its ends, which allows for curvature
    and for a kink, and the step grows tenfold until noise cannot explain the miss.
    """
    moving = direction != 0
    y, gradient = values(centre[:, None])[:, 0], partials(centre[:, None])[0][:, moving]
    derivative = gradient @ direction[moving]
    size = np.linalg.norm(gradient * direction[moving], axis=1)
    rounding = 4 * call.precision * (np.abs(y) + np.abs(gradient) @ np.abs(centre[moving]))
    noise = call.precision * np.abs(centre[moving] / direction[moving]).max(initial=1)
    step = min(max(math.sqrt(noise), _LEAST_STEP), _LARGEST_FIRST_STEP)
    doubted = np.isfinite(derivative + y)
    misses: list[Array] = []  # ahead and behind, for each step
    while step <= _LARGEST_STEP:
        for signed in (step, -step):
            point = (centre + signed * direction)[:, None]
            secant = (values(point)[:, 0] - y) / signed
            allowed = _TOLERANCE * size + rounding / step
            doubted &= ~(np.abs(secant - derivative) <= allowed)
            if not doubted.any():
                return
            there = np.full(len(y), math.nan)
            if np.isfinite(secant).any():
                there = partials(point)[0][:, moving] @ direction[moving]
            miss = secant - (derivative + there) / 2
            allowed += _TOLERANCE * np.abs(there)
            doubted &= ~(np.minimum(np.abs(miss), np.abs(secant - there)) <= allowed)
            if not doubted.any():
                return
            # A function that is rounded does not move at all within a small step.
            misses.append(np.where((secant == 0) & (10 * step <= _LARGEST_STEP), math.nan, miss))
        step *= 10
    for j in np.flatnonzero(doubted):
        own = np.array([miss[j] for miss in misses])
        for pair in pairwise(own.reshape(-1, 2)):
            # A side on which the function has no value has no say.
            alike = np.array(pair)[:, np.isfinite(pair).all(axis=0)]
            if alike.size and np.ptp(alike) <= _ALIKE * abs(alike.mean()):
                raise ProblemError(
                    f"responses.{call.outputs[j]}: its gradient is wrong. Along one direction from "
                    f"{call.point(centre.tolist())} it gives a derivative of {derivative[j]:.6g}, "
                    f"and differences give {derivative[j] + alike.mean():.6g}. It must return the "
                    f"partial derivatives by {listing(call.inputs)}, in that order."
                )
        if not (np.abs(own) <= _DOUBTFUL * size[j]).any():
            workers.report(
                f"gradient {call.name}",
                f"The gradient of {call.outputs[j]} could not be confirmed by differences. Either "
                "it is wrong, or the function is noisy or rough: then give its precision.",
            )
