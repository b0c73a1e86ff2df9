"""The named distributions. `Distribution` explains the parameters that they share."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from betapoint._core import normal
from betapoint.model import shapes
from betapoint.model.distribution import Distribution, Parameter
from betapoint.model.shapes import INF, Marginal, Shape, between, matched, placed


class Normal(Distribution):
    """The normal distribution.

    >>> Normal(nominal=10, tolerance=[-1, 5]).mean
    12.0
    """

    family = "normal"
    _forms = ("mean std", "mu sigma")

    def _build(self, p: dict[str, float]) -> Marginal:
        if "mu" in p:
            return placed(shapes.NORMAL, p["mu"], self._positive(p, "sigma"))
        return placed(shapes.NORMAL, p["mean"], p["std"])


class _FromBelow(Distribution):
    """A family that starts at `lower`, which is 0 unless given or implied."""

    def _rise(self, p: dict[str, float]) -> float:
        """How far the mean lies above the lower bound."""
        lower = p.get("lower", 0.0)
        if not p["mean"] > lower:
            hint = 'Use "normal" for a quantity that can be negative.' * ("lower" not in p)
            self._refuse(f"mean > {lower:g}", p["mean"], hint)
        return p["mean"] - lower

    def _shape_of(self, parameter: float) -> Shape:
        raise NotImplementedError

    def _parameter_for(self, cv: float) -> float:
        raise NotImplementedError

    def _build(self, p: dict[str, float]) -> Marginal:
        lower = p.get("lower", 0.0)
        if "shape" not in p:
            cv = p["std"] / self._rise(p)
            if cv < 1e-15:
                return placed(shapes.NORMAL, p["mean"], p["std"])
            p = {"mean": p["mean"], "lower": lower, "shape": self._parameter_for(cv)}
        shape = self._shape_of(self._positive(p, "shape"))
        if "std" in p:
            return matched(shape, p["mean"], p["std"])
        if "mean" in p:
            return placed(shape, lower, self._rise(p) / shape.moments.mean)
        scale = 1 / self._positive(p, "rate") if "rate" in p else self._positive(p, "scale")
        return placed(shape, lower, scale)


class LogNormal(_FromBelow):
    """A variable whose logarithm is normal, with mean `mu` and standard deviation `sigma`.

    >>> round(LogNormal(5, 0.5).ppf(0.5), 4)
    4.9752
    """

    family = "lognormal"
    _forms = ("mean std [lower]", "mu sigma [lower]")

    def _shape_of(self, parameter: float) -> Shape:
        return shapes.lognormal(parameter)

    def _parameter_for(self, cv: float) -> float:
        return math.sqrt(math.log1p(cv * cv))

    def _build(self, p: dict[str, float]) -> Marginal:
        if "mu" in p:
            p = p | {"shape": self._positive(p, "sigma"), "scale": math.exp(p["mu"])}
        return super()._build(p)


class Gamma(_FromBelow):
    """The gamma distribution. With `mean`, `std` and `shape` it is shifted to fit.

    >>> Gamma(shape=4, scale=0.5).std
    1.0
    """

    family = "gamma"
    _forms = ("mean std [lower]", "mean std shape", "shape scale [lower]", "shape rate [lower]")

    def _shape_of(self, parameter: float) -> Shape:
        return shapes.gamma(parameter)

    def _parameter_for(self, cv: float) -> float:
        return cv**-2


class Weibull(_FromBelow):
    """The Weibull distribution of smallest values. With `mean`, `std` and `shape` it is shifted.

    >>> round(Weibull(shape=2, scale=3).cdf(3), 4)
    0.6321
    """

    family = "weibull"
    _forms: ClassVar[tuple[str, ...]] = (
        "mean std [lower]",
        "mean std shape",
        "shape scale [lower]",
    )

    def _shape_of(self, parameter: float) -> Shape:
        return shapes.weibull(parameter)

    def _parameter_for(self, cv: float) -> float:
        from scipy.optimize import brentq

        def miss(t: float) -> float:
            # log(1 + cv^2) at shape 1/t. For small t, lgamma's rounding would swamp it.
            if t < 1e-3:
                series = 1.6449340668482264 - t * (2.4041138063191885 - t * 3.788131317988984)
                return t * t * (series - t**3 * 6.22156653086022) - math.log1p(cv * cv)
            return math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - math.log1p(cv * cv)

        if cv > 1000:
            self._refuse("std below 1000 times the mean", cv)
        return 1 / float(brentq(miss, 0, 20, xtol=1e-300, rtol=1e-15, maxiter=500))


class Exponential(Weibull):
    """The exponential distribution. With both `mean` and `std` it starts at `mean - std`.

    >>> Exponential(5, 2).support
    (3.0, inf)
    """

    family = "exponential"
    _forms = ("mean std", "mean [lower]", "rate [lower]", "scale [lower]")

    def _build(self, p: dict[str, float]) -> Marginal:
        return super()._build(p | {"shape": 1.0})


class Rayleigh(Weibull):
    """The Rayleigh distribution. With both `mean` and `std` it is shifted to fit.

    >>> round(Rayleigh(101.6, 0.0793).support[0], 6)
    101.448294
    """

    family = "rayleigh"
    _forms = ("mean std", "mean [lower]", "scale [lower]")

    def _build(self, p: dict[str, float]) -> Marginal:
        if "scale" in p:
            p = p | {"scale": self._positive(p, "scale") * math.sqrt(2)}
        return super()._build(p | {"shape": 2.0})


class Gumbel(Distribution):
    """The Gumbel distribution of largest values; `loc` is its mode.

    >>> round(Gumbel(1500, 350).sf(3000), 6)
    0.0023
    """

    family = "gumbel"
    _forms = ("mean std", "loc scale")
    _shape = shapes.GUMBEL

    def _build(self, p: dict[str, float]) -> Marginal:
        if "loc" in p:
            return placed(self._shape, p["loc"], self._positive(p, "scale"))
        return matched(self._shape, p["mean"], p["std"])


class GumbelMin(Gumbel):
    """The Gumbel distribution of smallest values; `loc` is its mode.

    >>> round(GumbelMin(0, 1).skewness, 4)
    -1.1395
    """

    family = "gumbel_min"
    _shape = shapes.GUMBEL_MIN


class _Bounded(Distribution):
    def _bounds(self, p: dict[str, float], lower: float, upper: float) -> tuple[float, float]:
        lower, upper = p.get("lower", lower), p.get("upper", upper)
        if lower > upper:
            self._refuse("lower <= upper", [lower, upper])
        return lower, upper


class Uniform(_Bounded):
    """Equally likely between `lower` and `upper`. A tolerance band is its whole range.

    >>> Uniform(2, 4).mean
    3.0
    """

    family = "uniform"
    _forms = ("lower upper", "mean std")

    def __init__(
        self, lower: Parameter | None = None, upper: Parameter | None = None, **parameters: Any
    ) -> None:
        super().__init__(lower=lower, upper=upper, **parameters)

    def _band(self, lower: float, upper: float, width: float) -> dict[str, float]:
        return {"lower": lower, "upper": upper}

    def _build(self, p: dict[str, float]) -> Marginal:
        if "mean" in p:
            return matched(shapes.UNIFORM, p["mean"], p["std"])
        return between(shapes.UNIFORM, *self._bounds(p, 0, 1))


class Triangular(_Bounded):
    """A triangle, symmetric unless `mode` is given. A tolerance band is its whole range.

    >>> Triangular(0, 3, 3).mean
    2.0
    """

    family = "triangular"
    _forms = ("lower [mode] upper", "mean std")
    _band = Uniform._band

    def __init__(
        self,
        lower: Parameter | None = None,
        mode: Parameter | None = None,
        upper: Parameter | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(lower=lower, mode=mode, upper=upper, **parameters)

    def _build(self, p: dict[str, float]) -> Marginal:
        if "mean" in p:
            return matched(shapes.triangular(0.5), p["mean"], p["std"])
        lower, upper = self._bounds(p, 0, 1)
        if not lower <= p.get("mode", lower) <= upper:
            self._refuse(f"a mode between {lower:g} and {upper:g}", p["mode"])
        mode = (p["mode"] - lower) / (upper - lower) if "mode" in p and upper > lower else 0.5
        return between(shapes.triangular(mode), lower, upper)


class Beta(_Bounded):
    """The beta distribution. Any two of its moments, its shapes and its bounds define it.

    The bounds are 0 and 1 unless given or implied.

    >>> round(Beta(55.29, 0.0793, alpha=5, beta=5).support[1], 4)
    55.553
    """

    family = "beta"
    _forms = ("mean std alpha beta", "mean std [lower] [upper]", "alpha beta [lower] [upper]")

    def _build(self, p: dict[str, float]) -> Marginal:
        lower, upper = self._bounds(p, 0.0, 1.0)
        if "alpha" in p:
            shape = shapes.beta(self._positive(p, "alpha"), self._positive(p, "beta"))
            if "mean" in p:
                return matched(shape, p["mean"], p["std"])
            return between(shape, lower, upper)
        mean, std = p["mean"], p["std"]
        if not lower < mean < upper:
            hint = "Give lower and upper, or alpha and beta."
            self._refuse(f"a mean between {lower:g} and {upper:g}", mean, hint)
        if std == 0:
            return placed(shapes.NORMAL, mean, 0)
        largest = math.sqrt((mean - lower) * (upper - mean))
        if std >= largest:
            self._refuse(f"std below {largest:g} with this mean and these bounds", std)
        size = ((largest / std) ** 2 - 1) / (upper - lower)
        return between(shapes.beta(size * (mean - lower), size * (upper - mean)), lower, upper)


class TruncatedNormal(_Bounded):
    """A normal distribution cut off at `lower`, `upper` or both, as by inspection.

    `mu` and `sigma` describe it before the cut; `mean` and `std`, after. With `nominal` and
    `tolerance` alone, the band is six `sigma` wide and is where the cuts are.

    >>> round(TruncatedNormal(mu=0, sigma=1, lower=0).mean, 4)
    0.7979
    """

    family = "truncated_normal"
    _forms = ("mean std [lower] [upper]", "mu sigma [lower] [upper]")

    def _band(self, lower: float, upper: float, width: float) -> dict[str, float]:
        return {"mu": (lower + upper) / 2, "sigma": width / 6, "lower": lower, "upper": upper}

    def _build(self, p: dict[str, float]) -> Marginal:
        if "lower" not in p and "upper" not in p:
            self._refuse("lower, upper or both", p)
        lower, upper = self._bounds(p, -INF, INF)
        if lower == upper == p.get("mean", lower):
            return placed(shapes.NORMAL, lower, 0)
        if "mu" in p:
            mu, sigma = p["mu"], self._positive(p, "sigma")
        else:
            if not lower < p["mean"] < upper:
                self._refuse(f"a mean between {lower:g} and {upper:g}", p["mean"])
            if p["std"] == 0:
                return placed(shapes.NORMAL, p["mean"], 0)
            mu, sigma = self._parent(p["mean"], p["std"], lower, upper)
        shape = shapes.truncated((lower - mu) / sigma, (upper - mu) / sigma)
        if shape.parameter < 1e-100:
            self._refuse("bounds that keep some of the normal distribution", [lower, upper])
        return Marginal(shape, sigma, lower, mu, upper)

    def _parent(self, mean: float, std: float, lower: float, upper: float) -> tuple[float, float]:
        """Newton's method on the natural parameters, in which the problem is convex."""
        nodes, weights = np.polynomial.legendre.leggauss(200)
        low, high = max((lower - mean) / std, -45), min((upper - mean) / std, 45)
        z = low + (high - low) * (nodes + 1) / 2
        statistics = np.array([z, z * z - 1])
        natural = np.array([0.0, -0.5])
        for _ in range(100):
            share = weights * np.exp(natural @ statistics - (natural @ statistics).max())
            share /= share.sum()
            miss = statistics @ share
            if np.abs(miss).max() < 1e-13:
                variance = -0.5 / natural[1]
                return mean + std * natural[0] * variance, std * math.sqrt(variance)
            step = np.linalg.solve(np.cov(statistics, aweights=share, bias=True), -miss)
            natural += step * (min(1.0, -0.7 * natural[1] / step[1]) if step[1] > 0 else 1.0)
            if natural[1] > -1e-6:
                break
        hint = "mean and std are those after the cut; for those before it, give mu and sigma."
        self._refuse("a smaller std with this mean and these bounds", std, hint)


class GappedNormal(Distribution):
    """A normal distribution with its centre missing, as when the best parts were sorted out.

    `removed` is the share of the parts that were, and `gap` the whole width that they filled.
    `mu` and `sigma` describe the parts before sorting; `mean` and `std`, after.

    >>> GappedNormal(mu=10, sigma=2, removed=0.1).pdf(10.1)
    0.0
    """

    family = "gapped_normal"
    _forms = ("mean std removed", "mu sigma removed", "mu sigma gap")

    def _build(self, p: dict[str, float]) -> Marginal:
        if "gap" in p:
            width = p["gap"] / self._positive(p, "sigma")
            if not 0 <= width <= 40:
                self._refuse("a gap from 0 to 40 sigma", p["gap"])
            shape = shapes.gapped(2 * normal.cdf(-width / 2))
        else:
            if not 0 <= p["removed"] < 1:
                self._refuse("a removed share from 0 to below 1", p["removed"])
            shape = shapes.gapped(1 - p["removed"])
        if "mu" in p:
            return placed(shape, p["mu"], self._positive(p, "sigma"))
        return placed(shape, p["mean"], p["std"] / shape.moments.std)
