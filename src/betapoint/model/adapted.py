"""Reads whatever a user gives as a variable: ours, one of scipy.stats, or a study file's table."""

from __future__ import annotations

import math
import warnings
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

Function = Callable[[Any], Any]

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
        if "self" in parameters:  # it would collide with the constructor's own argument
            raise ProblemError('unknown parameter "self".')
        return FAMILIES[checks.spelled("dist", given["dist"], FAMILIES)](**parameters)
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
        _ = self._marginal

    def __repr__(self) -> str:
        frozen = self._frozen
        if not hasattr(frozen, "dist"):
            return repr(frozen)
        given = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        return f"scipy.stats.{frozen.dist.name}({', '.join(given)})"

    def _build(self, p: dict[str, float]) -> Marginal:
        # SciPy warns of the far tails, where the table checks its answers anyway.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            source = self._source()
            shape = Shape("table", source.lower, source.upper, source=lambda: source)
            _ = shape.map
        return Marginal(shape, 1.0, source.lower, 0.0, source.upper)

    def _source(self) -> Source:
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
        lower = _true_end(frozen.cdf, frozen.pdf, lower, centre, high - low)
        upper = _true_end(sf, frozen.pdf, upper, centre, high - low)
        return Source(
            _precise_tail(frozen.cdf, frozen.pdf, lower, high - low),
            _precise_tail(sf, frozen.pdf, upper, high - low),
            *(lower, upper, centre, high - low),
        )


def _true_end(tail: Function, pdf: Function, end: float, centre: float, spread: float) -> float:
    """Where the density stops short, if SciPy calls that side unbounded (as for pearson3)."""
    if math.isfinite(end):
        return end
    inside, outside = centre, centre + math.copysign(1000 * spread, end)
    for _ in range(12):
        x = np.linspace(inside, outside, 65)
        last = np.flatnonzero(pdf(x) > 0).max(initial=0)
        if last == 64:
            return end
        inside, outside = x[last], x[last + 1]
    stops = pdf(inside) * spread > 1e-150 and tail(outside) == 0  # rather than underflows
    return float(outside) if stops else end


def _precise_tail(tail: Function, pdf: Function, end: float, spread: float) -> Function:
    """`tail`, but by integrating the density where SciPy has it only as 1 minus the other."""
    # The double exponential rule (Takahasi & Mori 1974), on (0, inf) or on (0, 1).
    t = np.arange(-128, 161) / 32
    nodes = np.exp(np.pi / 2 * np.sinh(t))
    weights = np.pi / 64 * np.cosh(t) * nodes
    if math.isfinite(end):
        nodes, weights = nodes / (1 + nodes), weights / (1 + nodes) ** 2

    def precise(x: Array) -> Array:
        p = np.array(tail(x), dtype=float)
        # 1 minus a number is a multiple of 2**-53, and nearly so after a log and an exp.
        units = np.ldexp(p, 55)
        coarse = (p < 1e-3) & (np.abs(units - np.rint(units)) <= 1e-14 * np.abs(units))
        if coarse.any():
            start = x[coarse, None]
            step = end - start
            if math.isinf(end):
                step = np.copysign(np.maximum(spread, np.abs(start) / 8), end)
            terms = np.nan_to_num(pdf(start + step * nodes), posinf=0) * weights * np.abs(step)
            integral = terms.sum(axis=1)
            error = np.abs(integral - 2 * terms[:, ::2].sum(axis=1))
            trusted = (error <= 1e-9 * integral + 1e-17) & (abs(integral - p[coarse]) < 1e-13)
            p[coarse] = np.where(trusted, integral, p[coarse])
        return p

    return precise
