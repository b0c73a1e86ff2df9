"""The Pearson system as a distribution, and measured data by way of it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betapoint._core.pearson import Curve
from betapoint._core.pearson_front import Front
from betapoint.errors import ProblemError
from betapoint.model import shapes
from betapoint.model.distribution import Distribution
from betapoint.model.shapes import Marginal


def _floats(values: ArrayLike) -> Any:
    return float(values) if isinstance(values, int | float) else np.asarray(values, dtype=float)


class Pearson(Front, Distribution):
    """The one distribution of Pearson's (1895) system that has these four moments.

    `kurtosis` is 3 for a normal distribution. Four moments do not fix a tail, so probabilities
    far out in it are an extrapolation, however precisely they are worked out.

    >>> curve = Pearson(0, 1, 0.5, 4)
    >>> curve.type, round(curve.cdf(-2), 7)
    ('IV', 0.0134238)
    """

    family = "pearson"
    _forms = ("mean std skewness kurtosis",)

    _read = Distribution.__init__

    @cached_property
    def _given(self) -> dict[str, Any]:  # type: ignore[override]
        return dict(zip(self._forms[0].split(), self._four, strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return Distribution.__getstate__(self) | {"_given": self._given}

    def _build(self, p: dict[str, float]) -> Marginal:
        least = p["skewness"] ** 2 + 1
        if not p["kurtosis"] > least:
            hint = "A normal distribution has kurtosis 3, not 0."
            self._refuse(f"kurtosis > skewness**2 + 1 = {least:g}", p["kurtosis"], hint)
        return shapes.placed(shapes.pearson(p["skewness"], p["kurtosis"]), p["mean"], p["std"])

    @cached_property
    def _curve(self) -> Curve:
        return Curve(self.skewness, self.kurtosis)

    @property
    def type(self) -> str:
        """A Roman numeral from "I" to "VII", or "normal"."""
        return self._curve.type

    def _standard(self, x: ArrayLike) -> Any:
        return (_floats(x) - self.mean) / self.std

    def _cdf(self, x: ArrayLike) -> Any:
        return self._curve.cdf(self._standard(x)) if self.std else Distribution.cdf(self, x)

    def _sf(self, x: ArrayLike) -> Any:
        return self._curve.sf(self._standard(x)) if self.std else Distribution.sf(self, x)

    def pdf(self, x: ArrayLike) -> Any:
        return self._curve.pdf(self._standard(x)) / self.std if self.std else super().pdf(x)

    def ppf(self, p: ArrayLike) -> Any:
        return self.mean + self.std * self._curve.ppf(_floats(p)) if self.std else super().ppf(p)

    def isf(self, p: ArrayLike) -> Any:
        return self.mean + self.std * self._curve.isf(_floats(p)) if self.std else super().isf(p)


class Measured(Pearson):
    """Measured values, as the Pearson distribution with their four moments.

    The standard deviation is the sample one (divided by n - 1). Results warn when there are few
    values, or when the curve does not fit them.

    >>> round(Measured([9.8, 10.1, 10.0, 10.3, 9.9, 10.2, 10.0, 9.7]).std, 3)
    0.2
    """

    def __init__(self, values: ArrayLike) -> None:
        try:
            data = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise ProblemError(f"measured data must be numbers: {error}.") from None
        if data.ndim != 1:
            raise ProblemError(f"measured data must be one list, got the shape {data.shape}.")
        for place in np.flatnonzero(~np.isfinite(data))[:1]:
            raise ProblemError(f"measured value {place + 1} must be finite, got {data[place]}.")
        if len(np.unique(data)) < 3:
            raise ProblemError(
                f"measured data needs 3 or more different values, got {len(np.unique(data))}."
            )
        z = (data - data.mean()) / data.std()
        moments = data.mean(), data.std(ddof=1), np.mean(z**3), np.mean(z**4)
        super().__init__(*map(float, moments))
        self._values = np.sort(data)

    def __repr__(self) -> str:
        return f"Measured({len(self._values)} values, mean={self.mean:.6g}, std={self.std:.6g})"

    @cached_property
    def _notes(self) -> tuple[str, ...]:  # type: ignore[override]
        count = len(self._values)
        notes = []
        if count < 30:
            notes.append(f"{count} measurements say little about the tails; 30 or more are usual.")
        lower, upper = self.support
        outside = np.count_nonzero((self._values < lower) | (self._values > upper))
        if outside:
            notes.append(
                f"the curve with the data's moments ends at {lower:.6g} and {upper:.6g}, and "
                f"{outside} of the measurements lie beyond. Its tails are too short."
            )
        # Kolmogorov's distance at the 1% level, taken mid-step so that rounded data can pass.
        levels, ties = np.unique(self._values, return_counts=True)
        distance = np.abs(self.cdf(levels) - (np.cumsum(ties) - ties / 2) / count).max()
        if distance > max(1.63 / math.sqrt(count), 0.02):
            notes.append(
                f"the curve with the data's moments misses their CDF by {distance:.2f}. "
                "They may come from more than one process."
            )
        return tuple(notes)
