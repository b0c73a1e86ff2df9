"""Measured values as a variable."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betapoint import checks, elements
from betapoint._types import Array
from betapoint.errors import ProblemError, listing
from betapoint.model.distribution import Distribution
from betapoint.model.fitting import FITS, RIVALS, fitted
from betapoint.model.shapes import Marginal


class Measured(Distribution):
    """Measured values, as the Pearson distribution with their four moments or as a fitted family.

    `fit` is "normal", "lognormal", "weibull", "gamma", "gumbel", "gumbel_min", "exponential" or
    "rayleigh", by maximum likelihood, or "best": that of the first six with the least statistic of
    Anderson and Darling (1954). Standard deviations are the sample ones (divided by n - 1).
    `distribution` is the outcome, and `anderson_darling` its statistic.

    Results warn when there are few values, or the curve does not fit them. A good fit still says
    little about tails beyond the data.

    Parameters
    ----------
    size : int, optional
        Makes an array of this many independent variables, each with this distribution.

    Examples
    --------
    >>> round(Measured([9.8, 10.1, 10.0, 10.3, 9.9, 10.2, 10.0, 9.7], fit="normal").std, 3)
    0.2
    """

    def __init__(self, values: ArrayLike, *, fit: str = "pearson", size: int | None = None) -> None:
        self._size = elements.common_size({}, size)
        fit = checks.spelled("fit", fit, [*FITS, "best"])
        self._values = _checked(values)
        self._fits = [fitted("normal" if fit == "best" else fit, self._values)]
        for family in RIVALS[1:] if fit == "best" else ():
            with suppress(ProblemError):  # it cannot describe these values
                self._fits.append(fitted(family, self._values))
        self._fits.sort(key=lambda item: item.anderson_darling)
        self.distribution, self.anderson_darling = self._fits[0][:2]
        vars(self).update(family=self.distribution.family, _given=self.distribution._given)
        self._notes = tuple(self._doubts())

    def __repr__(self) -> str:
        moments = f"mean={self.mean:.6g}, std={self.std:.6g}"
        return f"Measured({len(self._values)} values, {self.family}, {moments})"

    def _doubts(self) -> Iterator[str]:
        count, chosen = len(self._values), self._fits[0]
        if count < 30:
            yield f"{count} measurements say little about the tails; 30 or more are usual."
        lower, upper = self.support
        if outside := np.count_nonzero((self._values < lower) | (self._values > upper)):
            yield (
                f"the curve with the data's moments ends at {lower:.6g} and {upper:.6g}, and "
                f"{outside} of the measurements lie beyond. Its tails are too short."
            )
        if chosen.poor:
            yield (
                f"the {self.family} curve fits the measurements poorly: it misses their CDF by "
                f"{chosen.distance:.2f}, and Anderson-Darling is {chosen.anderson_darling:.3g}. "
                "They may follow another family, or come from more than one process."
            )
        tails = [0.001, 0.999]
        rivals = [
            item.distribution.family
            for item in self._fits[1:]
            if not item.poor
            and np.abs(item.distribution.ppf(tails) - self.ppf(tails)).max() > self.std / 2
        ]
        if rivals:
            yield (
                f"{self.family} fits best, but the measurements do not rule out {listing(rivals)}, "
                "with other tails. See whether that fit changes the answer."
            )

    def _build(self, p: dict[str, float]) -> Marginal:
        return self.distribution._build(p)

    def cdf(self, x: ArrayLike) -> Any:
        return self.distribution.cdf(x)

    def sf(self, x: ArrayLike) -> Any:
        return self.distribution.sf(x)

    def pdf(self, x: ArrayLike) -> Any:
        return self.distribution.pdf(x)

    def ppf(self, p: ArrayLike) -> Any:
        return self.distribution.ppf(p)

    def isf(self, p: ArrayLike) -> Any:
        return self.distribution.isf(p)


def _checked(values: ArrayLike) -> Array:
    try:
        data = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ProblemError(f"measured data must be numbers: {error}.") from None
    if data.ndim != 1:
        raise ProblemError(f"measured data must be one list, got the shape {data.shape}.")
    for place in np.flatnonzero(~np.isfinite(data))[:1]:
        raise ProblemError(f"measured value {place + 1} must be finite, got {data[place]}.")
    if (different := len(np.unique(data))) < 3:
        raise ProblemError(f"measured data needs 3 or more different values, got {different}.")
    if not 1e-100 < (size := np.abs(data).max()) < 1e100:
        raise ProblemError(f"measured values of the size {size:g} need other units.")
    return np.sort(data)
