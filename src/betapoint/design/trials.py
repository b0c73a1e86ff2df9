"""The designs that a search has looked at: each is analysed once, and differentiated once."""

from __future__ import annotations

from typing import Generic

import numpy as np

from betapoint._types import Array
from betapoint.design.domain import Domain
from betapoint.design.formulation import A, Formulation, Trial, difference_step
from betapoint.design.result import Step
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen

_MOST_KEPT = 2000  # analyses can be large; one that is dropped is made again if it is needed


class Trials(Generic[A]):
    """Each design that the search moves to is added to `history`."""

    def __init__(self, formulation: Formulation[A], domain: Domain, history: list[Step]) -> None:
        self._formulation, self._run, self._history = formulation, formulation.run, history
        self._free, self._lower, self._upper = domain.free, domain.lower, domain.upper
        self._trials: dict[bytes, Trial[A] | None] = {}
        self._slopes: dict[bytes, Array] = {}
        self._near: Trial[A] | None = None
        self.best: Trial[A] | None = None  # of those moved to: feasible first, or else the latest
        self.fault = "the model or the objective has no finite value"  # of an invalid design

    def at(self, parameters: Array) -> Trial[A] | None:
        """None for a design that is invalid."""
        key = parameters.tobytes()
        if key not in self._trials:
            if len(self._trials) >= _MOST_KEPT:
                del self._trials[next(iter(self._trials))]
            self._trials[key] = self._analyse(parameters.copy())
        return self._trials[key]

    def _analyse(self, parameters: Array) -> Trial[A] | None:
        run, like = self._run, self._near.instance if self._near else self._run.instance
        try:
            instance = like.space.at(parameters, like)
            if like.space.groups:
                _ = instance.transform  # the correlation may be impossible for these shapes
        except ProblemError as error:
            self.fault = str(error).rstrip(".")
            return None
        before = run.meter.evaluations
        with np.errstate(all="ignore"):
            trial = self._formulation.analyse(instance, self._near)
        if run.problem._model.compiled:  # calls report their own progress
            run.finished(run.meter.evaluations - before)
        return trial if np.isfinite(trial.values).all() else None

    def slopes(self, parameters: Array, scale: Array) -> Array:
        """Of the `values` of a valid design. To ask for them is to move the search there."""
        key = parameters.tobytes()
        if key not in self._slopes:
            trial, x = self.at(parameters), parameters[self._free]
            assert trial
            self.move_to(trial)
            inward = np.where(self._upper - x >= x - self._lower, scale, -scale)
            with np.errstate(all="ignore"):
                found = self._formulation.slopes(trial, self._free, inward)
            if found is None:
                found = np.full((len(trial.values), len(x)), np.nan)
            for column in np.flatnonzero(~np.isfinite(found).all(axis=0)):
                found[:, column] = self._difference(trial, int(column), inward[column])
            self._slopes[key] = found
        return self._slopes[key]

    def forget_slopes(self) -> None:
        self._slopes.clear()

    def _difference(self, trial: Trial[A], column: int, scale: float) -> Array:
        """Forward, inside the bounds, and the other way if the first step is invalid."""
        index, parameters = self._free[column], trial.instance.parameters.copy()
        here = parameters[index]
        step = difference_step(self._formulation.noise, here, scale)
        for there in np.clip([here + step, here - step], self._lower[column], self._upper[column]):
            parameters[index] = there
            if there != here and (other := self._analyse(parameters.copy())):
                return (other.values - trial.values) / (there - here)
        return np.full(len(trial.values), np.nan)

    def move_to(self, trial: Trial[A]) -> None:
        if trial is self._near:
            return
        self._near, best = trial, self.best
        if not (best and best.feasible) or (trial.feasible and trial.objective < best.objective):
            self.best = trial
        self._history.append(self.step(trial))

    def step(self, trial: Trial[A]) -> Step:
        values = trial.instance.parameters.tolist()
        return Step(
            design=Frozen(zip(self._run.problem.design, values, strict=False)),
            objective=self._formulation.shown(trial.objective),
            feasible=trial.feasible,
            evaluations=self._run.meter.evaluations,
        )
