"""The interval that each variable is taken to stay in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.distribution import Distribution, deviations
from betapoint.model.shapes import Marginal
from betapoint.results import Record
from betapoint.runner.run import Run


@dataclass(frozen=True, kw_only=True)
class Interval(Record):
    """`basis` is "tolerance", "support" or "std"."""

    lower: float
    upper: float
    basis: str


class Box(NamedTuple):
    intervals: Mapping[str, Interval]
    lower: Array
    upper: Array
    nominal: Array  # the means, moved into the box


def read_box(run: Run, k: float | None) -> Box:
    reach = 3.0 if k is None else checks.positive("k", k)
    problem, instance = run.problem, run.instance
    values = instance.space.formula_values(instance.parameters)
    intervals = Frozen(
        (name, _band(given, values.get(i, {})) or _spread(name, instance.marginals[i], reach))
        for i, (name, given) in enumerate(problem.variables.items())
    )
    if k is not None and all(item.basis != "std" for item in intervals.values()):
        raise ProblemError(
            f"k = {k:g} would have no effect: every variable has a tolerance or bounds of its own."
        )
    lower = np.array([item.lower for item in intervals.values()], dtype=float)
    upper = np.array([item.upper for item in intervals.values()], dtype=float)
    return Box(intervals, lower, upper, instance.means.clip(lower, upper))


def _band(given: Distribution, values: Mapping[str, float]) -> Interval | None:
    """From the drawing's own numbers: the mean and std would give them back only to rounding."""
    if "nominal" not in given._given:
        return None
    p = given._numbers(values)
    low, high = deviations(p)
    return Interval(lower=p["nominal"] + low, upper=p["nominal"] + high, basis="tolerance")


def _spread(name: str, marginal: Marginal, k: float) -> Interval:
    lower, upper = float(marginal.lower), float(marginal.upper)
    if math.isfinite(upper - lower):
        return Interval(lower=lower, upper=upper, basis="support")
    mean, reach = float(marginal.mean), k * float(marginal.std)
    if not math.isfinite(mean + reach):
        raise ProblemError(
            f"variables.{name}: it has neither bounds nor a finite std, so no interval. "
            "Give it a bounded distribution, or a nominal and a tolerance."
        )
    return Interval(lower=max(mean - reach, lower), upper=min(mean + reach, upper), basis="std")
