"""The ways to estimate means and standard deviations inside a design search."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from betapoint._types import Array
from betapoint.analysis.taylor import Series
from betapoint.model.space import Instance
from betapoint.runner.run import Run


class Estimate(Protocol):
    """The moments of the responses at one design; NaN for those that cannot be had."""

    means: Array
    stds: Array

    def correlation(self, responses: Sequence[int]) -> Array: ...

    def findings(self) -> dict[str, Any]:
        """The values for a Result. Only the chosen design's are asked for."""


class Estimator(NamedTuple):
    estimate: Callable[[Run, Instance], Estimate]
    differences: bool  # it uses derivatives, so it has half the digits of a model that is called


ESTIMATORS = {
    "taylor": Estimator(lambda run, instance: Series(run, instance, 2, False), True),
    "taylor_full": Estimator(lambda run, instance: Series(run, instance, 2, True), True),
    "first_order": Estimator(lambda run, instance: Series(run, instance, 1, False), True),
}
