"""The option `scales` of the methods that need no distributions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.taylor import needs_moments
from betapoint.design.scatter import landmarks
from betapoint.elements import spread
from betapoint.errors import ProblemError
from betapoint.model.space import Instance
from betapoint.runner.run import Run


class Scales:
    """The unit in which each variable's change is measured: by default its std, or one number for
    all, or a table, which holds the variables that it leaves out at their means.

    `counted` marks the variables that have a scale in some design.
    """

    def __init__(self, run: Run, scales: float | Mapping[str, float] | None) -> None:
        names, self._given = run.problem._model.variables, None
        self._used = run.problem._model.used[: len(names)]
        needs_moments(run, 2 if scales is None else 1)
        if isinstance(scales, Mapping):
            self._given = np.zeros(len(names))
            given = spread("scales", scales, run.problem._model.sizes)
            for name, value in checks.table("scales", given, names).items():
                self._given[names.index(name)] = checks.positive(f"scales.{name}", value)
        elif scales is not None:
            self._given = np.full(len(names), checks.positive("scales", scales))
        self.counted: Array = np.any([self.at(design) > 0 for design in landmarks(run)], axis=0)
        if not self.counted.any():
            raise ProblemError(
                f"{run.name} needs a variable in use that has a std or an entry in scales."
            )

    def at(self, instance: Instance) -> Array:
        return np.where(self._used, instance.stds if self._given is None else self._given, 0)
