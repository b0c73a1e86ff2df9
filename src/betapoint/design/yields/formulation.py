"""The yield and the cost of a design, as an objective and margins."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from betapoint._core import normal
from betapoint._types import Array
from betapoint.design.check import SYSTEM
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.objective import Objective
from betapoint.design.reliability import Estimator, Reliability
from betapoint.design.yields.cost import Cost
from betapoint.model.space import Instance


@dataclass(frozen=True)
class Goal:
    """With `scrap`, the cost is that of a good part. `weights` are the limits', for centring."""

    best: Literal["yield", "centre", "cost"]
    cost: Cost | None = None
    max_cost: float | None = None
    min_yield: float | None = None
    scrap: bool = False
    weights: Array | None = None

    def shown(self, objective: float) -> float:
        """What the user asked for. The search has indices and logarithms, which never go flat."""
        if self.best == "yield":
            return normal.cdf(-objective)
        return math.exp(min(objective, 700)) if self.best == "centre" or self.scrap else objective


class Analysis(NamedTuple):
    reliability: Reliability | None  # None for a design that its cost rules out
    cost: float


class Yield(Formulation[Analysis]):
    """The margins are the limits', the yield's and the cost's. One that asks nothing, as that of a
    limit with scatter, stays at 1."""

    def __init__(
        self,
        estimator: Estimator,
        goal: Goal,
        shift: float = 0.0,
        near: Reliability | None = None,
        prune: bool = False,
    ) -> None:
        """`shift` raises the yield's target, in beta. With `prune`, a design is not analysed if
        its cost rules it out beside one that is known."""
        run = estimator.run
        super().__init__(run, goal.cost.formula if goal.cost else Objective(run.problem, "0", None))
        self.names = [*self.names, SYSTEM, "cost"]
        self._estimator, self._goal, self._near, self._prune = estimator, goal, near, prune
        self._target = None if goal.min_yield is None else normal.quantile(goal.min_yield) + shift
        self._ceiling = math.inf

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
        if self._target is not None:
            margins[-2], spreads[-2] = beta - self._target, 1
        if goal.max_cost is not None:  # a cost on the cap is within it
            cap = math.log(goal.max_cost) if goal.scrap else goal.max_cost
            margins[-1] = cap - spent + 1e-12 * (abs(cap) or 1)
        objective = spent if goal.best == "cost" else -beta
        if goal.best == "centre":
            objective = float(np.logaddexp.reduce(self._exponents(found)))
        objective = objective if np.isfinite(found.betas).all() else math.nan
        trial = Trial(instance, objective, margins, spreads, Analysis(found, cost))
        if self._prune and trial.feasible and math.isfinite(objective):
            if goal.best == "cost":
                self._ceiling = min(self._ceiling, goal.shown(objective))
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
        if self._target is not None:
            margins[-2] = betas[-1]
        if goal.max_cost is not None:
            margins[-1] = -spent
        objective = spent if goal.best == "cost" else -betas[-1]
        if goal.best == "centre":
            objective = -2 * np.exp(self._exponents(found) - trial.objective) @ betas[:-1]
        return np.vstack([objective, margins, np.zeros_like(margins)])

    def findings(self, trial: Trial[Analysis]) -> dict[str, Any]:
        """None here: they take a search of their own, which only the last design is worth."""
        return {}
