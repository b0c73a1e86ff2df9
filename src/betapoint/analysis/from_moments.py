"""From the moments of the responses to the chances of breaking their limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from betapoint._core import normal
from betapoint._core.pearson import Curve
from betapoint._types import Array
from betapoint.analysis.system import system_chance
from betapoint.frozen import Frozen
from betapoint.model.limits import Limit
from betapoint.results import LimitResult, ResponseResult, chance_of_beta
from betapoint.runner.run import Run

# Beyond about here, distributions with the same four moments differ by a factor of two or more.
_FAR_TAIL = 1e-4
_ROUNDING = 1e-11  # a skewness or an excess kurtosis below this is only the sums' rounding


def curve_of(moments: ResponseResult) -> Curve | None:
    """The Pearson curve with these moments, if there are four and they allow one."""
    if moments.skewness is None or moments.kurtosis is None:
        return None
    if not moments.kurtosis > (moments.skewness**2 + 1) * (1 + 1e-9):
        return None
    skewness = moments.skewness if abs(moments.skewness) > _ROUNDING else 0.0
    return Curve(skewness, moments.kurtosis if abs(moments.kurtosis - 3) > _ROUNDING else 3.0)


def beta_of(limit: Limit, mean: float, std: float, curve: Curve | None) -> float:
    """The reliability index of one limit; the response is normal if it has no curve."""
    if std == 0:
        return math.inf if limit.sign * (mean - limit.bound) > 0 else -math.inf
    z = (limit.bound - mean) / std
    if curve is None or curve.type == "normal":
        return -limit.sign * z
    below, above = curve.cdf(z), curve.sf(z)
    return -limit.sign * (normal.quantile(below) if below < above else -normal.quantile(above))


def findings(run: Run, moments: Sequence[ResponseResult], correlation: Array) -> dict[str, Any]:
    """The values for a Result, given each response's moments and the correlations between them.

    Only those between responses with limits are read. The system's probability joins the limits
    by a normal copula with these correlations. Adds the warnings that the curves call for.
    """
    problem = run.problem
    names = list(problem.responses)
    curves = [curve_of(item) for item in moments]
    typed = [
        replace(item, pearson_type=curve.type) if curve else item
        for item, curve in zip(moments, curves, strict=True)
    ]
    found: dict[str, Any] = {"responses": Frozen(zip(names, typed, strict=True))}
    if not problem._limits:
        return found
    betas = []
    for limit in problem._limits:
        item, curve = moments[limit.response], curves[limit.response]
        assert item.mean is not None and item.std is not None
        betas.append(beta_of(limit, item.mean, item.std, curve))
        if item.kurtosis is not None and curve is None:
            run.warn(
                f"{names[limit.response]} took only two values, which no Pearson curve fits. "
                "Its probabilities are a normal distribution's; check them by sampling."
            )
    rows = [limit.response for limit in problem._limits]
    sign = np.array([limit.sign for limit in problem._limits])
    between = np.nan_to_num(correlation[np.ix_(rows, rows)]) * sign * sign[:, None]
    np.fill_diagonal(between, 1.0)
    system = system_chance(betas, between, problem._cut_sets)
    if system["pf"] < _FAR_TAIL and any(curves[j] and curves[j].type != "normal" for j in rows):  # type: ignore[union-attr]
        run.warn(
            f"pf = {system['pf']:.2g} is further into the tail than four moments can tell. "
            "Check it by form or by sampling."
        )
    limits = Frozen(
        (limit.name, LimitResult(**chance_of_beta(beta)))
        for limit, beta in zip(problem._limits, betas, strict=True)
    )
    return found | system | {"limits": limits}
