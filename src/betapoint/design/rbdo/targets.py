"""The reliability that a design must reach."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._types import Array
from betapoint.design.check import SYSTEM, scattering
from betapoint.errors import ProblemError, listing, unknown
from betapoint.runner.run import Run

_HIGHEST = 30  # beta; not far beyond it a probability underflows


def target_names(run: Run) -> list[str]:
    return [*(limit.name for limit in run.problem._limits), SYSTEM]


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

    names, varying = target_names(run), scattering(run.problem, run.instance)
    if not varying.any():
        raise ProblemError("limits: none depends on a variable that scatters. Use optimize.")
    betas = np.full(len(names), np.nan)
    if isinstance(given, Mapping):
        groups: dict[str, list[int]] = {}
        for k, name in enumerate(names[:-1]):
            groups.setdefault(name.partition(".")[0], []).append(k)
        groups |= {name: [k] for k, name in enumerate(names)}
        # A side's own entry overrides its response's.
        for key, value in sorted(_flat(given).items(), key=lambda item: "." in item[0]):
            if key not in groups:
                raise ProblemError(f"{option}: {unknown('limit', key, groups)}")
            betas[groups[key]] = read(f"{option}.{key}", value)
    else:
        betas[:-1] = read(option, given)
    betas[:-1][~varying] = np.nan
    missing = np.flatnonzero(np.isnan(betas[:-1]) & varying)
    if len(missing) and np.isnan(betas[-1]):
        raise ProblemError(
            f"{option}: there is no target for {listing(names[k] for k in missing)}. Give one for "
            f'each limit, or one for "{SYSTEM}".'
        )
    return betas


def _flat(given: Mapping[object, object]) -> dict[str, object]:
    """TOML reads `g.lower = 3` as a table within a table."""
    flat: dict[str, object] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{side}": number for side, number in value.items()}
        else:
            flat[str(key)] = value
    return flat
