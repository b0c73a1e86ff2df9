"""Subset simulation, as independent replicates of the kernel's runs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._core.subset import STEPS_A_LEVEL, descend
from betapoint._types import Array
from betapoint.analysis.estimator import Estimator, around, read_effort, student
from betapoint.analysis.rare.regions import Target, target_of
from betapoint.checks import read_seed
from betapoint.errors import BudgetSpentError
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run

REPLICATES = 16
_FLOOR = 1e-30  # it stops looking below this probability
_FEWEST_CHAINS = 5


@restartable
def subset_simulation(
    problem: Problem,
    *,
    samples: int | None = None,
    rtol: float | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> Result:
    """Reach failure through levels that each keep a tenth of the probability (Au & Beck 2001).

    It needs no gradients and works in any number of dimensions. It follows the margin downhill,
    so it can miss a region that the margin gives no hint of until it is near.

    `samples` is the number of points on each level: by default 64,000, or 2,000 for a model that
    is called point by point. They are split into independent runs, whose scatter gives the
    interval. `rtol` is as in `monte_carlo`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"x": bp.Normal(6, 1)}, responses={"g": "x"}, limits={"g": {"lower": 0}}
    ... )
    >>> round(bp.subset_simulation(problem).beta, 1)
    6.0
    """
    run = Run(problem, subset_simulation, options)
    run.needs_limits()
    seed = read_seed(seed)
    usual = 2000 if problem._model.costly else 64_000
    if run.budget and rtol is None:  # leave room for a good many levels
        usual = min(usual, run.budget // 10)
    effort = read_effort(run, samples, rtol, usual, 2 * _FEWEST_CHAINS * STEPS_A_LEVEL)
    with run:
        first = effort.samples if rtol is None else min(effort.samples, usual)
        subsets = Subsets(run, run.instance, seed, target_of(run, run.instance), first)
        status = subsets.finish(effort)
        if subsets.stuck:
            raise run.failure(subsets.stuck, "not_converged", {"pf_interval": subsets.interval})
        return run.result(Result, status=status, **subsets.findings())


class _Replicate(NamedTuple):
    status: str
    weight: float  # the probability of its last level
    shares: Array  # of that level's points that fail: [sure or possible, limit]
    failing: Array  # some of those points


@dataclass(frozen=True)
class _Task:
    target: Target
    seed: int
    chains: int
    budget: int

    def __call__(self, evaluator: Evaluator, stream: int) -> _Replicate:
        probe = self.target.probe(evaluator)
        status, weight, points = descend(probe, self.seed, stream, self.chains, self.budget, _FLOOR)
        u, margins = points[: probe.size], points[probe.size :]
        failed = margins[-1] <= 0
        possible = (margins <= 0) & failed
        sure = possible & np.isfinite(margins)
        shares = np.array([sure.sum(axis=1), possible.sum(axis=1)]) / max(len(failed), 1)
        kept = u[:, failed]
        most = min(max(2**17 // max(probe.size, 1), 16), 256)
        return _Replicate(status, weight, shares, kept[:, :: -(-kept.shape[1] // most) or 1].copy())


class Subsets(Estimator):
    method = "subset_simulation"

    def __init__(
        self, run: Run, instance: Instance, seed: int, target: Target, first: int, stream: int = 2
    ) -> None:
        """`first` sets the size of a replicate, so that it takes REPLICATES of them."""
        super().__init__(run, instance, seed, stream)
        largest = min(max(2**19 // max(target.transform.size, 1), 10), 1000)  # bounds the memory
        self._chains = min(max(first // REPLICATES // STEPS_A_LEVEL, _FEWEST_CHAINS), largest)
        self.first, self._target = first, target
        self._replicates: list[_Replicate] = []

    def _draw(self, count: int) -> None:
        size = self._chains * STEPS_A_LEVEL
        replicates = max(round(count / size), 1)
        first = self._streams(replicates)
        task = _Task(self._target, self.seed, self._chains, self.run.remaining)
        for found in self.run.chunks(task, range(first, first + replicates), self.instance):
            if found.status == "budget":
                raise BudgetSpentError(
                    f"max_evaluations = {self.run.budget} ran out before a run reached failure."
                )
            # Only the first few runs' points are kept, so that memory stays flat.
            spare = len(self._replicates) >= 8 * REPLICATES
            self._replicates.append(
                found._replace(failing=found.failing[:, :0]) if spare else found
            )
            self.samples += size

    def _values(self) -> Array:
        return np.array([item.weight * item.shares for item in self._replicates])

    def _told(self) -> Array:
        """The limits whose every failure fails the system, so that its points include them all."""
        cut_sets = self.run.problem._cut_sets
        return np.array([(k,) in cut_sets for k in range(len(self.run.problem._limits))] + [True])

    def estimates(self) -> Array:
        return np.where(self._told(), self._values()[:, 1].mean(axis=0), math.nan)

    def intervals(self) -> Array:
        values, count = self._values(), len(self._replicates)
        if count == 1:
            return np.array([0 * values[0], 0 * values[0] + 1])
        errors = values.std(axis=0, ddof=1) / math.sqrt(count)
        ends = around(values.mean(axis=0), errors, student(count))
        # What no run saw may still fill a few points' worth of its last level.
        unseen = 3 * np.mean([item.weight for item in self._replicates]) / self._chains
        ends[1] = np.where(values.any(axis=0), ends[1], min(unseen, 1))
        return ends

    def failures(self, start: int = 0) -> tuple[Array, Array]:
        """Failing points of the runs from number `start` on, and the probability of each."""
        runs = [item for item in self._replicates[start:] if item.failing.size]
        weights = [
            np.full(item.failing.shape[1], item.weight * item.shares[1, -1] / item.failing.shape[1])
            for item in runs
        ]
        empty = np.empty((self._target.transform.size, 0))
        return np.hstack([empty, *(item.failing for item in runs)]), np.hstack([[], *weights])

    @property
    def runs(self) -> int:
        return len(self._replicates)

    @property
    def stuck(self) -> str:
        """Why there is no estimate, if there is none."""
        if self.pf or self.interval[1] < 1e-12 or not self._target.transform.size:
            return ""
        return (
            "the margin is flat, so no level leads on towards failure. All that is known is that "
            f"pf is below about {self.interval[1]:.2g}. More samples may find a way down."
        )

    def warn(self) -> None:
        self.warn_of_invalid()
        lost = sum(not item.shares[1, -1] for item in self._replicates)
        if lost == self.runs and not self.stuck:
            self.run.warn(
                f"No failure was found down to a probability of {self.interval[1]:.2g}, and there "
                "may be none."
            )
        elif lost < self.runs and (lost or self.error > 1):
            self.run.warn(
                "The runs of subset simulation differ so much that its interval is itself "
                "uncertain. Use more samples."
            )
