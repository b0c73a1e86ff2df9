"""From design points to probabilities, with the warnings that they call for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from betapoint._core import normal
from betapoint._core.margin import Margin
from betapoint._core.points import Points
from betapoint._core.search import named
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.locate import MOST_POINTS, Locator
from betapoint.analysis.system import system_chance
from betapoint.frozen import Frozen
from betapoint.model.limits import Limit
from betapoint.results import Chance, DesignPoint, LimitResult, chance_of_beta
from betapoint.runner.run import Run

_DOUBTFUL = 1.15  # a factor on pf, from curvature, that earns a warning


def design_points(
    run: Run, locator: Locator, limit: Limit, starts: int | None, start: Any = None
) -> list[Found]:
    """A limit's design points. There are none if it can never, or must always, be broken."""
    margin, name = locator.margin, limit.name
    if math.isnan(margin.centre):
        response = name.rpartition(".")[0]
        raise run.failure(
            f"{response} has no finite value with every variable at its median.", "invalid"
        )
    invalid = run.meter.invalid
    points = locator.locate(starts, start)
    if locator.settled:
        return points
    if points or math.isfinite(margin.reach) or _undecided(run, locator, invalid):
        last = points[0] if points else locator.last
        partial = {"limits": Frozen({name: _reached(run, last)})} if last else None
        raise run.failure(
            f"the search for the design point of {name} did not converge. The limit may have a "
            "jump or noise in it, or lie where the model has no value. Use a sampling method, "
            "or give a BlackBox its precision.",
            "not_converged",
            partial,
        )
    outcome = "broken" if margin.side > 0 else "kept"
    run.warn(
        f"No design point exists for {name}, as far as {locator.searches} searches can tell: it "
        f"is never {outcome}, and came no nearer than {margin.least:.4g}. So its pf is "
        f"{int(margin.side < 0)}."
    )
    return []


def _undecided(run: Run, locator: Locator, invalid_before: int) -> bool:
    """No search got beyond the limit, but the last one might have."""
    last = locator.last
    if last is None:
        return False
    blocked = run.meter.invalid > invalid_before and abs(last.beta) < 6
    nearly = locator.margin.least < 1e-6 * abs(locator.margin.centre) and abs(last.beta) < 6
    return blocked or nearly


def _reached(run: Run, last: Found) -> LimitResult:
    return LimitResult(design_point=named(Frozen, run.problem._model.variables, last.x))


def limit_result(run: Run, points: Sequence[Found], chance: Chance) -> LimitResult:
    if not points:
        return LimitResult(**chance, design_points=())
    names = run.problem._model.variables
    listed = tuple(
        DesignPoint(
            beta=point.beta,
            design_point=named(Frozen, names, point.x),
            alpha=named(Frozen, names, point.alpha),
        )
        for point in points
    )
    return LimitResult(
        pf=chance["pf"],
        beta=points[0].beta,
        sigma_level=chance["sigma_level"],
        design_point=listed[0].design_point,
        alpha=listed[0].alpha,
        design_points=listed,
    )


def chance_of_planes(
    sides: Sequence[float], points: Sequence[Sequence[Found]], cut_sets: Sequence[Sequence[int]]
) -> Chance:
    """The system's chance, given each limit's side (as Margin has it) and design points.

    A limit that is safe at the centre is broken beyond any of its planes. One that is broken at
    the centre stays so only within all of them.
    """
    planes = [point for group in points for point in group]
    if len(points) == len(planes) == 1:
        return chance_of_beta(planes[0].beta)
    ways: list[list[list[int]]] = []
    first = 0
    for side, group in zip(sides, points, strict=True):
        numbers = list(range(first, first + len(group)))
        ways.append([[k] for k in numbers] if side > 0 else [numbers])
        first += len(group)
    cuts = [
        [k for way in chosen for k in way]
        for cut in cut_sets
        for chosen in product(*(ways[limit] for limit in cut))
    ]
    alphas = np.array([point.alpha for point in planes])
    return system_chance([point.beta for point in planes], alphas @ alphas.T, cuts)


def warn_of_shape(run: Run, name: str, points: Sequence[Found], chance: Chance) -> None:
    if len(points) > 1:
        count = f"{len(points)}{' or more' * (len(points) == MOST_POINTS)}"
        run.warn(
            f"{name} has {count} design points. Its beta is the nearest one's, and its pf, "
            f"{chance['pf']:.4g}, counts them all."
        )
    if points and points[0].corner:
        run.warn(
            f"The design point of {name} is on a corner of the limit, which one plane fits badly: "
            f"its pf is too {'high' if points[0].beta > 0 else 'low'}. Check it by sampling."
        )


def warn_of_curvature(
    run: Run, name: str, margin: Margin, points: Sequence[Found], chance: Chance
) -> None:
    """Look at how far the limit strays from the nearest plane, where the probability is."""
    point = points[0]
    plane = normal.cdf(-abs(point.beta))
    if plane < 1e-15 or point.corner or math.isinf(point.slope):
        return
    count = min(max(2**19 // margin.size, 4), 128)
    across = Points(margin.size, 0, 7).take(0, count)
    across -= np.outer(point.alpha, point.alpha @ across)
    u = point.u[:, None] + np.c_[across, -across]
    for other in points[1:]:  # their regions are counted already
        u = u[:, margin.side * other.alpha @ u < abs(other.beta) - 1]
    strayed = margin.values(u) / point.slope
    shares = normal.cdfs(-abs(point.beta) - strayed[np.isfinite(strayed)]) / plane
    if not shares.size:
        return
    ratio, error = shares.mean(), 2 * shares.std() / math.sqrt(count)
    if not 1 / _DOUBTFUL < ratio < _DOUBTFUL and abs(ratio - 1) > min(error, 0.5):
        pf = chance["pf"]
        estimate = pf * ratio if point.beta > 0 else 1 - normal.cdf(chance["beta"]) * ratio
        run.warn(
            f"{name} is curved at its design point: a plane gives pf = {pf:.4g}, and the truth "
            f"may be nearer {min(max(estimate, 0), 1):.{2 if estimate < 0.9 else 4}g}. "
            "Check it by sampling."
        )
