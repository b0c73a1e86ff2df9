"""Design to a sigma level."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.sigma import Sigma, sigma
from betapoint.analysis.taylor import needs_moments
from betapoint.checks import read_seed
from betapoint.design.assisted import assisted
from betapoint.design.check import Check, Goals
from betapoint.design.driver import Outcome
from betapoint.design.estimators import Estimate, read_estimator
from betapoint.design.objective import Objective, read_target
from betapoint.design.procedure import Procedure, Values, out_of_reach, unmet
from betapoint.design.result import DesignResult
from betapoint.design.sigma_margins import SigmaMargins, tightened_bounds
from betapoint.elements import spread
from betapoint.errors import ProblemError, located
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import LimitResult, Result, chance_of_pf
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run


@restartable
def six_sigma(
    problem: Problem,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    objectives: Mapping[str, Mapping[str, Any]] | None = None,
    level: float | None = None,
    k: float | None = None,
    reliability: float | None = None,
    estimator: str = "taylor",
    samples: int | None = None,
    tighten: bool = False,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    correct: bool = False,
    surrogate: str | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> DesignResult:
    """Find the design with the best mean objective whose every limit reaches a sigma level.

    Each response's mean is kept `k` standard deviations inside each of its limits (Koch, Yang &
    Gu 2004). Give `k` itself or the two-sided `level`, by default 6; level 3 is k = 2.78. Or give
    `reliability`, each response's chance of staying inside both of its limits (Song & Lee c. 2008).
    `tighten` keeps a variable whose mean is designed as far inside that mean's bounds.

    The objective may use `mean(y)`, `std(y)` and `beta(y)` of a response. `objectives` adds the
    weighted loss `{"y": {"target": 5, "weights": [1, 1], "scales": [1, 1]}}` of its offset and
    its variance, where the target may also be "smaller" or "larger".

    The `estimator` of the moments is "taylor" (second order, no cross terms), "taylor_full",
    "first_order", "designed_experiment", "monte_carlo" (of `samples` points) or "full_factorial".
    A level stands for its probability only if the response is normal, so the design is checked,
    with a warning if it misses; `correct` searches again until it does not. A target out of reach
    gives the status "infeasible" and the design with the best `worst_level`.

    `surrogate="kriging"` searches on a fit to a costly model, and confirms the design on the model.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"t": bp.Design(9, 1, 20)},
    ...     variables={"wall": bp.Normal("t", 0.1)},
    ...     responses={"y": "wall"},
    ...     limits={"y": bp.Limits(lower=5)},
    ... )
    >>> round(bp.six_sigma(problem, minimize="t", k=3).design["t"], 6)
    5.3
    """
    if surrogate is not None:
        return assisted(six_sigma, locals())
    run, seed = Run(problem, six_sigma, options), read_seed(seed)
    named = {"level": level, "k": k, "reliability": reliability}
    given = {name: value for name, value in named.items() if value is not None}
    if len(given) > 1:
        raise ProblemError(f"give {' or '.join(list(given)[:2])}, not both.")
    target = sigma(**given) if given else sigma(6)
    objective = _read_objective(problem, minimize, maximize, objectives)
    formulation = SigmaMargins(
        run,
        objective,
        read_estimator(run, estimator, samples, seed, objective.inputs),
        # The limits whose chance is the objective are no constraints, unless a target says so.
        exempt={j for kind, j in objective.statistics if kind == "beta" and not given},
        together=reliability is not None,
        bounds=tightened_bounds(run) if checks.flag("tighten", tighten) else [],
    )
    plan = SigmaPlan(formulation, starts, anneal, seed, check, correct, options)
    with run:
        return run.result(DesignResult, **plan.solve(target))


def _read_objective(
    problem: Problem, minimize: object, maximize: object, objectives: object
) -> Objective:
    losses = []
    objectives = spread("objectives", objectives, problem._model.sizes)
    for name, entry in checks.table("objectives", objectives, problem.responses).items():
        given = checks.table(f"objectives.{name}", entry, ("target", "weights", "scales"))
        with located(f"objectives.{name}"):
            losses.append(_loss(name, given))
    if losses and maximize is not None:
        raise ProblemError("objectives are losses, which add to minimize. Leave out maximize.")
    if losses and minimize is not None:
        Objective(problem, minimize, None, True)  # so that a fault is shown in the user's own text
        losses.append(f"({minimize})")
    return Objective(problem, " + ".join(losses) if losses else minimize, maximize, True)


def _loss(name: str, given: Mapping[str, Any]) -> str:
    pairs = []
    for key, read in (("weights", checks.number), ("scales", checks.positive)):
        pairs.append([read(key, item) for item in checks.sequence(key, given.get(key, (1, 1)))])
        if len(pairs[-1]) != 2 or min(pairs[-1]) < 0:
            raise ProblemError(
                f"{key} must be two numbers of at least 0, for the mean and the variance; "
                f"got {checks.shown(given[key])}."
            )
    (w1, w2), (s1, s2), target = *pairs, read_target(given.get("target"))
    mean = f"mean({name})"
    offset = {"smaller": mean, "larger": f"(-{mean})"}.get(str(target), f"({mean} - {target})**2")
    return f"{w1 / s1}*{offset} + {w2 / s2}*std({name})**2"


class SigmaPlan:
    """Checks the options when it is made, and solves for any target inside the open run."""

    def __init__(
        self,
        formulation: SigmaMargins,
        starts: int,
        anneal: bool,
        seed: int,
        check: bool | int | None,
        correct: bool,
        options: Options,
    ) -> None:
        self._formulation, self._run = formulation, formulation.run
        checker = _PairedCheck(self._run, check, seed, options)
        checker.paired = formulation.paired
        self._procedure = Procedure(checker, formulation.objective, starts, anneal, correct)
        needs_moments(self._run, 2)

    def solve(self, target: Sigma, start: Array | None = None) -> Values:
        """`start` is a vector of parameters."""
        formulation, procedure = self._formulation, self._procedure

        def search(shifts: Array, start: Array) -> tuple[Outcome[Estimate], Values]:
            formulation.k = target.k + shifts
            outcome = procedure.search(formulation, start)
            return outcome, formulation.findings(outcome.trial)

        goals = dict.fromkeys(formulation.limits + formulation.paired, target.pf)
        outcome, values, _ = procedure.meeting(goals, formulation.names, search, start)
        if outcome.trial.breaks_a_constraint:
            self._run.warn(unmet(outcome))
        elif not outcome.trial.feasible:
            best = sigma(k=target.k + outcome.trial.surplus)
            asked = f"Level {target.level:.4g} (k = {target.k:.4g})"
            reached = f"level {best.level:.5g} (k = {best.k:.5g})"
            self._run.warn(out_of_reach(outcome, asked, reached))
        return values


class _PairedCheck(Check):
    """Also gives, under its own name, the chance that a `paired` response breaks either limit."""

    paired: list[str]

    def estimate(self, instance: Instance, goals: Goals, rtol: float, seed: int) -> Result | None:
        result = super().estimate(instance, goals, rtol, seed)
        if result is None or not self.paired:
            return result
        limits = dict(result.limits)
        for name in self.paired:
            a, b = limits[f"{name}.lower"], limits[f"{name}.upper"]
            limits[name] = LimitResult()
            if a.pf is not None and b.pf is not None and a.pf_interval and b.pf_interval:
                low, high = (min(a.pf_interval[end] + b.pf_interval[end], 1) for end in (0, 1))
                chance = chance_of_pf(min(a.pf + b.pf, 1))
                limits[name] = LimitResult(**chance, pf_interval=(low, high))
        return replace(result, limits=Frozen(limits))

    def _uncertain(self, instance: Instance, goals: Goals) -> dict[str, float]:
        found = super()._uncertain(instance, goals)
        return found | {y: found[f"{y}.lower"] for y in self.paired if f"{y}.lower" in found}
