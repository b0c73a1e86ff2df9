"""What a design method tells the driver."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from betapoint._types import Array
from betapoint.design.objective import Objective
from betapoint.model.space import Instance
from betapoint.runner.run import Run

A = TypeVar("A")


@dataclass(frozen=True)
class Trial(Generic[A]):
    """One design, analysed. It is feasible if every margin is above 0, and invalid if any of its
    numbers is not finite.

    `margins/spreads` is by how much each reliability index beats its target. So a spread is a std
    for a margin in a response's units, 1 for a margin in betas, and 0 for a deterministic
    constraint. When no design is feasible, the driver makes the least of these ratios largest.

    An objective that is the largest of several smooth `terms` should list them: the driver then
    lowers an auxiliary variable that bounds them all, which has no kinks.
    """

    instance: Instance
    objective: float  # to be minimised
    margins: Array
    spreads: Array
    analysis: A  # whatever the formulation wants to keep
    terms: Array = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def values(self) -> Array:
        return np.concatenate([[self.objective], self.margins, self.spreads, self.terms])

    @property
    def feasible(self) -> bool:
        return bool((self.margins > 0).all())

    @property
    def breaks_a_constraint(self) -> bool:
        """A deterministic one."""
        return bool((self.margins[self.spreads == 0] <= 0).any())

    @property
    def surplus(self) -> float:
        """The least by which a reliability index beats its target."""
        soft = self.spreads > 0
        return float((self.margins[soft] / self.spreads[soft]).min(initial=np.inf))


class Formulation(ABC, Generic[A]):
    """By default there is one margin for each limit of the problem."""

    # Whether to head straight for the optimum from an infeasible design, before seeking a feasible
    # one. It saves steps where the margins are nearly linear.
    leaps = False

    def __init__(self, run: Run, objective: Objective) -> None:
        self.run, self.objective = run, objective
        limits = run.problem._limits
        self.names: Sequence[str] = [limit.name for limit in limits]  # of the margins
        self.rows = np.array([limit.response for limit in limits], dtype=np.intp)
        self.signs = np.array([limit.sign for limit in limits])
        self.bounds = np.array([limit.bound for limit in limits])

    @cached_property
    def noise(self) -> float:
        """The relative precision of a trial's numbers. It sets the steps and the tolerances."""
        return self.run.evaluator().precision

    def derivative_noise(self) -> float:
        """`noise` for numbers made of derivatives, which have half the digits of a called model."""
        evaluator = self.run.evaluator()
        if evaluator.exact:
            return evaluator.precision
        return max(evaluator.precision, float(evaluator.precision**0.5) / 10)

    def margins(self, responses: Array) -> Array:
        """How far inside each limit these values of the responses are."""
        return self.signs * (responses[self.rows] - self.bounds)

    def margin_slopes(self, slopes: Array) -> Array:
        """Those of `margins`, from those of the responses."""
        return np.asarray(self.signs[:, None] * slopes[self.rows])

    def shown(self, objective: float) -> float:
        """A trial's objective as the user knows it."""
        return self.objective.sign * objective

    def equality(self, miss: float, size: float) -> Array:
        """Two deterministic margins that hold `miss` at 0, as nearly as the noise allows in a
        quantity of this `size`."""
        allowed = size * min(max(1e-6, 300 * self.noise), 1e-2)
        return np.array([allowed + miss, allowed - miss])

    @abstractmethod
    def analyse(self, instance: Instance, near: Trial[A] | None) -> Trial[A]:
        """Called once for each design, with the search's last one as `near`, for a warm start."""

    def slopes(self, trial: Trial[A], free: Array, scale: Array) -> Array | None:
        """Derivatives of `trial.values` by the parameters whose indices are `free`, or None to
        have them differenced. `scale` is a typical change of each, signed away from its nearer
        bound."""
        return None

    def sharpen(self) -> bool:
        """Called when a search ends. True if some `slopes` were rough and will now be worked out
        afresh, so that the driver searches on from the best design."""
        return False

    def overlooked(self, trial: Trial[A]) -> bool:
        """Look harder at the design where a search ended. True if that changes its analysis, so
        that a whole new search is made from there."""
        return False

    def findings(self, trial: Trial[A]) -> dict[str, Any]:
        """The values for the result at the chosen design. Adds the warnings that it calls for."""
        return {}


def difference_step(noise: float, value: float = 0.0, scale: float = 1.0) -> float:
    """For a forward difference, of numbers with this relative noise, by a parameter at `value`."""
    return scale * min(2 * math.sqrt(noise * max(1, abs(value / scale))), 0.25)
