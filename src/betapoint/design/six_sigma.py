"""Design to a sigma level."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.sigma import sigma
from betapoint.analysis.taylor import needs_moments
from betapoint.design.check import Check
from betapoint.design.driver import Driver, unmet
from betapoint.design.estimators import ESTIMATORS, Estimate, Estimator
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.objective import Objective
from betapoint.design.result import DesignResult
from betapoint.errors import ProblemError, listing
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.runner.run import Options, Run


def six_sigma(
    problem: Problem,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    level: float | None = None,
    k: float | None = None,
    estimator: str = "taylor",
    starts: int = 1,
    anneal: bool = False,
    check: bool | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> DesignResult:
    """Find the design with the best mean objective whose every limit reaches a sigma level.

    Each response's mean is kept `k` standard deviations inside each of its limits (Koch, Yang &
    Gu 2004). Give `k` itself or the two-sided `level`, by default 6; level 3 is k = 2.78. The
    `estimator` of the moments is "taylor" (second order, no cross terms), "taylor_full" or
    "first_order". A level stands for its probability only if the response is normal, so the
    design is checked by sampling, with a warning if it misses. A target out of reach gives the
    status "infeasible" and the design with the best `worst_level`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"t": bp.Design(9, 1, 20)},
    ...     variables={"wall": bp.Normal("t", 0.1)},
    ...     responses={"y": "wall"},
    ...     limits={"y": bp.Limits(lower=5)},
    ... )
    >>> round(bp.six_sigma(problem, minimize="t", k=3).design["t"], 6)
    5.3
    """
    run = Run(problem, six_sigma, options)
    if level is not None and k is not None:
        raise ProblemError("give level or k, not both.")
    target = sigma(6 if level is None else level) if k is None else sigma(k=k)
    chosen = ESTIMATORS[checks.one_of("estimator", estimator, ESTIMATORS)]
    formulation = _Moments(run, Objective(problem, minimize, maximize), chosen, target.k)
    driver = Driver(formulation, starts=starts, anneal=anneal, seed=seed)
    checker = Check(run, check, seed, options)
    needs_moments(run, 2)
    with run:
        outcome = driver.solve()
        trial = outcome.trial
        if (trial.margins[trial.spreads == 0] <= 0).any():
            run.warn(unmet(outcome))
        elif not trial.feasible:
            best = sigma(k=target.k + trial.surplus)
            run.warn(
                f"Level {target.level:.4g} (k = {target.k:.4g}) is out of reach. The best found is "
                f"level {best.level:.5g} (k = {best.k:.5g}), held back by "
                f"{listing(outcome.binding)}. This design reaches it whatever the objective; ask "
                "for a little less to get the best objective there."
            )
        found = driver.findings(outcome)
        checked = checker.of(trial.instance, target.pf if trial.feasible else None)
        return run.result(DesignResult, **found, check=checked)


class _Moments(Formulation[Estimate]):
    def __init__(self, run: Run, objective: Objective, estimator: Estimator, k: float) -> None:
        super().__init__(run, objective)
        self._estimator, self._k = estimator, k

    @cached_property
    def noise(self) -> float:
        evaluator = self.run.evaluator()
        if evaluator.exact or not self._estimator.differences:
            return evaluator.precision
        return max(evaluator.precision, float(evaluator.precision**0.5) / 10)

    def analyse(self, instance: Instance, near: Trial[Estimate] | None) -> Trial[Estimate]:
        estimate = self._estimator.estimate(self.run, instance)
        means, stds = estimate.means, estimate.stds

        def covariance(rows: Sequence[int]) -> Array:
            both: Array = np.outer(stds[list(rows)], stds[list(rows)])
            return np.asarray(estimate.correlation(rows) * both)

        valid = np.isfinite(means + stds).all()
        objective = self.objective.mean(means, instance.parameters, covariance) if valid else np.nan
        margins = self.margins(means) - self._k * stds[self.rows]
        return Trial(instance, objective, margins, stds[self.rows], estimate)

    def findings(self, trial: Trial[Estimate]) -> dict[str, Any]:
        found = trial.analysis.findings()
        levels = [limit.sigma_level for limit in found.get("limits", {}).values()]
        return found | {"worst_level": min(levels, default=None)}
