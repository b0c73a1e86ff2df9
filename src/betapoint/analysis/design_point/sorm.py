"""The second-order reliability method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._core.margin import Margin
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.analysis.design_point import paraboloid, planes
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.located import Located, locate_all, read_plan
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import LimitResult, Result, existing
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

FORMULAS = ("breitung", "hohenbichler", "tvedt", "exact")
_MOST_VARIABLES = 3000  # its matrices are n by n
_ASTRAY = 1.5  # a formula this factor from the paraboloid's exact value is not used


@dataclass(frozen=True, kw_only=True)
class SormLimit(LimitResult):
    """The added values are for the nearest design point alone; a singular formula's is None.

    A positive curvature bends the limit away from the centre.
    """

    curvatures: tuple[float, ...] | None = None
    first_order: float | None = None
    breitung: float | None = None
    hohenbichler: float | None = None
    tvedt: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class SormResult(Result):
    def _tables(self) -> list[Table]:
        rows = [
            (name, limit.first_order, limit.breitung, limit.hohenbichler, limit.tvedt)
            for name, limit in self.limits.items()
            if isinstance(limit, SormLimit)
        ]
        header = ("limit", "first order", "Breitung", "Hohenbichler", "Tvedt")
        return [*super()._tables(), table("pf at the nearest design point", header, rows)]


@restartable
def sorm(
    problem: Problem,
    *,
    formula: str = "hohenbichler",
    starts: int | None = None,
    search: str | None = None,
    start: Mapping[str, float] | None = None,
    **options: Unpack[Options],
) -> SormResult:
    """As `form`, but with a paraboloid at each design point.

    `formula` is "breitung" (Breitung 1984), "hohenbichler" (Hohenbichler & Rackwitz 1988), "tvedt"
    (Tvedt 1983), or "exact" for the paraboloid's own probability (Tvedt 1990), which also takes
    over, with a warning, where the chosen formula is singular or far off. Each `beta` is that of
    its `pf`; the distances are in `design_points`. It misleads where the curvature changes quickly.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(0, 1), "b": bp.Normal(0, 1)},
    ...     responses={"g": "3 - a + b**2/2"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> round(bp.sorm(problem, formula="breitung").pf / bp.form(problem).pf, 6)
    0.5
    """
    run = Run(problem, sorm, options)
    run.needs_limits()
    checks.one_of("formula", formula, FORMULAS)
    plan = read_plan(run, starts, search, start)
    if len(problem.variables) > _MOST_VARIABLES:
        raise ProblemError(
            f"sorm takes at most {_MOST_VARIABLES} variables, got {len(problem.variables)}. "
            "Use form or line_sampling."
        )
    with run:
        limits, curved = {}, []
        for found in locate_all(run, plan):
            equivalent, bend, details = second_order(run, found, formula)
            chance = planes.chance_of_planes([equivalent])
            if len(found.points) > 1:
                count = len(found.points)
                run.warn(f"{found.limit.name} has {count} design points; its pf counts them all.")
            if starts is None and not problem._model.costly and run.remaining > 256:
                planes.warn_of_curvature(run, found, chance, bend)
            described = found.described(problem._model.variables)
            limits[found.limit.name] = SormLimit(**chance, **described, **details)
            curved.append(equivalent)
        system = planes.chance_of_planes(curved, problem._cut_sets)
        if any(len(cut) > 1 for cut in problem._cut_sets):
            run.warn(_SHIFTED)
        return run.result(SormResult, limits=Frozen(limits), **system)


_SHIFTED = (
    "Limits that must break together are joined as planes, each moved to match its own "
    "second-order pf. Check the system's pf by sampling."
)


def second_order(
    run: Run, found: Located, formula: str
) -> tuple[Located, Array | None, dict[str, Any]]:
    """The limit with each plane moved to match its paraboloid's probability.

    Also the nearest paraboloid's matrix, and the values for a SormLimit.
    """
    name, side = found.limit.name, found.margin.side
    moved, nearest, details = [], None, {}
    for point in found.points:
        bend = bend_at(run, found.margin, point)
        if bend is None:
            run.warn(
                f"{name} has a corner, a jump or no finite curvature at a design point, so a "
                "plane stands there. Check its pf by sampling."
            )
            moved.append(point)
            continue
        # Of the eigenvalues, one 0 belongs to the normal and is no curvature.
        curvatures = np.linalg.eigvalsh(bend)
        curvatures = np.delete(curvatures, np.abs(curvatures).argmin())
        distance = abs(point.beta)
        tails = paraboloid.asymptotic(distance, curvatures)
        beta = paraboloid.exact_beta(distance, curvatures)
        exact = normal.cdf(-beta)
        if formula != "exact" and exact > 0:
            tail = tails[formula]
            if exact / _ASTRAY < tail < exact * _ASTRAY and 1 - tail < (1 - exact) * _ASTRAY:
                beta = -normal.quantile(tail)
            else:
                run.warn(
                    f"{formula.capitalize()}'s formula is singular or far off at the design point "
                    f"of {name}, so the paraboloid's exact probability is given instead."
                )
        moved.append(point._replace(beta=side * beta))
        if point is found.points[0]:
            nearest = bend
            details = {key: existing(p if side > 0 else 1 - p) for key, p in tails.items()}
            details |= {"first_order": normal.cdf(-point.beta)}
            details |= {"curvatures": tuple(curvatures.tolist())}  # type: ignore[dict-item]
    return found._replace(points=moved), nearest, details


def bend_at(run: Run, margin: Margin, point: Found) -> Array | None:
    """The limit's curvature across a design point, as a matrix in u."""
    if point.corner or math.isinf(point.slope):
        return None
    transform, evaluator, size = margin.transform, margin.evaluator, margin.size
    x, scale = transform.at(point.u)
    hessian = evaluator.hessians(x, scale, [margin.response])[0]
    gradient = evaluator.jacobian(x, scale)[margin.response]
    mixing = transform.pulled_back(np.ones(size), np.eye(size))
    # The second derivative of each variable's own map, from its exact first one.
    apart = Transform([marginal.placement for marginal in run.instance.marginals])
    slopes = apart.to_x_exactly((mixing @ point.u)[:, None] + [-1e-4, 1e-4])[1]
    moving = scale != 0
    with np.errstate(all="ignore"):
        by_z = np.where(np.outer(moving, moving), hessian * np.abs(np.outer(scale, scale)), 0)
        by_z += np.diag(np.where(moving, gradient * (slopes[:, 1] - slopes[:, 0]) / 2e-4, 0))
        across = mixing - np.outer(mixing @ point.alpha, point.alpha)
        bend: Array = margin.side * margin.sign / point.slope * (across.T @ by_z @ across)
    return bend if np.isfinite(bend).all() else None
