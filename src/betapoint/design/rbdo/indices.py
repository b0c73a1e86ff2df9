"""Reliability indices held above their targets, whichever analysis gives them."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from betapoint._types import Array
from betapoint.analysis.insight.motion import response_slopes
from betapoint.design.check import scattering
from betapoint.design.estimators import nominal_point
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.objective import Objective
from betapoint.design.rbdo.targets import target_names
from betapoint.design.reliability import Estimator, Reliability
from betapoint.model.space import Instance
from betapoint.runner.run import Run


class Analysed(NamedTuple):
    reliability: Reliability
    nominal: Array


class Indices(Formulation[Analysed]):
    """The margins are the targets', then those of the limits that do not scatter."""

    def __init__(self, run: Run, objective: Objective, analysis: Estimator, betas: Array) -> None:
        super().__init__(run, objective)
        self._analysis, self._betas = analysis, betas
        self._soft = np.flatnonzero(np.isfinite(betas))
        self._hard = np.flatnonzero(~scattering(run.problem, run.instance))
        self.names = [target_names(run)[k] for k in (*self._soft, *self._hard)]
        self._spreads = np.r_[np.ones(len(self._soft)), np.zeros(len(self._hard))]

    @cached_property
    def noise(self) -> float:
        return self._analysis.noise

    def analyse(self, instance: Instance, near: Trial[Analysed] | None) -> Trial[Analysed]:
        found = self._analysis.at(instance, near.analysis.reliability if near else None)
        y = self.run.evaluator(instance).value(nominal_point(instance))
        margins = np.r_[(found.betas - self._betas)[self._soft], self.margins(y)[self._hard]]
        objective = self.objective.value(y, instance.parameters)
        return Trial(instance, objective, margins, self._spreads, Analysed(found, y))

    def slopes(self, trial: Trial[Analysed], free: Array, scale: Array) -> Array:
        (found, y), instance = trial.analysis, trial.instance
        betas = found.slopes(free, scale)
        nominal = response_slopes(
            self.run.evaluator(instance), instance, nominal_point, free, scale
        )
        objective = self.objective.slopes(y, instance.parameters, nominal, free)
        hard = (self.signs[:, None] * nominal[self.rows])[self._hard]
        still = np.zeros((len(self.names), len(free)))
        return np.vstack([objective, betas[self._soft], hard, still])

    def findings(self, trial: Trial[Analysed]) -> dict[str, Any]:
        return trial.analysis.reliability.findings()
