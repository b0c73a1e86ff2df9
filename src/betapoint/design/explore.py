"""The global search: where, besides the given start, local searches begin."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from betapoint._types import Array
from betapoint.design.domain import Domain
from betapoint.design.formulation import Trial

_PILOTS = 10  # designs for each dimension, which set the units of the energy
_SWEEPS = 150  # of annealing; each tries two designs for each dimension
_PENALTY = 10.0  # the energy of a margin that is short by its own typical change
_WALL = 1e3  # the energy of an invalid design, above that of any other


def further_starts(
    domain: Domain, start: Array, trial_at: Callable[[Array], Trial[Any] | None]
) -> list[Array]:
    """Vectors of parameters. An annealed one comes first."""
    if not (domain.anneal or domain.more_starts):
        return []
    random, count = np.random.default_rng(domain.seed), len(domain.free)

    def at(point: Array) -> Trial[Any] | None:
        parameters = domain.within(start, point[:count])
        for (i, listed), share in zip(domain.choices.items(), point[count:], strict=True):
            parameters[i] = sorted(listed)[min(int(share * len(listed)), len(listed) - 1)]
        return trial_at(parameters)

    found = [domain.within(start, shares) for shares in _spread(domain.more_starts, count, random)]
    dimensions = count + len(domain.choices)
    if domain.anneal and dimensions and (trial := _annealed(at, dimensions, random)):
        found.insert(0, trial.instance.parameters.copy())
    return found


def _spread(count: int, dimensions: int, random: np.random.Generator) -> Array:
    """A Latin hypercube in the unit cube, with a row for each point."""
    strata = random.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return np.asarray((strata + random.random(strata.shape)) / max(count, 1))


def _annealed(
    at: Callable[[Array], Trial[Any] | None], dimensions: int, random: np.random.Generator
) -> Trial[Any] | None:
    """The best design of a generalised simulated annealing (Tsallis & Stariolo 1996) of the unit
    cube, in which broken margins are penalised. None if it meets no valid design."""
    from scipy.optimize import dual_annealing

    points = _spread(_PILOTS * (dimensions + 1), dimensions, random)
    pilots = [(point, trial) for point in points if (trial := at(point))]
    if not pilots:
        return None
    values = np.array([np.r_[trial.objective, trial.margins] for _, trial in pilots])
    centre = np.median(values, axis=0)
    units = np.median(np.abs(values - centre), axis=0)
    units = np.where(units > 0, units, np.ptp(values, axis=0))
    units = np.where(units > 0, units, np.inf)

    def energy(trial: Trial[Any] | None) -> float:
        if trial is None:
            return _WALL
        short = -(trial.margins / units[1:]).clip(max=0).sum()
        return float(np.arcsinh((trial.objective - centre[0]) / units[0] + _PENALTY * short))

    start = min(pilots, key=lambda pilot: energy(pilot[1]))[0]
    found = dual_annealing(
        lambda point: energy(at(point)),  # type: ignore[misc]
        [(0, 1)] * dimensions,
        maxiter=_SWEEPS,
        no_local_search=True,
        x0=start,
        seed=random,
    )
    return at(found.x)
