"""The first-order reliability method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._core.margin import Margin
from betapoint._types import Array
from betapoint.analysis.design_point import planes
from betapoint.analysis.design_point.locate import SEARCHES, Locator
from betapoint.errors import ConvergenceError, ProblemError, unknown
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import LimitResult, Result
from betapoint.runner.run import Options, Run


def form(
    problem: Problem,
    *,
    starts: int | None = None,
    search: str | None = None,
    start: Mapping[str, float] | None = None,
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
    run = Run(problem, form, options)
    run.needs_limits()
    if starts is not None:
        starts = checks.whole("starts", starts, 1, 100_000)
    if search is not None:
        checks.one_of("search", search, SEARCHES)
    first = None if start is None else read_start(run, start)
    with run:
        evaluator, model = run.evaluator(), problem._model
        sides, points = [], []
        limits: dict[str, LimitResult] = {}
        for limit in problem._limits:
            try:
                margin = Margin(run.instance.transform, evaluator, *limit[1:])
                found = planes.design_points(
                    run, Locator(margin, model, search), limit, starts, first
                )
                chance = planes.chance_of_planes([margin.side], [found], [[0]])
                if found and starts is None and not model.costly:
                    planes.warn_of_curvature(run, limit.name, margin, found, chance)
            except ConvergenceError as error:
                raise _with_finished(error, limits) from None
            planes.warn_of_shape(run, limit.name, found, chance)
            limits[limit.name] = planes.limit_result(run, found, chance)
            sides.append(margin.side)
            points.append(found)
        if len(limits) > 1:
            chance = planes.chance_of_planes(sides, points, problem._cut_sets)
        return run.result(Result, limits=Frozen(limits), **chance)


def read_start(run: Run, start: Mapping[str, float]) -> Array:
    """The point in normal space. A variable that is left out starts at its median."""
    names, transform = run.problem._model.variables, run.instance.transform
    x = dict(zip(names, transform.at(np.zeros(len(names)))[0], strict=True))
    for name, value in checks.table("start", start).items():
        if name not in x:
            raise ProblemError(f"start: {unknown('variable', name, names)}")
        x[name] = checks.number(f"start.{name}", value)
    with np.errstate(all="ignore"):
        u = transform.to_u(np.array(list(x.values())).reshape(-1, 1))[:, 0]
    for i in np.flatnonzero(~np.isfinite(u))[:1]:
        raise ProblemError(f"start.{names[i]}: {x[names[i]]:g} is outside the variable's range.")
    return u


def _with_finished(error: ConvergenceError, limits: Mapping[str, LimitResult]) -> ConvergenceError:
    """Add the limits that were done to the error's partial result."""
    if isinstance(error.result, Result):
        error.result = replace(error.result, limits=Frozen({**limits, **error.result.limits}))
    else:
        error.result = {"limits": Frozen(limits)}
    return error
