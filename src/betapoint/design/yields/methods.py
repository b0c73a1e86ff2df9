"""The public functions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from betapoint import checks
from betapoint.design.check import Check
from betapoint.design.reliability import usual_moments
from betapoint.design.targets import by_limit
from betapoint.design.yields.cost import Cost
from betapoint.design.yields.formulation import Goal
from betapoint.design.yields.plan import YieldPlan, YieldResult
from betapoint.errors import ProblemError
from betapoint.model.problem import Problem
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run


@restartable
def maximize_yield(
    problem: Problem,
    *,
    cost: str | Mapping[str, Any] | None = None,
    max_cost: float | None = None,
    estimator: str = "form",
    samples: int | None = None,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> YieldResult:
    """Find the design with the largest share of parts inside all the limits (Swan 1997).

    The search raises the yield's reliability index, so it can start where almost no part is good.
    It is local unless `starts` or `anneal` widen it. A limit with no scatter must simply hold, and
    `cost` may be held to `max_cost`. The `estimator` is "form", "full_factorial",
    "response_surface" or "sampling". FORM understates the yield where a uniform variable
    dominates; `result.check` has the true one, and a warning says when the two differ.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"setting": bp.Design(2, 0, 20)},
    ...     variables={"x": bp.Normal("setting", 0.5)},
    ...     responses={"length": "x"},
    ...     limits={"length": bp.Limits(9, 11)},
    ... )
    >>> result = bp.maximize_yield(problem)
    >>> round(result.design["setting"], 3), round(result.yield_fraction, 4)
    (10.0, 0.9545)
    """
    run = Run(problem, maximize_yield, options)
    goal = Goal("yield", *_capped(run, cost, max_cost))
    plan = YieldPlan(Check(run, check, seed, options), goal, estimator, samples, starts, anneal)
    with run:
        return plan.result()


@restartable
def center_design(
    problem: Problem,
    *,
    weights: Mapping[str, Any] | None = None,
    cost: str | Mapping[str, Any] | None = None,
    max_cost: float | None = None,
    estimator: str = "form",
    samples: int | None = None,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> YieldResult:
    """Move the design away from all its limits at once (Antreich, Graeb & Wieser 1994).

    It minimises the sum of `weight*exp(-2*beta)` over the limits. `weights` are by response, or by
    side as "y.lower", and 1 where none is given. Limits that fail together each count in full, so
    the design is near the best yield but need not have it. The other options are those of
    `maximize_yield`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"setting": bp.Design(2, 0, 20)},
    ...     variables={"x": bp.Normal("setting", 0.5)},
    ...     responses={"length": "x"},
    ...     limits={"length": bp.Limits(9, 11)},
    ... )
    >>> round(bp.center_design(problem, weights={"length.upper": 5}).design["setting"], 3)
    9.799
    """
    run = Run(problem, center_design, options)
    if any(len(cut) > 1 for cut in problem._cut_sets):
        raise ProblemError(
            "system: center_design takes each limit alone, so it needs a series system. "
            "Use maximize_yield."
        )
    names = [limit.name for limit in problem._limits]
    weighed = by_limit(problem, "weights", weights, names, checks.positive, 1.0)
    goal = Goal("centre", *_capped(run, cost, max_cost), weights=weighed)
    plan = YieldPlan(Check(run, check, seed, options), goal, estimator, samples, starts, anneal)
    with run:
        return plan.result()


@restartable
def allocate_tolerances(
    problem: Problem,
    *,
    cost: str | Mapping[str, Any],
    min_yield: float | None = None,
    max_cost: float | None = None,
    scrap: bool = False,
    estimator: str | None = None,
    samples: int | None = None,
    correct: bool = False,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> YieldResult:
    """Find the cheapest tolerances for `min_yield`, or the best yield for `max_cost`.

    Tolerances are design variables (Seo & Kwak 2002). With `tolerance="t"` in a distribution, t is
    the plus/minus: half the band. `cost` is a formula, or a table by design variable of formulas,
    lists of prices for its `choices`, and models: `{"model": "power", "factor": B, "exponent": r}`
    is B/t**r and `{"model": "exponential", "factor": B, "rate": s}` is B*exp(-s*t), each plus an
    optional "fixed". `scrap=True` divides the cost by the yield, and then needs no target.

    The `estimator` is by default "sampling", which suits any shapes. A model that is called point
    by point gets a moment method, which misleads below a pf of about 1e-4. `correct=True` moves
    the target until the check confirms `min_yield`. A yield out of reach gives the status
    "infeasible" and the design with the best one.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"s": bp.Design(0.1, 0.01, 1), "t": bp.Design(0.1, 0.01, 1)},
    ...     variables={
    ...         "hole": bp.Normal(nominal=10.5, tolerance="s"),
    ...         "pin": bp.Normal(nominal=10, tolerance="t"),
    ...     },
    ...     responses={"gap": "hole - pin"},
    ...     limits={"gap": bp.Limits(0, 1)},
    ... )
    >>> result = bp.allocate_tolerances(problem, cost="8/s + 1/t", min_yield=0.9973)
    >>> round(result.design["s"], 2), round(result.design["s"] / result.design["t"], 1)
    (0.45, 2.0)
    """
    run = Run(problem, allocate_tolerances, options)
    priced, scrap = Cost(run, cost), checks.flag("scrap", scrap)
    if min_yield is not None and max_cost is not None:
        raise ProblemError("give min_yield or max_cost, not both.")
    if min_yield is None and max_cost is None and not scrap:
        raise ProblemError(
            "give min_yield or max_cost, or scrap = true for the cheapest good part."
        )
    if min_yield is not None:
        min_yield = checks.fraction("min_yield", min_yield)
    elif checks.flag("correct", correct):
        raise ProblemError("correct moves the target of min_yield, so it needs one.")
    if max_cost is not None:
        max_cost = (checks.positive if scrap else checks.number)("max_cost", max_cost)
    if estimator is None:
        by_moments = problem._model.costly and samples is None
        estimator = usual_moments(problem) if by_moments else "sampling"
    goal = Goal("cost" if max_cost is None else "yield", priced, max_cost, min_yield, scrap)
    checker = Check(run, check, seed, options)
    plan = YieldPlan(checker, goal, estimator, samples, starts, anneal, correct)
    with run:
        return plan.result()


def _capped(run: Run, cost: object, max_cost: object) -> tuple[Cost | None, float | None]:
    if cost is None and max_cost is not None:
        raise ProblemError("max_cost needs a cost: a formula, or a table by design variable.")
    return (
        None if cost is None else Cost(run, cost),
        None if max_cost is None else checks.number("max_cost", max_cost),
    )
