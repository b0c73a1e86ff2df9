"""Each limit's design points, or the reason that there are none."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from betapoint import checks
from betapoint._core.margin import Margin
from betapoint._core.records import named, record
from betapoint._types import Array
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.locate import SEARCHES, Locator
from betapoint.elements import spread
from betapoint.errors import BudgetSpentError, ProblemError, unknown
from betapoint.frozen import Frozen
from betapoint.model.limits import Limit, response_of
from betapoint.model.space import Instance
from betapoint.results import DesignPoint, LimitResult, chance_of_beta
from betapoint.runner.run import Run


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
    # Nearest first. With none, and no `trouble`, the limit is never crossed.
    points: list[Found]
    searches: int
    trouble: str = ""  # "invalid" or "not_converged": the points cannot be relied on
    last: Found | None = None  # where a failed search ended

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


def locate(run: Run, margin: Margin, limit: Limit, plan: Plan) -> Located:
    """Never raises for a search that fails, and adds no warning."""
    if math.isnan(margin.centre):
        return Located(limit, margin, [], 0, "invalid")
    invalid = run.meter.invalid
    locator = Locator(margin, run.problem._model, plan.search)
    points = locator.locate(plan.starts, plan.start)
    if locator.settled:
        return Located(limit, margin, points, locator.searches)
    last = points[0] if points else locator.last
    # If no search got beyond the limit, might the last one have?
    hindered = run.meter.invalid > invalid or margin.least < 1e-6 * abs(margin.centre)
    failed = points or math.isfinite(margin.reach) or (hindered and last and abs(last.beta) < 6)
    return Located(limit, margin, points, locator.searches, "not_converged" if failed else "", last)


def locate_all(run: Run, plan: Plan, instance: Instance | None = None) -> list[Located]:
    """For each of the problem's limits. Raises, with those that were done, if one fails."""
    instance = instance or run.instance
    evaluator = run.evaluator(instance)
    done: list[Located] = []
    for limit in run.problem._limits:
        try:
            found = locate(run, Margin(instance.transform, evaluator, *limit[1:]), limit, plan)
        except BudgetSpentError as error:
            error.result = _partial(run, done)
            raise
        if found.trouble:
            raise run.failure(explain(found), found.trouble, _partial(run, [*done, found]))
        if not found.points:
            run.warn(explain(found))
        done.append(found)
    return done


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
    return (
        f"No design point exists for {name}, as far as {found.searches} searches can tell: it is "
        f"never {'broken' if margin.side > 0 else 'kept'}, and came no nearer than "
        f"{margin.least:.4g}. So its pf is {int(margin.side < 0)}."
    )


def _partial(run: Run, done: list[Located]) -> dict[str, Any]:
    names = run.problem._model.variables
    limits = {}
    for found in done:
        if not found.trouble:
            beta = found.points[0].beta if found.points else found.margin.side * math.inf
            limits[found.limit.name] = LimitResult(**chance_of_beta(beta), **found.described(names))
        elif found.last:
            limits[found.limit.name] = LimitResult(design_point=named(Frozen, names, found.last.x))
    return {"limits": Frozen(limits)}
