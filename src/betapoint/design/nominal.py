"""A design with every variable at its mean."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._types import Array
from betapoint.analysis.motion import response_slopes
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import ResponseResult, existing
from betapoint.runner.run import Run


def nominal_point(instance: Instance) -> Array:
    """The variables' means. One that the model does not use may have none."""
    return np.where(np.isfinite(instance.means), instance.means, 0)


def nominal_values(run: Run, instance: Instance) -> Array:
    return run.evaluator(instance).value(nominal_point(instance))


def nominal_slopes(evaluator: Evaluator, instance: Instance, free: Array, scale: Array) -> Array:
    return response_slopes(evaluator, instance, nominal_point, free, scale)


def nominal_responses(problem: Problem, values: Array) -> Mapping[str, ResponseResult]:
    found = [ResponseResult(nominal=existing(value)) for value in values]
    return Frozen(zip(problem.responses, found, strict=True))
