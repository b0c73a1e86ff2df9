"""Reads whatever a user gives as a variable: ours, one of scipy.stats, or a study file's table."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from betapoint import checks
from betapoint.errors import ProblemError, located
from betapoint.model import families
from betapoint.model.distribution import Distribution
from betapoint.model.integrated import Function, from_density, precise_tail
from betapoint.model.pearson import Pearson
from betapoint.model.quantile_table import Source
from betapoint.model.shapes import Marginal, Shape

# Beside these, the families that define no CDF of their own.
_INTEGRATED = ("skewnorm", "geninvgauss", "genhyperbolic")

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
        each = _frozen_elements(given)
        return _Listed(each) if each else FromScipy(given)
    if isinstance(given, list | tuple) and given and not isinstance(given[0], Real):
        return _Listed(given)
    hint = ""
    if isinstance(given, Real) or checks.is_many(given):
        hint = " A value without scatter belongs in constants."
    elif hasattr(given, "pmf"):
        hint = " Discrete distributions have no map to normal space."
    raise ProblemError(f"expected a continuous distribution, got {checks.shown(given)}.{hint}")


class _Listed(Distribution):
    """An array, given as the distribution of each element."""

    def __init__(self, items: Sequence[object]) -> None:
        adapted: dict[int, Distribution] = {}  # one table for an object that is repeated
        for i, item in enumerate(items):
            if id(item) not in adapted:
                with located(f"element {i}"):
                    adapted[id(item)] = as_distribution(item)
        self._given, self._size = {}, len(items)
        self._each = tuple(adapted[id(item)] for item in items)


def _frozen_elements(frozen: Any) -> list[Any]:
    """Each element of a SciPy distribution whose parameters are 1-D arrays; else nothing."""
    if hasattr(frozen, "kwds"):
        make, args, named = frozen.dist, frozen.args, frozen.kwds
    else:  # the newer classes have no public record of their parameters
        make, args, named = type(frozen), (), getattr(frozen, "_original_parameters", {})
    columns = np.broadcast_arrays(*args, *named.values())
    if not columns or columns[0].ndim != 1 or hasattr(frozen, "_dist"):
        return []
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [make(*r[: len(args)], **dict(zip(named, r[len(args) :], strict=True))) for r in rows]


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
        except (RuntimeError, ValueError):  # SciPy's search for a quantile gave up
            low, centre, high = frozen.mean() + frozen.std() * np.array([-0.67, 0, 0.67])
        if not (lower < centre < upper and high > low):
            raise ProblemError(f"the parameters of {self!r} are out of range.")
        if hasattr(frozen, "pmf") and frozen.pmf(centre) > 0:
            raise ProblemError("discrete distributions have no map to normal space.")
        lower = _true_end(frozen.cdf, frozen.pdf, lower, centre, high - low)
        upper = _true_end(sf, frozen.pdf, upper, centre, high - low)
        source = Source(
            precise_tail(frozen.cdf, frozen.pdf, lower, high - low),
            precise_tail(sf, frozen.pdf, upper, high - low),
            *(lower, upper, centre, high - low),
        )
        return (_integrates(frozen) and from_density(frozen.pdf, source)) or source


def _integrates(frozen: Any) -> bool:
    """SciPy finds its CDF by a quadrature for each point, which is slow and noisy."""
    family = getattr(frozen, "dist", None)
    definer = getattr(getattr(family, "_cdf", None), "__qualname__", "")
    return definer == "rv_continuous._cdf" or getattr(family, "name", "") in _INTEGRATED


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
