"""The probability of failure from few calls, by a kriging model that chooses its own runs."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Unpack, cast

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._types import Array
from betapoint.analysis.estimator import Z95, Estimator
from betapoint.analysis.rare.proposal import Mixture, blend, clusters, refitted, shifted
from betapoint.checks import read_seed
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.surrogate.campaign import Campaign, scatter_box
from betapoint.surrogate.kriging import ExactKriging, Kriging
from betapoint.surrogate.runs import hypercube, spread_out, squared_distances

USUAL_CALLS = 400
_SURE = 2.0  # standard errors from a limit, beyond which a point's side is taken as known
_LEARNING, _MOST_SAMPLES = 4096, 2**19  # points of the surrogate: for each step, and at the end
_FURTHEST = 8.0  # in standard normal space


@restartable
def adaptive_kriging(
    problem: Problem,
    *,
    rtol: float = 0.05,
    batch: int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> Result:
    """Estimate `pf` from a kriging model, calling the true one only where its verdict is in doubt
    (Echard, Gayton & Lemaire 2011).

    It ends when the interval, which holds the surrogate's uncertainty as well as the sampling's,
    is within `rtol`, and stays so after a last round of true calls: near the limits, and far from
    all earlier runs. It suits a costly model with continuous responses and up to about ten
    variables. It can miss a small region of failure that leaves no trace at the points around it.
    Without `max_evaluations` it stops after 400 calls. `batch` points are chosen at a time, for
    parallel workers: by default one, or a solver's `workers`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(0, 1), "b": bp.Normal(0, 1)},
    ...     responses={"g": bp.BlackBox(lambda a, b: 18 - a * b)},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> result = bp.adaptive_kriging(problem)
    >>> round(result.beta, 1), result.evaluations < 50
    (5.9, True)
    """
    run = Run(problem, adaptive_kriging, options)
    run.needs_limits()
    rtol = checks.fraction("rtol", rtol)
    batch = None if batch is None else checks.whole("batch", batch, 1, 100)
    learner = Learner(run, run.instance, read_seed(seed), batch)
    with run:
        if run.budget is None:
            run.limit(USUAL_CALLS)
        done = learner.refine(rtol)
        if not done:
            run.warn(
                f"After {run.meter.evaluations} calls the interval is not confirmed to be within "
                f"rtol = {rtol:g}. Raise max_evaluations or rtol."
            )
        learner.warn()
        status = "converged" if done else "max_evaluations"
        return run.result(Result, status=status, **learner.findings())


class _Population(NamedTuple):
    """Points of the surrogate. A score is how many standard errors a point is on the safe side,
    as [sure or possible failure, limit or system, point]."""

    u: Array
    weights: Array
    scores: Array

    def sums(self) -> Array:
        """As [mean or mean square, low or middle or high, sure or possible, limit]."""
        powers = np.c_[self.weights, self.weights**2] / len(self.weights)
        sums = np.array([(self.scores <= cut) @ powers for cut in (-_SURE, 0, _SURE)])
        return np.moveaxis(sums, -1, 0)


class Learner(Estimator):
    """Its samples are calls of the true model. Making it evaluates nothing."""

    method = "adaptive_kriging"

    def __init__(self, run: Run, instance: Instance, seed: int, batch: int | None = None) -> None:
        super().__init__(run, instance, seed, 0)
        problem = run.problem
        names = list(dict.fromkeys(problem._model.responses[k.response] for k in problem._limits))
        self._campaign = Campaign(run, names, scatter_box(instance, 4), ExactKriging)
        self._active = active = self._campaign.active
        if not len(active):
            raise ProblemError(
                "limits: adaptive_kriging needs one that depends on a variable that scatters. "
                "Use analyze."
            )
        # The coordinates of standard normal space that move those variables.
        size = instance.transform.size
        probes = instance.transform.to_x(np.c_[np.zeros(size), np.eye(size)])[active]
        self._axes = np.flatnonzero((probes[:, 1:] != probes[:, :1]).any(axis=0))
        self._axes = np.union1d(self._axes, active)
        self.first = max(2 * len(active) + 3, 12)
        self._random = np.random.default_rng(seed)
        self._u = np.empty((len(self._axes), 0))
        self._aim = shifted(self._u.T, np.empty(0))
        self._batch = batch or self._campaign.batch
        self.confirmed = False

    def _inputs(self, u: Array) -> Array:
        full = np.zeros((self.instance.transform.size, u.shape[1]))
        full[self._axes] = u
        fixed = np.repeat(self.instance.parameters[:, None], u.shape[1], axis=1)
        return np.vstack([self.instance.transform.to_x(full), fixed])

    def _call(self, u: Array) -> None:
        u = u[:, : self._campaign.room]
        self._campaign.add(self._inputs(u))
        self._u = np.c_[self._u, u]
        self.samples, self.confirmed = self._u.shape[1], False
        self._sample(_LEARNING)

    def _scores(self, u: Array) -> Array:
        campaign, problem, x = self._campaign, self.run.problem, self._inputs(u)
        known = {}
        for row, (name, fit) in zip(campaign.rows, campaign.fits.items(), strict=True):
            values, errors = cast(Kriging, fit)._with_errors(x[campaign.inputs[name]])
            known[row] = values, errors, self._validity(u, np.isfinite(campaign.y[row]))
        scores = np.empty((2, len(problem._limits) + 1, u.shape[1]))
        for k, limit in enumerate(problem._limits):
            values, errors, valid = known[limit.response]
            with np.errstate(over="ignore"):
                score = limit.sign * (values - limit.bound) / errors
            # No run is spent on the edge of an invalid region that fails anyway, so a sure failure
            # must be well clear of it.
            scores[:, k] = np.maximum(score, -valid / 3), np.minimum(score, valid)
        cuts = (scores[:, list(cut)].max(axis=1) for cut in problem._cut_sets)
        scores[:, -1] = next(cuts)
        for cut in cuts:
            np.minimum(scores[:, -1], cut, out=scores[:, -1])
        return scores

    def _validity(self, u: Array, valid: Array) -> Array:
        """A score for the model having a value: sure where a run of one kind is three times nearer
        than any of the other."""
        if valid.all():
            return np.array(np.inf)
        squares = squared_distances(self._u, u) + 1e-100
        return np.asarray(
            _SURE * np.log(squares[~valid].min(axis=0) / squares[valid].min(axis=0)) / math.log(9)
        )

    def _population(self, count: int) -> _Population:
        """From normals at the regions that may fail, and wide ones that look for others."""
        size = len(self._axes)
        stds = np.outer([1, 1.5, 2.2, 3.2], np.ones(size))
        mixture = blend((0.4, Mixture(np.ones(4), np.zeros((4, size)), stds)), (0.6, self._aim))
        counts = np.ceil(mixture.shares * count).astype(int)
        means, stds = (np.repeat(rows.T, counts, axis=1) for rows in mixture[1:])
        u = means + stds * self._random.standard_normal(means.shape)
        weights = np.exp(mixture._replace(shares=counts / counts.sum()).log_weights(u))
        weights[np.abs(u).max(axis=0) > _FURTHEST + 0.5] = 0
        u = u.clip(-_FURTHEST - 0.5, _FURTHEST + 0.5)
        return _Population(u, weights, self._scores(u))

    def _sample(self, count: int) -> None:
        each, parts = min(count, 4 * _LEARNING), math.ceil(count / (4 * _LEARNING))
        self._sums, self._size = (
            np.zeros((2, 3, 2, len(self.run.problem._limits) + 1)),
            each * parts,
        )
        for _ in range(parts):
            self._latest = self._population(each)
            self._sums += self._latest.sums() / parts
        u, weights, scores = self._latest
        suspect = (scores[1, -1] <= _SURE) & (weights > 0)
        if suspect.any():
            u, weights = u[:, suspect], weights[suspect]
            aim = refitted(clusters(u, weights, 12), u, weights)
            self._aim = aim._replace(stds=aim.stds.clip(0.5, 1.5))

    def _doubtful(self, count: int) -> Array:
        """Points that each have much of the doubtful probability nearer than any run is."""
        from scipy.special import ndtr

        u, weights, scores = self._latest
        doubts = weights * (
            ndtr(-np.abs(scores[1, -1])) + 1e-9 / (1 + np.abs(scores[1, -1]).clip(0, 1e9))
        )
        u = u[:, self._random.choice(len(doubts), 256, p=doubts / doubts.sum())]
        gaps = squared_distances(u, self._u).min(axis=1) + 1e-100
        worth = np.exp(-np.minimum(squared_distances(u, u) / gaps[:, None], 50)).sum(axis=1)
        return u[:, spread_out(u, worth, self._u, count)]

    def _scouts(self, count: int, rtol: float) -> Array:
        """Points thought safe and far from every run, as far out as a failure could matter."""
        radius = min(-normal.quantile(max(rtol * min(self.pf, 0.5), 1e-300)), _FURTHEST)
        u = self._random.standard_normal((len(self._axes), 1024))
        u *= radius / np.linalg.norm(u, axis=0) * self._random.uniform(0.8, 1, 1024)
        scores = self._scores(u)[1, -1]
        u = u[:, scores > 0] if (scores > 0).any() else u
        gaps = squared_distances(u, self._u).min(axis=1)
        return u[:, spread_out(u, gaps, self._u, count)]

    def _draw(self, count: int) -> None:
        if self.samples:
            self._call(self._doubtful(count))
            return
        size = len(self._axes)
        self._campaign.needs_room(len(self._active) + 2)
        u = hypercube(size, count - 1, self._random)
        u *= 4.5 / np.linalg.norm(u, axis=0).max()
        self._call(np.c_[np.zeros(size), u])
        self._sample(_LEARNING)  # now with an aim

    def _parts(self) -> tuple[Array, Array]:
        """The arms of the intervals: from the surrogate, and from sampling it."""
        means, squares = self._sums
        sampling = Z95 * np.sqrt(np.maximum(squares[1] - means[1] ** 2, 0) / self._size)
        return np.abs(means[::2] - means[1]), sampling

    def estimates(self) -> Array:
        return np.asarray(self._sums[0, 1, 1].clip(0, 1))

    def intervals(self) -> Array:
        arms = np.hypot(*self._parts())
        ends = np.array([self._sums[0, 1] - arms[0], self._sums[0, 1] + arms[1]])
        ends[1] = np.maximum(ends[1], normal.cdf(-_FURTHEST))
        return np.asarray(ends.clip(0, 1))

    def _precise(self, rtol: float) -> bool:
        """Samples the surrogate further if that is all that stands in the way."""
        while not super().within(rtol):
            arms, sampling = (part[..., 1, -1].max() for part in self._parts())
            if arms > 0.9 * rtol * self.pf or not self.pf or self._size >= _MOST_SAMPLES:
                return False
            needed = 1.3 * sampling**2 / ((rtol * self.pf) ** 2 - arms**2)
            self._sample(min(math.ceil(self._size * min(max(needed, 2), 16)), _MOST_SAMPLES))
        return True

    def within(self, rtol: float) -> bool:
        return self.confirmed and super().within(rtol)

    def refine(self, rtol: float, most: int = 2**62, budget: int = 2**62) -> bool:
        campaign, before = self._campaign, self.run.meter.evaluations
        if not self.samples:
            self._draw(min(self.first, campaign.room))
        while not self.confirmed and campaign.room:
            count = self.samples
            if self._precise(rtol):
                self._confirm(rtol)
            else:
                self._draw(max(self._batch, count // 30))
            if self.samples == count:
                break
        # A last, large sample, which took no part in the decision to stop.
        self._sample(min(max(2 * self._size, 32 * _LEARNING), _MOST_SAMPLES))
        self.confirmed = self.confirmed and self._precise(rtol)
        self.evaluations += self.run.meter.evaluations - before
        return self.confirmed

    def _confirm(self, rtol: float) -> None:
        pf, count = self.pf, min(len(self._active) + 2, 8)
        self._call(np.c_[self._doubtful(2), self._scouts(count, rtol)])
        self.confirmed = self._precise(rtol) and abs(self.pf - pf) <= 1.5 * rtol * pf

    def warn(self) -> None:
        self.warn_of_invalid()
        checked = "The last of them confirmed it" if self.confirmed else "It has not been confirmed"
        self.run.warn(
            f"This rests on a kriging surrogate of {self.samples} runs of the model. {checked}, "
            "and the interval includes the uncertainty that it sees in itself."
        )

    def findings(self) -> dict[str, Any]:
        modes = dict(self.run.problem._model.modes) | dict.fromkeys(self._campaign.fits, "kriging")
        return super().findings() | {"evaluated_as": Frozen(modes)}
