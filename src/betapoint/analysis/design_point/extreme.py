"""The inverse search: how small a limit's margin gets at a given distance from the centre."""

from __future__ import annotations

import math

import numpy as np

from betapoint._core.margin import Margin
from betapoint._core.points import Points
from betapoint._core.search import Search
from betapoint._types import Array
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.locate import Locator
from betapoint.analysis.design_point.located import Plan
from betapoint.model.responses import Model

INVERSE_SEARCHES = ("sqp", "amv", "amv+")


def extreme(margin: Margin, model: Model, beta: float, plan: Plan) -> Found:
    """The least margin at the distance `beta`, or the greatest if `beta` is negative.

    Unless `plan.starts` is 1, the answer is checked the other way round: with the limit moved to
    that margin, no design point may be nearer than `beta`. The same step finishes a search that
    stalled on a kink. The status is "far_side" if the extreme lies nearer the centre.
    """
    search = Search(margin)
    if beta == 0 or margin.size == 0:
        found = Found(*search.on_sphere(0.0))
        return found._replace(status="converged" if math.isfinite(found.margin) else found.status)
    if plan.search == "amv":
        once = _mean_value_steps(margin, beta, plan.start, 1)
        if once.status != "flat" and math.isfinite(once.margin):
            return once._replace(status="converged")
    plain = _mean_value_steps(margin, beta, plan.start, 30) if plan.search == "amv+" else None
    found = plain if plain and plain.converged else Found(*search.on_sphere(beta, plan.start))
    for u in Points(margin.size, 0, 1).take(0, 4).T if not found.converged else ():
        if found.status in ("flat", "far_side"):
            found = _better(found, Found(*search.on_sphere(beta, u)))
    if (found.converged and plan.starts == 1) or not math.isfinite(found.margin):
        return found
    return _confirmed(search, model, found, plan)


def _better(first: Found, second: Found) -> Found:
    if math.isnan(first.margin) or not first.u.any():
        return second
    lower = math.copysign(1, first.beta) * (second.margin - first.margin)
    return second if lower < 0 or (lower == 0 and second.converged) else first


def _confirmed(search: Search, model: Model, found: Found, plan: Plan) -> Found:
    margin, beta, level = search.margin, found.beta, found.margin
    start: Array = found.u
    for _ in range(25):
        bound = margin.bound + margin.sign * level
        moved = Margin(margin.transform, margin.evaluator, margin.response, bound, margin.sign)
        locator = Locator(moved, model)
        points = locator.locate(plan.starts, start)
        if not locator.settled:
            # Nothing reaches beyond a level that is the response's own extreme.
            return found
        nearest = points[0]
        if abs(nearest.beta - beta) <= (1e-4 if model.stages else 1e-6) * max(1, abs(beta)):
            return found if found.converged else nearest._replace(margin=level, beta=beta)
        again = _better(found, Found(*search.on_sphere(beta, nearest.u * abs(beta))))
        if again is not found and again.converged:
            found, level, start = again, again.margin, again.u
        elif found.status == "far_side" or not math.isfinite(nearest.slope):
            return found
        else:  # Newton's method on the level
            found = found._replace(status="stalled")
            level, start = level + (nearest.beta - beta) * nearest.slope, nearest.u
    return found._replace(status="unfinished")


def _mean_value_steps(margin: Margin, beta: float, start: Array | None, steps: int) -> Found:
    """The advanced mean value method (Wu, Millwater & Cruse 1990), repeated until it settles."""
    u = np.zeros(margin.size) if start is None else start
    status, alpha, slope = "unfinished", np.zeros(margin.size), 0.0
    for _ in range(steps):
        gradient = margin.linearised(u)[1] * margin.side
        slope = math.hypot(*gradient)
        if not 0 < slope < math.inf:
            status = "flat"
            break
        alpha = -gradient / slope + 0.0
        u, before = beta * alpha, u
        if math.hypot(*(u - before)) <= (1e-6 if margin.evaluator.exact else 1e-4) * abs(beta):
            status = "converged"
            break
    value = margin.side * margin.at(u)
    return Found(status, u, margin.transform.at(u)[0], alpha, beta, slope, value)
