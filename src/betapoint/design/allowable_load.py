"""The set of loads that break no limit, and the design that makes it roomiest."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Unpack

import numpy as np

from betapoint._core.margin import Margin
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.located import Plan, explain, locate
from betapoint.analysis.motion import response_slopes
from betapoint.design.check import Check
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.nominal import nominal_point, nominal_responses
from betapoint.design.objective import Objective
from betapoint.design.procedure import Procedure
from betapoint.design.result import DesignResult
from betapoint.design.scales import Scales
from betapoint.design.scatter import limits_reached
from betapoint.errors import ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.shapes import NORMAL, placed
from betapoint.model.space import Instance
from betapoint.results import NOTHING, Record
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

_FAR = 1e3  # scales: the search's stand-in for the distance to a limit that no load reaches


@dataclass(frozen=True, kw_only=True)
class Boundary(Record):
    """The nearest `load` that breaks a limit, and its `distance` in scales from the nominal one."""

    distance: float
    load: Mapping[str, float] | None


@dataclass(frozen=True, kw_only=True, repr=False)
class AllowableLoadResult(DesignResult):
    """`objective` is the safety index: the least distance among the `boundaries`."""

    boundaries: Mapping[str, Boundary] = NOTHING

    def _tables(self) -> list[Table]:
        loads = next((list(item.load) for item in self.boundaries.values() if item.load), [])[:6]
        rows = [
            (name, item.distance, *((item.load or {}).get(load) for load in loads))
            for name, item in sorted(self.boundaries.items(), key=lambda pair: pair[1].distance)
        ]
        header = ("limit", "distance", *loads)
        return [*super()._tables(), table("Nearest loads that break a limit", header, rows)]


@restartable
def allowable_load(
    problem: Problem,
    *,
    scales: float | Mapping[str, float] | None = None,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> AllowableLoadResult:
    """Find the design whose loads can stray furthest from nominal before a limit breaks.

    The safety index, which is the objective, is the straight distance from the mean loads to the
    nearest edge of the set of allowable ones (after Kwak & Kim 2002). `scales` names the loads and
    gives the unit of each; other variables stay at their means. By default every variable is a
    load, in units of its std. A limit that no load affects is a plain constraint, such as a cap on
    weight. With no design variable to choose, the index is that of the problem as it stands.

    It uses no distribution and no correlation, so the index is no probability; `result.check` is.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(10, 1), "b": bp.Normal(20, 1)},
    ...     responses={"total": "a + b"},
    ...     limits={"total": bp.Limits(upper=40)},
    ... )
    >>> round(bp.allowable_load(problem, scales={"a": 3, "b": 4}).objective, 6)
    2.0
    """
    run = Run(problem, allowable_load, options)
    run.needs_limits()
    formulation, checker = _Distances(run, Scales(run, scales)), Check(run, check, seed, options)
    procedure = None
    if problem.design or starts != 1 or anneal is not False:
        procedure = Procedure(checker, formulation.objective, starts, anneal)
    with run:
        values = procedure.best(formulation) if procedure else _as_given(formulation, checker)
        return run.result(AllowableLoadResult, **values)


class _Edges(NamedTuple):
    responses: Array
    nearest: list[Found | None]  # for each loaded limit; None if no load crosses it


class _Distances(Formulation[_Edges]):
    def __init__(self, run: Run, scales: Scales) -> None:
        super().__init__(run, Objective(run.problem, None, "0"))
        self._scales, self._loads = scales, np.flatnonzero(scales.counted)
        loaded = limits_reached(run.problem, scales.counted)
        if not loaded.any():
            raise ProblemError("limits: none depends on a load. Name other variables in scales.")
        self._loaded, self._plain = np.flatnonzero(loaded), np.flatnonzero(~loaded)
        self.names = [self.names[k] for k in self._plain.tolist()]
        self.trouble = "the model has no finite value at the nominal load."

    @cached_property
    def noise(self) -> float:
        return max(self.run.evaluator().precision, 1e-9)

    def analyse(self, instance: Instance, near: Trial[_Edges] | None) -> Trial[_Edges]:
        run, x = self.run, nominal_point(instance)
        evaluator = run.evaluator(instance)
        marginals = map(placed, [NORMAL] * len(x), x, self._scales.at(instance))
        transform = Transform([marginal.placement for marginal in marginals])
        y, nearest, distances = evaluator.value(x), [], []
        for k in self._loaded:
            limit = run.problem._limits[k]
            found = locate(run, Margin(transform, evaluator, *limit[1:]), limit, Plan())
            nearest.append(found.points[0] if found.points else None)
            distances.append(found.points[0].beta if found.points else found.margin.side * _FAR)
            if found.trouble:
                self.trouble, distances[-1] = explain(found), math.nan
        margins, terms = self.margins(y)[self._plain], -np.array(distances)
        spreads = np.zeros(len(margins))
        return Trial(instance, float(terms.max()), margins, spreads, _Edges(y, nearest), terms)

    def slopes(self, trial: Trial[_Edges], free: Array, scale: Array) -> Array:
        """A distance changes as its margin does at the nearest load, over that margin's slope."""
        evaluator, (_, nearest) = self.run.evaluator(trial.instance), trial.analysis

        def margins(u: Array | float) -> Array:
            def load(instance: Instance) -> Array:
                return np.asarray(nominal_point(instance) + u * self._scales.at(instance))

            return self.margin_slopes(response_slopes(evaluator, trial.instance, load, free, scale))

        terms = np.zeros((len(nearest), len(free)))
        for row, k, point in zip(terms, self._loaded, nearest, strict=True):
            if point:
                smooth = not point.corner and math.isfinite(point.slope)
                row[:] = -margins(point.u)[k] / point.slope if smooth else math.nan
        plain = margins(0.0)[self._plain] if len(self._plain) else terms[:0]
        return np.vstack([terms[trial.terms.argmax()], plain, np.zeros_like(plain), terms])

    def findings(self, trial: Trial[_Edges]) -> dict[str, Any]:
        problem, (y, nearest) = self.run.problem, trial.analysis
        boundaries = {}
        for k, point, term in zip(self._loaded, nearest, trial.terms, strict=True):
            edge = Boundary(distance=math.copysign(math.inf, -term), load=None)
            if point:
                load = Frozen((problem._space.names[i], float(point.x[i])) for i in self._loads)
                edge = Boundary(distance=point.beta, load=load)
            boundaries[problem._limits[k].name] = edge
        index = min(edge.distance for edge in boundaries.values())
        if index == math.inf:
            self.run.warn("No load was found that breaks a limit, so the index is infinite.")
        broken = [name for name, edge in boundaries.items() if edge.distance <= 0]
        if broken:
            self.run.warn(f"The nominal load itself breaks {listing(broken)}.")
        near = index + 1e-4 * abs(index)
        return {
            "status": "converged" if trial.feasible and not broken else "infeasible",
            "objective": index,
            "binding": tuple(name for name, edge in boundaries.items() if edge.distance <= near),
            "boundaries": Frozen(boundaries),
            "responses": nominal_responses(problem, y),
        }


def _as_given(formulation: _Distances, check: Check) -> dict[str, Any]:
    run = formulation.run
    trial = formulation.analyse(run.instance, None)
    if not np.isfinite(trial.values).all():
        raise run.failure(formulation.trouble, "not_converged")
    if not trial.feasible:
        broken = (formulation.names[k] for k in np.flatnonzero(trial.margins <= 0).tolist())
        run.warn(f"Whatever the load, the problem breaks {listing(broken)}.")
    return formulation.findings(trial) | {"seed": check.seed, "check": check.of(run.instance, {})}
