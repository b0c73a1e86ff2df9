"""Reliability indices held above their targets, whichever analysis gives them."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from betapoint._types import Array
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.nominal import nominal_slopes, nominal_values
from betapoint.design.objective import Objective
from betapoint.design.reliability import Estimator, Reliability
from betapoint.design.reliability.base import SURE
from betapoint.design.scatter import limits_by_design
from betapoint.design.targets import target_names
from betapoint.model.space import Instance
from betapoint.runner.run import Run


class Analysed(NamedTuple):
    reliability: Reliability
    nominal: Array


class Indices(Formulation[Analysed]):
    """The margins are the targets', then those of the limits that may not scatter.

    In a design where a limit scatters only its target counts, and otherwise only its plain margin.
    """

    def __init__(self, run: Run, objective: Objective, analysis: Estimator, betas: Array) -> None:
        super().__init__(run, objective)
        self._analysis, self._betas = analysis, betas
        self._soft = np.flatnonzero(np.isfinite(betas))
        self._hard = np.flatnonzero(~limits_by_design(run).all(axis=0))
        self.names = [target_names(run.problem)[k] for k in (*self._soft, *self._hard)]
        self._spreads = np.r_[np.ones(len(self._soft)), np.zeros(len(self._hard))]

    @cached_property
    def noise(self) -> float:
        return self._analysis.noise

    def surplus(self, found: Reliability) -> Array:
        """By how much each index beats its target."""
        return np.where(found.spreads == 0, SURE, found.betas - self._betas)

    def analyse(self, instance: Instance, near: Trial[Analysed] | None) -> Trial[Analysed]:
        found = self._analysis.at(instance, near.analysis.reliability if near else None)
        y = nominal_values(self.run, instance)
        plain = np.where(found.spreads[:-1] == 0, self.margins(y), 1)
        margins = np.r_[self.surplus(found)[self._soft], plain[self._hard]]
        objective = self.objective.value(y, instance.parameters)
        return Trial(instance, objective, margins, self._spreads, Analysed(found, y))

    def slopes(self, trial: Trial[Analysed], free: Array, scale: Array) -> Array:
        (found, y), instance = trial.analysis, trial.instance
        fixed = found.spreads[:, None] == 0
        betas = np.where(fixed, 0, found.slopes(free, scale))
        nominal = nominal_slopes(self.run.evaluator(instance), instance, free, scale)
        objective = self.objective.slopes(y, instance.parameters, nominal, free)
        plain = np.where(fixed[:-1], self.margin_slopes(nominal), 0)
        still = np.zeros((len(self.names), len(free)))
        return np.vstack([objective, betas[self._soft], plain[self._hard], still])

    def overlooked(self, trial: Trial[Analysed]) -> bool:
        return trial.analysis.reliability.overlooked()

    def findings(self, trial: Trial[Analysed]) -> dict[str, Any]:
        return trial.analysis.reliability.findings()
