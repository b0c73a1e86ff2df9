"""Named families fitted to data by maximum likelihood, and how well a distribution fits."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.model import families
from betapoint.model.distribution import Distribution
from betapoint.model.pearson import Pearson

RIVALS = ("normal", "lognormal", "weibull", "gamma", "gumbel", "gumbel_min")  # two parameters each
_FROM_ZERO = ("lognormal", "weibull", "gamma", "exponential", "rayleigh")
# The 1% points of A^2 where the parameters come from the data (D'Agostino & Stephens 1986).
_CRITICAL = dict.fromkeys(RIVALS, 1.04) | {"gamma": 1.09, "exponential": 1.96, "rayleigh": 1.96}


class Fit(NamedTuple):
    distribution: Distribution
    anderson_darling: float
    distance: float  # the largest between its CDF and the data's
    poor: bool


def fitted(family: str, data: Array) -> Fit:
    """`data` is sorted."""
    if family in _FROM_ZERO and data[0] <= 0:
        raise ProblemError(
            f'fit = "{family}" needs values above 0, got {data[0]:g}. Fit another family.'
        )
    with np.errstate(all="ignore"):
        return _judged(FITS[family](data), data)


def _judged(distribution: Distribution, data: Array) -> Fit:
    count = len(data)
    levels, first, ties = np.unique(data, return_index=True, return_counts=True)
    # Both measures allow for a gauge's rounding: one is taken mid-step, and for the other equal
    # readings are spread over the step.
    distance = float(np.abs(distribution.cdf(levels) - (first + ties / 2) / count).max())
    rank = np.arange(count) + 0.5
    within = (rank - np.repeat(first, ties)) / np.repeat(ties, ties) - 0.5
    spread = data + np.diff(levels).min() * within
    below, above = np.log(np.maximum([distribution.cdf(spread), distribution.sf(spread)], 1e-12))
    statistic = float(-count - 2 * np.mean(rank * (below + above[::-1])))
    # The floors keep a great many values from condemning a misfit too small to matter.
    if distribution.family in _CRITICAL:
        poor = statistic > max(_CRITICAL[distribution.family], count / 1000)
    else:  # Kolmogorov's 1% point
        poor = distance > max(1.63 / math.sqrt(count), 0.02)
    return Fit(distribution, statistic, distance, poor)


def _pearson(data: Array) -> Distribution:
    z = (data - data.mean()) / data.std()
    return Pearson(*map(float, (data.mean(), data.std(ddof=1), np.mean(z**3), np.mean(z**4))))


def _largest_values(data: Array) -> tuple[float, float]:
    """The mode and scale of a Gumbel distribution."""
    from scipy.optimize import brentq

    least, unit = data.min(), np.mean(data - data.min())
    if not unit > 0:
        raise ProblemError("the values differ too little for this fit.")
    z = (data - least) / unit
    scale = brentq(lambda b: b - 1 + np.average(z, weights=np.exp(-z / b)), 1e-9, 2, xtol=1e-14)
    return float(least - unit * scale * np.log(np.exp(-z / scale).mean())), float(unit * scale)


def _gumbel(data: Array) -> Distribution:
    mode, scale = _largest_values(data)
    return families.Gumbel(loc=mode, scale=scale)


def _gumbel_min(data: Array) -> Distribution:
    mode, scale = _largest_values(-data)
    return families.GumbelMin(loc=-mode, scale=scale)


def _weibull(data: Array) -> Distribution:
    mode, scale = _largest_values(-np.log(data))
    return families.Weibull(shape=1 / scale, scale=np.exp(-mode))


def _gamma(data: Array) -> Distribution:
    from scipy.special import digamma, polygamma

    ratio = data / data.mean()
    gap = np.mean(ratio - 1 - np.log(ratio))
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # Minka (2002)
    for _ in range(5 if shape < 1e4 else 0):  # above that, the start is as good as the rounding
        shape -= (np.log(shape) - digamma(shape) - gap) / (1 / shape - polygamma(1, shape))
    return families.Gamma(shape=float(shape), scale=float(data.mean() / shape))


FITS: dict[str, Callable[[Array], Distribution]] = {
    "pearson": _pearson,
    "normal": lambda x: families.Normal(float(x.mean()), float(x.std(ddof=1))),
    "lognormal": lambda x: families.LogNormal(mu=np.log(x).mean(), sigma=np.log(x).std(ddof=1)),
    "weibull": _weibull,
    "gamma": _gamma,
    "gumbel": _gumbel,
    "gumbel_min": _gumbel_min,
    "exponential": lambda x: families.Exponential(scale=x.mean()),
    "rayleigh": lambda x: families.Rayleigh(scale=np.sqrt(np.mean(x**2) / 2)),
}
