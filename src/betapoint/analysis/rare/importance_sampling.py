"""Importance sampling from a mixture, around design points or fitted to failures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._core.evaluator import Evaluator
from betapoint._core.mixture import Density
from betapoint._core.points import Points
from betapoint._types import Array
from betapoint.analysis.design_point.located import Located, explain, read_plan, survey
from betapoint.analysis.estimator import Estimator, around, read_effort
from betapoint.analysis.rare.proposal import (
    MOST_COMPONENTS,
    Mixture,
    blend,
    clusters,
    refitted,
    shifted,
)
from betapoint.analysis.rare.regions import Target, centres, target_of
from betapoint.analysis.rare.subset_simulation import Subsets
from betapoint.checks import read_seed
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run

# A failing point whose weight is this many times pf lies in a region that the mixture neglects.
_NEGLECTED = 2000
_FEWEST_FITTED = 20  # failures
_CHAIN_REPEATS = 8  # about how many of subset simulation's points are worth one independent point


@restartable
def importance_sampling(
    problem: Problem,
    *,
    samples: int | None = None,
    rtol: float | None = None,
    adaptive: bool | None = None,
    starts: int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> Result:
    """Sample around all the design points, and weight each point back (Melchers 1989).

    The estimate is unbiased whatever the limit's shape, but neither it nor its interval knows of
    a region that the samples never reach. With `adaptive`, subset simulation looks for further
    regions, and the density is then fitted to the failures by cross-entropy. That is the default
    unless the model is called point by point and has design points.

    `samples` are those of the final estimate: by default 100,000, or 1,000 for a model that is
    called point by point. `rtol` is as in `monte_carlo`, and `starts` as in `form`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"x": bp.Normal(6, 1)}, responses={"g": "x"}, limits={"g": {"lower": 0}}
    ... )
    >>> round(bp.importance_sampling(problem).beta, 2)
    6.0
    """
    run = Run(problem, importance_sampling, options)
    run.needs_limits()
    seed, plan, costly = read_seed(seed), read_plan(run, starts), problem._model.costly
    if adaptive is not None:
        adaptive = checks.flag("adaptive", adaptive)
    effort = read_effort(run, samples, rtol, 1000 if costly else 100_000, 2)
    with run:
        located = survey(run, run.instance, plan)
        sampler = Importance(run, run.instance, seed, located)
        troubled = [found for found in located if found.trouble]
        if troubled and adaptive is False:
            raise run.failure(explain(troubled[0]), troubled[0].trouble)
        if adaptive or (adaptive is None and (troubled or not (costly and sampler.aimed))):
            size = min(1600 if costly else 16_000, run.remaining // 20)
            sampler.adapt(Subsets(run, run.instance, seed, sampler.target, size))
        if samples is None and rtol is None:
            effort = effort._replace(samples=min(effort.samples, run.remaining))
        return sampler.result(effort)


@dataclass(frozen=True)
class _Task:
    target: Target
    density: Density
    seed: int
    stream: int  # of the first component
    keep: bool

    def __call__(self, evaluator: Evaluator, chunk: tuple[int, int, int]) -> tuple[Array, Array]:
        points = Points(evaluator.variables, self.seed, self.stream + chunk[0])
        return self.density.sample(self.target.probe(evaluator), points, *chunk, self.keep)


class Importance(Estimator):
    method = "importance_sampling"

    def __init__(
        self, run: Run, instance: Instance, seed: int, located: Sequence[Located], stream: int = 1
    ) -> None:
        super().__init__(run, instance, seed, stream)
        self.first = 200 if run.problem._model.costly else 8192
        self.target = target_of(run, instance, located)
        size = instance.transform.size
        nowhere = np.empty((0, size)), np.empty(0)
        self._fitted = shifted(*(centres(located, run.problem._cut_sets) if located else nowhere))
        # Each limit gets some points of its own, however little it adds to the system.
        own = [centres([found], [[0]]) for found in located if len(located) > 1]
        self._own = shifted(
            np.vstack([np.empty((0, size)), *(means for means, _ in own)]),
            np.hstack([[], *(shares for _, shares in own)]),
        )
        # The sum of the weights, its variance, and the largest weight.
        self._sums = np.zeros((3, 2, len(run.problem._limits) + 1))
        self._bound = 1.0  # on pf, if no sample fails
        self._witnesses = np.empty((size, 0)), np.empty(0)

    @property
    def aimed(self) -> bool:
        """It knows of somewhere that the system fails."""
        return bool(len(self._fitted.shares))

    @property
    def regions(self) -> int:
        return len(self._fitted.shares)

    def _mixture(self) -> Mixture:
        """The fit, with guards that bound the weights where it is wrong (Hesterberg 1995)."""
        fitted, size = self._fitted, self.target.transform.size
        reach = math.hypot(*fitted.means[fitted.shares.argmax()]) if self.aimed else 3.0
        spread = math.sqrt(1 + reach**2 / max(size, 1))
        wide = Mixture(np.ones(1), np.zeros((1, size)), np.full((1, size), spread))
        broad = fitted._replace(stds=np.maximum(fitted.stds, 1))
        return blend((0.55, fitted), (0.3, broad), (0.1, self._own), (0.05, wide))

    def _sample(self, count: int, keep: bool) -> tuple[Array, Array, Mixture]:
        """Each component draws its exact share. Returns as `_sums`, the failures, the mixture."""
        mixture = self._mixture()
        counts = np.diff(np.round(np.cumsum(np.r_[0, mixture.shares]) * count)).astype(int)
        used = np.flatnonzero(counts)
        mixture = Mixture(counts[used] / count, mixture.means[used], mixture.stds[used])
        size = max(self.run.problem._model.chunk >> len(used).bit_length(), 512)
        chunks = [
            (k, start, min(size, total - start))
            for k, total in enumerate(counts[used].tolist())
            for start in range(0, total, size)
        ]
        task = _Task(self.target, Density(*mixture), self.seed, self._streams(len(used)), keep)
        self.run.expect(count)
        sums, kept = np.zeros_like(self._sums), []
        results = self.run.chunks(task, chunks, self.instance)
        for (_, _, n), ((total, squares, largest), failing) in zip(chunks, results, strict=True):
            sums[0] += total
            sums[1] += np.maximum(squares - total**2 / n, 0) * n / (n - 1) if n > 8 else squares
            sums[2] = np.maximum(sums[2], largest)
            kept.append(failing)
        return sums, np.hstack(kept), mixture

    def _draw(self, count: int) -> None:
        sums = self._sample(count, False)[0]
        self._sums[:2] += sums[:2]
        self._sums[2] = np.maximum(self._sums[2], sums[2])
        self.samples += count

    def adapt(self, subsets: Subsets) -> None:
        """Fit the mixture to the failures that `subsets` finds, then to its own.

        While they show a region that it neglects, it takes that in and asks for fresh ones.
        """
        for attempt in range(3):
            start = subsets.runs
            if attempt and subsets.affordable(self.run.remaining // 4) < subsets.first:
                return
            subsets.draw(subsets.first)
            u, weights = subsets.failures(start)
            if not weights.size:
                self._bound = subsets.interval[1]
                return
            self._witnesses = u, weights
            neglected = self._neglected(subsets.pf * _NEGLECTED)
            if neglected.any():
                self._take_in(u, weights, subsets.pf)
            elif attempt:
                return
            for _ in range(2):
                self._refit()
            if weights[neglected].sum() < 0.002 * weights.sum():
                return

    def _neglected(self, weight: float) -> Array:
        u = self._witnesses[0]
        return self._mixture().log_weights(u) > math.log(weight) if self.aimed else u[0] < math.inf

    def _take_in(self, u: Array, weights: Array, pf: float) -> None:
        """First one broad component for the neglected points, then one for each group left."""
        for grouped in (False, True):
            left = self._neglected(pf * _NEGLECTED)
            room = MOST_COMPONENTS - self.regions
            if not left.any() or room <= 0:
                return
            added = shifted(np.zeros((1, len(u))), np.ones(1))
            if grouped:
                added = clusters(u[:, left], weights[left], min(room, 32))
            added = refitted(added, u[:, left], weights[left], _CHAIN_REPEATS)
            share = min(max(weights[left].sum() / weights.sum(), 0.05), 0.8)
            self._fitted = blend((1 - share, self._fitted), (share, added))

    def _refit(self) -> None:
        size = self.target.transform.size
        count = max(self.first, min(40 * size, 8 * self.first), self.first // 32 * self.regions)
        count = min(count, self.run.remaining // 8, 2**23 // max(size, 1))
        if count < 50:
            return
        _, u, mixture = self._sample(count, True)
        # Few failures are the sign of a poor fit, so they must not be the end of fitting.
        if 0 < u.shape[1] < _FEWEST_FITTED and 4 * count <= self.run.remaining // 8:
            _, u, mixture = self._sample(4 * count, True)
        if u.shape[1] < _FEWEST_FITTED:
            return
        logs = mixture.log_weights(u)
        # A few huge weights would drag the fit to single points.
        weights = np.exp(np.minimum(logs - np.sort(logs)[-max(len(logs) // 200, 2)], 0))
        fitted = refitted(self._fitted, u, weights)
        floor = 0.1 / len(fitted.shares)  # a small region must not starve on one unlucky draw
        self._fitted = fitted._replace(shares=fitted.shares / fitted.shares.sum() + floor)

    def unreached(self, samples: int) -> float:
        """The share of subset simulation's last failures that this many samples would miss."""
        weights = self._witnesses[1]
        if not weights.size or not self.pf:
            return float(bool(weights.size))
        return float(weights[self._neglected(self.pf * samples)].sum() / weights.sum())

    def estimates(self) -> Array:
        estimates: Array = self._sums[0, 1] / self.samples
        return estimates

    def intervals(self) -> Array:
        total, variance, largest = self._sums
        # The heaviest sample counts twice, as an allowance for heavier ones not yet seen.
        ends = around(total / self.samples, np.sqrt(variance + largest**2) / self.samples)
        system = ends[1, 1, -1] if total[1, -1] else self._bound
        cut_sets = self.run.problem._cut_sets
        bounds = [system if (k,) in cut_sets else 1.0 for k in range(total.shape[1] - 1)]
        ends[1] = np.where(total > 0, ends[1], [*bounds, system])
        return ends

    def warn(self) -> None:
        self.warn_of_invalid()
        total, _, largest = self._sums[:, 1, -1]
        missed = self.unreached(self.samples)
        if not total:
            self.run.warn(
                f"None of {self.samples:,} samples failed, so go by the interval: pf may be as "
                f"high as {self.interval[1]:.2g}."
            )
        elif missed > 0.02:
            self.run.warn(
                f"The sampling density hardly reaches {missed:.0%} of the failures that subset "
                "simulation found, so pf may be too low. Use subset_simulation."
            )
        elif largest > 0.1 * total:
            self.run.warn(
                f"One sample carries {largest / total:.0%} of the estimate, so its interval is "
                "itself uncertain. Use more samples."
            )
