"""Plain and stratified sampling."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np

from betapoint import checks
from betapoint._core.evaluator import Evaluator
from betapoint._core.points import Points, StratifiedPoints
from betapoint._core.tally import Criteria, Tally, sample
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.errors import ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import LimitResult, ResponseResult, Result, chance_of_pf, existing
from betapoint.runner.run import Options, Run

SAMPLINGS = ("random", "descriptive", "latin_hypercube")
_REPLICATES = 16
_STUDENT_T = 2.1314495455597755  # its 97.5% point, with 15 degrees of freedom
_FEW = 10  # failures: fewer leave the estimate uncertain by a factor of about two
_ENOUGH_FOR_REPLICATES = 3 * _REPLICATES  # failures: with fewer their scatter is too coarse
_LARGEST_DESIGN = _REPLICATES * (2**32 - 2)


def monte_carlo(
    problem: Problem,
    *,
    samples: int | None = None,
    sampling: str = "random",
    rtol: float | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> Result:
    """Estimate each probability, with a 95% interval, and each response's moments by sampling.

    It assumes nothing about the model, but needs about `400/pf` samples for 10%. "descriptive"
    (Saliby 1990) gives each variable every one of its mid-stratum quantiles once, and
    "latin_hypercube" draws within the strata; both sharpen moments and large probabilities.

    It stops after `samples` points: by default a million, or 10,000 for a model that is called
    point by point. With `rtol` it stops as soon as the interval is within that share of `pf`, and
    `samples` is only the most that it may take. The answer does not depend on `threads`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"x": bp.Uniform(0, 1)}, responses={"y": "x"}, limits={"y": {"upper": 0.75}}
    ... )
    >>> bp.monte_carlo(problem, samples=1000, sampling="descriptive").pf
    0.25
    """
    run = Run(problem, monte_carlo, options)
    checks.one_of("sampling", sampling, SAMPLINGS)
    seed = read_seed(seed)
    if rtol is not None:
        run.needs_limits()
        rtol = checks.fraction("rtol", rtol)
    if samples is None:
        usual = usual_samples(problem) * (1 if rtol is None else 100)
        samples = min(run.remaining if rtol and run.budget else usual, run.remaining)
    samples = checks.whole(
        "samples", samples, 1, 2**62 if sampling == "random" else _LARGEST_DESIGN
    )
    if samples > run.remaining and rtol is None:
        raise ProblemError(f"samples = {samples} is more than max_evaluations = {run.budget}.")
    with run:
        sampler = Sampler(run, run.instance, sampling, seed)
        status = "converged"
        if rtol is None:
            sampler.draw(samples)
        elif not sampler.refine(rtol, min(samples, run.remaining)):
            status = "max_evaluations"
            run.warn(
                f"{sampler.tally.points:,} samples did not bring the interval within "
                f"rtol = {rtol:g}. Allow more with samples or max_evaluations."
            )
        sampler.warn()
        if sampler.tally.invalid == sampler.tally.points:
            status = "invalid"
        return run.result(Result, status=status, **sampler.findings())


def read_seed(seed: int | None) -> int:
    """None asks for a fresh seed, which is small enough for JSON to carry exactly."""
    if seed is None:
        return int.from_bytes(os.urandom(6))
    return checks.whole("seed", seed, 0, 2**64 - 1)


def usual_samples(problem: Problem) -> int:
    return 10_000 if problem._model.costly else 1_000_000


class _Chunk(NamedTuple):
    stream: int
    total: int  # of the stratified design
    replicates: int
    replicate: int
    start: int
    size: int


@dataclass(frozen=True)
class _Task:
    sampling: str
    seed: int
    transform: Transform
    criteria: Criteria

    def __call__(self, evaluator: Evaluator, chunk: _Chunk) -> tuple[int, Tally]:
        if self.sampling == "random":
            points = Points(evaluator.variables, self.seed, chunk.stream)
        else:
            centred = self.sampling == "descriptive"
            points = StratifiedPoints(evaluator.variables, self.seed, *chunk[:4], centred)
        tally = sample(points, chunk.start, chunk.size, self.transform, evaluator, self.criteria)
        evaluator.meter.invalid += tally.invalid
        return chunk.replicate, tally


class Sampler:
    """A sample that can grow. Each `draw` is a complete design of its own, and they are pooled."""

    def __init__(
        self, run: Run, instance: Instance, sampling: str, seed: int, stream: int = 0
    ) -> None:
        """Samplers whose `stream`s differ are independent."""
        self._run, self._instance, self._stream = run, instance, stream << 16
        self._task = _Task(sampling, seed, instance.transform, run.problem._criteria)
        self.tally = Tally(len(run.problem.responses), len(run.problem._limits))
        # Of the counts of sure and possible failures, from the replicates; NaN without them.
        self._variance = np.zeros((2, len(run.problem._limits) + 1))

    def _chunks(self, count: int, replicates: int) -> Iterator[_Chunk]:
        """A few milliseconds of work each, whatever the size of the model."""
        model = self._run.problem._model
        work = 8 * len(model.variables) + model.program.length + 4 * len(model.responses)
        size = 2 ** min(19, max(9, 25 - work.bit_length()))
        for replicate in range(replicates):
            share = count // replicates + (replicate < count % replicates)
            for start in range(0, share, size):
                now = min(size, share - start)
                yield _Chunk(self._stream, count, replicates, replicate, start, now)

    def draw(self, count: int) -> None:
        stratified = self._task.sampling != "random" and count >= 2 * _REPLICATES
        replicates = _REPLICATES if stratified else 1
        failures = np.zeros((replicates, *self._variance.shape))
        self._run.expect(count)
        chunks = self._chunks(count, replicates)
        for replicate, tally in self._run.chunks(self._task, chunks, self._instance):
            self.tally.merge(tally)
            if stratified:
                failures[replicate] += tally.failures()
        self._stream += 1
        if stratified:
            sizes = count // replicates + (np.arange(replicates) < count % replicates)
            self._variance += (failures.T / sizes).var(axis=-1, ddof=1).T * count**2 / replicates
        else:
            self._variance += math.nan

    def refine(self, rtol: float, most: int) -> bool:
        """Draw until the system's interval is within `rtol` of its estimate, or `most` points."""
        more = 256 if self._run.problem._model.costly else 4096
        while self.tally.points < most:
            self.draw(min(more, most - self.tally.points))
            pf = self.tally.failures()[1][-1] / self.tally.points
            # More points cannot close the part of the interval that invalid ones open.
            low, high = self._intervals()[:, 1, -1]
            error = max(pf - low, high - pf) / pf if pf else math.inf
            if error <= rtol:
                return True
            more = int(self.tally.points * min(max(1.05 * (error / rtol) ** 2 - 1, 0.1), 4))
        return False

    def _intervals(self) -> Array:
        """[low or high end, sure or possible failures, limit or system]."""
        from scipy.special import betaincinv

        n = self.tally.points
        k = np.array(self.tally.failures(), dtype=float)
        # Clopper & Pearson (1934). It also holds, loosely, for a Latin hypercube (Owen 1997).
        low = np.where(k > 0, betaincinv(np.maximum(k, 1), n - k + 1, 0.025), 0)
        high = np.where(k < n, betaincinv(k + 1, np.maximum(n - k, 1), 0.975), 1)
        # One point more on each side, as a limit may cut through a stratum.
        half = _STUDENT_T * np.sqrt(self._variance) + 1
        by_replicates = np.isfinite(half) & (np.minimum(k, n - k) >= _ENOUGH_FOR_REPLICATES)
        ends = np.where(by_replicates, [(k - half) / n, (k + half) / n], [low, high])
        return ends.clip(0, 1)

    def findings(self) -> dict[str, Any]:
        """The values for a Result."""
        problem = self._run.problem
        names = ("mean", "std", "skewness", "kurtosis")
        responses = Frozen(
            (name, ResponseResult(**dict(zip(names, map(existing, moments[1:]), strict=True))))  # type: ignore[arg-type]
            for name, moments in zip(problem.responses, self.tally.moments.summary(), strict=True)
        )
        found = {"responses": responses, "seed": self._task.seed}
        if not problem._limits:
            return found
        ends = self._intervals()
        chances = [
            {**chance_of_pf(failures / self.tally.points), "pf_interval": (float(low), float(high))}
            for failures, low, high in zip(
                self.tally.failures()[1], ends[0, 0], ends[1, 1], strict=True
            )
        ]
        limits = Frozen(
            (limit.name, LimitResult(**chance))  # type: ignore[arg-type]
            for limit, chance in zip(problem._limits, chances, strict=False)
        )
        return found | chances[-1] | {"limits": limits}

    def warn(self) -> None:
        """Add the warnings that this sample calls for."""
        run, n = self._run, self.tally.points
        summary = list(zip(run.problem.responses, self.tally.moments.summary(), strict=True))
        # The variance's relative error is about sqrt(kurtosis/n).
        wild = [name for name, moments in summary if moments[4] > max(n / _FEW, 30)]
        if wild:
            run.warn(
                f"The moments of {listing(wild)} rest on a few extreme samples. "
                "They are unreliable, and may not exist."
            )
        if self.tally.invalid:
            run.warn(
                f"{listing(name for name, moments in summary if moments[0] < n)} had no finite "
                f"value at {self.tally.invalid:,} of {n:,} points. They count as breaking its "
                "limits, the intervals hold both readings, and the moments leave them out."
            )
        failures = int(self.tally.failures()[1][-1])
        if run.problem._limits and failures < _FEW:
            run.warn(
                f"{f'Only {failures}' if failures else 'None'} of {n:,} samples failed, so go by "
                f"the interval: pf may be as high as {self._intervals()[1, 1, -1]:.2g}."
            )
            if self._task.sampling == "descriptive":
                run.warn(
                    f"Descriptive sampling reaches no further into a variable's tail than "
                    f"{0.5 / n:.2g}, so it misses failures that need one to be more extreme."
                )
