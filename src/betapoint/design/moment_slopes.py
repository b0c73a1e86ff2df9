"""Derivatives of a costly model's moments by the design, with few analyses.

A mean is the nominal value and a small shift, and a std is the length of a vector of terms. The
nominal value's slopes take one call each. Those of the shift and the terms take a whole analysis
each, but are constant for a quadratic model and nearly so for most. So they are kept for as long
as they foretell the analyses that the search makes anyway.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betapoint._types import Array
from betapoint.analysis.motion import stepped
from betapoint.design.estimators import Estimate
from betapoint.design.formulation import difference_step
from betapoint.design.nominal import nominal_slopes
from betapoint.errors import ProblemError
from betapoint.model.space import Instance
from betapoint.runner.run import Run

_FORETOLD = 1e-3  # the share of a change that a forecast may miss
_NEAR = 1e-3  # of a variable's scale: slopes from no further away are as good as new


class _Kept(NamedTuple):
    parameters: Array
    scatter: Array  # [response, shift and terms]
    slopes: Array  # of those, with a last axis for the free parameters


def _scatter(estimate: Estimate) -> Array:
    return np.column_stack([estimate.means - estimate.nominal, estimate.terms])


class MomentSlopes:
    def __init__(self, run: Run, estimate: Callable[[Instance], Estimate], noise: float) -> None:
        self._run, self._estimate, self._noise = run, estimate, noise
        self._kept: _Kept | None = None
        self._stretched = False

    def at(
        self, instance: Instance, estimate: Estimate, free: Array, scale: Array
    ) -> tuple[Array, Array]:
        """Of the means and of the terms, by the parameters `free`; NaN where there is none."""
        if not (self._kept and self._holds(self._kept, instance, estimate, free, scale)):
            here = _scatter(estimate)
            columns = [
                self._differenced(instance, here, *at) for at in zip(free, scale, strict=True)
            ]
            self._kept = _Kept(instance.parameters, here, np.stack(columns, axis=-1))
        evaluator, slopes = self._run.evaluator(instance), self._kept.slopes
        nominal = nominal_slopes(evaluator, instance, free, scale)
        return nominal + slopes[:, 0], slopes[:, 1:]

    def renew(self) -> bool:
        """Drop what is kept, if it was ever used far from where it was found."""
        stretched, self._stretched = self._stretched, False
        self._kept = None if stretched else self._kept
        return stretched

    def _holds(
        self, kept: _Kept, instance: Instance, estimate: Estimate, free: Array, scale: Array
    ) -> bool:
        moved = instance.parameters - kept.parameters
        if np.delete(moved, free).any():
            return False
        distance, change = np.abs(moved[free] / scale).max(), kept.slopes @ moved[free]
        miss = np.linalg.norm(_scatter(estimate) - kept.scatter - change, axis=1)
        size = np.abs(estimate.means) + np.linalg.norm(estimate.terms, axis=1)
        noise = size * (self._noise + distance * self._noise**0.5 / 10)
        holds = bool((miss <= _FORETOLD * np.linalg.norm(change, axis=1) + noise).all())
        self._stretched |= holds and bool(distance > _NEAR)
        return holds

    def _differenced(self, instance: Instance, here: Array, index: int, scale: float) -> Array:
        value = instance.parameters[index]
        try:
            moved = stepped(instance, index, difference_step(self._noise, value, scale))
            there = _scatter(self._estimate(moved))
        except ProblemError:
            return here * np.nan
        return np.asarray((there - here) / (moved.parameters[index] - value))
