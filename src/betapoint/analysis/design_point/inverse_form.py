"""Inverse FORM: the performance measure approach."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._core.margin import Margin
from betapoint.analysis.design_point.extreme import INVERSE_SEARCHES, extreme
from betapoint.analysis.design_point.located import Located, read_plan
from betapoint.errors import BudgetSpentError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import LimitResult, Result, chance_of_beta
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table


@dataclass(frozen=True, kw_only=True)
class InverseLimit(LimitResult):
    """`level` is where the limit would have this beta. `margin` is how far inside it that lies."""

    level: float
    margin: float


@dataclass(frozen=True, kw_only=True, repr=False)
class InverseResult(Result):
    limits: Mapping[str, InverseLimit]

    def _tables(self) -> list[Table]:
        rows = [(name, item.beta, item.level, item.margin) for name, item in self.limits.items()]
        own = table("Levels", ("limit", "beta", "level", "margin"), rows)
        return [own, *(shown for shown in super()._tables() if shown.title != "Limits")]


@restartable
def inverse_form(
    problem: Problem,
    *,
    beta: float,
    search: str = "sqp",
    starts: int | None = None,
    start: Mapping[str, float] | None = None,
    **options: Unpack[Options],
) -> InverseResult:
    """For each limit, the level of its response at which `form` would give this `beta`.

    That is the worst value at the distance `beta` from the centre of standard normal space (Lee &
    Kwak 1987; Tu, Choi & Park 1999). A positive `margin` means that the limit meets the target.
    It shares FORM's error where the limit is curved or has several design points.

    `search="amv"` takes one step along the gradient at the means, and "amv+" repeats that until
    it settles (Wu, Millwater & Cruse 1990); "sqp" takes over if they fail. `starts` and `start`
    are as in `form`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"R": bp.Normal(20, 3), "S": bp.Normal(0, 4)},
    ...     responses={"g": "R - S"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> round(bp.inverse_form(problem, beta=3).limits["g.lower"].level, 6)
    5.0
    """
    run = Run(problem, inverse_form, options)
    run.needs_limits()
    beta = checks.number("beta", beta)
    plan = read_plan(run, starts, search, start, INVERSE_SEARCHES)
    with run:
        transform, evaluator = run.instance.transform, run.evaluator()
        if search != "sqp" and start is None:
            means = transform.to_u(run.instance.means[:, None])[:, 0]
            plan = plan._replace(start=np.where(np.isfinite(means), means, 0))
        limits: dict[str, InverseLimit] = {}
        for limit in problem._limits:
            try:
                margin = Margin(transform, evaluator, *limit[1:])
                found = extreme(margin, problem._model, beta, plan)
            except BudgetSpentError as error:
                error.result = {"limits": Frozen(limits)}
                raise
            if found.status == "far_side":
                run.warn(
                    f"The response of {limit.name} is more extreme nearer the centre than at the "
                    f"distance {abs(beta):g}, so no level has that beta. Use profile or sampling."
                )
            elif not found.converged:
                status = "invalid" if math.isnan(found.margin) else "not_converged"
                sentence = (
                    f"the search for {limit.name} did not converge. Its response may be flat, "
                    "jump, or have no value there. Use a sampling method."
                )
                raise run.failure(sentence, status, {"limits": Frozen(limits)})
            limits[limit.name] = InverseLimit(
                level=limit.bound + limit.sign * found.margin,
                margin=found.margin,
                **chance_of_beta(beta),
                **Located(limit, margin, [found], 1).described(problem._model.variables),
            )
        if search == "amv":
            run.warn('AMV is one step, and errs on the unsafe side. "amv+" or "sqp" converges.')
        return run.result(InverseResult, limits=Frozen(limits))
