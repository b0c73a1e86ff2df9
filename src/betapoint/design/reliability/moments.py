"""Indices from four moments and a Pearson curve (Seo & Kwak 2002; Lee & Kwak 2006).

A change of design moves the points of a grid. A costly model is not called there again: its values
follow the parabolas along the axes, unless it takes the design variable itself as an input.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from betapoint._core import normal
from betapoint._types import Array
from betapoint.analysis import motion
from betapoint.analysis.from_moments import beta_of, curve_of, findings
from betapoint.analysis.full_factorial import Factorial
from betapoint.analysis.lattice import Lattice, Levels
from betapoint.analysis.response_surface.expansion import Expansion, estimates
from betapoint.analysis.response_surface.fit import Fit
from betapoint.analysis.three_point import response_of
from betapoint.design.reliability.base import FAR, SURE, Estimator, Reliability
from betapoint.design.reliability.form import Form
from betapoint.design.reliability.joint import Joint
from betapoint.design.targets import target_names
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError, listing
from betapoint.model.limits import Limit
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import ResponseResult

Moments = tuple[list[ResponseResult], Array]  # each response's, and their correlations
_RULE = "mean_centred"
_MOST_HELD = 11  # axes of a grid that is kept in memory
_DRIFT = 0.5  # in beta: how far a design may stray from where a surface's points were chosen
_CONTRADICTS = 0.1  # in beta


def usual_moments(problem: Problem) -> str:
    """The whole 3^n grid while it is small, and otherwise a surface."""
    model = problem._model
    few = model.used[: len(model.variables)].sum() <= (4 if model.costly else 12)
    return "full_factorial" if few else "response_surface"


class _MomentEstimator(Estimator):
    @cached_property
    def noise(self) -> float:
        """Slopes from parabolas are good to a percent or two."""
        return max(super().noise, 1e-6 * self.run.problem._model.costly)


class FullFactorial(_MomentEstimator):
    least_noise = 1e-9

    def _prepare(self, samples: int | None) -> None:
        super()._prepare(samples)
        with self.run.aside():
            Factorial(self.run, self.run.instance, _RULE)

    def _at(self, instance: Instance, near: Reliability | None) -> Reliability:
        factorial = Factorial(self.run, instance, _RULE)
        if self.run.problem._model.costly:
            lattice = Lattice(self.run, instance)
            if (count := len(lattice.variables)) <= _MOST_HELD:
                points = np.indices((3,) * count, dtype=np.int8).reshape(count, 3**count).T
                grid = _Grid(self, instance, lattice, points)
                factorial.warn_of_responses(grid.moments[0])
                return grid
        return _Swept(self, instance, factorial.moments(self.system))


class ResponseSurface(_MomentEstimator):
    """Nearby designs share their points and terms, or the betas would jump with each choice."""

    least_noise = 1e-8

    def _prepare(self, samples: int | None) -> None:
        super()._prepare(samples)
        with self.run.aside():
            Lattice(self.run, self.run.instance)

    def _at(self, instance: Instance, near: Reliability | None) -> Reliability:
        lattice = Lattice(self.run, instance)
        if isinstance(near, _Surface) and near.lattice.variables == lattice.variables:
            found = _Surface(self, instance, lattice, near.pattern)
            soft = found.spreads > 0
            drift = found.betas[soft].clip(-4, 6) - near.pattern.betas[soft].clip(-4, 6)
            if np.abs(drift).max() < _DRIFT:
                return found
        with self.run.aside() as notes:
            expansion = Expansion(self.run, instance, rtol=0.002)
            betas = _Swept(self, instance, expansion.moments()).betas
        pattern = _Pattern(np.array(expansion.points), expansion.fits, betas, notes)
        return _Surface(self, instance, lattice, pattern)


class _Curves(Reliability):
    def __init__(self, estimator: Estimator, instance: Instance, moments: Moments) -> None:
        self._estimator, self._run, self._instance = estimator, estimator.run, instance
        self.moments, self.spreads = moments, estimator.spreads(instance)
        self._table, self._between = self._arrays(moments)
        ways = [[[k]] for k in range(len(estimator.limits))]
        self._joint = Joint(estimator, self.spreads, ways, self._planes(self._table), self._between)
        self.betas = self._joint.betas

    def _arrays(self, moments: Moments) -> tuple[Array, Array]:
        """For each limit, its response's four moments; and the limits' correlations."""
        rows, signs = self._estimator.rows, [limit.sign for limit in self._estimator.limits]
        table = [(m.mean, m.std, m.skewness or 0.0, m.kurtosis or 3.0) for m in moments[0]]
        between = np.nan_to_num(moments[1][np.ix_(rows, rows)]) * np.outer(signs, signs)
        np.fill_diagonal(between, 1)
        return np.array(table)[rows], between

    def _planes(self, table: Array) -> Array:
        each = zip(self._estimator.limits, self.spreads, table.tolist(), strict=False)
        return np.array([_index(limit, spread, *row) for limit, spread, row in each])

    @abstractmethod
    def _moved(self, instance: Instance, index: int) -> Moments:
        """The moments after a small change of one parameter."""

    def slopes(self, free: Array, scale: Array) -> Array:
        count = len(self._table)
        rates, turning = np.full((count, len(free)), np.nan), np.zeros((len(free), count, count))
        for column, (index, size) in enumerate(zip(free, scale, strict=True)):
            step = self._estimator.step * size
            try:
                moved = motion.stepped(self._instance, index, step)
                with self._run.aside():
                    table, between = self._arrays(self._moved(moved, index))
            except BudgetSpentError:
                raise
            except (ConvergenceError, ProblemError):
                continue
            # The moments are near linear in the step, but it may be long beside a std.
            change, std = table - self._table, self._table[:, 1:2]
            units = np.where(std > 0, np.c_[std, std, np.ones((count, 2))], np.inf)
            share = 1e-5 / np.abs(change / units).max(axis=1).clip(1e-8)
            change *= share[:, None]
            ahead, behind = self._planes(self._table + change), self._planes(self._table - change)
            rates[:, column] = (ahead - behind) / (2 * share * step)
            turning[column] = (between - self._between) / step
        return self._joint.slopes(rates, turning)

    def findings(self) -> dict[str, Any]:
        self._run.notes |= self.notes
        return findings(self._run, *self.moments)

    def warn_unchecked(self, targets: Array) -> None:
        """A search seeks out the designs where a curve's tail is too short, and nothing in the
        moments shows that. FORM often does, but its silence proves nothing."""
        run, promised = self._run, np.minimum(targets, self.betas)
        second = np.full(len(promised), np.nan)
        with suppress(BudgetSpentError), run.aside():
            form = Form(run, system=self._estimator.system)
            found = form.at(self._instance)
            second = found.betas
            if found.overlooked():
                second = form.at(self._instance, found).betas
        names = target_names(run.problem)
        short = [
            f"{names[k]} (beta = {second[k]:.3g}, not {promised[k]:.3g})"
            for k in np.flatnonzero((self.spreads > 0) & (second < promised - _CONTRADICTS))
        ]
        if short:
            run.warn(
                f"The design may be unsafe: FORM contradicts the four moments for "
                f"{listing(short)}. Check it with check=True, or search by sampling."
            )
        else:
            run.warn(
                "The design rests on four moments, which can make a strongly curved limit look far "
                "safer than it is. Confirm it with check=True."
            )


def _index(
    limit: Limit, spread: float, mean: float, std: float, skewness: float, kurtosis: float
) -> float:
    margin = limit.sign * (mean - limit.bound)
    if not spread:
        return margin
    if std <= 0:
        return SURE if margin > 0 else -SURE
    curve = curve_of(ResponseResult(skewness=skewness, kurtosis=kurtosis))
    beta = beta_of(limit, mean, std, curve)
    if curve is None or abs(beta) <= FAR:
        return beta
    tail = normal.cdf(-FAR)
    return FAR * margin / std / abs(curve.ppf(tail) if limit.bound < mean else curve.isf(tail))


class _Swept(_Curves):
    """The kernel sweeps a moved grid sooner than the old one could be stored."""

    def _moved(self, instance: Instance, index: int) -> Moments:
        return Factorial(self._run, instance, _RULE).moments(self._estimator.system)

    def findings(self) -> dict[str, Any]:
        if not (self._estimator.system or self._run.problem._model.costly):
            self.moments = Factorial(self._run, self._instance, _RULE).moments()
        return super().findings()


class _Held(_Curves):
    """Keeps the model's values at some points of the lattice."""

    def __init__(
        self, estimator: Estimator, instance: Instance, lattice: Lattice, points: Levels
    ) -> None:
        self._run, self.lattice, self._points = estimator.run, lattice, points
        self._x = lattice.inputs(points)
        self._y = self._values(instance, self._x)
        super().__init__(estimator, instance, self._reduce(lattice, self._y))

    def _values(self, instance: Instance, x: Array) -> Array:
        y = self._run.evaluator(instance).values(x)
        if not np.isfinite(y).all():
            raise self._run.failure("the model has no finite value on the grid.", "invalid")
        return y

    @abstractmethod
    def _reduce(self, lattice: Lattice, y: Array) -> Moments: ...

    @abstractmethod
    def _along(self, axis: int) -> Array:
        """(responses, points, 3): the values with this axis at each of its levels."""

    def _moved(self, instance: Instance, index: int) -> Moments:
        lattice, model = Lattice(self._run, instance), self._run.problem._model
        if lattice.variables != self.lattice.variables:
            raise ProblemError("a variable has begun to scatter, so the grid is another.")
        x = lattice.inputs(self._points)
        unseen = np.append((x != self._x).any(axis=1), np.arange(len(model.parameters)) == index)
        unseen[lattice.variables] = False
        if not model.costly or (unseen & self._estimator.uses).any():
            return self._reduce(lattice, self._values(instance, x))
        shifts, y = self.lattice.coordinates(x) - self.lattice.coordinates(self._x), self._y.copy()
        for axis in np.flatnonzero(shifts.any(axis=1)).tolist():
            levels = self.lattice.levels[axis] - self.lattice.levels[axis, 0]
            values = self._along(axis)
            chords = (values[..., 1:] - values[..., :1]) / levels[1:]
            bend = (chords[..., 1] - chords[..., 0]) / (levels[2] - levels[1])
            slope = chords[..., 0] + bend * (2 * levels[self._points[:, axis]] - levels[1])
            y += slope * shifts[axis]
        return self._reduce(lattice, y)


class _Grid(_Held):
    def _reduce(self, lattice: Lattice, y: Array) -> Moments:
        weights = np.take_along_axis(lattice.weights, self._points.T, axis=1).prod(axis=0)
        z = y - y[:, :1]
        means = z @ weights
        z -= means[:, None]
        sizes = np.abs(z).max(axis=1, keepdims=True)
        z /= np.where(sizes > 0, sizes, 1)
        stds = np.sqrt(z**2 @ weights)[:, None]
        z /= np.where(stds > 0, stds, 1)
        table = np.c_[y[:, 0] + means, sizes * stds, z**3 @ weights, z**4 @ weights]
        found = [
            response_of(nominal if lattice.centred else None, *row)
            for nominal, row in zip(y[:, 0].tolist(), table.tolist(), strict=True)
        ]
        return found, (z * weights @ z.T).clip(-1, 1)

    def _along(self, axis: int) -> Array:
        stride = 3 ** (self._points.shape[1] - 1 - axis)
        first = np.arange(len(self._points)) - stride * self._points[:, axis].astype(int)
        return self._y[:, first[:, None] + stride * np.arange(3)]


class _Pattern(NamedTuple):
    """The points and terms that an expansion chose, and what it found."""

    points: Levels
    fits: Sequence[Fit]
    betas: Array
    notes: dict[str, str]


class _Surface(_Held):
    def __init__(
        self, estimator: Estimator, instance: Instance, lattice: Lattice, pattern: _Pattern
    ) -> None:
        self.pattern = pattern
        super().__init__(estimator, instance, lattice, pattern.points)

    def _fits(self, lattice: Lattice, y: Array) -> list[Fit]:
        pairs = zip(self.pattern.fits, y, strict=True)
        return [fit.refitted(lattice, self._points, values) for fit, values in pairs]

    def _reduce(self, lattice: Lattice, y: Array) -> Moments:
        return estimates(self._fits(lattice, y), self._run.problem)

    @cached_property
    def _surfaces(self) -> Array:
        return np.array([fit.along_axes(self._points) for fit in self._fits(self.lattice, self._y)])

    def _along(self, axis: int) -> Array:
        return self._surfaces[:, axis]

    def findings(self) -> dict[str, Any]:
        self._run.notes |= self.pattern.notes
        return super().findings()
