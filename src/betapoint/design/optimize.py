"""Deterministic design."""

from __future__ import annotations

from typing import Any, NamedTuple, Unpack

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._types import Array
from betapoint.analysis.taylor import needs_moments
from betapoint.design.check import Check
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.nominal import nominal_point, nominal_responses, nominal_slopes
from betapoint.design.objective import Objective
from betapoint.design.procedure import Procedure
from betapoint.design.result import DesignResult
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run


@restartable
def optimize(
    problem: Problem,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> DesignResult:
    """Find the best design that keeps every limit with the variables at their means.

    The objective is a response, or a formula of responses, design variables and constants. The
    search is local (SLSQP; Kraft 1988), and is made for each combination of discrete choices;
    more `starts`, or `anneal` for simulated annealing, look for the best of several optima.
    Scatter is ignored, so a limit that binds is broken about half the time: `result.check` tells
    how often, by sampling. If no design keeps the limits, the status is "infeasible".

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"b": bp.Design(3, 1, 9), "h": bp.Design(3, 1, 9)},
    ...     responses={"area": "b*h"},
    ...     limits={"area": bp.Limits(lower=16)},
    ... )
    >>> round(bp.optimize(problem, minimize="b + h").objective, 6)
    8.0
    """
    run = Run(problem, optimize, options)
    objective = Objective(problem, minimize, maximize)
    procedure = Procedure(Check(run, check, seed, options), objective, starts, anneal)
    needs_moments(run, 1)
    with run:
        return run.result(DesignResult, **procedure.best(_Nominal(run, objective)))


class _Point(NamedTuple):
    evaluator: Evaluator
    responses: Array


class _Nominal(Formulation[_Point]):
    def analyse(self, instance: Instance, near: Trial[_Point] | None) -> Trial[_Point]:
        evaluator = self.run.evaluator(instance)
        y = evaluator.value(nominal_point(instance))
        objective = self.objective.value(y, instance.parameters)
        spreads = np.zeros(len(self.names))
        return Trial(instance, objective, self.margins(y), spreads, _Point(evaluator, y))

    def slopes(self, trial: Trial[_Point], free: Array, scale: Array) -> Array:
        (evaluator, y), instance = trial.analysis, trial.instance
        slopes = nominal_slopes(evaluator, instance, free, scale)
        objective = self.objective.slopes(y, instance.parameters, slopes, free)
        margins = self.margin_slopes(slopes)
        return np.vstack([objective, margins, np.zeros_like(margins)])

    def findings(self, trial: Trial[_Point]) -> dict[str, Any]:
        return {"responses": nominal_responses(self.run.problem, trial.analysis.responses)}
