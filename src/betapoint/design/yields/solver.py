"""The search and the report that the yield methods share."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._types import Array
from betapoint.analysis.insight.motion import parameter_scales
from betapoint.design.check import SYSTEM, Check
from betapoint.design.correction import checked, read_correct
from betapoint.design.driver import Driver, Outcome
from betapoint.design.formulation import Trial
from betapoint.design.reliability import RELIABILITIES, Reliability
from betapoint.design.result import DesignResult, Step
from betapoint.design.yields.formulation import Analysis, Goal, Yield
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.results import NOTHING, Result, existing
from betapoint.runner.run import Run
from betapoint.tables import Table, table

_LOOKS = 4  # searches, each after a harder look at the last one's design
_OFF = 1.1  # a factor on the share of bad or of good parts, by which the check may differ


@dataclass(frozen=True, kw_only=True, repr=False)
class YieldResult(DesignResult):
    """`yield_fraction` is `1 - pf`, and `yield_slopes` its derivative by each continuous design
    variable. `cost` is that of one part, good or bad, and `costs` its terms if it has a table."""

    yield_fraction: float | None = None
    yield_slopes: Mapping[str, float | None] = NOTHING
    cost: float | None = None
    costs: Mapping[str, float] = NOTHING

    def _tables(self) -> list[Table]:
        rows = [
            (name, value, self.costs.get(name), self.yield_slopes.get(name))
            for name, value in (self.design or {}).items()
        ]
        sampled = None if self.check is None or self.check.pf is None else 1 - self.check.pf
        totals = [("yield", self.yield_fraction), ("yield by the check", sampled)]
        totals = [pair for pair in [*totals, ("cost", self.cost)] if pair[1] is not None]
        return [
            table("Design", ("variable", "value", "cost", "slope of the yield"), rows),
            table("Outcome", ("quantity", "value"), totals),
            *(shown for shown in super()._tables() if shown.title != "Design"),
        ]


class Solver:
    """Make it before `with run:`, which checks the options; call `result` inside."""

    def __init__(
        self,
        run: Run,
        goal: Goal,
        check: Check,
        estimator: str,
        samples: int | None,
        starts: int,
        anneal: bool,
        correct: bool = False,
    ) -> None:
        self._run, self._goal, self._check = run, goal, check
        self._kind = checks.one_of("estimator", estimator, RELIABILITIES)
        self._estimator = RELIABILITIES[self._kind](run, seed=check.seed, samples=samples)
        problem, space = run.problem, run.instance.space
        varies = self._estimator.uses[:, sorted(set().union(*space.followers.values()))].any()
        if not (varies or self._estimator.spreads(run.instance)[:-1].any()):
            raise ProblemError("limits: none depends on a variable that scatters. Use optimize.")
        self._starts, self._anneal, self._correct = starts, anneal, read_correct(correct, check)
        self._prune = not anneal and all(
            item.choices or name in run.at for name, item in problem.design.items()
        )
        self._names = Yield(self._estimator, goal).names
        self._driver(0.0, None)
        self._notes = dict(run.notes)
        self._history: list[Step] = []
        self._found: dict[str, Any] = {}  # by the last search

    def _driver(self, shift: float, near: Reliability | None) -> Driver[Analysis]:
        formulation = Yield(self._estimator, self._goal, shift, near, self._prune)
        return Driver(formulation, starts=self._starts, anneal=self._anneal, seed=self._check.seed)

    def _solve(self, shifts: Array, last: Outcome[Analysis] | None) -> Outcome[Analysis]:
        for _ in range(_LOOKS):
            self._run.notes = dict(self._notes)
            driver = self._driver(
                float(shifts[-2]), last.trial.analysis.reliability if last else None
            )
            try:
                last = driver.solve(last.trial.instance.parameters if last else None)
            except ConvergenceError as error:
                shown = self._shown(error.result.objective, error.result.history)
                error.result = replace(error.result, **shown)
                raise
            found = driver.findings(last)
            self._found = found | self._shown(found["objective"], found["history"])
            assert last.trial.analysis.reliability
            if not last.trial.analysis.reliability.overlooked():
                break
        assert last
        return last

    def _shown(self, objective: float | None, steps: tuple[Step, ...]) -> dict[str, Any]:
        """Add a search's steps to the history, with the objective as the user knows it."""
        shown = self._goal.shown
        self._history += [replace(step, objective=shown(step.objective)) for step in steps]
        objective = None if objective is None else shown(objective)
        return {"objective": objective, "history": tuple(self._history)}

    def result(self) -> YieldResult:
        run, goal = self._run, self._goal
        target = {} if goal.min_yield is None else {SYSTEM: 1 - goal.min_yield}
        try:
            done = checked(self._check, target, self._names, self._solve, self._correct)
            trial = done.outcome.trial
            assert trial.analysis.reliability
            found = self._found | trial.analysis.reliability.findings()
        except BudgetSpentError as error:
            failure = run.failure(str(error), "max_evaluations")
            failure.result = run.result(DesignResult, **self._found | {"status": "max_evaluations"})
            raise failure from None
        found |= {
            "status": done.status,
            "check": done.check,
            "yield_fraction": normal.cdf(found["beta"]),
            "yield_slopes": self._slopes(trial),
            "worst_level": min(limit.sigma_level for limit in found["limits"].values()),
            "binding": self._binding(done.outcome, found),
        }
        if goal.cost:
            found |= {"cost": trial.analysis.cost, "costs": goal.cost.terms(trial.instance)}
        if not trial.feasible:
            run.warn(self._shortfall(trial, found))
        if done.check and not self._correct:
            self._compare(found["pf"], done.check)
        return run.result(YieldResult, **found)

    def _slopes(self, trial: Trial[Analysis]) -> Mapping[str, float | None]:
        design, found = self._run.problem.design, trial.analysis.reliability
        assert found
        listed = [(k, name) for k, name in enumerate(design) if not design[name].choices]
        free = np.array([k for k, _ in listed], dtype=np.intp)
        scale = parameter_scales(self._run.problem, trial.instance)[free]
        upper = np.array([design[name].upper for _, name in listed], dtype=float)
        scale[trial.instance.parameters[free] + 1e-3 * scale > upper] *= -1
        slopes = np.full(len(free), np.nan)
        with suppress(BudgetSpentError), np.errstate(all="ignore"):
            slopes = normal.pdf(found.betas[-1]) * found.slopes(free, scale)[-1]
        return Frozen(zip((name for _, name in listed), map(existing, slopes), strict=True))

    def _binding(self, outcome: Outcome[Analysis], found: Mapping[str, Any]) -> tuple[str, ...]:
        """In place of the yield, the limits that lose most of it."""
        names = [name for name in outcome.binding if name != SYSTEM]
        goal = self._goal
        if SYSTEM in outcome.binding or (outcome.trial.feasible and goal.min_yield is None):
            chances = {name: limit.pf for name, limit in found["limits"].items()}
            names += [name for name, pf in chances.items() if pf > 0.1 * max(chances.values())]
        return tuple(dict.fromkeys(names))

    def _shortfall(self, trial: Trial[Analysis], found: Mapping[str, Any]) -> str:
        design = self._run.problem.design
        bounded = [
            name
            for name, value in found["design"].items()
            for bound in (design[name].lower, design[name].upper)
            if bound is not None and abs(value - bound) <= 1e-6 * abs(bound)
        ]
        held = listing(found["binding"])
        held += f", with {listing(dict.fromkeys(bounded))} at a bound." if bounded else "."
        if (trial.margins[trial.spreads == 0] <= 0).any():
            rules = ["keeps the limits that have no scatter"] * bool(trial.margins[:-2].min() <= 0)
            if self._goal.max_cost is not None:
                rules.append(f"costs at most {self._goal.max_cost:.6g}")
            return (
                f"No design was found that {' and '.join(rules)}. This one comes closest, held "
                f"back by {held}"
            )
        return (
            f"A yield of {self._goal.min_yield:.10g} is out of reach. The best found is "
            f"{found['yield_fraction']:.8g}, whatever it costs, held back by {held}"
        )

    def _compare(self, pf: float, check: Result) -> None:
        if check.pf is None or check.pf_interval is None:
            return
        low, high = check.pf_interval
        own, low, high = (pf, low, high) if pf < 0.5 else (1 - pf, 1 - high, 1 - low)
        if not low / _OFF <= own <= high * _OFF:
            way_out = (
                "Raise samples." if self._kind == "sampling" else 'Try estimator = "sampling".'
            )
            self._run.warn(
                f"The check finds pf = {check.pf:.4g}, where {self._kind} has {pf:.4g}, so the "
                f"best design may lie a little apart from this one. {way_out}"
            )
