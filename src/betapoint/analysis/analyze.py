"""The method that chooses among the others, and checks them against each other."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Unpack

from betapoint import checks
from betapoint.analysis.design_point.form import findings as first_order
from betapoint.analysis.design_point.located import Located, Plan, explain, survey
from betapoint.analysis.design_point.planes import chance_of_planes
from betapoint.analysis.estimator import Estimator
from betapoint.analysis.monte_carlo import Sampler
from betapoint.analysis.rare.adaptive_kriging import USUAL_CALLS, Learner
from betapoint.analysis.rare.importance_sampling import Importance
from betapoint.analysis.rare.line_sampling import Lines
from betapoint.analysis.rare.subset_simulation import Subsets
from betapoint.checks import read_seed
from betapoint.errors import BudgetSpentError, ProblemError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.responses import Model
from betapoint.results import LimitResult, Record, Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

_EASY_WORK = 1e9  # plain sampling is preferred while it takes no more: a few tenths of a second
_FEW_CALLS = 20_000  # of a costly model: about the least that a fitted density takes
_SCARCE = 1000  # calls: with no more than these, sampling seldom reaches a useful precision
_MOST_LEARNED = 10  # variables, for a surrogate to be the first choice
_APART = 1.8  # estimates disagree when further apart than this many 95% half-widths
_FORM_OFF = 1.15  # the factor by which FORM must be off to be worth a warning


@dataclass(frozen=True, kw_only=True)
class Step(Record):
    """One method that `analyze` ran."""

    method: str
    reason: str
    pf: float | None
    pf_interval: tuple[float, float] | None
    evaluations: int


@dataclass(frozen=True, kw_only=True, repr=False)
class AnalysisResult(Result):
    chosen: str  # the method whose estimate this is
    steps: tuple[Step, ...]

    def _sections(self) -> list[str | Table]:
        rows = [(s.method, s.pf, s.pf_interval, s.evaluations) for s in self.steps]
        ran = table("What was run", ("method", "pf", "95% interval", "evaluations"), rows)
        return [*super()._sections(), ran, *(f"{s.method}: {s.reason}" for s in self.steps)]


@restartable
def analyze(
    problem: Problem, *, rtol: float = 0.02, seed: int | None = 0, **options: Unpack[Options]
) -> AnalysisResult:
    """Choose methods for the problem, and work until the 95% interval is within `rtol` of `pf`.

    Design points show where it fails, and sampling gives the number: plain where that is quick,
    else along lines or from a fitted density, with subset simulation as a second opinion and a
    look for regions that the searches missed. `steps` says what was run and why. No method can
    rule out a region that is both tiny and without any trace in the margin around it.

    A solver, or a costly model with at most 1,000 calls to spend, gets `adaptive_kriging` first if
    it has up to ten variables.

    Without `max_evaluations` it stops after some ten seconds' worth of compiled points, a million
    calls of a Python function, or 100,000 of a BlackBox.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(0, 1), "b": bp.Normal(0, 1)},
    ...     responses={"g": "18 - a*b"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> result = bp.analyze(problem)
    >>> result.chosen, f"{result.pf:.1e}"
    ('importance_sampling', '1.4e-09')
    """
    run = Run(problem, analyze, options)
    rtol, seed = checks.fraction("rtol", rtol), read_seed(seed)
    with run:
        return investigate(run, rtol, seed)


def usual_budget(model: Model) -> int:
    if model.costly:
        return 100_000 if {"black_box", "solver"} & set(model.modes.values()) else 1_000_000
    return min(max(int(3e10 / model.work), 100_000), 200_000_000 if model.compiled else 20_000_000)


def investigate(run: Run, rtol: float, seed: int) -> AnalysisResult:
    """`analyze`, within a run that is already open."""
    if run.budget is None:
        run.limit(usual_budget(run.problem._model))
    return _Inquiry(run, rtol, seed).conclude()


def _bounded(limit: LimitResult, counted: LimitResult) -> LimitResult:
    """A limit that no sample broke has only the system's bound, and plain counting may beat it."""
    if limit.pf != 0 or not (limit.pf_interval and counted.pf_interval):
        return limit
    return replace(limit, pf_interval=(0.0, min(limit.pf_interval[1], counted.pf_interval[1])))


class _Inquiry:
    def __init__(self, run: Run, rtol: float, seed: int) -> None:
        self.run, self.rtol, self.seed, self.model = run, rtol, seed, run.problem._model
        self.plain = Sampler(run, run.instance, "random", seed)
        self.located: list[Located] = []
        self.first_order: Step | None = None
        self.reasons: dict[Estimator, str] = {}
        self.preparation: dict[Estimator, int] = {}  # evaluations beside its samples'

    def conclude(self) -> AnalysisResult:
        if not self.run.problem._limits or not self.run.instance.stds.any():
            return self._moments_only()
        learner = self._learn()
        if learner and (learner.confirmed or self.run.remaining < _SCARCE):
            return self._verdict(learner)
        if not self.model.costly:
            count = min(2**16, 2**27 // self.model.work + 256, self.run.remaining // 10 + 1)
            self._start(self.plain, count, "A first look, which also gives the moments.")
        self._search()
        chosen = None
        try:
            chosen = self._choose()
            if not (isinstance(chosen, Subsets) and chosen.stuck):  # more runs would stick too
                chosen.refine(self.rtol)
        except BudgetSpentError:
            chosen = chosen or min(self.reasons, key=lambda other: other.error, default=None)
        if chosen is None:
            return self._first_order_only()
        return self._verdict(chosen)

    def _start(self, estimator: Estimator, count: int, reason: str) -> None:
        estimator.draw(max(min(count, self.run.remaining), 1))
        self.reasons[estimator] = reason

    def _learn(self) -> Learner | None:
        """Adaptive kriging, where calls are scarce and the variables few."""
        run, model = self.run, self.model
        solver = "solver" in model.modes.values()
        if not (model.costly and (solver or run.remaining <= _SCARCE)):
            return None
        used = model.uses([model.responses[limit.response] for limit in run.problem._limits])
        size = int((used[: len(model.variables)] & (run.instance.stds != 0)).sum())
        if not 0 < size <= _MOST_LEARNED or run.remaining < 6 * size + 15:
            return None
        learner = Learner(run, run.instance, self.seed)
        cause = "Each call runs a solver" if solver else "The calls are too few for sampling"
        with run.limited(USUAL_CALLS if run.remaining > _SCARCE + USUAL_CALLS else run.remaining):
            learner.refine(self.rtol)
        self.reasons[learner] = f"{cause}, so a surrogate chooses where to make them."
        return learner

    def _search(self) -> None:
        run, before = self.run, self.run.meter.evaluations
        size = len(self.model.variables) + 1
        # For a costly model, a hunt for further design points must be a small part of the budget.
        hunt = self.model.costly and 400 * size * len(run.problem._limits) < run.remaining
        starts = 5 if hunt else None if self.model.costly or run.remaining > 10**5 else 1
        try:
            with run.limited(run.remaining * 3 // 4):
                self.located = survey(run, run.instance, Plan(starts))
        except BudgetSpentError:
            self.located = []
        pf, reason = None, "Its searches did not settle, so sampling goes on without them."
        if self.located and not any(found.trouble for found in self.located):
            count = sum(len(found.points) for found in self.located)
            reason = f"To find where it fails: {count} design point{'s' * (count != 1)}."
            if far := [found.clear for found in self.located if found.clear < math.inf]:
                reason += f" None lies within beta = {min(far):.3g} for {len(far)} of the limits."
            try:
                pf = chance_of_planes(self.located, run.problem._cut_sets)["pf"]
            except ProblemError:
                reason += " There are too many cut sets to join them."
        spent = run.meter.evaluations - before
        self.first_order = Step(
            method="form", reason=reason, pf=pf, pf_interval=None, evaluations=spent
        )

    def _plain_cost(self, pf: float) -> float:
        return 4 * (1 - pf) / pf / self.rtol**2 if pf > 0 else math.inf

    def _choose(self) -> Estimator:
        """Try methods in order of promise, until one will clearly do."""
        run, costly = self.run, self.model.costly
        easy = _EASY_WORK / self.model.work if self.model.compiled else 1e6
        if self.plain.samples and self.plain.cost(self.rtol) <= min(easy, run.remaining / 2):
            self.reasons[self.plain] = "Failure is common enough to count, which assumes nothing."
            return self.plain
        settled = self.first_order is not None and bool(self.first_order.pf)
        points = [point for found in self.located for point in found.points]
        smooth = not self.model.rough and not any(point.corner for point in points)
        lines = None
        if costly and settled:
            lines = Lines(run, run.instance, self.seed, self.located)
            self._start(lines, lines.first, "Calls are costly, and a flat limit needs few lines.")
            if smooth and _FEW_CALLS / 2 < lines.cost(self.rtol) < 10 * _FEW_CALLS:
                lines.draw(min(3 * lines.first, lines.affordable(run.remaining // 4)))
        importance = Importance(run, run.instance, self.seed, self.located)
        if lines and smooth and lines.cost(self.rtol) < min(_FEW_CALLS, run.remaining / 2):
            self._start(importance, min(importance.first, run.remaining // 4), "A second opinion.")
            if not self._disagree(lines, importance):
                return lines
            importance = Importance(run, run.instance, self.seed, self.located, 4)
        subsets = self._adapt(importance)
        reason = "Failure is rare, so it samples from a density fitted to every region found."
        self._start(importance, min(4 * importance.first, run.remaining // 4), reason)
        costs: dict[Estimator, float] = {}
        samples = min(importance.samples + importance.cost(self.rtol), run.remaining)
        if importance.unreached(int(samples) + 1) <= self.rtol / 2:
            costs[importance] = importance.cost(self.rtol)
        if subsets:
            costs[subsets] = 4 * subsets.cost(self.rtol)  # the least trusted, so it must win well
        if lines and smooth:
            costs[lines] = 2 * lines.cost(self.rtol)
        counting = self._plain_cost(max(other.pf for other in self.reasons))
        costs[self.plain] = counting / 2 if counting < run.remaining else math.inf
        for estimator in list(costs):  # one that is clearly the lower has missed something
            higher = [
                other
                for other in self.reasons
                if estimator in self.reasons and other.pf > estimator.pf
            ]
            if any(self._disagree(estimator, other) for other in higher):
                costs[estimator] = math.inf
        chosen = min(costs, key=lambda other: costs[other])
        if costs[chosen] == math.inf:
            return max(self.reasons, key=lambda other: (other.pf, -other.interval[1]))
        if chosen is subsets:
            self.reasons[chosen] = "No density fitted the failures well enough to beat it."
        elif chosen is self.plain:
            self._start(chosen, chosen.first, "Nothing is quicker than counting failures here.")
        return chosen

    def _adapt(self, importance: Importance) -> Subsets | None:
        run = self.run
        size = 1600 if self.model.costly else min(max(2**25 // self.model.work, 4000), 48_000)
        size = min(size, run.remaining // 30)
        if size < 400 and importance.aimed:
            return None
        subsets = Subsets(run, run.instance, self.seed, importance.target, size)
        before = run.meter.evaluations
        try:
            with run.limited(run.remaining // 2 if importance.aimed else run.remaining):
                importance.adapt(subsets)
        except BudgetSpentError:
            pass
        self.preparation[importance] = run.meter.evaluations - before - subsets.evaluations
        if not subsets.samples:
            return None
        self.reasons[subsets] = "A second opinion, and a look for regions that searches miss."
        return subsets

    def _disagree(self, first: Estimator, second: Estimator) -> bool:
        low, high = sorted((first, second), key=lambda other: other.pf)
        if not low.pf:
            return low.interval[1] * _APART < high.interval[0]
        if high.intervals()[0, 1, -1] <= low.pf:  # a lucky failure or two among plain samples
            return False
        arms = math.log(low.interval[1] / low.pf), high.error / (1 + high.error)
        return math.log(high.pf / low.pf) > _APART * math.hypot(*arms) + self.rtol

    def _verdict(self, chosen: Estimator) -> AnalysisResult:
        run, status = self.run, "converged"
        chosen.warn()
        values = chosen.findings()
        if self.plain.samples:
            counted = self.plain.findings()
            values["responses"] = counted["responses"]
            values["limits"] = Frozen(
                (name, _bounded(item, counted["limits"][name]) if chosen.pf else item)
                for name, item in values["limits"].items()
            )
        if not chosen.pf and chosen.within(self.rtol):
            for found in self.located:  # it is as good as impossible
                if not (found.points or found.trouble):
                    run.warn(explain(found))
        elif chosen.error > self.rtol:
            status = "max_evaluations"
            reached = f"is within {chosen.error:.1%}, not" if chosen.pf else "is not within"
            run.warn(
                f"After {run.meter.evaluations:,} evaluations the interval {reached} "
                f"rtol = {self.rtol:g}. Raise max_evaluations."
            )
        elif not chosen.within(self.rtol):  # a surrogate that could not be confirmed
            status = "max_evaluations"
        for other in self.reasons:
            if other is chosen or not self._disagree(chosen, other):
                continue
            # What these methods get wrong, they get too low: a region is missed.
            if other.pf > chosen.pf:
                status = "disagreement"
                values["pf_interval"] = (values["pf_interval"][0], other.interval[1])
            run.warn(
                f"The methods disagree: {chosen.method} gives {chosen.pf:.3g} and {other.method} "
                f"{other.pf:.3g}. The lower one has probably missed a region of failure."
            )
        if run.meter.invalid >= run.meter.evaluations:
            status = "invalid"
        self._compare_first_order(chosen)
        values["limits"] = self._with_design_points(values["limits"])
        return self._result(chosen.method, status, values)

    def _compare_first_order(self, chosen: Estimator) -> None:
        pf = self.first_order.pf if self.first_order else None
        low, high = chosen.interval
        if pf is not None and chosen.pf and not low / _FORM_OFF < pf < high * _FORM_OFF:
            self.run.warn(
                f"FORM disagrees: it gives {pf:.3g}, which is {pf / chosen.pf:.2g} times the "
                "sampled pf. The limit is not flat, so go by the sampled one."
            )

    def _with_design_points(self, limits: Any) -> Any:
        described = {
            found.limit.name: found.described(self.model.variables)
            for found in self.located
            if not found.trouble
        }
        return Frozen(
            (name, replace(item, **described.get(name, {}))) for name, item in limits.items()
        )

    def _result(self, chosen: str, status: str, values: dict[str, Any]) -> AnalysisResult:
        limited = bool(self.run.problem._limits)
        steps = [self.first_order] if self.first_order else []
        steps += [
            Step(
                method=item.method,
                reason=reason,
                pf=min(item.pf, 1.0) if limited else None,
                pf_interval=item.interval if limited else None,
                evaluations=item.evaluations + self.preparation.get(item, 0),
            )
            for item, reason in self.reasons.items()
        ]
        return self.run.result(
            AnalysisResult, status=status, chosen=chosen, steps=tuple(steps), **values
        )

    def _first_order_only(self) -> AnalysisResult:
        sentence = f"max_evaluations = {self.run.budget} leaves nothing for sampling."
        if not self.first_order or self.first_order.pf is None:
            raise BudgetSpentError(sentence)
        self.run.warn(f"{sentence} This is FORM's estimate, which nothing has checked.")
        return self._result("form", "max_evaluations", first_order(self.run, self.located, False))

    def _moments_only(self) -> AnalysisResult:
        """With no limits, `rtol` is the 95% half-width of each std, and of each mean in stds."""
        run = self.run
        sampler = Sampler(run, run.instance, "latin_hypercube", self.seed)
        if not run.instance.stds.any():
            self._start(sampler, 1, "Nothing scatters, so one point tells all.")
            values = sampler.findings()
            if run.problem._limits:
                values["pf_interval"] = (values["pf"] * (not sampler.tally.invalid), values["pf"])
            return self._result(
                sampler.method, "invalid" if run.meter.invalid else "converged", values
            )
        reason = "There are no limits, so it estimates the moments."
        self._start(sampler, math.ceil(4 / self.rtol**2) if self.model.costly else 2**20, reason)
        kurtosis = max((m[4] for m in sampler.tally.moments.summary() if m[4] > 0), default=1)
        more = math.ceil(max(kurtosis - 1, 4) / self.rtol**2) - sampler.samples
        status = "converged" if more <= run.remaining else "max_evaluations"
        if min(more, run.remaining) > 0:
            sampler.draw(min(more, run.remaining))
        if status != "converged":
            run.warn(f"The moments are not yet within rtol = {self.rtol:g}. Raise max_evaluations.")
        sampler.warn()
        status = "invalid" if sampler.tally.invalid == sampler.samples else status
        return self._result(sampler.method, status, sampler.findings())
