"""The yield and the cost of a design, as an objective and margins."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from betapoint._core import normal
from betapoint._types import Array
from betapoint.design.domain import inward_scales
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.objective import Objective
from betapoint.design.reliability import Estimator, Reliability
from betapoint.design.targets import SYSTEM
from betapoint.design.yields.cost import Cost
from betapoint.errors import BudgetSpentError
from betapoint.frozen import Frozen
from betapoint.model.space import Instance
from betapoint.results import existing


@dataclass(frozen=True)
class Goal:
    """With `scrap`, the cost is that of a good part. `weights` are the limits', for centring."""

    best: Literal["yield", "centre", "cost"]
    cost: Cost | None = None
    max_cost: float | None = None
    min_yield: float | None = None
    scrap: bool = False
    weights: Array | None = None


class Analysis(NamedTuple):
    reliability: Reliability | None  # None for a design that its cost rules out
    cost: float


class Yield(Formulation[Analysis]):
    """The margins are the limits', the yield's and the cost's. One that asks nothing, as that of a
    limit with scatter, stays at 1."""

    def __init__(self, estimator: Estimator, goal: Goal) -> None:
        run = estimator.run
        super().__init__(run, goal.cost.formula if goal.cost else Objective(run.problem, "0", None))
        self.names = [*self.names, SYSTEM, "cost"]
        self._estimator, self._goal = estimator, goal
        self.shift = 0.0  # raises the yield's target, in beta
        self.prune = False  # a design is not analysed if its cost rules it out beside a known one
        self._near: Reliability | None = None
        self._ceiling = math.inf

    def shown(self, objective: float) -> float:
        """The search has indices and logarithms, which never go flat."""
        goal = self._goal
        if goal.best == "yield":
            return normal.cdf(-objective)
        return math.exp(min(objective, 700)) if goal.best == "centre" or goal.scrap else objective

    @cached_property
    def noise(self) -> float:
        return self._estimator.noise

    def analyse(self, instance: Instance, near: Trial[Analysis] | None) -> Trial[Analysis]:
        goal = self._goal
        cost = goal.cost.value(instance) if goal.cost else 0.0
        margins, spreads = np.ones(len(self.names)), np.zeros(len(self.names))
        if not cost <= self._ceiling or math.isinf(cost):
            return Trial(instance, math.nan, margins, spreads, Analysis(None, cost))
        found = self._estimator.at(instance, near.analysis.reliability if near else self._near)
        beta, spent = float(found.betas[-1]), cost
        if goal.scrap:
            spent = float(np.log(cost)) - normal.log_cdf(beta)
        margins[:-2] = np.where(found.spreads[:-1] == 0, found.betas[:-1], 1)
        if goal.min_yield is not None:
            margins[-2], spreads[-2] = beta - (normal.quantile(goal.min_yield) + self.shift), 1
        if goal.max_cost is not None:  # a cost on the cap is within it
            cap = math.log(goal.max_cost) if goal.scrap else goal.max_cost
            margins[-1] = cap - spent + 1e-12 * (abs(cap) or 1)
        objective = spent if goal.best == "cost" else -beta
        if goal.best == "centre":
            objective = float(np.logaddexp.reduce(self._exponents(found)))
        objective = objective if np.isfinite(found.betas).all() else math.nan
        trial = Trial(instance, objective, margins, spreads, Analysis(found, cost))
        if self.prune and trial.feasible and math.isfinite(objective):
            if goal.best == "cost":
                self._ceiling = min(self._ceiling, self.shown(objective))
            elif goal.max_cost is not None:
                self._ceiling = goal.max_cost + 1e-9 * abs(goal.max_cost)
        return trial

    def _exponents(self, found: Reliability) -> Array:
        """The logarithms of the terms of the centring sum."""
        assert self._goal.weights is not None
        betas = np.where(found.spreads[:-1] > 0, found.betas[:-1], 1e3)
        return np.log(self._goal.weights) - 2 * betas

    def slopes(self, trial: Trial[Analysis], free: Array, scale: Array) -> Array:
        goal, (found, cost) = self._goal, trial.analysis
        assert found
        betas, beta = found.slopes(free, scale), float(found.betas[-1])
        spent = goal.cost.slopes(trial.instance, free, scale) if goal.cost else np.zeros(len(free))
        if goal.scrap:
            hazard = math.exp(-(beta**2) / 2 - normal.log_cdf(beta)) / math.sqrt(math.tau)
            spent = spent / cost - hazard * betas[-1]
        margins = np.zeros((len(self.names), len(free)))
        margins[:-2] = np.where(found.spreads[:-1, None] == 0, betas[:-1], 0)
        if goal.min_yield is not None:
            margins[-2] = betas[-1]
        if goal.max_cost is not None:
            margins[-1] = -spent
        objective = spent if goal.best == "cost" else -betas[-1]
        if goal.best == "centre":
            objective = -2 * np.exp(self._exponents(found) - trial.objective) @ betas[:-1]
        return np.vstack([objective, margins, np.zeros_like(margins)])

    def overlooked(self, trial: Trial[Analysis]) -> bool:
        """Any further search starts warm from this design, with no cost ruled out."""
        self._near, self._ceiling = trial.analysis.reliability, math.inf
        assert self._near
        return self._near.overlooked()

    def findings(self, trial: Trial[Analysis]) -> dict[str, Any]:
        (found, cost), priced = trial.analysis, self._goal.cost
        assert found
        values = found.findings()
        values["yield_fraction"] = normal.cdf(values["beta"])
        values["yield_slopes"] = self._yield_slopes(trial.instance, found)
        return values | ({"cost": cost, "costs": priced.terms(trial.instance)} if priced else {})

    def _yield_slopes(self, instance: Instance, found: Reliability) -> Mapping[str, float | None]:
        design = self.run.problem.design
        smooth = {name: k for k, name in enumerate(design) if not design[name].choices}
        free = np.array(list(smooth.values()), dtype=np.intp)
        scale, slopes = inward_scales(self.run.problem, instance)[free], np.full(len(free), np.nan)
        with suppress(BudgetSpentError), np.errstate(all="ignore"):
            slopes = normal.pdf(found.betas[-1]) * found.slopes(free, scale)[-1]
        return Frozen(zip(smooth, map(existing, slopes), strict=True))
