"""Grid points far from those fitted, at which a settled surface is put to the test.

The most influential points move few variables at a time. So many small interactions, or one
between variables with no effect of their own, can go unseen, and show only where many move at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betapoint.analysis.response_surface.aims import Aim
from betapoint.analysis.response_surface.fit import Fit
from betapoint.analysis.response_surface.lattice import Levels

# Misses allowed, in stds of the response. At a limit, this one changes a pf of 1% by a half.
_AT_LIMIT = 0.15
# With every axis moved, a miss is about three times its typical size: this is 3% of the variance.
_AT_CORNER = 0.5


class Trial(NamedTuple):
    fit: Fit
    point: Levels
    allowed: float

    def complaint(self, value: float) -> str | None:
        name, std = self.fit.name, self.fit.mean_and_std[1]
        miss = abs(value - self.fit.predictions(self.point[self.fit.axes])[0])
        if not math.isfinite(miss):
            return f"{name} has no finite value at a far point of the grid. Check with monte_carlo."
        if not std or miss <= self.allowed * std:
            return None
        return (
            f"The surface of {name} is off by {miss / std:.2g} std at a point where many variables "
            "move at once, so it lacks some of their interactions. Use a smaller rtol, or check "
            "with monte_carlo."
        )


def choose(aims: Sequence[Aim]) -> list[Trial]:
    """A corner for each response, and a point for each limit whose probability was watched."""
    found = [Trial(aim.fit, _at_limit(aim), _AT_LIMIT) for aim in aims if aim.watches_pf]
    found += [Trial(fit, _corner(fit), _AT_CORNER) for fit in dict.fromkeys(a.fit for a in aims)]
    return [trial for trial in found if not trial.fit.knows(trial.point)]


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
