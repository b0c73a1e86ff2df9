"""Runs a strategy until its design is verified."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.design_point.form import findings as first_order
from betapoint.analysis.estimator import read_seed
from betapoint.analysis.taylor import needs_moments
from betapoint.design.driver import Driver, Outcome
from betapoint.design.formulation import A, Formulation, Trial
from betapoint.design.objective import Objective
from betapoint.design.rbdo.indices import Indices
from betapoint.design.rbdo.measures import Measures, Watched
from betapoint.design.rbdo.worst import Survey
from betapoint.design.reliability import RELIABILITIES
from betapoint.design.result import DesignResult, Step
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError
from betapoint.runner.run import Run

_MEASURED = ("pma", "sora", "single_loop")
STRATEGIES = ("ria", *_MEASURED, "moments", "sampling")
_MOMENTS = ("full_factorial", "response_surface")
_CYCLES = 15
_LOOKS = 5
_FAR = 40.0  # stands for an infinite beta
# The outcome, the values for its result, and by how much each beta beats its target.
_End = tuple[Outcome[Any], dict[str, Any], Array]


class Report(NamedTuple):
    """The values for a DesignResult, and the warnings that go with them."""

    values: dict[str, Any]
    warnings: tuple[str, ...]


class Solver:
    """Reads its options when it is made; `solve` is called inside the run, as often as needed.

    `betas` are as `read_targets` gives them. Later targets may differ in all but which are NaN.
    """

    def __init__(
        self,
        run: Run,
        objective: Objective,
        betas: Array,
        *,
        strategy: str | None = None,
        estimator: str | None = None,
        samples: int | None = None,
        starts: int = 1,
        anneal: bool = False,
        seed: int | None = 0,
    ) -> None:
        self._run, self._objective, self._seed = run, objective, read_seed(seed)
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
            model = run.problem._model
            few = 3 ** int(model.used[: len(model.variables)].sum()) <= (
                81 if model.costly else 600_000
            )
            chosen = _MOMENTS[not few] if estimator is None else estimator
            kind = checks.one_of("estimator", chosen, _MOMENTS)
        needs_moments(run, 1)
        self._analysis = RELIABILITIES[kind](run, seed=self._seed, samples=samples, system=system)
        self._global = starts, anneal
        self._driver(Indices(run, objective, self._analysis, betas))  # which checks the design
        self._watched: list[Watched] = []
        self._history: list[Step] = []

    def solve(self, betas: Array, start: Array | None = None) -> Outcome[Report]:
        """The best design from the parameters `start`. Its margins are each limit's and the
        system's beta less its target, as `target_names` lists them; it adds no warning itself."""
        run, notes = self._run, self._run.notes.copy()
        start = run.instance.parameters if start is None else start
        found = None
        try:
            if self.strategy in _MEASURED and not (betas <= 0).any():
                found, start = self._by_measures(betas, start, notes)
            if found is None:
                found = self._by_indices(betas, start, notes)
        except BudgetSpentError as error:
            failure = run.failure(str(error), "max_evaluations")
            failure.result = run.result(DesignResult, status="max_evaluations", **self._so_far())
            raise failure from None
        outcome, values, surplus = found
        warnings = tuple(sentence for key, sentence in run.notes.items() if key not in notes)
        run.notes = notes
        return _restated(outcome, Report(values, warnings), surplus, np.isfinite(betas))

    def _so_far(self) -> dict[str, Any]:
        found: dict[str, Any] = {"history": tuple(self._history)}
        for step in self._history[-1:]:
            found |= {"design": step.design, "objective": step.objective}
        return found

    def _driver(self, formulation: Formulation[A]) -> Driver[A]:
        starts, anneal = self._global
        return Driver(formulation, starts=starts, anneal=anneal, seed=self._seed)

    def _drive(
        self, formulation: Formulation[A], start: Array
    ) -> tuple[Outcome[A], dict[str, Any]]:
        driver = self._driver(formulation)
        try:
            outcome = driver.solve(start)
        except ConvergenceError as error:
            self._history += error.result.history
            error.result = replace(error.result, history=tuple(self._history))
            raise
        values = driver.findings(outcome)
        self._history += values["history"]
        return outcome, values | {"history": tuple(self._history)}

    def _by_indices(self, betas: Array, start: Array, notes: dict[str, str]) -> _End:
        """Search again for as long as a harder look at the design changes its indices."""
        formulation = Indices(self._run, self._objective, self._analysis, betas)
        for _ in range(_LOOKS):
            self._run.notes = notes.copy()
            outcome, values = self._drive(formulation, start)
            start = outcome.trial.instance.parameters
            if not outcome.trial.analysis.reliability.overlooked():
                break
        return outcome, values, outcome.trial.analysis.reliability.betas - betas

    def _by_measures(
        self, betas: Array, start: Array, notes: dict[str, str]
    ) -> tuple[_End | None, Array]:
        """A verified optimum, or None and a design from which the indices should go on: they
        tell the best level in reach, and see a region of failure inside the target's distance."""
        run, strategy = self._run, self.strategy
        evaluator = run.evaluator()
        tolerance = 1e-5 if evaluator.exact else min(max(1e-4, evaluator.precision**0.5), 0.02)
        radii, shortfall = betas[:-1] + tolerance, math.inf
        self._begin(radii, start)
        for _ in range(_CYCLES):
            run.notes = notes.copy()
            try:
                outcome, values = self._drive(
                    Measures(run, self._objective, strategy, self._watched), start
                )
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
            values |= first_order(run, located, False)
            return (outcome, values, np.maximum(surplus, 1e-12)), start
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


def _restated(
    outcome: Outcome[Any], report: Report, surplus: Array, soft: Array
) -> Outcome[Report]:
    """With a margin for each name of `target_names`, and each name that binds given once."""
    trial, values, limits = outcome.trial, report.values, report.values["limits"]
    broken = (trial.margins[trial.spreads == 0] <= 0).any()
    margins = np.where(soft, surplus, -1.0 if broken else 1.0)
    values["binding"] = binding = tuple(dict.fromkeys(outcome.binding))
    levels = [limit.sigma_level for limit in limits.values() if limit.sigma_level is not None]
    values["worst_level"] = min(levels, default=None)
    restated = Trial(trial.instance, trial.objective, margins, soft.astype(float), report)
    return Outcome(restated, outcome.status, binding, outcome.rank)
