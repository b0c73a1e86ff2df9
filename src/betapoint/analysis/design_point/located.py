"""Each limit's design points, or the reason that there are none."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from betapoint import checks
from betapoint._core.margin import Margin
from betapoint._core.points import Points
from betapoint._core.records import named, record
from betapoint._core.search import Search
from betapoint._types import Array
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.locate import SEARCHES, Locator
from betapoint.elements import spread
from betapoint.errors import BudgetSpentError, ProblemError, listing, unknown
from betapoint.frozen import Frozen
from betapoint.model.limits import Limit, response_of
from betapoint.model.space import Instance
from betapoint.results import DesignPoint, LimitResult, chance_of_beta
from betapoint.runner.run import Run

# A limit is negligible beside one whose probability is a million times its own.
_NEGLIGIBLE = 2 * math.log(1e6)
_LEAST_HORIZON = 8.0  # pf = 6e-16: any nearer design point is sought in full, for its own sake
_SCATTERED = 256  # points: enough to meet a region that catches one in forty


class Plan(NamedTuple):
    """How to search; `form` explains the fields. `start` is in normal space."""

    starts: int | None = None
    search: str | None = None
    start: Array | None = None


_SINGLE = Plan(1)


def read_plan(
    run: Run,
    starts: int | None,
    search: str | None = None,
    start: Mapping[str, float] | None = None,
    searches: tuple[str, ...] = SEARCHES,
) -> Plan:
    if search is None and start is None and type(starts) is int and starts == 1:
        return _SINGLE
    return Plan(
        None if starts is None else checks.whole("starts", starts, 1, 100_000),
        None if search is None else checks.one_of("search", search, searches),
        None if start is None else _read_start(run, start),
    )


def _read_start(run: Run, start: Mapping[str, float]) -> Array:
    """A variable that is left out starts at its median."""
    names, transform = run.problem._model.variables, run.instance.transform
    x = dict(zip(names, transform.at(np.zeros(len(names)))[0], strict=True))
    for name, value in spread("start", start, run.problem._model.sizes).items():
        if name not in x:
            raise ProblemError(f"start: {unknown('variable', name, names)}")
        x[name] = checks.number(f"start.{name}", value)
    with np.errstate(all="ignore"):
        u = transform.to_u(np.array(list(x.values())).reshape(-1, 1))[:, 0]
    for i in np.flatnonzero(~np.isfinite(u))[:1]:
        raise ProblemError(f"start.{names[i]}: {x[names[i]]:g} is outside the variable's range.")
    return u


class Located(NamedTuple):
    """A limit after its searches."""

    limit: Limit
    margin: Margin
    # Nearest first. With none, and no `trouble`, the limit is not crossed within `clear`.
    points: list[Found]
    searches: int
    trouble: str = ""  # "invalid" or "not_converged": the points cannot be relied on
    last: Found | None = None  # where a failed search ended
    clear: float = math.inf

    def described(self, names: tuple[str, ...]) -> dict[str, Any]:
        """The design points, as values for a LimitResult."""
        listed = []
        for point in self.points:
            x, alpha = named(Frozen, names, point.x), named(Frozen, names, point.alpha)
            listed.append(
                record(DesignPoint, {"beta": point.beta, "design_point": x, "alpha": alpha})
            )
        if not listed:
            return {"design_points": ()}
        first = listed[0]
        return {
            "design_point": first.design_point,
            "alpha": first.alpha,
            "design_points": tuple(listed),
        }


def horizon_of(beta: float, least: float = _LEAST_HORIZON) -> float:
    """The distance past which a design point is negligible beside this index."""
    return max(math.sqrt(max(beta, 0) ** 2 + _NEGLIGIBLE), least)


def locate(
    run: Run, margin: Margin, limit: Limit, plan: Plan, horizon: float = math.inf
) -> Located:
    """Never raises for a search that fails, and adds no warning.

    A limit that holds as far as `horizon` is no trouble, whatever it does further out.
    """
    if math.isnan(margin.centre):
        return Located(limit, margin, [], 0, "invalid")
    invalid = run.meter.invalid
    locator = Locator(margin, run.problem._model, plan.search, horizon)
    points = locator.locate(plan.starts, plan.start)
    if locator.settled:
        if run.meter.invalid > invalid:
            _forget_strays(run, margin, points[0].beta, invalid)
        return Located(limit, margin, points, locator.searches)
    last = points[0] if points else locator.last
    # If no search got beyond the limit, might the last one have?
    hindered = run.meter.invalid > invalid or margin.least < 1e-6 * abs(margin.centre)
    failed = points or math.isfinite(margin.reach) or (hindered and last and abs(last.beta) < 6)
    found = Located(limit, margin, points, locator.searches, "not_converged" * bool(failed), last)
    if (failed or locator.cut_short) and (cleared := _cleared(found, horizon)):
        if run.meter.invalid > invalid:
            _forget_strays(run, margin, horizon, invalid)
        return cleared
    return locate(run, margin, limit, plan) if locator.cut_short else found


def _forget_strays(run: Run, margin: Margin, beta: float, before: int) -> None:
    """Searches overshoot to absurd values, where a model overflows or its matrix is singular.
    Those points do not count as invalid, unless a scatter round the centre meets some too."""
    if run.problem._model.costly or run.remaining < 2 * _SCATTERED:
        return
    # A plane at the design point's distance would catch one in forty.
    spread = min(max(abs(beta), 2), _LEAST_HORIZON) / 2
    if np.isfinite(margin.values(spread * Points(margin.size, 0, 5).take(0, _SCATTERED))).all():
        run.meter.invalid = before


def _cleared(found: Located, radius: float) -> Located | None:
    """The limit as one that is out of reach, if its worst point at this distance is safe."""
    margin = found.margin
    if margin.side < 0 or not margin.reach > radius:
        return None
    worst = Found(*Search(margin).on_sphere(radius))
    if not (worst.u.any() and worst.margin > 0 and margin.reach > radius):
        return None
    return found._replace(points=[], trouble="", clear=radius)


def survey(
    run: Run, instance: Instance, plan: Plan, done: list[Located] | None = None
) -> list[Located]:
    """Search each limit, as `locate` does. `done` is filled on the way."""
    evaluator, limits = run.evaluator(instance), run.problem._limits
    done = [] if done is None else done
    horizon = _LEAST_HORIZON if len(limits) > 1 else math.inf
    for limit in limits:
        margin = Margin(instance.transform, evaluator, *limit[1:])
        done.append(locate(run, margin, limit, plan, horizon))
    if len(limits) > 1:
        done[:] = _weighed(run, done, plan)
    return done


def _weighed(run: Run, located: Sequence[Located], plan: Plan) -> list[Located]:
    """Of the limits with no design point, those that may matter to the system are searched
    further, and the others are no trouble."""
    betas = [
        found.points[0].beta if found.points and not found.trouble else math.inf
        for found in located
    ]
    # About the square of each cut set's index, were its limits independent.
    squares = [sum(max(betas[k], 0) ** 2 for k in cut) for cut in run.problem._cut_sets]
    needed = horizon_of(math.sqrt(min(squares, default=math.inf)), 0)
    judged = []
    for found in located:
        if found.clear < needed:
            found = locate(run, found.margin, found.limit, plan, needed)
        elif found.trouble == "not_converged":
            found = _cleared(found, needed) or found
        judged.append(found)
    return judged


def locate_all(run: Run, plan: Plan, instance: Instance | None = None) -> list[Located]:
    """For each of the problem's limits. Raises, with those that were done, if one fails."""
    done: list[Located] = []
    try:
        survey(run, instance or run.instance, plan, done)
    except BudgetSpentError as error:
        error.result = _partial(run, done)
        raise
    for found in done:
        if found.trouble or not found.points:
            insist(run, done)
            break
    return done


def insist(run: Run, located: Sequence[Located]) -> None:
    """Raise if a search failed, and warn of the limits that have no design point."""
    for found in located:
        if found.trouble:
            raise run.failure(explain(found), found.trouble, _partial(run, located))
        if not found.points and found.clear == math.inf:
            run.warn(explain(found))
    warn_of_reach(run, located)


def warn_of_reach(run: Run, located: Sequence[Located]) -> None:
    if far := [found for found in located if found.clear < math.inf]:
        run.warn(_out_of_reach(far))


def _out_of_reach(far: Sequence[Located]) -> str:
    return (
        f"No design point was found for {listing(found.limit.name for found in far)}. The "
        f"searches saw no failure there within beta = {min(found.clear for found in far):.3g}, and "
        "any further out is negligible beside the other limits, so pf is given as 0."
    )


def explain(found: Located) -> str:
    """Why there is no design point to give."""
    name, margin = found.limit.name, found.margin
    if found.trouble == "invalid":
        return f"{response_of(name)} has no finite value with every variable at its median."
    if found.trouble:
        return (
            f"the search for the design point of {name} did not converge. The limit may have a "
            "jump or noise in it, or lie where the model has no value. Use a sampling method, "
            "or give a BlackBox its precision."
        )
    if found.clear < math.inf:
        return _out_of_reach([found])
    return (
        f"No design point exists for {name}, as far as {found.searches} searches can tell: it is "
        f"never {'broken' if margin.side > 0 else 'kept'}, and came no nearer than "
        f"{margin.least:.4g}. So its pf is {int(margin.side < 0)}."
    )


def _partial(run: Run, done: Sequence[Located]) -> dict[str, Any]:
    names = run.problem._model.variables
    limits = {}
    for found in done:
        if not found.trouble:
            beta = found.points[0].beta if found.points else found.margin.side * math.inf
            limits[found.limit.name] = LimitResult(**chance_of_beta(beta), **found.described(names))
        elif found.last:
            limits[found.limit.name] = LimitResult(design_point=named(Frozen, names, found.last.x))
    return {"limits": Frozen(limits)}
