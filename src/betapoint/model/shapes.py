"""Distributions without location and scale, shared by all the variables that have them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from betapoint._core import normal
from betapoint._core.marginal import Map
from betapoint._core.pearson import Curve
from betapoint._types import Array
from betapoint.model.quantile_table import Source, tabulate

INF = math.inf
# From about ten times this shape on, SciPy's incomplete gamma function is wrong in the tails.
_NEARLY_NORMAL = 2e4
_recent = lru_cache(maxsize=256)


class ShapeMoments(NamedTuple):
    """NaN where a moment does not exist. From skewness on they are standardised."""

    mean: float
    std: float
    skewness: float
    kurtosis: float
    fifth: float


class Shape:
    """A variable z, as a map from the standard normal. Costly parts are built on first use."""

    def __init__(
        self,
        kind: str,
        lower: float,
        upper: float,
        parameter: float = 0.0,
        moments: ShapeMoments | None = None,
        source: Callable[[], Source] | None = None,
        standardised: bool = False,
    ) -> None:
        """`standardised` says that `source` has no bounds and is of (z - mean)/std."""
        self.kind, self.lower, self.upper, self.parameter = kind, lower, upper, parameter
        self._source, self._standardised = source, standardised
        if moments:
            self.moments = moments

    @cached_property
    def _built(self) -> tuple[Map, Array]:
        if self._source:
            place = self.moments[:2] if self._standardised else (0.0, 1.0)
            return tabulate(self._source(), *place)
        return Map(self.kind, self.lower, self.upper, self.parameter), np.array([-37.0, 37.0])

    @property
    def map(self) -> Map:
        return self._built[0]

    def quadrature(self, panel: float = 0.5) -> tuple[Array, Array, Array]:
        """u, z and weights of a rule for expectations, with a break at each kink of the map."""
        edges = self._built[1]
        grid = np.arange(-37, 37, panel)
        kinks = [normal.quantile(self.parameter)] if self.kind == "triangular" else []
        edges = np.unique(np.r_[edges, grid, kinks].clip(edges[0], edges[-1]))
        if math.isfinite(self.lower):
            edges = np.unique(np.r_[grid[grid < edges[0]], edges])
        if math.isfinite(self.upper):
            edges = np.unique(np.r_[edges, grid[grid > edges[-1]]])
        nodes, weights = _gauss_legendre()
        half = np.diff(edges)[:, None] / 2
        u = (edges[:-1, None] + half * (1 + nodes)).ravel()
        return u, self.map(u)[0], (half * weights).ravel() * np.exp(-u * u / 2) / math.tau**0.5

    @cached_property
    def moments(self) -> ShapeMoments:
        _, z, weights = self.quadrature()
        median = float(self.map(0.0)[0])
        # Scaled so that fifth powers stay in range whatever the units.
        size = float(np.diff(self.map([-1.0, 1.0])[0])[0]) or 1.0

        def expected(values: Array, power: int) -> float:
            with np.errstate(all="ignore"):
                terms = (values * weights ** (1 / power)) ** power
                # If the far ends still count, the integral diverges or is out of reach.
                ends = np.abs(terms[:10]).sum() + np.abs(terms[-10:]).sum()
                return float(terms.sum()) if ends < 1e-6 * np.abs(terms).sum() else math.nan

        mean = median + size * expected((z - median) / size, 1)
        std = size * math.sqrt(expected((z - mean) / size, 2))
        return ShapeMoments(mean, std, *(expected((z - mean) / std, k) for k in (3, 4, 5)))

    @cached_property
    def hermite(self) -> Array:
        """Coefficients 1 to 200 of the standardised z(u) in orthonormal Hermite polynomials."""
        u, z, weights = self.quadrature(0.25)
        near = np.abs(u) < 30
        u, weighted = u[near], ((z - self.moments.mean) / self.moments.std * weights)[near]
        found = []
        before, current = np.ones_like(u), u
        for k in range(1, 201):
            found.append(weighted @ current)
            before, current = current, (u * current - math.sqrt(k) * before) / math.sqrt(k + 1)
        return np.array(found)


@cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(10)


class Marginal(NamedTuple):
    """A variable with all its parameters known: x = location + scale*z, between two bounds."""

    shape: Shape
    scale: float
    lower: float
    location: float
    upper: float

    @property
    def mean(self) -> float:
        return self.location + self.scale * self.shape.moments.mean

    @property
    def std(self) -> float:
        return self.scale * self.shape.moments.std

    @property
    def placement(self) -> tuple[Map, float, float, float, float]:
        """As Transform takes it."""
        return (self.shape.map, *self[1:])


def placed(shape: Shape, location: float, scale: float) -> Marginal:
    if scale == 0:
        return Marginal(NORMAL, 0.0, location, location, location)
    lower, upper = location + scale * shape.lower, location + scale * shape.upper
    return Marginal(shape, scale, lower, location, upper)


def between(shape: Shape, lower: float, upper: float) -> Marginal:
    """A shape on [0, 1], stretched to these bounds."""
    return placed(shape, lower, upper - lower)._replace(upper=upper)


def matched(shape: Shape, mean: float, std: float) -> Marginal:
    scale = std / shape.moments.std
    return placed(shape, mean - scale * shape.moments.mean, scale)


def _pearson_moments(mean: float, std: float, skewness: float, kurtosis: float) -> ShapeMoments:
    """In Pearson's system, the fifth moment follows from the others."""
    rest = 18 + 6 * skewness**2 - 2 * kurtosis
    top = 4 * skewness * (4 * kurtosis - 3 * skewness**2 + kurtosis * (kurtosis + 3))
    return ShapeMoments(mean, std, skewness, kurtosis, top / rest if rest > 0 else math.nan)


NORMAL = Shape("normal", -INF, INF, moments=ShapeMoments(0.0, 1.0, 0.0, 3.0, 0.0))
UNIFORM = Shape("uniform", 0.0, 1.0, moments=ShapeMoments(0.5, 12**-0.5, 0.0, 1.8, 0.0))
GUMBEL = Shape("gumbel", -INF, INF)
GUMBEL_MIN = Shape("gumbel_min", -INF, INF)


@_recent
def lognormal(sigma: float) -> Shape:
    e = math.expm1(sigma**2)
    cv, mean = math.sqrt(e), math.exp(sigma**2 / 2)
    kurtosis = 3 + e * (16 + e * (15 + e * (6 + e)))
    fifth = 30 + e * (135 + e * (222 + e * (205 + e * (120 + e * (45 + e * (10 + e))))))
    moments = ShapeMoments(mean, mean * cv, cv * (3 + e), kurtosis, cv * fifth)
    return Shape("lognormal", 0.0, INF, sigma, moments)


@_recent
def triangular(mode: float) -> Shape:
    spread = 1 - mode + mode**2
    skewness = 2**0.5 * (1 - 2 * mode) * (1 + mode) * (2 - mode) / (5 * spread**1.5)
    moments = ShapeMoments((1 + mode) / 3, (spread / 18) ** 0.5, skewness, 2.4, skewness * 40 / 7)
    return Shape("triangular", 0.0, 1.0, mode, moments)


def normal_mass(lower: float, upper: float) -> float:
    if lower + upper > 0:
        lower, upper = -upper, -lower
    half = (upper - lower) / 2
    if half * max(1, -lower) < 0.1:  # the difference would cancel
        nodes, weights = _gauss_legendre()
        return half * float(weights @ [normal.pdf(lower + half * (1 + t)) for t in nodes])
    return normal.cdf(upper) - normal.cdf(lower)


@_recent
def truncated(lower: float, upper: float) -> Shape:
    return Shape("truncated", lower, upper, normal_mass(lower, upper))


@_recent
def gapped(kept: float) -> Shape:
    return Shape("gapped", -INF, INF, kept)


@_recent
def weibull(shape: float) -> Shape:
    exponential = ShapeMoments(1.0, 1.0, 2.0, 9.0, 44.0) if shape == 1 else None
    return Shape("weibull", 0.0, INF, shape, exponential)


def _nearly_normal(upper: float, moments: ShapeMoments) -> Shape:
    """A gamma or a beta as a Pearson curve, whose bounds are too far out to be reached."""
    curve = Curve(moments.skewness, moments.kurtosis)
    source = Source(curve.cdf, curve.sf, -INF, INF, 0.0, 1.0)
    return Shape("table", 0.0, upper, moments=moments, source=lambda: source, standardised=True)


@_recent
def gamma(shape: float) -> Shape:
    def source() -> Source:
        from scipy.special import gammainc, gammaincc

        return Source(
            lambda z: gammainc(shape, z), lambda z: gammaincc(shape, z), 0, INF, shape, std
        )

    std = shape**0.5
    moments = _pearson_moments(shape, std, 2 / std, 3 + 6 / shape)
    if shape > _NEARLY_NORMAL:
        return _nearly_normal(INF, moments)
    return Shape("table", 0.0, INF, moments=moments, source=source)


@_recent
def beta(a: float, b: float) -> Shape:
    n = a + b
    mean, std = a / n, math.sqrt(a * b / (n + 1)) / n
    skewness = 2 * (b - a) / (n + 2) * math.sqrt((n + 1) / (a * b))
    kurtosis = 3 * ((n + 1) + (n + 2) * skewness**2 / 2) / (n + 3)

    def source() -> Source:
        from scipy.special import betainc, betaincc

        def by_gap(gap: Array) -> tuple[Array, Array]:
            return betaincc(b, a, gap), betainc(b, a, gap)

        return Source(
            lambda z: betainc(a, b, z), lambda z: betaincc(a, b, z), 0, 1, mean, std, by_gap
        )

    moments = _pearson_moments(mean, std, skewness, kurtosis)
    if min(a, b) > _NEARLY_NORMAL:
        return _nearly_normal(1.0, moments)
    return Shape("table", 0.0, 1.0, moments=moments, source=source)


@_recent
def pearson(skewness: float, kurtosis: float) -> Shape:
    curve = Curve(skewness, kurtosis)
    if curve.type == "normal":
        return NORMAL
    source = Source(curve.cdf, curve.sf, curve.lower, curve.upper, 0.0, 1.0)
    moments = _pearson_moments(0.0, 1.0, skewness, kurtosis)
    return Shape("table", curve.lower, curve.upper, moments=moments, source=lambda: source)
