"""The formulation of `six_sigma`: margins and an objective from means and stds."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from betapoint._types import Array
from betapoint.analysis.motion import stepped
from betapoint.design.domain import held, inward_scales
from betapoint.design.estimators import Estimate, Estimator
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.moment_slopes import MomentSlopes
from betapoint.design.objective import Objective
from betapoint.design.reliability.joint import window
from betapoint.errors import ProblemError
from betapoint.model.space import Instance
from betapoint.runner.run import Run

_STEP = 1e-6  # of a variable's scale, along the moments' tangents; it calls no model


class Bound(NamedTuple):
    """A design variable's bound, which the random variable centred on it must keep too."""

    name: str
    variable: int
    value: float
    sign: float


def tightened_bounds(run: Run) -> list[Bound]:
    found, start = [], run.instance
    nudges = 1e-3 * inward_scales(run.problem, start)
    for index, (name, item) in enumerate(run.problem.design.items()):
        if held(run, name) or item.choices:
            continue
        centred = np.isclose(start.means, item.start, 1e-9, 1e-9 * start.stds)
        with suppress(ProblemError):
            moved = stepped(start, index, nudges[index])
            centred &= np.abs(moved.means - moved.parameters[index]) <= 1e-3 * abs(nudges[index])
        for i in sorted(start.space.followers[name]):
            for side, value, sign in (("lower", item.lower, 1), ("upper", item.upper, -1)):
                if centred[i] and value is not None:
                    found.append(Bound(f"{name}.{side}", i, value, sign))
    if not found:
        raise ProblemError(
            "tighten needs a design variable that has bounds and is the mean of a random variable."
        )
    return found


def _joint_beta(margins: Array, std: float) -> float:
    """Of a normal response's staying inside all of its limits."""
    if len(margins) == 1 or not std > 0:
        return float(np.divide(margins.min(), std))
    return window(*np.sort(margins / std).tolist())


class SigmaMargins(Formulation[Estimate]):
    """The margins are those of the limits, then of the responses whose two limits count
    `together`, then of the `bounds`. Set `k`, for each of them, before a search."""

    def __init__(
        self,
        run: Run,
        objective: Objective,
        estimator: Estimator,
        *,
        exempt: Collection[int] = (),
        together: bool = False,
        bounds: Sequence[Bound] = (),
    ) -> None:
        super().__init__(run, objective)
        self._estimator, self._bounds = estimator, bounds
        self._held = np.flatnonzero([row not in exempt for row in self.rows])
        both = np.flatnonzero(np.bincount(self.rows[self._held]) == 2)
        self._paired: list[int] = both.tolist() if together else []
        self.paired = [run.problem._model.responses[j] for j in self._paired]
        self.limits = [self.names[k] for k in self._held.tolist()]
        self.names = [*self.limits, *self.paired, *(bound.name for bound in bounds)]
        self.k = np.zeros(len(self.names))

    @cached_property
    def noise(self) -> float:
        return self.derivative_noise() if self._estimator.differences else super().noise

    @cached_property
    def _slopes(self) -> MomentSlopes:
        return MomentSlopes(self.run, self._estimator.estimate, self.noise)

    def analyse(self, instance: Instance, near: Trial[Estimate] | None) -> Trial[Estimate]:
        return self._trial(instance, self._estimator.estimate(instance))

    def _trial(self, instance: Instance, estimate: Estimate) -> Trial[Estimate]:
        means, terms = estimate.means, estimate.terms
        stds, inside = np.sqrt(np.einsum("ij,ij->i", terms, terms)), self.margins(means)

        def beta(j: int) -> float:
            return _joint_beta(inside[self.rows == j], stds[j])

        margins, spreads = inside[self._held].tolist(), stds[self.rows[self._held]].tolist()
        for j in self._paired:
            margins.append(beta(j) * stds[j] if stds[j] else inside[self.rows == j].min())
            spreads.append(stds[j])
        for bound in self._bounds:
            margins.append(bound.sign * (instance.means[bound.variable] - bound.value))
            spreads.append(instance.stds[bound.variable])
        objective = math.nan
        if np.isfinite(means + stds).all():
            statistics = [
                beta(j) if kind == "beta" else (means if kind == "mean" else stds)[j]
                for kind, j in self.objective.statistics
            ]
            objective = self.objective.mean(
                means,
                np.concatenate([instance.parameters, statistics]),
                lambda rows: terms[list(rows)] @ terms[list(rows)].T,
            )
        spread = np.array(spreads)
        return Trial(instance, objective, margins - self.k * spread, spread, estimate)

    def slopes(self, trial: Trial[Estimate], free: Array, scale: Array) -> Array | None:
        # Another analysis is the quickest way for a cheap model. And where the scatter is the
        # objective, its slopes vanish at the optimum, and only fresh ones lead there.
        scatter = any(kind != "mean" for kind, _ in self.objective.statistics)
        if scatter or not self.run.problem._model.costly:
            return None
        instance, estimate = trial.instance, trial.analysis
        means, terms = self._slopes.at(instance, estimate, free, scale)
        found = np.full((len(trial.values), len(free)), np.nan)
        for column, index in enumerate(free):
            with suppress(ProblemError):
                moved = stepped(instance, index, _STEP * scale[column])
                step = moved.parameters[index] - instance.parameters[index]
                tangent = estimate._replace(
                    means=estimate.means + step * means[:, column],
                    terms=estimate.terms + step * terms[..., column],
                )
                found[:, column] = (self._trial(moved, tangent).values - trial.values) / step
        return found

    def sharpen(self) -> bool:
        return self._slopes.renew()

    def findings(self, trial: Trial[Estimate]) -> dict[str, Any]:
        return trial.analysis.findings()
