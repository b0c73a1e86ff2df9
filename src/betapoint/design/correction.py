"""The option `correct`: move a method's targets until the true probabilities meet the user's."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from betapoint._core import normal
from betapoint._types import Array
from betapoint.design.check import RTOL, Check, Goals, chances
from betapoint.design.driver import Outcome
from betapoint.design.formulation import A
from betapoint.results import LimitResult, Result

_ROUNDS = 12
_FINE = 0.01  # the checks' rtol for a compiled model
_MOST_ARM = 0.25  # a wider interval than this, on the log scale, moves the aim no further


@dataclass(frozen=True)
class Checked(Generic[A]):
    """`status` replaces the driver's. The outcome's margins are from the targets plus `shifts`."""

    outcome: Outcome[A]
    check: Result | None
    status: str
    shifts: Array


def checked(
    check: Check,
    goals: Goals,
    names: Sequence[str],
    solve: Callable[[Array, Outcome[A] | None], Outcome[A]],
    correct: bool,
) -> Checked[A]:
    """Solve and check, inside an open run; with `correct`, again until the targets are truly met.

    `names` are the margins'; those that `goals` does not name are left alone. `solve(shifts,
    last)` finds the best design with each margin's reliability index `shifts` above its target,
    starting from the last outcome.

    It aims inside each target by twice the check's uncertainty. The checks that steer it share
    their random numbers and count among the run's evaluations; the last one has fresh numbers.
    """
    run, shifts = check.run, np.zeros(len(names))
    outcome = solve(shifts, None)
    if not correct:
        feasible = outcome.trial.feasible
        result = check.of(outcome.trial.instance, goals if feasible else {})
        return Checked(outcome, result, "converged" if feasible else "infeasible", shifts)
    rtol = _FINE if run.problem._model.compiled else RTOL
    dials = {k: _Dial(goals[name]) for k, name in enumerate(names) if name in goals}
    draws, result, status = 1, None, "not_converged"
    if rtol < RTOL:  # a first check, at a 25th of the cost, takes out the method's gross error
        with run.aside(), run.limited(run.remaining // 10):
            rough = check.estimate(outcome.trial.instance, goals, RTOL, (check.seed + 1) % 2**64)
        if rough:
            run.meter.spend(rough.evaluations)
            found = chances(rough)
            clear = {k: dial for k, dial in dials.items() if dial.far_from(found[names[k]])}
            if (shifts := _turned(clear, shifts, outcome, names, found, rtol)).any():
                outcome = solve(shifts, outcome)
    for left in range(_ROUNDS, 0, -1):
        trial = outcome.trial
        if result is None:
            with run.limited(run.remaining // 3):
                result = check.estimate(trial.instance, goals, rtol, (check.seed + draws) % 2**64)
        if result is None:
            status = "max_evaluations"
            break
        run.meter.spend(result.evaluations)
        moved, result = _turned(dials, shifts, outcome, names, chances(result)), None
        if left > 1 and (moved != shifts).any():
            shifts, outcome = moved, solve(moved, outcome)
            continue
        draws += 1
        result = check.estimate(trial.instance, goals, rtol, (check.seed + draws) % 2**64)
        if result is None:
            status = "max_evaluations"
            break
        fresh = chances(result)
        met = all((fresh[names[k]].pf or 0) <= dial.goal for k, dial in dials.items())
        if not trial.feasible or (met and (moved == shifts).all()):
            status = "converged" if trial.feasible else "infeasible"
            break
    if result:
        check.judge(result, outcome.trial.instance, goals if outcome.trial.feasible else {})
    if status not in ("converged", "infeasible"):
        why = "the budget ran out" if result is None else f"{_ROUNDS} rounds did not settle it"
        run.warn(f"The correction of the targets is unfinished: {why}.")
    return Checked(outcome, result, status, shifts)


def _turned(
    dials: Mapping[int, _Dial],
    shifts: Array,
    outcome: Outcome[A],
    names: Sequence[str],
    found: Mapping[str, LimitResult | Result],
    most_arm: float = _MOST_ARM,
) -> Array:
    trial, moved = outcome.trial, shifts.copy()
    for k, dial in dials.items():
        if trial.spreads[k] > 0:
            surplus = float(trial.margins[k] / trial.spreads[k])
            binds = names[k] in outcome.binding
            moved[k] = dial.turned(shifts[k], surplus, found[names[k]], binds, most_arm)
    return moved


class _Dial:
    """One margin's true reliability index against the method's own, solved by secants."""

    def __init__(self, goal: float) -> None:
        self.goal = goal
        self._last: tuple[float, float] | None = None

    def far_from(self, found: LimitResult | Result) -> bool:
        """Whether the goal is so far outside the interval that a secant from it will be sound."""
        low, high = found.pf_interval or (0, 1)
        return not 2 * low - high <= self.goal <= 2 * high - low

    def turned(
        self,
        shift: float,
        surplus: float,
        found: LimitResult | Result,
        binds: bool,
        most_arm: float,
    ) -> float:
        """The next shift, which is the same one if that will do."""
        if found.pf is None or found.pf_interval is None:
            return shift
        high = found.pf_interval[1]
        if not binds and high < self.goal:
            return shift
        pf = found.pf or high
        # The interval's arm on the log scale, as it would be at the goal if this is below it.
        arm = max(math.log(high / pf), 1e-3) * min(pf / self.goal, 1) ** 0.5 if pf else 0
        aim = _beta(self.goal * math.exp(-2 * min(arm, most_arm)))
        own, true = shift + surplus, _beta(pf)
        if abs(aim - true) <= (aim - _beta(self.goal)) / 4:
            return shift
        slope = 1.0
        if self._last and abs(own - self._last[0]) > 1e-3:
            slope = min(max((true - self._last[1]) / (own - self._last[0]), 0.4), 20)
        self._last = own, true
        step = min(max((aim - true) / slope, -1.0), 1.5)
        if surplus < 0 and abs(own + step - shift) < 0.01 < step:
            return shift  # out of reach, and staying so
        return own + step


def _beta(pf: float) -> float:
    return -normal.quantile(min(max(pf, 1e-300), 1 - 1e-12))
