"""Reliability-based design optimisation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

from betapoint.design.assisted import assisted
from betapoint.design.check import Check
from betapoint.design.objective import Objective
from betapoint.design.rbdo.plan import RbdoPlan
from betapoint.design.rbdo.targets import read_targets
from betapoint.design.result import DesignResult
from betapoint.design.targets import target_names
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run


@dataclass(frozen=True, kw_only=True, repr=False)
class RbdoResult(DesignResult):
    """`targets` are the betas that the strategy was held to: the user's, unless corrected."""

    strategy: str
    targets: Mapping[str, float]


@restartable
def rbdo(
    problem: Problem,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    beta: float | Mapping[str, float] | None = None,
    reliability: float | Mapping[str, float] | None = None,
    strategy: str | None = None,
    estimator: str | None = None,
    samples: int | None = None,
    correct: bool = False,
    check: bool | int | None = None,
    starts: int = 1,
    anneal: bool = False,
    surrogate: str | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> RbdoResult:
    """Find the design with the best objective, at the means, that is as reliable as asked.

    `beta` or `reliability` is one number for every limit, or a table by response, by limit
    ("g.lower") or for the "system". A limit that nothing random reaches must simply hold.

    The strategies "ria", "pma" (Tu, Choi & Park 1999), "sora" (Du & Chen 2004) and "single_loop"
    (Chen, Hasselman & Neill 1997) all end at FORM's optimum, and share its error where a limit is
    curved. "moments" fits Pearson's system to the moments from an `estimator`, "full_factorial"
    or "response_surface", and can end at an unsafe design where a limit is strongly curved, so it
    always warns if unchecked. "sampling" uses the same `samples` random points for every design.
    The default is "pma", or "sora" for a costly model, or "ria" for a system.

    `result.check` is an independent estimate of the true probabilities, with a warning if they
    miss; `correct=True` moves the targets until they do not. A target out of reach gives the
    status "infeasible" and the design that comes closest. The search is local, unless `starts`
    or `anneal` widens it.

    `surrogate="kriging"` searches on a fit to a costly model, and confirms the design on the model.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"t": bp.Design(20, 1, 50)},
    ...     variables={"R": bp.Normal("t", 3), "S": bp.Normal(10, 4)},
    ...     responses={"g": "R - S"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> round(bp.rbdo(problem, minimize="t", beta=3).design["t"], 3)
    25.0
    """
    if surrogate is not None:
        return assisted(rbdo, locals())
    run = Run(problem, rbdo, options)
    run.needs_limits()
    objective, betas = Objective(problem, minimize, maximize), read_targets(run, beta, reliability)
    checker = Check(run, check, seed, options)
    plan = RbdoPlan(
        checker, objective, betas, strategy, estimator, samples, starts, anneal, correct
    )
    with run:
        end = plan.solve(betas)
        held = zip(target_names(problem), (betas + end.shifts).tolist(), strict=True)
        targets = Frozen((name, target) for name, target in held if math.isfinite(target))
        return run.result(RbdoResult, **end.values, strategy=plan.strategy, targets=targets)
