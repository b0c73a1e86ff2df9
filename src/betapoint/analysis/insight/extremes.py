"""Searches for the least and greatest value of each response over a box."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

import numpy as np

from betapoint._core import normal
from betapoint._core.branch import Brancher
from betapoint._core.interval import in_doubt
from betapoint._core.points import StratifiedPoints
from betapoint._types import Array
from betapoint.analysis.insight.box import Box
from betapoint.runner.run import Run

_SIGNS = (1.0, -1.0)  # of the response, for its least and its greatest value
_WORK = 6_000_000  # steps of the tape for one extreme: a fraction of a second
_CERTIFIED = 1e-6  # the widest gap between a value and its bound, as a share of either or the range
_MOST_DOUBTS = 32  # operations of one response whose domains are checked
# Intervals widen at each step of an elimination, so bounds close only through a small one.
_MOST_WITH_SOLVES = 2000


class Extremes:
    """What is known so far, so that a spent budget leaves an answer.

    Arrays are [response, least or greatest], and hold the greatest negated, so both are minima.
    """

    def __init__(self, run: Run, box: Box) -> None:
        self._run, self._box, self._evaluator = run, box, run.evaluator()
        count = len(run.problem.responses)
        self.best = np.full((count, 2), np.inf)
        self.bound = np.full((count, 2), -np.inf)
        self.at = np.tile(box.nominal, (count, 2, 1))
        self.nominal = np.full(count, np.nan)
        self.holes: dict[int, Array] = {}  # a point at which the response has no value
        self.defined = np.zeros(count, dtype=bool)  # proved to have no hole
        self._rounding = np.zeros((count, 2))
        self._ranges: dict[int, list[float]] = {}  # of operands, which responses may share

    def search(self) -> None:
        self.nominal = self._visit(self._box.nominal[:, None])[:, 0]
        model = self._run.problem._model
        if model.explicit and not (model.graph.macros and model.graph.size > _MOST_WITH_SOLVES):
            for j in range(len(self.best)):
                self._branch(j)
        unproved = [(j, side) for j, side in np.argwhere(~self.certified())]
        if unproved:
            self._descend(unproved)

    def certified(self) -> Array:
        with np.errstate(invalid="ignore"):
            spread = -self.best.sum(axis=1, keepdims=True)
            scale = np.minimum(spread, np.abs(self.best)) + _CERTIFIED * spread
            closed = self.best - self.bound <= _CERTIFIED * scale + 8 * self._rounding
        return closed & np.isfinite(self.bound)

    def _visit(self, x: Array) -> Array:
        """The responses at these points, each of which may be a record for any of them."""
        y: Array = self._evaluator.values(x)
        finite = np.isfinite(y)
        for j in np.flatnonzero(~finite.all(axis=1)):
            self.holes.setdefault(int(j), x[:, finite[j].argmin()].copy())
        for side, sign in enumerate(_SIGNS):
            signed = np.where(finite, sign * y, np.inf)
            better = signed.min(axis=1) < self.best[:, side]
            self.best[better, side] = signed.min(axis=1)[better]
            self.at[better, side] = x.T[signed.argmin(axis=1)[better]]
        return y

    def _brancher(self, slot: int) -> Brancher:
        tape = self._run.problem._model.program.tape
        return Brancher(tape, self._run.instance.parameters, slot, *self._box[1:])

    def _least(self, brancher: Brancher, sign: float, share: float = 1) -> tuple[Array, float]:
        run = self._run
        affordable = int(share * _WORK) // (brancher.length + 2 * len(self._box.lower) + 16)
        most = min(max(affordable, 60), run.remaining // (2 * len(self.best) + 2))
        if most < 4:
            return self._box.nominal, -math.inf
        x, bound = brancher.least(sign, most)
        run.meter.spend(brancher.evaluations)
        run.finished(brancher.evaluations)
        self._visit(x[:, None])
        if brancher.hole is not None:
            self._visit(brancher.hole[:, None])
        return x, bound

    def _branch(self, j: int) -> None:
        brancher = self._brancher(self._run.problem._model.program.tape.outputs[j])
        for side, sign in enumerate(_SIGNS):
            x, self.bound[j, side] = self._least(brancher, sign)
            rounding = brancher.rounding(x)
            self._rounding[j, side] = rounding if math.isfinite(rounding) else 0
        # A hole too small for those searches to meet lies where an operand is at its extreme.
        doubts = brancher.doubts()
        self.defined[j] = len(doubts) <= _MOST_DOUBTS
        for op, a, b in doubts[:_MOST_DOUBTS]:
            if j not in self.holes:
                ranges = {slot: self._range(slot) for slot in sorted({a, b})}
                self.defined[j] &= not in_doubt(op, ranges[a], ranges[b])

    def _range(self, slot: int) -> list[float]:
        if slot not in self._ranges:
            brancher = self._brancher(slot)
            self._ranges[slot] = [sign * self._least(brancher, sign, 0.1)[1] for sign in _SIGNS]
        return self._ranges[slot]

    def _inwards(self, x: Array) -> Array:
        """A scale for differences that keeps them in the box."""
        half = (self._box.upper - self._box.lower) / 2
        return np.where(x > self._box.lower + half, -half, half)

    def _descend(self, wanted: list[tuple[int, int]]) -> None:
        """Bounded minimisation, from the corner that the slopes point to and from a scatter."""
        model, (_, lower, upper, nominal) = self._run.problem._model, self._box
        free = np.flatnonzero(model.used[: len(lower)] & (lower < upper))
        if not len(free):
            return
        slopes = self._evaluator.jacobian(nominal, self._inwards(nominal))[:, free]
        corners = np.array([_SIGNS[side] * slopes[j] < 0 for j, side in wanted]).T
        unit = np.c_[corners, _scatter(len(free), model.costly)]
        unit = unit[:, : max(len(wanted), self._run.remaining // 2)]
        y = self._visit(self._placed(free, unit))
        tries = 3 if model.costly or len(free) > 100 else 10
        starts = []
        for k, (j, side) in enumerate(wanted):
            best = (self.at[j, side] - lower)[free] / (upper - lower)[free]
            ranked = unit.T[np.argsort(_SIGNS[side] * y[j])]
            starts.append(_apart([best, unit[:, k], *ranked[: 8 * tries]], tries))
        for turn in range(tries):
            for (j, side), listed in zip(wanted, starts, strict=True):
                if turn < len(listed) and not self.certified()[j, side]:
                    self._minimise(j, side, free, listed[turn])

    def _placed(self, free: Array, unit: Array) -> Array:
        lower, upper = self._box.lower[free, None], self._box.upper[free, None]
        x = np.repeat(self._box.nominal[:, None], unit.shape[1], axis=1)
        x[free] = (lower * (1 - unit) + upper * unit).clip(lower, upper)
        return x

    def _minimise(self, j: int, side: int, free: Array, start: Array) -> None:
        from scipy.optimize import minimize

        origin, sign = self.best[j, side], _SIGNS[side]
        if not math.isfinite(origin):
            return
        spread = float(-self.best[j].sum()) or abs(origin) or 1.0
        width = (self._box.upper - self._box.lower)[free]

        def scaled(unit: Array) -> tuple[float, Array]:
            x = self._placed(free, unit[:, None])
            y = self._visit(x)[j, 0]
            if not math.isfinite(y):
                return 2.0, np.zeros(len(free))  # above all that was seen, so it steps back
            slopes = self._evaluator.jacobian(x[:, 0], self._inwards(x[:, 0]))[j, free]
            slopes = np.where(np.isfinite(slopes), slopes, 0)
            return (sign * y - origin) / spread, sign * slopes * width / spread

        precision = self._evaluator.precision
        limits: Any = {"ftol": max(precision, 1e-13), "gtol": 30 * precision**0.5, "maxfun": 200}
        with np.errstate(all="ignore"):
            bounds = [(0, 1)] * len(free)
            minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=limits)


def _scatter(size: int, costly: bool) -> Array:
    """Points of the unit box: a Latin hypercube, then all corners or as many again."""
    count = min(2 * size + 8, 40) if costly else min(max(2**20 // size, 32), 1024)
    inside = normal.cdfs(StratifiedPoints(size, 0, 0, count, 1, 0, False).take(0, count))
    few = size < count.bit_length()
    corners = np.array(list(product((0, 1), repeat=size))).T if few else inside.round()
    return np.c_[inside, corners]


def _apart(points: list[Array], most: int) -> list[Array]:
    """The first of these that are not neighbours."""
    kept: list[Array] = []
    for point in points:
        if len(kept) < most and all(np.abs(point - other).max() > 0.05 for other in kept):
            kept.append(point)
    return kept
