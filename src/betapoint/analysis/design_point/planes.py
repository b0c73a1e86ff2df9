"""From design points to probabilities, with the warnings that they call for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from betapoint._core import normal
from betapoint._core.points import Points
from betapoint._types import Array
from betapoint.analysis.design_point.locate import MOST_POINTS
from betapoint.analysis.design_point.located import Located
from betapoint.analysis.system import system_chance
from betapoint.model.limits import Limit
from betapoint.results import Chance, chance_of_beta
from betapoint.runner.run import Run

_DOUBTFUL = 1.15  # a factor on pf, from curvature, that earns a warning


Cuts = Sequence[Sequence[int]]  # it fails when all the planes of some set are passed


def ways_to_break(limits: Iterable[tuple[float, int]]) -> list[Cuts]:
    """Each limit's cut sets, given its margin's side and its number of planes.

    A limit that is safe at the centre is broken beyond any of its planes. One that is broken at
    the centre stays so only within all of them.
    """
    ways: list[Cuts] = []
    first = 0
    for side, count in limits:
        numbers = list(range(first, first + count))
        ways.append([[k] for k in numbers] if side > 0 else [numbers])
        first += count
    return ways


def cuts_of(ways: Sequence[Cuts], cut_sets: Iterable[Sequence[int]]) -> Cuts:
    """The system's cut sets of planes, from its cut sets of limits."""
    return [
        [k for way in chosen for k in way]
        for cut in cut_sets
        for chosen in product(*(ways[limit] for limit in cut))
    ]


def chance_of_planes(
    limits: Sequence[Located], cut_sets: Sequence[Sequence[int]] = ((0,),)
) -> Chance:
    """The system's chance with a plane at each design point; by default, that of one limit."""
    if len(limits) == 1 == len(limits[0].points):
        return chance_of_beta(limits[0].points[0].beta)
    planes = [point for found in limits for point in found.points]
    ways = ways_to_break([(found.margin.side, len(found.points)) for found in limits])
    alphas = np.array([point.alpha for point in planes])
    alone = [k for k, found in enumerate(limits) if len(found.points) == 1]
    numbers = [ways[k][0][0] for k in alone]
    if numbers:
        betas = [planes[k].beta for k in numbers]
        alphas[numbers] = facing_apart(alphas[numbers], betas, [limits[k].limit for k in alone])
    return system_chance(
        [point.beta for point in planes], alphas @ alphas.T, cuts_of(ways, cut_sets)
    )


def facing_apart(alphas: Array, betas: Sequence[float], limits: Sequence[Limit]) -> Array:
    """A response's two sides are never broken together, though their planes may cross.

    So the less likely side's plane is turned parallel to the other's. That also turns it against
    any other limits, so with those it is done only where the window is narrow enough to need it.
    """
    turned = alphas.copy()
    for k in range(1, len(limits)):
        needed = len(limits) == 2 or betas[k - 1] + betas[k] < 1
        if needed and limits[k].response == limits[k - 1].response:
            likelier, other = (k - 1, k) if betas[k - 1] <= betas[k] else (k, k - 1)
            turned[other] = -alphas[likelier]
    return turned


def warn_of_shape(run: Run, found: Located, chance: Chance) -> None:
    name, points = found.limit.name, found.points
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


def misfit(found: Located, bend: Array | None = None) -> float:
    """The factor by which the limit's true shape changes the tail beyond its nearest point.

    It looks at how far the limit strays, where the probability is, from its plane, or from the
    paraboloid with the matrix `bend`. It is 1 unless the change is large and clear.
    """
    margin, points = found.margin, found.points
    if not points or abs(points[0].beta) > 8 or points[0].corner or math.isinf(points[0].slope):
        return 1.0
    point, distance = points[0], abs(points[0].beta)
    count = min(max(2**19 // margin.size, 4), 128)
    across = Points(margin.size, 0, 7).take(0, count)
    across -= np.outer(point.alpha, point.alpha @ across)
    across = np.c_[across, -across]
    for other in points[1:]:  # their regions are counted already
        apart = margin.side * other.alpha @ (point.u[:, None] + across) < abs(other.beta) - 1
        across = across[:, apart]
    strayed = margin.values(point.u[:, None] + across) / point.slope
    fitted = 0 * strayed if bend is None else np.einsum("ik,ik->k", across, bend @ across) / 2
    tails = normal.cdfs(-distance - np.array([strayed, fitted])[:, np.isfinite(strayed)])
    if not tails[1].any():
        return 1.0
    ratio = float(tails[0].mean() / tails[1].mean())
    error = 2 * (tails[0] - ratio * tails[1]).std() / tails[1].mean() / math.sqrt(count)
    clear = not 1 / _DOUBTFUL < ratio < _DOUBTFUL and abs(ratio - 1) > min(error, 0.5)
    return ratio if clear else 1.0


def warn_of_curvature(run: Run, found: Located, chance: Chance, bend: Array | None = None) -> None:
    ratio, pf = misfit(found, bend), chance["pf"]
    if ratio != 1:
        estimate = pf * ratio if found.margin.side > 0 else 1 - normal.cdf(chance["beta"]) * ratio
        fit = "a plane" if bend is None else "a paraboloid"
        run.warn(
            f"{found.limit.name} is curved {'at' if bend is None else 'unevenly around'} its "
            f"design point: {fit} gives pf = {pf:.4g}, and the truth may be nearer "
            f"{min(max(estimate, 0), 1):.{2 if estimate < 0.9 else 4}g}. Check it by sampling."
        )
