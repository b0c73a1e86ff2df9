"""The reliability that a design must reach."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._types import Array
from betapoint.design.scatter import needs_scatter
from betapoint.design.targets import SYSTEM, by_limit, target_names
from betapoint.errors import ProblemError, listing
from betapoint.runner.run import Run

_HIGHEST = 30  # beta; not far beyond it a probability underflows


def read_targets(run: Run, beta: object, reliability: object) -> Array:
    """A beta for each limit and then the system. It is NaN where there is none, as for a limit
    that nothing random reaches, which must simply hold."""
    if (beta is None) == (reliability is None):
        raise ProblemError("give exactly one of beta and reliability.")
    option, given = ("beta", beta) if reliability is None else ("reliability", reliability)

    def read(place: str, value: object) -> float:
        if reliability is not None:
            return normal.quantile(checks.fraction(place, value))
        number = checks.number(place, value)
        if abs(number) > _HIGHEST:
            raise ProblemError(f"{place} must lie within {_HIGHEST} of 0, got {number:g}.")
        return number

    names, varying = target_names(run.problem), needs_scatter(run)
    if isinstance(given, Mapping):
        betas = by_limit(run.problem, option, given, names, read, np.nan)
    else:
        betas = np.append(np.full(len(varying), read(option, given)), np.nan)
    betas[:-1][~varying] = np.nan
    missing = np.flatnonzero(np.isnan(betas[:-1]) & varying)
    if len(missing) and np.isnan(betas[-1]):
        raise ProblemError(
            f"{option}: there is no target for {listing(names[k] for k in missing)}. Give one for "
            f'each limit, or one for "{SYSTEM}".'
        )
    return betas
