"""What every design method does with its formulation: search, check, correct and report."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple

from betapoint import checks
from betapoint._types import Array
from betapoint.design.check import Check
from betapoint.design.correction import checked
from betapoint.design.domain import Domain
from betapoint.design.driver import Driver, Outcome
from betapoint.design.formulation import A, Formulation
from betapoint.design.objective import Objective
from betapoint.design.result import Step, search_failure
from betapoint.design.scatter import scattered_start
from betapoint.errors import BudgetSpentError, ProblemError, listing

Values = dict[str, Any]  # for a DesignResult
_LOOKS = 5  # searches, each after a harder look at the last one's design


class End(NamedTuple, Generic[A]):
    """The outcome's margins are from the targets plus `shifts`."""

    outcome: Outcome[A]
    values: Values
    shifts: Array


class Procedure:
    """Make it before `with run:`, which checks the options; call `best` or `meeting` inside."""

    def __init__(
        self, check: Check, objective: Objective, starts: int, anneal: bool, correct: bool = False
    ) -> None:
        self._run, self._check = check.run, check
        self.domain = Domain(check.run, objective.inputs, starts, anneal, check.seed)
        self.correct = checks.flag("correct", correct)
        if self.correct and check.wanted is False:
            raise ProblemError("correct needs the check: leave out check=false.")
        self._begin()

    def _begin(self) -> None:
        self._history: list[Step] = []
        self._notes = set(self._run.notes)

    def best(self, formulation: Formulation[A]) -> Values:
        """For a formulation that has no target of reliability."""
        self._begin()
        outcome = self.search(formulation, self._run.instance.parameters)
        if not outcome.trial.feasible:
            self._run.warn(unmet(outcome))
        values = self._values(outcome, formulation.findings(outcome.trial))
        return values | {"check": self._check.of(outcome.trial.instance, {})}

    def meeting(
        self,
        goals: Mapping[str, float],
        names: Sequence[str],
        solve: Callable[[Array, Array], tuple[Outcome[A], Values]],
        start: Array | None = None,
    ) -> End[A]:
        """The best design whose probabilities of failure are within `goals`, by margins' `names`.

        `solve(shifts, start)` searches with each margin's reliability index `shifts` above its
        target, and gives the outcome with its findings.
        """
        self._begin()
        first = scattered_start(self._run) if start is None else start
        findings: Values = {}

        def search(shifts: Array, last: Outcome[A] | None) -> Outcome[A]:
            nonlocal findings
            outcome, findings = solve(shifts, last.trial.instance.parameters if last else first)
            return outcome

        try:
            done = checked(self._check, goals, names, search, self.correct)
        except BudgetSpentError as error:
            latest = self._history[-1] if self._history else None
            raise search_failure(
                self._run, str(error), "max_evaluations", self._history, latest
            ) from None
        values = self._values(done.outcome, findings)
        return End(done.outcome, values | {"status": done.status, "check": done.check}, done.shifts)

    def search(self, formulation: Formulation[A], start: Array) -> Outcome[A]:
        """From the parameters `start`. The warnings of earlier searches are withdrawn."""
        for _ in range(_LOOKS):
            self._run.withdraw(self._notes)
            outcome = Driver(formulation, self.domain, self._history).solve(start)
            start = outcome.trial.instance.parameters
            if not formulation.overlooked(outcome.trial):
                break
        return outcome

    def _values(self, outcome: Outcome[A], findings: Values) -> Values:
        """Every search ends by moving to its outcome, so that is the last step."""
        last, limits = self._history[-1], findings.get("limits", {}).values()
        levels = [limit.sigma_level for limit in limits if limit.sigma_level is not None]
        return {
            "status": "converged" if outcome.trial.feasible else "infeasible",
            "design": last.design,
            "objective": last.objective,
            "history": tuple(self._history),
            "worst_level": min(levels, default=None),
            "seed": self._check.seed,
            **findings,
            "binding": findings.get("binding", ()) + outcome.binding,
        }


def unmet(outcome: Outcome[Any]) -> str:
    """The warning for a design that breaks a deterministic constraint."""
    return (
        "No design was found that keeps every limit. This one comes closest; it is held back by "
        f"{listing(outcome.binding)}. Relax a limit or widen the bounds."
    )


def out_of_reach(outcome: Outcome[Any], asked: str, reached: str) -> str:
    """The warning for a design that keeps those constraints, but misses a target."""
    return (
        f"{asked} is out of reach. The best found is {reached}, held back by "
        f"{listing(outcome.binding)}. This design reaches it whatever the objective; ask for a "
        "little less to get the best objective there."
    )
