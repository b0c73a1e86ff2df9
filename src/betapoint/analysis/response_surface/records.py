"""What `response_surface_moments` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from betapoint.results import NOTHING, Record, ResponseResult, Result
from betapoint.tables import Table, table


@dataclass(frozen=True, kw_only=True)
class Coding(Record):
    """The coded variable is (value - centre)/half_width: -1 and 1 at the outer levels."""

    centre: float
    half_width: float


@dataclass(frozen=True, kw_only=True)
class Surface(Record):
    """A quadratic in coded variables, with terms named as "1", "a", "a^2" and "a*b"."""

    coefficients: Mapping[str, float]
    coding: Mapping[str, Coding]


@dataclass(frozen=True, kw_only=True)
class Step(Record):
    """The estimates after the first fit, or after one more point.

    `point` holds the variables that differ from the first point, and `chosen_for` names a limit or
    a response. `cross_terms` and `responses` are by response, and `pf` is by limit.
    """

    evaluations: int
    point: Mapping[str, float] | None = None
    chosen_for: str | None = None
    influence_index: float | None = None
    cross_terms: Mapping[str, str] = NOTHING
    pf: Mapping[str, float]
    responses: Mapping[str, ResponseResult]


@dataclass(frozen=True, kw_only=True, repr=False)
class ResponseSurfaceResult(Result):
    """Adds each response's fitted `surface`, and the `history` of the estimates."""

    surface: Mapping[str, Surface] = NOTHING
    history: tuple[Step, ...] = ()

    def _tables(self) -> list[Table]:
        rows = [
            (
                step.evaluations,
                step.chosen_for,
                ", ".join(dict.fromkeys(step.cross_terms.values())),
                step.pf.get(step.chosen_for or ""),
            )
            for step in self.history[1:][-5:]
        ]
        header = ("evaluations", "chosen for", "new term", "its pf")
        return [*super()._tables(), table("Last points", header, rows)]
