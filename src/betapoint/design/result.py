"""What the design methods return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from betapoint.results import Record, Result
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
            (name, self.responses[name.rpartition(".")[0]].nominal)
            for name in self.binding
            if name.rpartition(".")[0] in self.responses
        ]
        return [*super()._tables(), table("Limits that bind", ("limit", "nominal"), rows)]
