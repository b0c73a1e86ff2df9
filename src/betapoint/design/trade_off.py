"""The objective against the quality that is asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.sigma import sigma
from betapoint.checks import read_seed
from betapoint.design.check import Check
from betapoint.design.estimators import read_estimator
from betapoint.design.objective import Objective
from betapoint.design.procedure import Values
from betapoint.design.rbdo.plan import RbdoPlan
from betapoint.design.rbdo.targets import read_targets
from betapoint.design.result import DesignResult
from betapoint.design.sigma_margins import SigmaMargins
from betapoint.design.six_sigma import SigmaPlan
from betapoint.errors import ConvergenceError, ProblemError, listing
from betapoint.model.problem import Problem
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

# Given a target and the parameters to start from.
_Solve = Callable[[float, Array | None], Values]


@dataclass(frozen=True, kw_only=True, repr=False)
class TradeOffResult(Result):
    """One of `points` and of `objectives` for each of the `targets`, which are in this `measure`.
    An objective is None where its target was not reached."""

    measure: str
    targets: tuple[float, ...]
    objectives: tuple[float | None, ...]
    points: tuple[Result, ...]

    def _tables(self) -> list[Table]:
        names = next((list(point.design) for point in self.points if point.design), [])[:4]
        rows = []
        for target, objective, point in zip(
            self.targets, self.objectives, self.points, strict=True
        ):
            design = [(point.design or {}).get(name) for name in names]
            rows.append((target, point.status, objective, point.check and point.check.pf, *design))
        return [
            table("Trade-off", (self.measure, "status", "objective", "checked pf", *names), rows)
        ]


@restartable
def trade_off(
    problem: Problem,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    level: Sequence[float] | None = None,
    k: Sequence[float] | None = None,
    beta: Sequence[float] | None = None,
    reliability: Sequence[float] | None = None,
    strategy: str | None = None,
    estimator: str | None = None,
    samples: int | None = None,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    correct: bool = False,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> TradeOffResult:
    """Find the best objective at each of several targets: what each step of quality costs.

    A list of `level` or `k` is solved by `six_sigma` (Koch, Yang & Gu 2004), and one of `beta` or
    `reliability` by `rbdo`, with that method's options and assumptions. Each search starts from
    the design for the next lower target, so the curve may follow a local optimum. Each point has
    its own check and status, which is "infeasible" for a target out of reach.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"t": bp.Design(5, 1, 5.5)},
    ...     variables={"wall": bp.Normal("t", 0.1)},
    ...     responses={"y": "wall"},
    ...     limits={"y": bp.Limits(lower=5)},
    ... )
    >>> curve = bp.trade_off(problem, minimize="t", k=[2, 4, 6])
    >>> [t and round(t, 6) for t in curve.objectives]
    [5.2, 5.4, None]
    """
    run, seed = Run(problem, trade_off, options), read_seed(seed)
    run.needs_limits()
    named = {"level": level, "k": k, "beta": beta, "reliability": reliability}
    given = [name for name, value in named.items() if value is not None]
    if len(given) != 1:
        raise ProblemError("give exactly one of level, k, beta and reliability, as a list.")
    measure = given[0]
    targets = [checks.number(measure, item) for item in checks.sequence(measure, named[measure])]
    if not targets:
        raise ProblemError(f"{measure} needs at least one target.")
    if run.budget and (check is True or (check is None and not problem._model.costly)):
        check = max(run.budget // (2 * len(targets)), 1)  # the first must not take it all
    objective = Objective(problem, minimize, maximize, measure in ("level", "k"))
    solve: _Solve
    if measure in ("level", "k"):
        if strategy is not None:
            raise ProblemError(f"strategy goes with beta or reliability, not with {measure}.")
        sigmas = {target: sigma(**{measure: target}) for target in targets}
        name = "taylor" if estimator is None else estimator
        chosen = read_estimator(run, name, samples, seed, objective.inputs)
        formulation = SigmaMargins(run, objective, chosen)
        plan = SigmaPlan(formulation, starts, anneal, seed, check, correct, options)

        def solve(target: float, start: Array | None) -> Values:
            return plan.solve(sigmas[target], start)
    else:
        betas = {
            target: read_targets(run, *((target, None) if measure == "beta" else (None, target)))
            for target in targets
        }
        checker, first = Check(run, check, seed, options), betas[targets[0]]
        rbdo = RbdoPlan(
            checker, objective, first, strategy, estimator, samples, starts, anneal, correct
        )

        def solve(target: float, start: Array | None) -> Values:
            return rbdo.solve(betas[target], start).values

    with run:
        return _curve(run, measure, targets, solve, seed)


def _curve(
    run: Run, measure: str, targets: list[float], solve: _Solve, seed: int
) -> TradeOffResult:
    found: dict[float, Result] = {}
    start, general = None, dict(run.notes)
    for target in sorted(set(targets)):
        run.notes, before, invalid = {}, run.meter.evaluations, run.meter.invalid
        point: Result
        try:
            point = run.result(DesignResult, **solve(target, start))
        except ConvergenceError as error:
            point = error.result
        spent = run.meter.evaluations - before
        found[target] = replace(point, evaluations=spent, invalid=run.meter.invalid - invalid)
        run.meter.limit -= point.check.evaluations if point.check else 0
        if point.design and point.status in ("converged", "infeasible"):
            start = run.instance.parameters.copy()
            start[: len(point.design)] = list(point.design.values())
    run.notes = general
    for sentence in dict.fromkeys(one for point in found.values() for one in point.warnings):
        where = listing(f"{at:g}" for at, point in found.items() if sentence in point.warnings)
        run.warn(f"At {measure} {where}: {sentence}")
    points = [found[target] for target in targets]
    statuses = [point.status for point in points]
    failed = [status for status in statuses if status not in ("converged", "infeasible")]
    return run.result(
        TradeOffResult,
        status=failed[0] if failed else "converged" if "converged" in statuses else "infeasible",
        seed=seed,
        measure=measure,
        targets=tuple(targets),
        objectives=tuple(one.objective if one.status == "converged" else None for one in points),
        points=tuple(points),
    )
