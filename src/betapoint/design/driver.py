"""The one optimiser behind every design method.

For each combination of discrete choices it first makes the design feasible, by raising the worst
margin, and then lowers the objective. So a target out of reach yields the best that is in reach.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic

import numpy as np

from betapoint._types import Array
from betapoint.design import choices, explore, sqp
from betapoint.design.domain import Domain
from betapoint.design.formulation import A, Formulation, Trial
from betapoint.design.result import Step, search_failure
from betapoint.design.trials import Trials
from betapoint.errors import BudgetSpentError, ConvergenceError, listing

# Combinations that are all tried: when each takes a search or one analysis, if cheap or costly.
_MOST_COMBINATIONS = {"search": (256, 16), "analysis": (20_000, 256)}
_TIE = 1e-7  # relative


@dataclass(frozen=True)
class Outcome(Generic[A]):
    """The end of the search with one combination of choices."""

    trial: Trial[A]
    status: str  # as `sqp.Search` has it
    binding: tuple[str, ...]
    # Lower is better. Feasible designs rank first, by objective; then those that meet the
    # deterministic constraints, by their worst reliability; then the rest, by their worst margin.
    rank: tuple[int, float]

    def beats(self, other: Outcome[A] | None) -> bool:
        if other is None:
            return True
        return (self.rank[0], self.rank[1] + _TIE * abs(self.rank[1])) < other.rank


class _Feasible(Exception):
    pass


class Driver(Generic[A]):
    """One search. Each design that it moves to is added to `history`."""

    def __init__(self, formulation: Formulation[A], domain: Domain, history: list[Step]) -> None:
        self._formulation, self._run, self._history = formulation, formulation.run, history
        self._domain, self._free, self._placed = domain, domain.free, domain.placed
        self._trials = Trials(formulation, domain, history)
        self._units: Array | None = None

    def solve(self, start: Array) -> Outcome[A]:
        """The best design, feasible or not. `start` is a vector of parameters."""
        try:
            best = self._over_choices(start)
            if self._formulation.sharpen():
                self._trials.forget_slopes()
                best = self._from(best.trial)
        except BudgetSpentError as error:
            raise self._failure(str(error), "max_evaluations", self._trials.best) from None
        if best.status == "stalled":
            raise self._failure(
                "the search stalled short of an optimum. Give each design variable bounds and a "
                f"nearer start, and give a noisy BlackBox its precision.{self._kinks()}",
                "stalled",
                best.trial,
            )
        if best.status == "rough":
            self._run.warn(
                "The search ended where the slopes do not confirm an optimum: at a kink, in "
                "noise, or at the edge of where the model is valid. A better design may exist; "
                f"try another start.{self._kinks()}"
            )
        self._trials.move_to(best.trial)
        return best

    def _kinks(self) -> str:
        """Advice to end a message with, if a limit is on a response that is not smooth."""
        problem = self._run.problem
        rough = [name for name in problem.limits if name in problem._model.rough]
        if not rough:
            return ""
        return (
            f" There are kinks in {listing(rough)}. In place of a limit on a max, min or abs, put "
            "limits on its parts, such as both sides of a whole array."
        )

    def _failure(self, sentence: str, status: str, trial: Trial[A] | None) -> ConvergenceError:
        earlier = self._history[-1] if self._history else None
        best = self._trials.step(trial) if trial else earlier
        return search_failure(self._run, sentence, status, self._history, best)

    def _over_choices(self, start: Array) -> Outcome[A]:
        domain = self._domain
        discrete, listed = list(domain.choices), list(domain.choices.values())
        costly, count = self._run.problem._model.costly, math.prod(map(len, listed))
        others = explore.further_starts(domain, start, self._trials.at)
        first = tuple((others[0] if domain.anneal and others else start)[discrete].tolist())
        best: Outcome[A] | None = None

        def best_choices() -> choices.Combination:
            return tuple(best.trial.instance.parameters[discrete].tolist()) if best else first

        if count <= _MOST_COMBINATIONS["search" if len(self._free) else "analysis"][costly]:
            combinations = choices.every(listed, first)
        else:
            combinations = choices.nearby(listed, first, best_choices)
            self._run.warn(
                f"The choices have {count:,} combinations, too many to try. The design is the "
                "best among its neighbours, and a better one may exist."
            )
        unsettled = 0
        for combination in combinations:
            parameters = (best.trial.instance.parameters if best else start).copy()
            parameters[discrete] = combination
            trial = next(filter(None, map(self._trials.at, domain.fallbacks(parameters))), None)
            outcome = self._from(trial) if trial else None
            for other in others:
                other[discrete] = combination
                outcome = self._better(outcome, other)
            unsettled += outcome.status == "stalled" if outcome else bool(len(self._free))
            if outcome and outcome.beats(best):
                best = outcome
        if best is None:
            raise self._failure(
                f"at the start and at each other design tried, {self._trials.fault}. Give a "
                "start at which the model is valid.",
                "invalid",
                None,
            )
        if unsettled and best.status != "stalled":
            self._run.warn(
                f"The search stalled or found no valid design with {unsettled} of the "
                "combinations of choices, and one of those may be better."
            )
        if not (best.trial.feasible or costly):  # one local search is no proof of that
            for parameters in list(domain.fallbacks(best.trial.instance.parameters))[1:]:
                if not best.trial.feasible:
                    best = self._better(best, parameters) or best
        return best

    def _better(self, best: Outcome[A] | None, start: Array) -> Outcome[A] | None:
        """`best`, or the end of a search from one more start."""
        trial = self._trials.at(start)
        outcome = self._from(trial) if trial else None
        if best is None or outcome is None:
            return best or outcome
        if outcome.status == "stalled":
            return best
        as_good = best.status != "converged" and not best.beats(outcome)
        return outcome if as_good or outcome.beats(best) else best

    def _from(self, trial: Trial[A]) -> Outcome[A]:
        """Search on with this trial's choices."""
        self._trials.move_to(trial)
        if self._formulation.leaps and len(self._free) and not trial.feasible:
            parameters = trial.instance.parameters
            if search := sqp.leap(self._task(trial), parameters[self._free]):
                return self._concluded(parameters, search)
            self._trials.move_to(trial)
        for tier in (2, 1):
            # First the deterministic constraints alone, then the others while those hold.
            hard = trial.spreads == 0
            if (trial.margins[hard if tier == 2 else ~hard] <= 0).any():
                outcome = self._reach(trial, tier)
                if outcome.rank[1] >= 0:
                    return outcome
                trial = outcome.trial
        if not len(self._free):
            return Outcome(trial, "converged", (), (0, trial.objective))
        task, x = self._task(trial), trial.instance.parameters[self._free]
        search = sqp.minimax(task, x, len(trial.terms)) if len(trial.terms) else sqp.solve(task, x)
        return self._concluded(trial.instance.parameters, search)

    def _task(self, trial: Trial[A]) -> sqp.Task:
        parameters, count = trial.instance.parameters, len(trial.margins)
        kept = np.r_[: 1 + count, 1 + 2 * count : len(trial.values)]  # all but the spreads

        def values(x: Array) -> Array | None:
            found = self._trials.at(self._placed(parameters, x))
            return found.values[kept] if found else None

        def slopes(x: Array, scale: Array) -> Array:
            return self._trials.slopes(self._placed(parameters, x), scale)[kept]

        domain, noise = self._domain, self._formulation.noise
        return sqp.Task(values, slopes, domain.lower, domain.upper, domain.size, noise)

    def _concluded(self, parameters: Array, search: sqp.Search) -> Outcome[A]:
        trial = self._valid(parameters, search.x)
        if search.status == "unbounded":
            name = list(self._run.problem.design)[
                self._free[np.abs(search.x / self._domain.size).argmax()]
            ]
            raise self._failure(
                f"the objective keeps improving as {name} grows without end. Give it bounds.",
                "unbounded",
                trial,
            )
        binding = self._named(np.flatnonzero(search.multipliers > 1e-4))
        return Outcome(trial, search.status, binding, (0, trial.objective))

    def _valid(self, parameters: Array, x: Array) -> Trial[A]:
        trial = self._trials.at(self._placed(parameters, x))
        assert trial
        return trial

    def _named(self, margins: Array) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._formulation.names[k] for k in margins))

    def _reach(self, trial: Trial[A], tier: int) -> Outcome[A]:
        """Raise t, with `margins > t*spreads`, until it passes 0 or can go no higher.

        In tier 2 only the deterministic margins count, with fixed units for their spreads.
        """
        parameters, count = trial.instance.parameters, len(trial.margins)
        kept = np.flatnonzero(trial.spreads == 0) if tier == 2 else np.arange(count)
        units = self._margin_units(trial)[kept] if tier == 2 else np.zeros(count)

        def ratios(trial: Trial[A]) -> Array:
            spreads, margins = trial.spreads[kept] + units, trial.margins[kept]
            fixed = np.where(margins > 0, np.inf, -np.inf)
            return np.divide(margins, spreads, out=fixed, where=spreads > 0)

        def values(point: Array) -> Array | None:
            found = self._trials.at(self._placed(parameters, point[:-1]))
            if found is None:
                return None
            raised = found.margins[kept] - point[-1] * (found.spreads[kept] + units)
            return np.concatenate([-point[-1:], raised])

        def slopes(point: Array, scale: Array) -> Array:
            nonlocal trial
            trial = self._valid(parameters, point[:-1])
            if ratios(trial).min() > 0:
                raise _Feasible
            given = self._trials.slopes(trial.instance.parameters, scale[:-1])
            found = np.zeros((1 + len(kept), len(point)))
            found[1:, :-1] = given[1 + kept] - point[-1] * given[1 + count + kept]
            found[:, -1] = -np.concatenate([[1], trial.spreads[kept] + units])
            return found

        status, worst = "converged", float(ratios(trial).min())
        binding = kept[ratios(trial) <= worst + _TIE * abs(worst)]
        if len(self._free):
            size = max(-worst, 0.01)
            bounds = np.r_[self._domain.lower, -np.inf], np.r_[self._domain.upper, 0.01 * size]
            task = sqp.Task(
                values, slopes, *bounds, np.r_[self._domain.size, size], self._formulation.noise
            )
            with suppress(_Feasible):
                search = sqp.solve(task, np.r_[parameters[self._free], worst - 1e-3 * size])
                trial = self._valid(parameters, search.x[:-1])
                status = "converged" if search.status == "unbounded" else search.status
                binding = kept[np.flatnonzero(search.multipliers > 1e-4)]
        return Outcome(trial, status, self._named(binding), (tier, -float(ratios(trial).min())))

    def _margin_units(self, trial: Trial[A]) -> Array:
        """What makes deterministic margins comparable: how much each changes over the design's
        range, or its size, where they were first needed."""
        if self._units is None:
            units = np.abs(trial.margins)
            if len(self._free):
                scale = np.minimum(self._domain.size, self._domain.upper - self._domain.lower)
                slopes = self._trials.slopes(trial.instance.parameters, scale)[1 : 1 + len(units)]
                units = np.fmax(units, np.abs(slopes * scale).max(axis=1))
            self._units = np.where(units > 0, units, 1)
        return self._units
