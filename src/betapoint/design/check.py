"""The independent analysis that ends a design method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from betapoint import checks
from betapoint.analysis.analyze import analyze, investigate, usual_budget
from betapoint.analysis.monte_carlo import Sampler, monte_carlo, usual_samples
from betapoint.checks import read_seed
from betapoint.design.scatter import scattered_limits, scattered_variables
from betapoint.design.targets import SYSTEM
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import LimitResult, Result
from betapoint.runner.run import Options, Run

# The highest probability of failure allowed, by the name of a limit or SYSTEM.
Goals = Mapping[str, float]

RTOL = 0.05
_MOST = 20_000_000  # evaluations of a cheap model, unless the user says otherwise
_EASY_WORK = 3e8  # failures are simply counted while that takes no more
# Times the half-width of a 95% interval, so that a limit right on its target is taken for a miss
# once in a thousand checks.
_SURE = 1.6


def chances(result: Result) -> dict[str, LimitResult | Result]:
    return {**result.limits, SYSTEM: result}


class Check:
    """Reads its options when it is made. Its evaluations are counted in its own result.

    `check` is true, false, the most evaluations to spend, or None: true unless the model is costly.
    """

    def __init__(
        self, run: Run, check: bool | int | None, seed: int | None, options: Options
    ) -> None:
        self.run, self._options, self.seed = run, options, read_seed(seed)
        model = run.problem._model
        self._budget = min(usual_budget(model), _MOST)
        if model.costly:
            self._budget = usual_samples(run.problem)
        if isinstance(check, str):
            raise ProblemError(
                f"check must be true, false or a number of evaluations, got {checks.shown(check)}."
            )
        if not (check is None or isinstance(check, bool | np.bool_)):
            self._budget = checks.whole("check", check)
        self.wanted = None if check is None else bool(check)

    def of(self, instance: Instance, goals: Goals) -> Result | None:
        """The analysis of this design, with a warning if it misses `goals` or cannot tell."""
        run, model = self.run, self.run.problem._model
        if self.wanted is None:
            if not model.used[: len(model.variables)][scattered_variables(instance)].any():
                return None
            if model.costly:
                run.warn(
                    "The design was not checked by sampling, as the model is called point by "
                    f"point. check=True spends up to {self._budget:,} calls on that, and a number "
                    "sets another budget."
                )
                return None
        elif not self.wanted:
            return None
        result = self.estimate(instance, goals, RTOL, self.seed)
        if result:
            self.judge(result, instance, goals)
        return result

    def estimate(self, instance: Instance, goals: Goals, rtol: float, seed: int) -> Result | None:
        """Within `rtol` for the system, and for each limit that is not clearly inside its target,
        as far as the budget goes. None, with a warning, if it goes nowhere."""
        problem, budget = self.run.problem, min(self._budget, self.run.remaining)
        wanted = self._uncertain(instance, goals)
        with suppress(BudgetSpentError, ConvergenceError):
            if budget:
                with self._open(problem, instance, budget) as inner:
                    return _counted(inner, wanted, rtol, seed) or self._analysed(
                        inner, wanted, rtol, seed
                    )
        self.run.warn(
            f"The design was not checked by sampling: {budget:,} evaluations are too few. Raise "
            f"{'check' if budget == self._budget else 'max_evaluations'}."
        )
        return None

    def _uncertain(self, instance: Instance, goals: Goals) -> dict[str, float]:
        """The goals that take sampling to judge."""
        problem = self.run.problem
        varying = scattered_limits(problem, instance)
        names = {limit.name for limit, one in zip(problem._limits, varying, strict=True) if one}
        names |= {SYSTEM} if names else set()
        return {name: pf for name, pf in goals.items() if name in names}

    def _open(self, problem: Problem, instance: Instance, budget: int) -> Run:
        options = self._options.copy()
        options["at"], options["max_evaluations"] = None, budget
        inner = Run(problem, analyze, options)
        inner.instance = instance
        return inner

    def _analysed(self, inner: Run, wanted: Goals, rtol: float, seed: int) -> Result:
        """`analyze`, and again on its own for each limit that this leaves in doubt."""
        problem = inner.problem
        listed = [limit for limit in problem._limits if limit.name in wanted]
        listed = listed if len(problem._limits) > 1 else []
        with inner.limited(inner.remaining // 2 + 1 if listed else inner.remaining):
            result = investigate(inner, rtol, seed)
        limits = dict(result.limits)
        needed = {one: _needed(limits[one.name], wanted[one.name], rtol) for one in listed}
        listed = [one for one in listed if needed[one]]
        for left, limit in zip(range(len(listed), 0, -1), listed, strict=True):
            if inner.remaining < left:
                continue
            alone = self._open(problem._only(limit), inner.instance, inner.remaining // left)
            with suppress(ConvergenceError), alone:
                found = investigate(alone, needed[limit], seed).limits[limit.name]
                limits[limit.name] = min(found, limits[limit.name], key=_width)
            inner.meter.spend(alone.meter.evaluations)
            inner.meter.invalid += alone.meter.invalid
        spent = inner.meter
        return replace(
            result, limits=Frozen(limits), evaluations=spent.evaluations, invalid=spent.invalid
        )

    def judge(self, result: Result, instance: Instance, goals: Goals) -> None:
        """Add the warnings that this analysis of the design calls for."""
        run, found = self.run, chances(result)
        if result.invalid:
            run.warn(
                f"In the check the model had no finite value at {result.invalid:,} of "
                f"{result.evaluations:,} points."
            )
        if result.status == "disagreement":
            run.warn("The check's methods disagree with each other; see its own warnings.")
        missed, unsure = [], []
        for name, goal in self._uncertain(instance, goals).items():
            pf, (low, high) = found[name].pf, found[name].pf_interval or (0, 1)
            if pf and low * (low / pf) ** (_SURE - 1) > goal:
                missed.append(f"{name} (pf = {pf:.3g}, not {goal:.3g})")
            elif high > 1.5 * goal:
                unsure.append(f"{name} (pf up to {high:.2g})")
        if missed:
            run.warn(
                f"The check by sampling finds the target missed by {listing(missed)}. "
                "correct=True makes up for the estimate's error."
            )
        if unsure:
            run.warn(
                f"The check's {result.evaluations:,} evaluations are too few to confirm the target "
                f"for {listing(unsure)}. Allow it more with check and max_evaluations."
            )


def _counted(inner: Run, wanted: Goals, rtol: float, seed: int) -> Result | None:
    """Plain sampling, where it is quick: it needs no design points, and serves every limit."""
    model, rarest = inner.problem._model, min(wanted.values(), default=0)
    # It saves an analysis for each limit that binds: at most one for each design variable.
    binding = max(min(len(wanted), len(inner.problem.design)), 1)
    easy = _EASY_WORK * binding / model.work if model.compiled else 1e6
    if rarest * min(easy, inner.remaining) * rtol**2 < 4:
        return None
    sampler = Sampler(inner, inner.instance, "random", seed, 9)
    least = 1 if model.costly else min(2**15, int(easy))
    sampler.draw(min(max(math.ceil(4 / rarest / rtol**2), least), inner.remaining))
    if sampler.error > 4 * rtol and not model.costly and inner.remaining > sampler.samples:
        return None  # the design is far safer than its target
    sampler.warn()
    return replace(inner.result(Result, **sampler.findings()), method=monte_carlo.__name__)


def _width(limit: LimitResult) -> float:
    low, high = limit.pf_interval or (0, math.inf)
    return high - low


def _needed(limit: LimitResult, goal: float, rtol: float) -> float:
    """The rtol of the analysis that this limit still needs, or 0 for none."""
    if limit.pf is None or limit.pf_interval is None:
        return rtol
    high = limit.pf_interval[1]
    if high < goal * (1 - 2 * RTOL):  # more digits would decide nothing
        rtol = max(rtol, RTOL)
    return rtol if high > goal / 2 and _width(limit) > 2.5 * rtol * limit.pf else 0
