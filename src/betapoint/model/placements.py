"""Many variables' placements at once, for the families whose shape a batch leaves alone."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from betapoint._types import Array
from betapoint.model.distribution import Distribution, deviations
from betapoint.model.shapes import Marginal

_MOVING = {"mean", "std", "cv", "nominal", "tolerance", "tolerance[0]", "tolerance[1]"}
# Families whose shape follows from the mean and std, unless this parameter fixes it.
_FIXED_BY = {"gamma": "shape", "weibull": "shape", "beta": "alpha", "truncated_normal": ""}


def placements(
    distribution: Distribution, base: Marginal, columns: Mapping[str, Array], correlated: bool
) -> Array | None:
    """(sets, 5): scale, lower bound, location, upper bound and the shape's parameter.

    `columns` has each formula's values, and `base` is the variable in the first set. None means
    that the sets must be built one by one, which also reports any that is wrong.
    """
    given, family = distribution._flat() | dict(columns), distribution.family
    moving = {key for key, column in columns.items() if (column != column[0]).any()}
    banded = "nominal" in given and family not in ("uniform", "triangular")
    by_moments = banded or ("mean" in given and ("std" in given or "cv" in given))
    fixed = family not in _FIXED_BY or _FIXED_BY[family] in given
    if not (by_moments and fixed and base.scale and moving <= _MOVING):
        return None
    if banded:
        low, high = deviations(given)
        mean, std = given["nominal"] + (low + high) / 2, (high - low) / 6
    else:
        mean = given["mean"]
        std = given["std"] if "std" in given else given["cv"] * np.abs(mean)
    shape = base.shape
    with np.errstate(all="ignore"):
        if family == "lognormal":
            location = given.get("lower", 0.0)
            spread = np.log1p((std / (mean - location)) ** 2)
            scale, parameter = (mean - location) * np.exp(-spread / 2), np.sqrt(spread)
            if correlated and not np.allclose(parameter, shape.parameter, rtol=1e-13, atol=0):
                return None  # its correlation in normal space changes too
        else:
            scale, parameter = std / shape.moments.std, shape.map.parameter
            location = mean - scale * shape.moments.mean
        ends = location + scale * shape.lower, location, location + scale * shape.upper
        good = np.all((std > 0) & (scale > 0) & np.isfinite(scale + location + parameter))
    length = len(next(iter(columns.values())))
    return (
        np.column_stack([np.resize(c, length) for c in (scale, *ends, parameter)]) if good else None
    )
