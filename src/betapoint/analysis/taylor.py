"""Moments from a Taylor series about the means."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from betapoint import checks
from betapoint._core.evaluator import Evaluator
from betapoint._types import Array
from betapoint.analysis.from_moments import beta_of, findings
from betapoint.errors import ProblemError, listing
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import ResponseResult, Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run

_MOST_SECOND_DERIVATIVES = 10_000_000  # 80 MB; with more, cross terms have to be asked for
_LARGE_SHARE = 0.2  # of a variance


@restartable
def taylor(
    problem: Problem,
    *,
    order: int = 2,
    cross_terms: bool | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate each response's mean and std from its derivatives at the means.

    The moments are exact for a response that is a polynomial of this `order`, if the inputs are
    independent or normal (Koch, Yang & Gu 2004, extended to any skewness and kurtosis). At order
    2, correlated inputs that are not normal are taken as linear blends of independent ones with
    the same shapes. Probabilities take the response as normal, so they mislead in the tails of a
    skewed, bounded or strongly curved one.

    `cross_terms` adds the mixed second derivatives. By default it is on where derivatives are
    exact, and off for a model that is called: that takes n + 1 calls at order 1, 2n + 1 at order
    2, and n*n + n + 1 with cross terms.

    >>> import betapoint as bp
    >>> problem = bp.Problem(variables={"x": bp.Normal(3, 0.5)}, responses={"y": "x**2"})
    >>> bp.taylor(problem).responses["y"].mean, bp.taylor(problem, order=1).responses["y"].std
    (9.25, 3.0)
    """
    run = Run(problem, taylor, options)
    order = checks.whole("order", order, 1, 2)
    if cross_terms is None:
        cross_terms = order == 2 and _all_terms_are_cheap(problem)
        if order == 2 and problem._model.compiled and not cross_terms:
            run.warn("Cross terms are left out of so wide a model; cross_terms=True adds them.")
    elif checks.flag("cross_terms", cross_terms) and order == 1:
        raise ProblemError("cross_terms are of the second order; leave them out or give order=2.")
    needs_moments(run, 2)
    with run:
        series = Series(run, run.instance, order, cross_terms)
        if series.broken:
            raise run.failure(
                f"{listing(series.broken)} has no finite value or derivative with the variables "
                "at their means, so it has no Taylor series there. Use a sampling method.",
                "invalid",
            )
        return run.result(Result, **series.findings())


def _all_terms_are_cheap(problem: Problem) -> bool:
    count = len(problem.responses) * len(problem.variables) ** 2
    return problem._model.compiled and count <= _MOST_SECOND_DERIVATIVES


def needs_moments(run: Run, count: int) -> None:
    """Refuse a variable that the model uses and that lacks a mean or, for `count` 2, a std."""
    problem = run.problem
    for moment, values in (("mean", run.instance.means), ("std", run.instance.stds))[:count]:
        for i in np.flatnonzero(~np.isfinite(values) & problem._model.used[: len(values)]):
            raise ProblemError(
                f"variables.{problem._space.names[i]}: {run.name} needs a finite {moment}, and "
                "this distribution has none. Truncate it, or use form or a sampling method."
            )


class Series:
    """The responses as polynomials in uncorrelated inputs of mean 0 and variance 1."""

    def __init__(
        self,
        run: Run,
        instance: Instance,
        order: int,
        cross_terms: bool,
        evaluator: Evaluator | None = None,
    ) -> None:
        self._run, self._instance = run, instance
        self._evaluator = evaluator = evaluator or run.evaluator(instance)
        self._order, self._cross_terms = order, cross_terms
        shapes = [marginal.shape.moments[2:4] for marginal in instance.marginals]
        skewness, kurtosis = np.reshape(shapes, (-1, 2)).T
        self._heavy = ~np.isfinite(skewness + kurtosis)
        self._skewness = np.where(self._heavy, 0, skewness)
        self._kurtosis = np.where(self._heavy, 3, kurtosis)
        x, stds = (np.where(np.isfinite(v), v, 0) for v in (instance.means, instance.stds))
        self.nominal = evaluator.value(x)
        with np.errstate(all="ignore"):
            self._slopes, self._bends, self._mixed = self._derivatives(x, stds)
            self.means = self.nominal + self._bends.sum(axis=1) / 2
            # Coefficients of orthonormal polynomials, so that covariances are inner products.
            own = np.sqrt((self._kurtosis - 1 - self._skewness**2).clip(0))
            parts = [self._slopes + self._bends * self._skewness / 2, self._bends * own / 2]
            if self._mixed is not None:
                parts.append(self._mixed.reshape(len(self.means), -1) * 0.5**0.5)
            self.terms = np.hstack(parts)
            self.stds = np.sqrt(np.einsum("ij,ij->i", self.terms, self.terms))
            finite = np.isfinite(self.means + self.stds)
        self.broken = [run.problem._model.responses[j] for j in np.flatnonzero(~finite)]

    def _derivatives(self, x: Array, stds: Array) -> tuple[Array, Array, Array | None]:
        """The slopes, the Hessians' diagonals, and the Hessians with those set to 0."""
        evaluator, groups = self._evaluator, self._instance.space.groups
        if self._order == 1:
            slopes = evaluator.jacobian(x, stds)
            bends = np.zeros_like(slopes)
        else:
            slopes, bends = evaluator.curvatures(x, stds)
        # A derivative by a variable without scatter need not exist.
        slopes, bends = np.where(stds > 0, [slopes * stds, bends * stds**2], 0)
        mixed = None
        if self._cross_terms:
            both = np.outer(stds, stds)
            hessians = evaluator.hessians(x, stds, range(len(slopes)))
            mixed = np.where(both > 0, hessians * both, 0)
        elif groups and self._order == 2:
            mixed = bends[:, :, None] * np.eye(len(x))
        for members, correlation in groups:
            # The symmetric root: the order in which variables are declared does not matter.
            values, vectors = np.linalg.eigh(correlation)
            root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
            slopes[:, members] = slopes[:, members] @ root
            if mixed is not None:
                mixed[:, :, members] = mixed[:, :, members] @ root
                mixed[:, members] = root @ mixed[:, members]
        if mixed is not None:
            each = np.arange(len(x))
            bends = mixed[:, each, each]
            mixed[:, each, each] = 0
        return slopes, bends, mixed

    def correlation(self, responses: Sequence[int]) -> Array:
        """Between these responses; 0 for one without scatter."""
        stds = self.stds[list(responses), None]
        unit = self.terms[list(responses)] / np.where(stds > 0, stds, 1)
        return (unit @ unit.T).clip(-1, 1)

    def findings(self) -> dict[str, Any]:
        """The values for a Result. Adds the warnings that the series calls for."""
        rows = np.transpose([self.nominal, self.means, self.stds]).tolist()
        moments = [ResponseResult(nominal=at, mean=mean, std=std) for at, mean, std in rows]
        self._warn()
        return findings(self._run, moments, self.correlation(range(len(moments))))

    def _warn(self) -> None:
        problem, fullest = self._run.problem, self
        if not self._cross_terms and _all_terms_are_cheap(problem):
            fullest = Series(self._run, self._instance, 2, True, self._evaluator)
        doubts: dict[str, list[str]] = {}
        for j, name in enumerate(problem.responses):
            if doubt := self._doubt(j, name, fullest):
                doubts.setdefault(doubt, []).append(name)
        for doubt, names in doubts.items():
            self._run.warn(f"{listing(names)}: {doubt} Check by sampling.")
        betas = [
            beta_of(limit, self.means[limit.response], self.stds[limit.response], None)
            for limit in problem._limits
        ]
        poor = []
        for limit, beta in zip(problem._limits, betas, strict=True):
            if math.isfinite(beta) and not fullest.broken:
                shift = fullest._tail_shift(limit.response, beta)
                # The probability is off by half or more, and it counts towards the system's.
                if shift * min(max(abs(beta), 1), 6) > 0.4 and beta - shift < min(betas) + 1:
                    poor.append(limit.name)
        if poor:
            self._run.warn(
                f"{listing(poor)}: the response is too far from normal for this probability to "
                "be trusted. Check by form or by sampling."
            )

    def _doubt(self, j: int, name: str, fullest: Series) -> str | None:
        """Why the moments of a response may be poor."""
        model, stds = self._run.problem._model, self._instance.stds
        variance = self.stds[j] ** 2
        if variance == 0 and not (model.uses([name])[: len(stds)] & (stds > 0)).any():
            return None
        if name in model.rough:
            return "a kink or a jump, which a Taylor series does not see, may spoil the moments."
        if variance == 0:
            return "the std is 0 only as far as this series sees; the means are a stationary point."
        if self._bends[j, self._heavy].any():
            return "an input has no finite kurtosis, so the true std may be far larger."
        if not variance >= (1 - _LARGE_SHARE) * fullest.stds[j] ** 2:
            return "the second-order terms that are left out would add much to the std."
        if self._slopes[j] @ self._slopes[j] < (1 - _LARGE_SHARE) * variance:
            return "much of the variance is of the second order, so higher orders may matter too."
        return None

    def _tail_shift(self, j: int, beta: float) -> float:
        """Roughly how many stds its shape moves a response's quantile (Cornish & Fisher 1938)."""
        if not self.stds[j]:
            return 0.0
        a, h = self._slopes[j] / self.stds[j], self._bends[j] / self.stds[j]
        skewness = a**3 @ self._skewness + 1.5 * (a * a * h) @ (self._kurtosis - 1) + (h**3).sum()
        excess = a**4 @ (self._kurtosis - 3) + 12 * (a * h) @ (a * h) + 3 * (h**4).sum()
        if self._mixed is not None:
            mixed = self._mixed[j] / self.stds[j]
            skewness += 3 * a @ mixed @ a
            excess += 12 * (mixed @ a) @ (mixed @ a) + 3 * (mixed**4).sum()
        z = min(max(beta, -6), 6)
        return float(abs(skewness * (z * z - 1) / 6) + abs(excess * (z**3 - 3 * z) / 24))
