"""What every estimator of reliability offers a design method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from betapoint._types import Array
from betapoint.design.formulation import difference_step
from betapoint.design.scatter import scattered_variables
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError
from betapoint.model.space import Instance
from betapoint.results import NOTHING
from betapoint.runner.run import Run

# Where an index has no finite value, it is continued from here in proportion to the margin.
FAR = 8.0
SURE = 1e3  # stands for an infinite index


class Reliability(ABC):
    """One design, analysed.

    `betas` has an entry for each limit and then the system's, and is NaN for a design that cannot
    be analysed. `spreads` is 1, or 0 for a limit with no scatter. Such a limit's entry is its
    plain margin, and the system's takes it as kept.
    """

    betas: Array
    spreads: Array
    notes: Mapping[str, str] = NOTHING  # the analysis's warnings, in case this design is chosen

    @abstractmethod
    def slopes(self, free: Array, scale: Array) -> Array:
        """(betas, free) derivatives, with the arguments of `Formulation.slopes`; NaN if unknown."""

    @abstractmethod
    def findings(self) -> dict[str, Any]:
        """The values for a Result. Adds the warnings that they call for."""

    def overlooked(self) -> bool:
        """Look harder at this design. If that changes `betas`, the estimator keeps what it learnt,
        and the answer is True: a new search from here will do better."""
        return False

    def warn_unchecked(self, targets: Array) -> None:
        """Called for a chosen design that sampling has not checked. `targets` are for the `betas`,
        and NaN where one does not matter."""
        return


class _Invalid(Reliability):
    def __init__(self, count: int) -> None:
        self.betas, self.spreads = np.full(count, np.nan), np.ones(count)

    def slopes(self, free: Array, scale: Array) -> Array:
        return np.full((len(self.betas), len(free)), np.nan)

    def findings(self) -> dict[str, Any]:
        return {}


class Estimator(ABC):
    """Making it checks the options, and evaluates nothing.

    `system=False` saves the work of joining the limits, for a method that does not need it: the
    system's entry is then the least of theirs.
    """

    least_noise: ClassVar[float]

    def __init__(
        self, run: Run, *, seed: int = 0, samples: int | None = None, system: bool = True
    ) -> None:
        run.needs_limits()
        self.run, self.seed, self.system = run, seed, system
        model, self.limits = run.problem._model, run.problem._limits
        self.rows = np.array([limit.response for limit in self.limits])
        # (limits, variables then parameters)
        self.uses = np.array([model.uses([model.responses[j]]) for j in self.rows])
        self._prepare(samples)

    def _prepare(self, samples: int | None) -> None:
        if samples is not None:
            raise ProblemError("samples has an effect only with sampling. Leave it out.")

    @cached_property
    def noise(self) -> float:
        """The relative precision of the betas."""
        evaluator = self.run.evaluator()
        return max(self.least_noise, 0 if evaluator.exact else float(evaluator.precision**0.5))

    @cached_property
    def step(self) -> float:
        """For a forward difference of the model, as a share of a parameter's scale."""
        return max(1e-6, difference_step(self.run.evaluator().precision))

    def spreads(self, instance: Instance) -> Array:
        scattered = scattered_variables(instance)
        return np.append((self.uses[:, : len(scattered)] & scattered).any(axis=1), 1.0)

    def at(self, instance: Instance, near: Reliability | None = None) -> Reliability:
        """`near` is an earlier answer, for a warm start. Adds no warning."""
        try:
            with self.run.aside() as notes, np.errstate(all="ignore"):
                found = self._at(instance, near)
        except BudgetSpentError:
            raise
        except (ConvergenceError, ProblemError):
            return _Invalid(len(self.limits) + 1)
        found.notes = notes
        return found

    @abstractmethod
    def _at(self, instance: Instance, near: Reliability | None) -> Reliability:
        """Raises ConvergenceError if the design cannot be analysed."""
