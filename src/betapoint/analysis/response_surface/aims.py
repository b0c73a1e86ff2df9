"""What new points are meant to settle: a limit's probability, or a response's moments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from betapoint._core.pearson import Curve
from betapoint.analysis.from_moments import curve_of
from betapoint.analysis.lattice import Levels
from betapoint.analysis.response_surface.fit import Fit
from betapoint.model.limits import Limit

STOPS = ("settled", "published")
# A smaller tail, and above all an empty one, gives no guidance, so the moments are watched instead.
_NO_TAIL = 1e-12
_STEP = 1e-4  # in skewness and kurtosis, for central differences
# A point that allows no cross term mostly mirrors an earlier one, and says this much less.
_REPEAT = 1 / 3


class _Reading(NamedTuple):
    credit: float  # how far the point before this reading counts as evidence
    pf: float
    tail: float  # min(pf, 1 - pf), or 0 where there is none to watch
    moments: tuple[float, ...]


class Aim:
    def __init__(self, fit: Fit, limit: Limit | None) -> None:
        self.fit, self.limit, self.name = fit, limit, limit.name if limit else fit.name
        self._readings: list[_Reading] = []
        self.read(own=False, new_term=False)

    @property
    def pf(self) -> float:
        return self._readings[-1].pf

    @property
    def watches_pf(self) -> bool:
        return self._readings[-1].tail > 0

    @property
    def hazard(self) -> float:
        """The relative change of a watched tail for each std that the response shifts."""
        assert self._curve
        return self._curve.pdf(self._z) / self._readings[-1].tail

    def read(self, *, own: bool, new_term: bool) -> None:
        """Take note of the fit after a point, which is `own` if this aim chose it."""
        moments, (mean, std) = self.fit.moments, self.fit.mean_and_std
        self._curve = curve_of(moments)
        pf, tail, self.beyond_curve = math.nan, 0.0, False
        if self.limit and std:
            curve = self._curve or Curve(0, 3)
            self._z = (self.limit.bound - mean) / std
            below, above = curve.cdf(self._z), curve.sf(self._z)
            pf, tail = below if self.limit.sign > 0 else above, min(below, above)
            self.beyond_curve = not curve.lower < self._z < curve.upper
        elif self.limit:
            pf = float(self.limit.sign * (mean - self.limit.bound) <= 0)
        self._readings.append(
            _Reading(
                own * (1 if new_term else _REPEAT),
                pf,
                tail if self._curve and tail > _NO_TAIL else 0.0,
                (mean, std, moments.skewness or 0.0, moments.kurtosis or 0.0),
            )
        )

    def next_point(self) -> tuple[Levels, float | None]:
        """The most influential point, and its index |d pf / d response| if that chose it."""
        if not (self._curve and self.watches_pf):
            return self.fit.most_influential((1, 0, 1, 0))[0], None
        point, index = self.fit.most_influential(influence_cubic(self._curve, self._z))
        return point, index / self.fit.mean_and_std[1]

    def settled(self, stop: str, rtol: float) -> bool:
        if self.fit.complete:
            return True
        published = stop == "published"
        needed = 3 if published else max(3, 2 * len(self.fit.axes) / 3)
        window: list[_Reading] = []
        evidence = 0.0
        for reading in reversed(self._readings):
            window.append(reading)
            if evidence > needed - 1e-9:
                break
            evidence += math.ceil(reading.credit) if published else reading.credit
        else:
            return False
        if not self.watches_pf:
            _, std, _, kurtosis = window[0].moments
            columns = zip(*(reading.moments for reading in window), strict=True)
            return all(
                _spread(column) <= rtol * scale
                for column, scale in zip(columns, (std, std, 1, kurtosis), strict=True)
            )
        if published:
            return all(abs(new.pf - old.pf) < rtol * old.pf for new, old in pairwise(window))
        return _spread([reading.tail for reading in window]) <= rtol * window[0].tail


def _spread(values: Sequence[float]) -> float:
    return max(values) - min(values)


def influence_cubic(curve: Curve, limit: float) -> tuple[float, float, float, float]:
    """The change of P(z <= limit) by one point's standardised value z, over the point's weight.

    It is a cubic in z, since the four moments move as 1, z, 3*(z**2 - 1 - skewness*z) and
    4*(z**3 - skewness - kurtosis*z).
    """
    skewness, kurtosis = curve.skewness, curve.kurtosis
    step = min(_STEP, (kurtosis - skewness**2 - 1) / (4 + 4 * abs(skewness)))
    upper = curve.cdf(limit) > 0.5

    def below(skewness: float, kurtosis: float) -> float:
        """Up to a constant, and from the smaller tail."""
        near = Curve(skewness, kurtosis)
        return -near.sf(limit) if upper else near.cdf(limit)

    by_mean = -curve.pdf(limit)
    c2 = 1.5 * (below(skewness + step, kurtosis) - below(skewness - step, kurtosis)) / step
    c3 = 2 * (below(skewness, kurtosis + step) - below(skewness, kurtosis - step)) / step
    return by_mean - c2 - skewness * c3, limit * by_mean - skewness * c2 - kurtosis * c3, c2, c3
