"""Grid points far from those fitted, at which a settled surface is put to the test.

The most influential points move few variables at a time. So many small interactions, or one
between variables with no effect of their own, can go unseen, and show only where many move at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betapoint._types import Array
from betapoint.analysis.lattice import Levels
from betapoint.analysis.response_surface.aims import Aim
from betapoint.analysis.response_surface.fit import Fit

# Misses allowed, in stds of the response. At a limit, this one changes a pf of 1% by a half.
_AT_LIMIT = 0.15
# With every axis moved, a miss is about three times its typical size: this is 3% of the variance.
_AT_CORNER = 0.5
_OF_TAIL = 0.05  # the share of a probability that the mean miss around its limit may stand for
_TERMS_A_POINT = 8  # cross terms left out, for each point around a limit
_FEWEST = 4  # such points


class Trial(NamedTuple):
    fit: Fit
    points: Levels
    allowed: float  # the mean miss

    def miss(self, values: Array) -> float:
        """The mean of these values less the surface's, as a size in stds of the response."""
        fit, std = self.fit, self.fit.mean_and_std[1]
        if not np.isfinite(values).all():
            return math.nan
        predicted = [fit.predictions(point[fit.axes])[0] for point in self.points]
        return abs(float(np.mean(values - predicted))) / std if std else 0.0

    def complaint(self, values: Array) -> str | None:
        name, miss = self.fit.name, self.miss(values)
        if math.isnan(miss):
            return f"{name} has no finite value at a far point of the grid. Check with monte_carlo."
        if miss <= self.allowed:
            return None
        count = len(self.fit.missing_pairs())
        way_out = f"Let max_evaluations allow over {count:,} more, to fit them all, or check"
        return (
            f"The surface of {name} is off by {miss:.2g} std where many variables move at once, so "
            f"it lacks some of their interactions. {way_out if count else 'Check'} with "
            "monte_carlo."
        )


def choose(aims: Sequence[Aim]) -> list[Trial]:
    """A corner for each response, and points for each limit whose probability was watched."""
    watched = [aim for aim in aims if aim.watches_pf]
    found = [Trial(aim.fit, _at_limit(aim)[None], _AT_LIMIT) for aim in watched]
    found += [Trial(f, _corner(f)[None], _AT_CORNER) for f in dict.fromkeys(a.fit for a in aims)]
    found = [trial for trial in found if not trial.fit.knows(trial.points[0])]
    for aim in watched:
        missing = len(aim.fit.missing_pairs())
        if missing >= _FEWEST * _TERMS_A_POINT or missing > max(2 * len(aim.fit.pairs), 10):
            count = max(min(missing // _TERMS_A_POINT, len(aim.fit.axes)), _FEWEST)
            found.append(Trial(aim.fit, _around_limit(aim, count), _OF_TAIL / aim.hazard))
    return found


def pair_points(fit: Fit) -> Levels:
    """A point for each cross term that the fit lacks. The sides alternate, so that terms of the
    third order do not bias them all one way."""
    i, j = np.array(fit.missing_pairs(), dtype=int).reshape(-1, 2).T
    own, each = np.zeros((len(i), len(fit.axes)), dtype=np.int8), np.arange(len(i))
    own[each, i], own[each, j] = 1 + j % 2, 1 + i % 2
    return fit.widened(own)


def _around_limit(aim: Aim, count: int) -> Levels:
    """A Latin hypercube of the grid, with its weights tilted until the mean is at the limit.

    Interactions that are each too small to see add up in the mean miss, if they move pf at all.
    """
    assert aim.limit is not None
    fit, (mean, std) = aim.fit, aim.fit.mean_and_std
    moves = fit.predictions(np.zeros(len(fit.axes), dtype=np.int8))[1] / std
    logs = (aim.limit.bound - mean) / std * moves
    edges = (fit.weights * np.exp(logs - logs.max(axis=1, keepdims=True))).cumsum(axis=1)
    random = np.random.default_rng(0)
    strata = random.permuted(np.tile(np.arange(count), (len(edges), 1)), axis=1).T
    shares = (strata + random.random(len(edges))) / count * edges[:, 2]
    return fit.widened((shares[..., None] > edges[:, :2]).sum(axis=2).astype(np.int8))


def _at_limit(aim: Aim) -> Levels:
    """Make the moves that gain most for their loss of weight, until the surface is at the limit."""
    assert aim.limit is not None
    fit, own = aim.fit, np.zeros(len(aim.fit.axes), dtype=np.int8)
    side = math.copysign(1, aim.limit.bound - fit.mean_and_std[0])
    cost = np.sqrt(np.log(fit.weights[:, :1] / fit.weights) + 0.1)
    # Among like axes, those with the fewest cross terms are where the surface is least sure.
    terms = np.bincount(np.array(fit.pairs, dtype=int).ravel(), minlength=len(own))
    cost *= 1 + terms[:, None] / len(own)
    for _ in fit.axes:
        value, moves = fit.predictions(own)
        gains = np.where(own[:, None], 0, side * moves)
        axis, level = divmod(int((gains / cost).argmax()), 3)
        if not 0 < gains[axis, level] < 2 * side * (aim.limit.bound - value):
            break
        own[axis] = level
    return fit.widened(own)


def _corner(fit: Fit) -> Levels:
    """Move every axis, each the way that keeps the surface nearer to its mean."""
    own = np.zeros(len(fit.axes), dtype=np.int8)
    for axis in np.argsort(-np.abs(fit.predictions(own)[1]).max(axis=1), kind="stable"):
        value, moves = fit.predictions(own)
        own[axis] = 1 + np.abs(value - fit.mean_and_std[0] + moves[axis, 1:]).argmin()
    return fit.widened(own)
