"""The Pearson system as a distribution."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betapoint._core.pearson import Curve
from betapoint._core.pearson_front import Front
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
