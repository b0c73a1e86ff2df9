"""Ordinary kriging, fitted by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.compiler.graph import Graph
from betapoint.errors import ProblemError
from betapoint.model.functions import EPSILON
from betapoint.surrogate.base import Points, Surrogate
from betapoint.surrogate.runs import numbers, read_points

if TYPE_CHECKING:
    from betapoint._core.kriging import Process

MOST_POINTS = 5000
_FEW = 40  # points, below which the likelihood often has several peaks
_THETAS = math.log(1e-7), math.log(300)
# The log likelihood that noise must gain for each factor of e in its variance. So values are
# interpolated unless they give good reason not to be.
_NOISE_PRICE = 0.25


class Kriging(Surrogate):
    """A smooth surrogate that knows its own uncertainty (Sacks, Welch, Mitchell & Wynn 1989).

    `points` holds each input's values by name, and `values` the response's. The correlation is
    Gaussian, with a length for each input, found by maximum likelihood. It passes through the
    runs unless they are clearly noisy; repeated points are averaged. It suits up to some twenty
    inputs, and misleads at kinks and jumps, and outside `box`, where it falls back to a constant.

    >>> fitted = Kriging({"x": [0, 0.5, 0.5, 1]}, [0, 1, 1, 0])
    >>> print(round(fitted.predict({"x": 0.5}), 6))
    1.0
    """

    kind = "kriging"
    _most_noise = 1.0  # as a share of the process's variance
    # The log likelihood a point that noise must gain as well. A little noise flatters a smooth
    # model too, whose interpolant nevertheless predicts better; real noise gains far more.
    _evidence = 1 / 3

    @cached_property
    def _process(self) -> Process:
        from betapoint._core.kriging import Process  # it loads scipy.linalg

        if len(self._y) > MOST_POINTS:
            raise ProblemError(
                f"kriging takes at most {MOST_POINTS:,} points, got {len(self._y):,}. Use some of "
                "them, or a response surface."
            )
        return Process(self._z, self._y)

    def _fit(self, like: Self | None) -> None:
        from scipy.optimize import minimize

        process, (size, count) = self._process, self._z.shape
        least, most = math.log((20 + count) * EPSILON), math.log(self._most_noise)

        def cost(logs: Array) -> float:
            unlikely = process.condition(np.exp(logs[:-1]), math.exp(logs[-1]))
            return float((unlikely + _NOISE_PRICE * logs[-1]) / count)

        def with_slopes(logs: Array) -> tuple[float, Array]:
            value = cost(logs)
            if value == math.inf:
                return 1e3, np.zeros(size + 1)
            slopes = process.slopes()
            slopes[-1] += _NOISE_PRICE
            return value, slopes / count

        def even(noise: float) -> Array:
            thetas = np.log(np.geomspace(0.01, 100, 7) / size)
            return min((np.r_[[theta] * size, noise] for theta in thetas), key=cost)

        def search(start: Array, noise: float) -> Array:
            bounds = [_THETAS] * size + [(least, noise)]
            stop: Any = {"ftol": 1e-6, "gtol": 1e-4, "maxfun": 100, "maxls": 6}
            found = minimize(
                with_slopes, start, jac=True, method="L-BFGS-B", bounds=bounds, options=stop
            )
            return np.asarray(min(start, found.x, key=cost))

        best = even(least + 5)
        if self._y.any():
            # Some noise smooths the likelihood, but can also swallow an input whose effect is
            # slight. So a search without any follows, with every input given a chance.
            last = np.log(np.r_[like._theta, like._process.nugget]) if like else None
            noisy = search(even(min(most, -7)) if last is None else min(best, last, key=cost), most)
            lifted = np.r_[np.maximum(noisy[:-1], noisy[:-1].max() - 7), least]
            starts = [lifted, even(least)] if count < _FEW else [lifted]
            exact = min((search(start, least) for start in starts), key=cost)
            evidence = self._evidence * (noisy[-1] > least + 1)
            best = noisy if cost(noisy) + evidence < cost(exact) else exact
        self._restore({"theta": np.exp(best[:-1]), "nugget": math.exp(best[-1])})

    def _settings(self) -> dict[str, Any]:
        return {"theta": self._theta.tolist(), "nugget": self._process.nugget}

    def _restore(self, settings: Mapping[str, Any]) -> None:
        self._theta = numbers("theta", settings["theta"]).reshape(len(self.inputs))
        checks.positive("theta", self._theta.min())
        nugget = checks.positive("nugget", settings["nugget"])
        while self._process.condition(self._theta, nugget) == math.inf:  # other machines' rounding
            nugget *= 4

    def _scaled_values(self, z: Array) -> Array:
        return np.asarray(self._process.predict(z, False)[0])

    def _doubt(self, z: Array) -> Array:
        return np.asarray(self._process.predict(z, True)[1])

    def _left_out(self) -> Array:
        return self._process.left_out()[0]

    def variance(self, points: Points) -> Any:
        """The mean squared error that it expects of `predict`, apart from any noise in the runs."""
        x = read_points(points, self.inputs)
        doubt = self._doubt(self._runs.scaled(x.reshape(len(x), -1)))
        return (self._unit**2 * doubt).reshape(x.shape[1:])[()]

    @cached_property
    def _caution(self) -> float:
        """By how much the errors on points left out exceed those that it expects."""
        errors, variances = self._process.left_out()
        return max(float(np.sqrt(np.mean(errors**2 / variances))), 1.0)

    def _with_errors(self, x: Array) -> tuple[Array, Array]:
        """Values, and their standard errors on the cautious side."""
        values, variances = self._process.predict(self._runs.scaled(x), True)
        errors = self._caution * np.sqrt(variances + EPSILON * self._process.variance)
        return self._centre + self._unit * values, self._unit * errors

    @property
    def _precision(self) -> float:
        return EPSILON * (1 + float(np.linalg.norm(self._process.weights)))

    def _scaled_node(self, graph: Graph, z: list[int]) -> int:
        apply, literal = graph.apply, graph.literal
        roots = np.sqrt(self._theta)
        stretched = [apply("mul", node, literal(r)) for node, r in zip(z, roots, strict=True)]
        total = literal(self._process.mean)
        for point, weight in zip(self._z.T * roots, self._process.weights, strict=True):
            exponent = literal(0.0)
            for node, place in zip(stretched, point, strict=True):
                exponent = apply(
                    "sub", exponent, apply("square", apply("sub", node, literal(place)))
                )
            total = apply("add", total, apply("mul", apply("exp", exponent), literal(weight)))
        return total


class ExactKriging(Kriging):
    """For a model that is being refined, where a misfit must not be put down to noise."""

    _most_noise = 1e-8
    _evidence = 0.0
