"""What the design methods return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from betapoint.errors import ConvergenceError
from betapoint.model.limits import response_of
from betapoint.results import Record, Result
from betapoint.runner.run import Run
from betapoint.tables import Table, table


@dataclass(frozen=True, kw_only=True)
class Step(Record):
    """A design that the search moved to, and the evaluations spent by then."""

    design: Mapping[str, float]
    objective: float
    feasible: bool
    evaluations: int


@dataclass(frozen=True, kw_only=True, repr=False)
class DesignResult(Result):
    """`binding` names the limits that keep the objective, or for an infeasible problem the worst
    limit, from being better. `worst_level` is the least of the limits' sigma levels."""

    binding: tuple[str, ...] = ()
    worst_level: float | None = None
    history: tuple[Step, ...] = ()

    def _tables(self) -> list[Table]:
        rows = [
            (name, self.responses[response_of(name)].nominal)
            for name in self.binding
            if response_of(name) in self.responses
        ]
        return [*super()._tables(), table("Limits that bind", ("limit", "nominal"), rows)]


def search_failure(
    run: Run, sentence: str, status: str, history: Sequence[Step], best: Step | None
) -> ConvergenceError:
    """The error to raise, whose result has the history and the best design so far."""
    error = run.failure(sentence, status)
    reached = {"design": best.design, "objective": best.objective} if best else {}
    error.result = run.result(DesignResult, status=status, history=tuple(history), **reached)
    return error
