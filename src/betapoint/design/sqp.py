"""One smooth, local search: SciPy's SLSQP (Kraft 1988), scaled, restarted and verified.

SLSQP's own flag is not used. It reports success where a badly scaled objective merely looks flat,
and failure at many a true optimum.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from betapoint._types import Array

_ROUNDS = 12
_ITERATIONS = 100  # in a round, and two more for each variable
_PATIENCE = 4  # iterations without progress
_WALL = 1e6  # the scaled objective at an invalid point: it makes the line search step back
_UNBOUNDED = 1e15  # times a variable's first size
_FLAT = 1e-4  # a scaled slope that says nothing about which way is down


class Search(NamedTuple):
    """How a search ended. "rough" is a point with nothing better near it, but where the slopes
    do not balance: a kink, noise, or the edge of the region where the model is valid."""

    status: Literal["converged", "rough", "stalled", "unbounded"]
    x: Array
    multipliers: Array  # of the scaled margins; 0 for those that do not bind


@dataclass(frozen=True)
class Task:
    """Minimise `values(x)[0]` within the bounds, keeping the other values above 0."""

    values: Callable[[Array], Array | None]  # None where x is invalid
    slopes: Callable[[Array, Array], Array]  # given x and its scale; NaN where there is none
    lower: Array
    upper: Array
    size: Array  # of each variable, above 0
    noise: float  # the values' relative precision

    def scale(self, x: Array) -> Array:
        """A typical change of each variable. One that cannot reach 0 is its own measure."""
        size = np.where((self.lower > 0) | (self.upper < 0), 0, self.size)
        return np.minimum(np.maximum(np.abs(x), size), self.upper - self.lower)


class _Stop(Exception):
    pass


def solve(task: Task, start: Array, descended: bool = False) -> Search:
    """`start` must be valid and feasible, and so is the answer."""
    best = x = start
    multipliers = np.zeros(0)
    # The margins are held this far above 0, in scaled units, as a value on a limit breaks it.
    slack, radius = max(1e-9, task.noise), np.inf
    for turn in range(_ROUNDS):
        x, blocked = (x, False) if descended and not turn else _View(task, x).descend(slack, radius)
        if blocked:
            radius = min(radius, 1) / 4
        view = _View(task, x)
        if not view.feasible:
            x = view.restored(slack)
            view = _View(task, x)
        if (np.abs(x) > _UNBOUNDED * task.size).any() and view.feasible:
            return Search("unbounded", x, multipliers)
        if not view.feasible:
            if view.margins.min() > -100 * slack:
                slack *= 4
            else:
                x, radius = best, min(radius, 1) / 4
            continue
        before = task.values(best)
        assert before is not None
        gain = (before[0] - view.values[0]) / view.units[0]
        stuck = gain <= slack and len(multipliers) > 0
        best = x if gain > -10 * slack else best
        view = view if best is x else _View(task, best)
        multipliers, downhill = view.balance(slack)
        imbalance = np.abs(downhill).max()
        balanced = imbalance <= view.tolerance
        better = view.probe(multipliers, None if balanced else downhill / imbalance)
        if better is None or stuck:
            # At a free minimum the slopes vanish, so they are judged by those a step away.
            smooth = balanced or (better is None and view.levels_off(multipliers, downhill))
            return Search("converged" if smooth else "rough", best, multipliers)
        x = better
    return Search("stalled", best, multipliers)


def leap(task: Task, start: Array) -> Search | None:
    """As `solve` from a start that is not feasible, or None if one descent does not make it so."""
    slack = max(1e-9, task.noise)
    x = _View(task, start).descend(slack, 1)[0]
    values = task.values(x)
    if values is not None and (values[1:] <= 0).any():
        values = task.values(x := _View(task, x).restored(slack))
    return solve(task, x, True) if values is not None and (values[1:] > 0).all() else None


def minimax(task: Task, start: Array, terms: int) -> Search:
    """Minimise the largest of the task's last `terms` values, which its first value is, by
    lowering one more variable that stays above them all."""
    first = task.values(start)
    assert first is not None
    bound = np.zeros(len(first))
    bound[0] = bound[-terms:] = 1
    signs = np.r_[0, 1 - 2 * bound[1:]]

    def values(point: Array) -> Array | None:
        found = task.values(point[:-1])
        return None if found is None else signs * found + bound * point[-1]

    def slopes(point: Array, scale: Array) -> Array:
        found = signs[:, None] * task.slopes(point[:-1], scale[:-1])
        found[0] = 0
        return np.column_stack([found, bound])

    x, largest = start, first[0]
    for _ in range(_ROUNDS):
        size = abs(largest) or 1.0
        ends = np.r_[task.lower, -np.inf], np.r_[task.upper, np.inf]
        bounded = Task(values, slopes, *ends, np.r_[task.size, size], task.noise)
        search = solve(bounded, np.r_[x, largest + 1e-3 * size])
        x, largest = search.x[:-1], search.x[-1]
        # Far below its first size the bound is coarse, unless it is 0 as far as can be told.
        if not 1e-6 * abs(first[0]) < abs(largest) < 0.01 * size:
            break
    return Search(search.status, x, search.multipliers[:-terms])


class _View:
    """The task as seen from a valid point, scaled so that each value's largest slope is 1."""

    def __init__(self, task: Task, x: Array) -> None:
        values = task.values(x)
        assert values is not None
        self.task, self.x, self.values, self.scale = task, x, values, task.scale(x)
        slopes = task.slopes(x, self.scale) * self.scale
        slopes = np.where(np.isfinite(slopes), slopes, 0)
        self.noise = 10 * task.noise * abs(values[0])
        floor = np.abs(values) * 1e-6
        floor[0] = self.noise
        units = np.maximum(np.abs(slopes).max(axis=1), floor)
        self.units = np.where(units > 0, units, 1)
        self.slopes = slopes / self.units[:, None]
        self.margins = values[1:] / self.units[1:]
        self.feasible = bool((values[1:] > 0).all())
        self.tolerance = min(max(1e-4, 30 * task.noise**0.5), 0.05)

    def _at(self, step: Array) -> Array:
        """A point that is on a bound but for rounding is put on it."""
        x, near = self.x + step * self.scale, 1e-12 * self.scale
        x = np.where((x < self.task.lower + near) & (step != 0), self.task.lower, x)
        return np.where((x > self.task.upper - near) & (step != 0), self.task.upper, x)

    def descend(self, slack: float, radius: float) -> tuple[Array, bool]:
        """Where SLSQP gets to within `radius`, and whether an invalid point ended it."""
        from scipy.optimize import Bounds, minimize

        task, origin = self.task, np.r_[self.values[0], slack * self.units[1:]]
        last, recent, idle = self.x, [], False

        # SLSQP asks for the objective and for the margins apart.
        @cache
        def visit(key: bytes) -> tuple[Array, Array | None]:
            step = np.frombuffer(key)
            x = self._at(step)
            found = task.values(x) if np.isfinite(step).all() else None
            return x, None if found is None else (found - origin) / self.units

        @cache
        def differentiate(key: bytes) -> Array:
            x = visit(key)[0]
            found: Array = task.slopes(x, task.scale(x)) * self.scale / self.units[:, None]
            if not np.isfinite(found).all() or (np.abs(x) > _UNBOUNDED * task.size).any():
                raise _Stop
            return found

        def values(step: Array) -> Array:
            found = visit(step.tobytes())[1]
            return np.r_[_WALL, self.margins] if found is None else found

        def slopes(step: Array) -> Array:
            nonlocal last, idle
            x, now = visit(step.tobytes())
            if now is None:
                raise _Stop
            last = x
            # SLSQP would go on to its last iteration chasing noise.
            recent.append([now[0], now[1:].min(initial=0)])
            idle = len(recent) >= _PATIENCE and all(
                max(seen) - min(seen) < slack for seen in zip(*recent[-_PATIENCE:], strict=True)
            )
            if idle:
                raise _Stop
            return differentiate(step.tobytes())

        ends = ((np.array([task.lower, task.upper]) - self.x) / self.scale).clip(-radius, radius)
        with suppress(_Stop), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            step = minimize(  # type: ignore[call-overload]
                lambda step: float(values(step)[0]),
                np.zeros(len(self.x)),
                jac=lambda step: slopes(step)[0].copy(),
                method="SLSQP",
                bounds=Bounds(*ends),
                constraints={
                    "type": "ineq",
                    "fun": lambda step: values(step)[1:],
                    "jac": lambda step: slopes(step)[1:],
                },
                options={"ftol": slack / 10, "maxiter": _ITERATIONS + 2 * len(self.x)},
            ).x
            x, found = visit(step.tobytes())
            if found is not None:
                return x, False
        return last, not idle

    def restored(self, slack: float) -> Array:
        """A feasible point by the shortest Newton step, or else this one. SLSQP's merit function
        is flat along that step, so it often stops just outside a limit."""
        short = self.margins < 2 * slack
        inside = (self.x > self.task.lower) & (self.x < self.task.upper)
        step = np.zeros(len(self.x))
        normals = self.slopes[1:][np.ix_(short, inside)]
        step[inside] = np.linalg.lstsq(normals, slack - self.margins[short])[0]
        for multiple in (1, 2):
            x = self._at(multiple * step)
            values = self.task.values(x)
            if values is not None and (values[1:] > 0).all():
                return x
        return self.x

    def balance(self, slack: float) -> tuple[Array, Array]:
        """The Karush-Kuhn-Tucker multipliers, and the way down that they leave unopposed."""
        from scipy.optimize import nnls

        near = max(1e-6, 10 * slack)
        active = np.flatnonzero(self.margins <= near)
        axes = np.eye(len(self.x))
        normals = np.vstack(
            [
                self.slopes[1 + active],
                axes[self.x - self.task.lower <= near * self.scale],
                -axes[self.task.upper - self.x <= near * self.scale],
            ]
        )
        weights = nnls(normals.T, self.slopes[0])[0] if len(normals) else np.zeros(0)
        multipliers = np.zeros(len(self.margins))
        multipliers[active] = weights[: len(active)]
        return multipliers, weights @ normals - self.slopes[0]

    def _weights(self, multipliers: Array) -> Array:
        """Those of the values in the Lagrangian."""
        return np.r_[1, -multipliers] / self.units

    def probe(self, multipliers: Array, downhill: Array | None) -> Array | None:
        """A point nearby where the Lagrangian is lower, from which to search again."""
        weights = self._weights(multipliers)
        least = max(self.noise / self.units[0], 1e-8, 10 * self.task.noise)
        for step in self._probes(multipliers, downhill):
            x = self._at(step)
            values = self.task.values(x)
            if values is not None and weights @ (values - self.values) < -least:
                return x
        return None

    def _probes(self, multipliers: Array, downhill: Array | None) -> Iterator[Array]:
        if downhill is not None:
            yield from (downhill * 0.1**power for power in range(1, 7))
        # Slopes cannot tell a minimum from a saddle, nor see a variable that is scaled too small.
        weighed = np.abs(np.r_[1, multipliers]) @ np.abs(self.slopes)
        flat = weighed < _FLAT
        width = (self.task.upper - self.task.lower) / self.scale
        steps = 0.01 * np.where(np.isfinite(width), width, 1) * flat
        lines = list(np.diag(steps)[flat])
        if len(lines) > 1:
            lines += [steps, steps * (-1) ** np.cumsum(flat)]
        for line in lines:
            yield from (line, -line)

    def levels_off(self, multipliers: Array, downhill: Array) -> bool:
        """Whether the Lagrangian is a smooth bowl along `downhill`, with its bottom here."""
        weights, direction = self._weights(multipliers), downhill / np.abs(downhill).max()
        shortest = max(1e-5, 3 * self.task.noise**0.5)
        for length in (max(1e-3, shortest), shortest):
            near, far = (self.task.values(self._at(direction * length * k)) for k in (1, 4))
            if near is not None and far is not None:
                first, second = (np.array([near, far]) - self.values) @ weights
                # The second rise is 16 times the first in a bowl, and 4 times from a kink.
                if second > 8 * first or abs(second) <= self.noise / self.units[0]:
                    return True
        return False
