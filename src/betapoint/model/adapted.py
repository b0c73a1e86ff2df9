"""Reads whatever a user gives as a variable: ours, one of scipy.stats, or a study file's table."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.model import families
from betapoint.model.distribution import Distribution
from betapoint.model.pearson import Pearson
from betapoint.model.quantile_table import Source
from betapoint.model.shapes import Marginal, Shape

FAMILIES: dict[str, type[Distribution]] = {
    kind.family: kind
    for kind in (*vars(families).values(), Pearson)
    if isinstance(kind, type) and hasattr(kind, "family")
}


def as_distribution(given: object) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if isinstance(given, Mapping):
        if "dist" not in given:
            raise ProblemError('"dist" is missing. Write, for example, dist = "normal".')
        parameters = {str(key): value for key, value in given.items() if key != "dist"}
        return FAMILIES[checks.one_of("dist", given["dist"], FAMILIES)](**parameters)
    if all(hasattr(given, name) for name in ("cdf", "pdf", "support")):
        return FromScipy(given)
    hint = ""
    if isinstance(given, Real):
        hint = " A value without scatter belongs in constants."
    elif hasattr(given, "pmf"):
        hint = " Discrete distributions have no map to normal space."
    raise ProblemError(f"expected a continuous distribution, got {checks.shown(given)}.{hint}")


class FromScipy(Distribution):
    """A frozen continuous distribution of scipy.stats, tabulated."""

    family = "scipy.stats distribution"

    def __init__(self, frozen: Any) -> None:
        self._frozen, self._given = frozen, {}
        _ = self._marginal.shape.map

    def __repr__(self) -> str:
        frozen = self._frozen
        if not hasattr(frozen, "dist"):
            return repr(frozen)
        given = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        return f"scipy.stats.{frozen.dist.name}({', '.join(given)})"

    def _build(self, p: dict[str, float]) -> Marginal:
        frozen = self._frozen
        # SciPy's newer classes spell these two differently.
        ppf = getattr(frozen, "ppf", None) or frozen.icdf
        sf = getattr(frozen, "sf", None) or frozen.ccdf
        try:
            lower, upper = map(float, frozen.support())
            low, centre, high = (float(ppf(share)) for share in (0.25, 0.5, 0.75))
        except TypeError:
            raise ProblemError(
                "a scipy.stats distribution must be frozen with one number for each parameter, "
                "as in scipy.stats.gamma(2.5, scale=3)."
            ) from None
        if not (lower < centre < upper and high > low):
            raise ProblemError(f"the parameters of {self!r} are out of range.")
        if hasattr(frozen, "pmf") and frozen.pmf(centre) > 0:
            raise ProblemError("discrete distributions have no map to normal space.")
        source = Source(
            _precise_tail(frozen.cdf, frozen.pdf, lower, high - low),
            _precise_tail(sf, frozen.pdf, upper, high - low),
            *(lower, upper, centre, high - low),
        )
        return Marginal(Shape("table", lower, upper, source=lambda: source), 1.0, lower, 0.0, upper)


def _precise_tail(
    tail: Callable[[Array], Array], pdf: Callable[[Array], Array], end: float, spread: float
) -> Callable[[Array], Array]:
    """`tail`, but by integrating the density where SciPy has it only as 1 minus the other."""

    def along(t: Any, start: Any, step: Any) -> Any:
        return pdf(start + step * t)

    def precise(x: Array) -> Array:
        from scipy.integrate import tanhsinh

        p = np.array(tail(x), dtype=float)
        coarse = (p < 1e-3) & (np.ldexp(p, 55) % 1 == 0)
        if coarse.any():
            start = x[coarse]
            if math.isfinite(end):
                step, last = end - start, 1.0
            else:
                step, last = np.copysign(np.maximum(spread, np.abs(start) / 8), end), math.inf
            found = tanhsinh(along, 0, last, args=(start, step), rtol=1e-13, maxlevel=6)
            integral = found.integral * np.abs(step)
            trusted = (found.error <= 1e-9 * found.integral) & (abs(integral - p[coarse]) < 1e-13)
            p[coarse] = np.where(trusted, integral, p[coarse])
        return p

    return precise
