"""Plain, stratified and quasi-random sampling."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np

from betapoint import checks
from betapoint._core.evaluator import Evaluator
from betapoint._core.points import Points, SobolPoints, StratifiedPoints
from betapoint._core.tally import Criteria, Tally, sample
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.analysis.estimator import Effort, Estimator, read_effort
from betapoint.checks import read_seed
from betapoint.errors import ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import ResponseResult, Result, existing
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run

SAMPLINGS = ("random", "descriptive", "latin_hypercube", "sobol")
_MOST_SOBOL_VARIABLES = 21201
_REPLICATES = 16
_STUDENT_T = 2.1314495455597755  # its 97.5% point, with 15 degrees of freedom
_FEW = 10  # failures: fewer leave the estimate uncertain by a factor of about two
_ENOUGH_FOR_REPLICATES = 3 * _REPLICATES  # failures: with fewer their scatter is too coarse
_LARGEST_DESIGN = _REPLICATES * (2**32 - 2)


@restartable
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
    "sobol" is a scrambled low-discrepancy sequence, best when `samples` is a power of two.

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
    most = 2**62 if sampling == "random" else _LARGEST_DESIGN
    effort = read_effort(run, samples, rtol, usual_samples(problem), most=most)
    if effort.samples > run.remaining and rtol is None:
        raise ProblemError(
            f"samples = {effort.samples} is more than max_evaluations = {run.budget}."
        )
    if sampling == "sobol" and len(problem.variables) > _MOST_SOBOL_VARIABLES:
        raise ProblemError(f"Sobol sampling takes at most {_MOST_SOBOL_VARIABLES} variables.")
    with run:
        return Sampler(run, run.instance, sampling, seed).result(effort)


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
    directions: Array | None

    def __call__(self, evaluator: Evaluator, chunk: _Chunk) -> tuple[int, Tally]:
        if self.sampling == "random":
            points = Points(evaluator.variables, self.seed, chunk.stream)
        elif self.directions is not None:
            stream = chunk.stream * _REPLICATES + chunk.replicate
            points = SobolPoints(self.directions, self.seed, stream)
        else:
            centred = self.sampling == "descriptive"
            points = StratifiedPoints(evaluator.variables, self.seed, *chunk[:4], centred)
        tally = sample(points, chunk.start, chunk.size, self.transform, evaluator, self.criteria)
        evaluator.meter.invalid += tally.invalid
        return chunk.replicate, tally


def _sobol_directions(variables: int) -> Array:
    """Those of Joe & Kuo (2008), as fractions of 2^64. SciPy has no public way to them."""
    from scipy.stats.qmc import Sobol

    table = Sobol(max(variables, 1), scramble=False, bits=64)._sv  # type: ignore[attr-defined]
    return np.array(table[:variables, :40])


class Sampler(Estimator):
    """Plain or stratified points. Each draw is a complete design, and they are pooled."""

    method = "monte_carlo"

    def __init__(
        self, run: Run, instance: Instance, sampling: str, seed: int, stream: int = 0
    ) -> None:
        super().__init__(run, instance, seed, stream)
        self.first = 256 if run.problem._model.costly else 4096
        directions = _sobol_directions(instance.transform.size) if sampling == "sobol" else None
        # monte_carlo's points are promised to the last bit, as a journal resumes by them.
        transform = instance.transform.closed() if run.name == self.method else instance.transform
        self._task = _Task(sampling, seed, transform, run.problem._criteria, directions)
        self.tally = Tally(len(run.problem.responses), len(run.problem._limits))
        # Of the counts of sure and possible failures, from the replicates; NaN without them.
        self._variance = np.zeros((2, len(run.problem._limits) + 1))

    def _chunks(self, count: int, replicates: int) -> Iterator[_Chunk]:
        stream, size = self._streams(1), self.run.problem._model.chunk
        for replicate in range(replicates):
            share = count // replicates + (replicate < count % replicates)
            for start in range(0, share, size):
                now = min(size, share - start)
                yield _Chunk(stream, count, replicates, replicate, start, now)

    def _draw(self, count: int) -> None:
        stratified = self._task.sampling != "random" and count >= 2 * _REPLICATES
        replicates = _REPLICATES if stratified else 1
        failures = np.zeros((replicates, *self._variance.shape))
        self.run.expect(count)
        # Until the design is complete, its replicates say nothing of the error.
        variance, self._variance = self._variance, self._variance + math.nan
        chunks = self._chunks(count, replicates)
        for replicate, tally in self.run.chunks(self._task, chunks, self.instance):
            self.tally.merge(tally)
            self.samples = self.tally.points
            if stratified:
                failures[replicate] += tally.failures()
        if stratified:
            sizes = count // replicates + (np.arange(replicates) < count % replicates)
            scatter = (failures.T / sizes).var(axis=-1, ddof=1).T
            self._variance = variance + scatter * count**2 / replicates

    def finish(self, effort: Effort) -> str:
        status = super().finish(effort)
        return "invalid" if self.tally.invalid == self.samples else status

    def estimates(self) -> Array:
        return self.tally.failures()[1] / self.samples

    def intervals(self) -> Array:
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
        problem = self.run.problem
        names = ("mean", "std", "skewness", "kurtosis")
        responses = Frozen(
            (name, ResponseResult(**dict(zip(names, map(existing, moments[1:]), strict=True))))  # type: ignore[arg-type]
            for name, moments in zip(problem.responses, self.tally.moments.summary(), strict=True)
        )
        return super().findings() | {"responses": responses}

    def warn(self) -> None:
        run, n = self.run, self.tally.points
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
                f"the interval: pf may be as high as {self.intervals()[1, 1, -1]:.2g}."
            )
            if self._task.sampling == "descriptive":
                run.warn(
                    f"Descriptive sampling reaches no further into a variable's tail than "
                    f"{0.5 / n:.2g}, so it misses failures that need one to be more extreme."
                )
