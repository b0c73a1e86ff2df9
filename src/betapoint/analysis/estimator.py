"""What every sampling method shares: an estimate that grows until it is good enough."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import BudgetSpentError
from betapoint.frozen import Frozen
from betapoint.model.space import Instance
from betapoint.results import LimitResult, Result, chance_of_pf
from betapoint.runner.run import Run

Z95 = 1.959963984540054


class Effort(NamedTuple):
    """How far to go: `samples`, or with `rtol` at most that many."""

    samples: int
    rtol: float | None


def read_effort(
    run: Run, samples: int | None, rtol: float | None, usual: int, least: int = 1, most: int = 2**62
) -> Effort:
    if rtol is not None:
        run.needs_limits()
        rtol = checks.fraction("rtol", rtol)
    if samples is None:
        samples = min(usual if rtol is None else run.budget or 100 * usual, most)
        return Effort(max(min(samples, run.remaining), least), rtol)
    return Effort(checks.whole("samples", samples, least, most), rtol)


class Estimator(ABC):
    """Arrays over the limits have one more entry at the end, for the system.

    A *sure* failure has finite values to show for it. A *possible* one may also be a point where
    the model had none, and is what `pf` counts.
    """

    method: ClassVar[str]
    first: int  # the size of a first draw when there is a target precision

    def __init__(self, run: Run, instance: Instance, seed: int, stream: int) -> None:
        """Estimators whose `stream`s differ are independent."""
        self.run, self.instance, self.seed = run, instance, seed
        self._stream = stream << 40
        self.samples = 0
        self.evaluations = 0  # spent on those samples

    def _streams(self, count: int) -> int:
        """The first of `count` random streams that have not been used."""
        self._stream += count
        return self._stream - count

    @abstractmethod
    def _draw(self, count: int) -> None:
        """Add about `count` samples, and count them in `samples`."""

    @abstractmethod
    def estimates(self) -> Array:
        """NaN for a limit that the method says nothing of."""

    @abstractmethod
    def intervals(self) -> Array:
        """95% intervals, as [low or high end, sure or possible failure, limit]."""

    @abstractmethod
    def warn(self) -> None:
        """Add the warnings that the sample calls for."""

    def draw(self, count: int) -> bool:
        """Returns False if the budget ran out first."""
        before, complete = self.run.meter.evaluations, True
        try:
            self._draw(count)
        except BudgetSpentError:
            if not self.samples:
                raise
            complete = False
        self.evaluations += self.run.meter.evaluations - before
        return complete

    @property
    def pf(self) -> float:
        return float(self.estimates()[-1])

    @property
    def interval(self) -> tuple[float, float]:
        ends = self.intervals()
        return float(ends[0, 0, -1]), float(ends[1, 1, -1])

    @property
    def error(self) -> float:
        """The interval's longer arm over `pf`, without the part that invalid points open."""
        (low, high), pf = self.intervals()[:, 1, -1], self.pf
        return float(max(pf - low, high - pf) / pf) if pf else math.inf

    def within(self, rtol: float) -> bool:
        """The estimate is that precise, or failure is as good as impossible."""
        return bool(self.samples) and (
            self.error <= rtol or (not self.pf and self.interval[1] < 1e-15)
        )

    def cost(self, rtol: float) -> float:
        """A forecast of the evaluations that `rtol` still takes."""
        if self.within(rtol):
            return 0
        return max(self.evaluations * ((self.error / rtol) ** 2 - 1), 0)

    def affordable(self, budget: int) -> int:
        """How many more samples `budget` evaluations pay for."""
        each = self.evaluations / self.samples if self.samples else 1
        return int(min(budget, self.run.remaining) / max(each, 1))

    def refine(self, rtol: float, most: int = 2**62, budget: int = 2**62) -> bool:
        """Draw until within `rtol`, or up to `most` samples in all, or `budget` evaluations."""
        end = self.evaluations + budget
        while not self.within(rtol):
            more = self.first
            if self.samples:
                more = math.ceil(
                    self.samples * min(max(1.05 * (self.error / rtol) ** 2 - 1, 0.1), 4)
                )
            more = min(more, most - self.samples, self.affordable(end - self.evaluations))
            before = self.samples
            if more <= 0 or not self.draw(more) or self.samples == before:
                return self.within(rtol)
        return True

    def findings(self) -> dict[str, Any]:
        """The values for a Result."""
        if not self.run.problem._limits:
            return {"seed": self.seed}
        ends = self.intervals()
        chances: list[dict[str, Any]] = [
            {**chance_of_pf(min(pf, 1)), "pf_interval": (float(low), float(high))}
            if pf >= 0
            else {}
            for pf, low, high in zip(self.estimates(), ends[0, 0], ends[1, 1], strict=True)
        ]
        limits = Frozen(
            (limit.name, LimitResult(**chance))
            for limit, chance in zip(self.run.problem._limits, chances, strict=False)
        )
        return {"seed": self.seed, "limits": limits, **chances[-1]}

    def finish(self, effort: Effort) -> str:
        """Take the samples that `effort` asks for, add the warnings, and return the status."""
        run = self.run
        if effort.rtol is None:
            count = max(min(effort.samples, run.remaining), 1)
            done = self.draw(count) and count == effort.samples
            shortfall = f"max_evaluations allowed only {self.samples:,} samples."
        else:
            done = self.refine(effort.rtol, effort.samples)
            shortfall = (
                f"{self.samples:,} samples did not bring the interval within "
                f"rtol = {effort.rtol:g}. Allow more with samples or max_evaluations."
            )
        if not self.samples:
            raise BudgetSpentError(f"max_evaluations = {run.budget} leaves nothing for sampling.")
        if not done:
            run.warn(shortfall)
        self.warn()
        return "converged" if done else "max_evaluations"

    def result(self, effort: Effort) -> Result:
        status = self.finish(effort)
        return self.run.result(Result, status=status, **self.findings())

    def warn_of_invalid(self) -> None:
        low, possibly_low = self.intervals()[0, :, -1]
        if low < possibly_low or self.run.meter.invalid:
            self.run.warn(
                f"The model had no finite value at {self.run.meter.invalid:,} points. They count "
                "as failures, and the intervals hold both readings."
            )


def around(means: Array, errors: Array, factor: float = Z95) -> Array:
    """The ends of intervals for positive estimates, whose scatter is skewed as a lognormal's is."""
    with np.errstate(all="ignore"):
        arm = np.exp(np.minimum(factor * np.where(means > 0, errors / means, 0), 700))
    ends: Array = np.array([means / arm, means * arm]).clip(0, 1)
    return ends


def student(count: int) -> float:
    """The factor for a 95% interval from the scatter of `count` values."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975)) if count > 1 else math.inf
