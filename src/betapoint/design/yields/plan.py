"""The search and the report that the yield methods share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.design.check import Check
from betapoint.design.driver import Outcome
from betapoint.design.formulation import Trial
from betapoint.design.procedure import Procedure, Values
from betapoint.design.reliability import RELIABILITIES
from betapoint.design.result import DesignResult
from betapoint.design.scatter import needs_scatter
from betapoint.design.targets import SYSTEM
from betapoint.design.yields.formulation import Analysis, Goal, Yield
from betapoint.errors import listing
from betapoint.results import NOTHING, Result
from betapoint.tables import Table, table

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


class YieldPlan:
    """Make it before `with run:`, which checks the options; call `result` inside."""

    def __init__(
        self,
        check: Check,
        goal: Goal,
        estimator: str,
        samples: int | None,
        starts: int,
        anneal: bool,
        correct: bool = False,
    ) -> None:
        self._run = run = check.run
        self._goal, self._kind = goal, checks.one_of("estimator", estimator, RELIABILITIES)
        self._yield = Yield(RELIABILITIES[self._kind](run, seed=check.seed, samples=samples), goal)
        needs_scatter(run)
        self._procedure = Procedure(check, self._yield.objective, starts, anneal, correct)
        self._yield.prune = not (anneal or len(self._procedure.domain.free))

    def _search(self, shifts: Array, start: Array) -> tuple[Outcome[Analysis], Values]:
        self._yield.shift = float(shifts[-2])
        outcome = self._procedure.search(self._yield, start)
        return outcome, self._yield.findings(outcome.trial)

    def result(self) -> YieldResult:
        run, goal = self._run, self._goal
        goals = {} if goal.min_yield is None else {SYSTEM: 1 - goal.min_yield}
        outcome, found, _ = self._procedure.meeting(goals, self._yield.names, self._search)
        found["binding"] = self._binding(outcome, found)
        if not outcome.trial.feasible:
            run.warn(self._shortfall(outcome.trial, found))
        if found["check"] is None:
            reliability = outcome.trial.analysis.reliability
            assert reliability
            only_the_system = np.append(np.full(len(run.problem._limits), np.nan), found["beta"])
            reliability.warn_unchecked(only_the_system)
        elif not self._procedure.correct:
            self._compare(found["pf"], found["check"])
        return run.result(YieldResult, **found)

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
        if trial.breaks_a_constraint:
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
