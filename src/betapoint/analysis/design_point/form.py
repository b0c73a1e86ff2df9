"""The first-order reliability method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from betapoint import checks
from betapoint._core.records import record
from betapoint.analysis.design_point import planes
from betapoint.analysis.design_point.batch import Batch, read_sets
from betapoint.analysis.design_point.located import Located, locate_all, read_plan
from betapoint.analysis.design_point.sensitivities import SensitivityResult, sensitivities_of
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import LimitResult, Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run


@restartable
def form(
    problem: Problem,
    *,
    starts: int | None = None,
    search: str | None = None,
    start: Mapping[str, float] | None = None,
    sensitivities: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Find each limit's design point, its likeliest way to be broken, and put a plane there.

    `beta` is the point's distance in standard normal space (Hasofer & Lind 1974), negative when
    the limit is broken with every variable at its median. The cost does not grow as `pf` falls,
    but `pf` is exact only where the limit is a plane in that space, and has no interval.

    By default it also looks for further design points, and warns of curvature; for a model that
    is called point by point, it only probes each axis. `starts` sets the number of searches for
    each limit instead, and `starts=1` is a single search with no checks. `search` is "hlrf" or
    "sqp", to be tried first. `start` is a point to search from, such as an earlier design point.

    `sensitivities=True` adds the derivatives of beta and pf by every mean, std and design
    variable, with no further search. With arrays in `at`, it solves each set of values in one
    call, and every number in the result is an array.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"R": bp.Normal(10, 3), "S": bp.Normal(0, 4)},
    ...     responses={"g": "R - S"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> result = bp.form(problem)
    >>> round(result.beta, 6), round(result.limits["g.lower"].design_point["R"], 6)
    (2.0, 6.4)
    """
    sets, at = None, options.get("at")
    if at is not None and isinstance(at, Mapping) and any(map(checks.is_many, at.values())):
        sets = read_sets(at, problem._model.sizes if isinstance(problem, Problem) else {})
        if sets:
            options["at"] = {name: float(column[0]) for name, column in sets.items()}
    run = Run(problem, form, options)
    run.needs_limits()
    plan = read_plan(run, starts, search, start)
    sensitivities = checks.flag("sensitivities", sensitivities)
    if sets and sensitivities:
        raise ProblemError("sensitivities are for one set of values in at, not for arrays.")
    with run:
        if sets:
            plain = search != "sqp" and start is None and starts in (None, 1)
            batch = Batch(
                run, sets, lambda one: findings(run, locate_all(run, plan, one), starts is None)
            )
            return batch.result(plain and problem._model.explicit, starts is None)
        located = locate_all(run, plan)
        found = findings(run, located, starts is None)
        if sensitivities:
            slopes = sensitivities_of(run, located)
            return run.result(SensitivityResult, **found, sensitivities=slopes)
        return run.result(Result, **found)


def findings(run: Run, located: Sequence[Located], check: bool) -> dict[str, Any]:
    """The values for a Result, with their warnings. `check` spends points on a cheap model."""
    model = run.problem._model
    limits = {}
    for found in located:
        chance = planes.chance_of_planes([found])
        planes.warn_of_shape(run, found, chance)
        if check and not model.costly and run.remaining > 256:
            planes.warn_of_curvature(run, found, chance)
        values = found.described(model.variables)
        values.update(chance)
        if found.points:
            values["beta"] = found.points[0].beta
        limits[found.limit.name] = record(LimitResult, values)
    if len(located) > 1:
        chance = planes.chance_of_planes(located, run.problem._cut_sets)
    return {"limits": Frozen(limits), **chance}
