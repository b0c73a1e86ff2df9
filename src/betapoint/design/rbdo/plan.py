"""Runs a strategy until its design is verified."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._types import Array
from betapoint.analysis.design_point.form import findings as first_order
from betapoint.analysis.design_point.located import warn_of_reach
from betapoint.analysis.taylor import needs_moments
from betapoint.design.check import Check
from betapoint.design.driver import Outcome
from betapoint.design.formulation import A
from betapoint.design.objective import Objective
from betapoint.design.procedure import End, Procedure, Values, out_of_reach, unmet
from betapoint.design.rbdo.indices import Indices
from betapoint.design.rbdo.measures import Measures, Watched
from betapoint.design.rbdo.worst import Survey
from betapoint.design.reliability import MOMENTS, RELIABILITIES, usual_moments
from betapoint.design.targets import target_names
from betapoint.errors import ConvergenceError, ProblemError
from betapoint.results import chance_of_beta
from betapoint.runner.run import Run

_MEASURED = ("pma", "sora", "single_loop")
STRATEGIES = ("ria", *_MEASURED, "moments", "sampling")
_CYCLES = 15
_FAR = 40.0  # stands for an infinite beta
# The outcome, its findings, and by how much each beta beats its target.
_Found = tuple[Outcome[Any], Values, Array]


class RbdoPlan:
    """Checks the options when it is made, and solves for any targets inside the open run.

    `betas` are as `read_targets` gives them. Later targets may differ in all but which are NaN.
    """

    def __init__(
        self,
        check: Check,
        objective: Objective,
        betas: Array,
        strategy: str | None,
        estimator: str | None,
        samples: int | None,
        starts: int,
        anneal: bool,
        correct: bool,
    ) -> None:
        self._run = run = check.run
        self._objective = objective
        system = not math.isnan(betas[-1])
        self.strategy = _read_strategy(run, strategy, system)
        for option, value, owner in (
            ("estimator", estimator, "moments"),
            ("samples", samples, "sampling"),
        ):
            if value is not None and self.strategy != owner:
                raise ProblemError(f'{option} goes with strategy = "{owner}" only. Leave it out.')
        kind = "sampling" if self.strategy == "sampling" else "form"
        if self.strategy == "moments":
            chosen = usual_moments(run.problem) if estimator is None else estimator
            kind = checks.one_of("estimator", chosen, MOMENTS)
        needs_moments(run, 1)
        self._analysis = RELIABILITIES[kind](run, seed=check.seed, samples=samples, system=system)
        self._procedure = Procedure(check, objective, starts, anneal, correct)
        self._watched: list[Watched] = []

    def solve(self, betas: Array, start: Array | None = None) -> End[Any]:
        """`start` is a vector of parameters."""
        names, soft = target_names(self._run.problem), np.isfinite(betas)

        def search(shifts: Array, start: Array) -> tuple[Outcome[Any], Values]:
            aims, found = betas + shifts, None
            if self.strategy in _MEASURED and not (aims <= 0).any():
                found, start = self._by_measures(aims, start)
            outcome, findings, surplus = found or self._by_indices(aims, start)
            return _restated(outcome, surplus, soft), findings

        goals = {names[k]: normal.cdf(-betas[k]) for k in np.flatnonzero(soft)}
        end = self._procedure.meeting(goals, names, search, start)
        if not end.outcome.trial.feasible:
            self._run.warn(_shortfall(end.outcome, betas + end.shifts))
        if end.values["check"] is None and self.strategy == "moments":
            end.outcome.trial.analysis.reliability.warn_unchecked(betas)
        return end

    def _by_indices(self, betas: Array, start: Array) -> _Found:
        formulation = Indices(self._run, self._objective, self._analysis, betas)
        outcome = self._procedure.search(formulation, start)
        surplus = formulation.surplus(outcome.trial.analysis.reliability)
        return outcome, formulation.findings(outcome.trial), surplus

    def _by_measures(self, betas: Array, start: Array) -> tuple[_Found | None, Array]:
        """A verified optimum, or None and a design from which the indices should go on: they
        tell the best level in reach, and see a region of failure inside the target's distance."""
        run, strategy = self._run, self.strategy
        evaluator = run.evaluator()
        tolerance = 1e-5 if evaluator.exact else min(max(1e-4, evaluator.precision**0.5), 0.02)
        radii, shortfall = betas[:-1] + tolerance, math.inf
        self._begin(radii, start)
        for _ in range(_CYCLES):
            formulation = Measures(run, self._objective, strategy, self._watched)
            try:
                outcome = self._procedure.search(formulation, start)
            except ConvergenceError as error:
                if error.result.status not in ("stalled", "invalid"):
                    raise
                if error.result.design:
                    start = start.copy()
                    start[: len(error.result.design)] = list(error.result.design.values())
                if strategy == "sora" or error.result.status == "invalid":
                    break
                strategy = "sora"  # fixed points make a smooth problem
                self._begin(radii, start)
                continue
            trial, start = outcome.trial, outcome.trial.instance.parameters
            if not trial.feasible:
                break
            held = [
                old._replace(u=u) for old, u in zip(self._watched, trial.analysis.u, strict=True)
            ]
            survey = Survey(run, trial.instance, radii)
            followed = [survey.worst(point.limit, point.u) for point in held]
            least = min(margin for margin, _ in followed)
            missed = [point for margin, point in followed if margin < -tolerance]
            self._watched = _distinct([point for _, point in followed])
            rough = outcome.status != "converged" and strategy != "sora"
            if missed and least < -shortfall / 4:  # slow or swinging: hold the old points too
                self._watched = _distinct([*held, *missed])
            if missed or rough:
                strategy, shortfall = "sora", -least
                continue
            thorough = self.strategy == "pma" and not run.problem._model.costly
            others = survey.elsewhere(self._watched, thorough)
            missed = [point for margin, point in others if margin < -tolerance]
            if missed:
                self._watched = _distinct([*self._watched, *missed])
                continue
            near = [point for margin, point in followed + others if margin < 1]
            located = [
                survey.located(k, [point.u for point in near if point.limit == k])
                for k in range(len(radii))
            ]
            reached = [found.points[0].beta if found.points else _FAR for found in located]
            surplus = np.array([*reached, _FAR]) - betas
            if any(found.trouble for found in located) or (surplus < -10 * tolerance).any():
                break
            warn_of_reach(run, located)
            return (outcome, first_order(run, located, False), np.maximum(surplus, 1e-12)), start
        return None, start

    def _begin(self, radii: Array, start: Array) -> None:
        """Watch the worst points of this design, searched for from the last ones."""
        run = self._run
        survey = Survey(run, run.instance.space.at(start, run.instance), radii)
        seeds: list[tuple[int, Array | None]] = [(one.limit, one.u) for one in self._watched]
        seeds = seeds or [(k, None) for k in np.flatnonzero(np.isfinite(radii)).tolist()]
        self._watched = _distinct([survey.worst(*seed)[1] for seed in seeds])


def _read_strategy(run: Run, strategy: str | None, system: bool) -> str:
    if strategy is None:
        return "ria" if system else "sora" if run.problem._model.costly else "pma"
    if checks.one_of("strategy", strategy, STRATEGIES) in _MEASURED and system:
        raise ProblemError(
            f'strategy "{strategy}" takes each limit on its own. For a target on the system use '
            '"ria", "moments" or "sampling".'
        )
    return strategy


def _distinct(points: Sequence[Watched]) -> list[Watched]:
    kept: list[Watched] = []
    for point in points:
        near = 1e-3 * math.hypot(*point.u)
        if all(other.limit != point.limit or math.dist(other.u, point.u) > near for other in kept):
            kept.append(point)
    return kept


def _restated(outcome: Outcome[A], surplus: Array, soft: Array) -> Outcome[A]:
    """With a margin in betas for each of `target_names`, and one for all the constraints."""
    kept = -1.0 if outcome.trial.breaks_a_constraint else 1.0
    margins, spreads = np.append(np.where(soft, surplus, 1.0), kept), np.append(soft, 0.0)
    return replace(outcome, trial=replace(outcome.trial, margins=margins, spreads=spreads))


def _shortfall(outcome: Outcome[Any], betas: Array) -> str:
    """The warning for a restated outcome that is infeasible with these targets."""
    trial = outcome.trial
    if trial.breaks_a_constraint:
        return unmet(outcome)
    worst = np.where(trial.spreads > 0, trial.margins, np.inf).argmin()
    best = chance_of_beta(betas[worst] + trial.margins[worst])
    return out_of_reach(
        outcome,
        f"The target of beta = {betas[worst]:.4g}",
        f"beta = {best['beta']:.5g} (pf {best['pf']:.3g}, sigma level {best['sigma_level']:.4g})",
    )
