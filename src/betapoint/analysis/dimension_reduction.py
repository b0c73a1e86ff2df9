"""Moments from the lines and planes of the 3^n grid that pass through its centre."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis import three_point
from betapoint.analysis.from_moments import findings
from betapoint.analysis.lattice import Lattice
from betapoint.errors import ProblemError, listing
from betapoint.model.problem import Problem
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run

_BATCH = 2**21  # values in the inputs of one batch
_DOUBT = 0.05  # the share of the std by which the two orders may differ without a warning


@restartable
def dimension_reduction(problem: Problem, *, order: int = 2, **options: Unpack[Options]) -> Result:
    """As `full_factorial`, but with at most `order` variables off their middle level at a time.

    Order 1 takes each response as a sum of one-variable parts, from 2n + 1 points (Rahman & Xu
    2004). Order 2 adds the parts in two variables, from 2n^2 + 1 points (Xu & Rahman 2004); mean
    and std are then exact for such a sum, and skewness and kurtosis hold each pair's own effect.
    It misleads where three or more variables act together, and order 1 wherever two do.

    >>> import betapoint as bp
    >>> variables = {f"x{i}": bp.Normal(1, 0.05) for i in range(30)}
    >>> length = f"sqrt({' + '.join(name + '**2' for name in variables)})"
    >>> result = bp.dimension_reduction(bp.Problem(variables=variables, responses={"y": length}))
    >>> result.evaluations, round(result.responses["y"].std, 4)
    (1801, 0.05)
    """
    run = Run(problem, dimension_reduction, options)
    order = checks.whole("order", order, 1, 2)
    lattice = Lattice(run, run.instance)
    count = len(lattice.variables)
    points = 2 * count**order + 1
    if points > (run.remaining if run.budget else 10**7):
        raise ProblemError(
            f"dimension_reduction: {count} variables need {points:,} points at order {order}, more "
            f"than {f'max_evaluations = {run.budget:,}' if run.budget else 'ten million'}."
        )
    with run:
        run.expect(points)
        parts = _Parts(run, lattice)
        first = np.sqrt(np.diag(parts.covariance))
        if order == 2:
            parts.add_pairs()
        stds = np.sqrt(np.diag(parts.covariance))
        names = np.array(list(problem.responses))
        if (joint := names[np.abs(stds - first) > _DOUBT * stds]).size:
            run.warn(
                f"Pairs of variables matter to {listing(joint)}, so larger groups may too, and "
                "they are left out. Check with monte_carlo."
            )
        with np.errstate(all="ignore"):
            skewness, kurtosis = parts.third / stds**3, 3 + parts.fourth / stds**4
            correlation = (parts.covariance / np.outer(stds, stds)).clip(-1, 1)
        rows = zip(parts.centre, parts.mean, stds, parts.unit, skewness, kurtosis, strict=True)
        moments = [
            three_point.response_of(
                float(centre) if lattice.centred else None,
                *map(float, (centre + mean * unit, std * unit, *shape)),
            )
            for centre, mean, std, unit, *shape in rows
        ]
        lattice.warn_of_responses(run, moments)
        return run.result(Result, **findings(run, moments, correlation))


def _cumulants(values: Array, weights: Array) -> tuple[Array, Array]:
    """The third and fourth, of centred (responses, parts, levels)."""
    second, third, fourth = ((weights * values**k).sum(axis=-1) for k in (2, 3, 4))
    return third, fourth - 3 * second**2


class _Parts:
    """Cumulants of the responses' departures from the centre, in units of `unit`."""

    def __init__(self, run: Run, lattice: Lattice) -> None:
        self._run, self._lattice, self._evaluator = run, lattice, run.evaluator()
        count = len(lattice.variables)
        self.centre = self._values(np.empty((0, 1), dtype=int), np.empty((0, 1), dtype=int))[:, 0]
        axes, levels = np.repeat(np.arange(count), 2)[None], np.tile([1, 2], count)[None]
        moved = self._values(axes, levels) - self.centre[:, None]
        self.unit = np.abs(moved).max(axis=1, initial=0)
        self.unit[self.unit == 0] = 1
        self._lines = np.zeros((len(self.centre), count, 3))
        self._lines[..., 1:] = moved.reshape(len(self.centre), count, 2) / self.unit[:, None, None]
        self.mean = np.zeros(len(self.centre))
        self._mains = self._centred(self._lines, lattice.weights)
        self._take_mains()

    def _centred(self, values: Array, weights: Array) -> Array:
        means = (values * weights).sum(axis=-1, keepdims=True)
        self.mean += means.sum(axis=(1, 2))
        centred: Array = values - means
        return centred

    def _take_mains(self) -> None:
        weights = self._lattice.weights
        self.covariance = np.einsum("aik,bik,ik->ab", self._mains, self._mains, weights)
        self.third, self.fourth = (part.sum(axis=1) for part in _cumulants(self._mains, weights))

    def _values(self, axes: Array, levels: Array) -> Array:
        """The responses where these axes, a row for each that moves, are at these levels."""
        size, total = len(self._lattice.variables), axes.shape[1]
        step, found = max(_BATCH // max(size, 1), 1), [np.empty((self._evaluator.responses, 0))]
        for start in range(0, total, step):
            points = np.zeros((min(step, total - start), size), dtype=np.int8)
            chosen = slice(start, start + step)
            points[np.arange(len(points)), axes[:, chosen]] = levels[:, chosen]
            x = self._lattice.inputs(points)
            found.append(self._evaluator.values(x))
            if sentence := self._lattice.without_value(x, found[-1]):
                raise self._run.failure(sentence, "invalid")
            if self._evaluator.exact:
                self._run.finished(len(points))
        return np.hstack(found)

    def _interactions(self) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of pairs i, j, and what each adds to its lines: (responses, pairs, 3, 3)."""
        first, second = np.triu_indices(len(self._lattice.variables), 1)
        for start in range(0, len(first), 2**14):
            i, j = first[start : start + 2**14], second[start : start + 2**14]
            corners = np.tile(np.array(list(product((1, 2), repeat=2))).T, len(i))
            y = self._values(np.repeat([i, j], 4, axis=1), corners) - self.centre[:, None]
            added = np.zeros((len(y), len(i), 3, 3))
            added[..., 1:, 1:] = y.reshape(len(y), -1, 2, 2) / self.unit[:, None, None, None]
            added[..., 1:, 1:] -= self._lines[:, i, 1:, None] + self._lines[:, j, None, 1:]
            yield i, j, added

    def add_pairs(self) -> None:
        """Split each pair's part into a mean, two main effects and an orthogonal rest."""
        weights, rests = self._lattice.weights, []
        for i, j, added in self._interactions():
            rows = (added * weights[j][:, None, :]).sum(axis=3)
            columns = (added * weights[i][:, :, None]).sum(axis=2)
            columns -= (columns * weights[j]).sum(axis=-1, keepdims=True)
            rests.append((i, j, added - rows[..., None] - columns[..., None, :]))
            by_axis = self._mains.swapaxes(0, 1)
            np.add.at(by_axis, i, self._centred(rows, weights[i]).swapaxes(0, 1))
            np.add.at(by_axis, j, columns.swapaxes(0, 1))
        self._take_mains()
        for i, j, rest in rests:
            both = (weights[i][:, :, None] * weights[j][:, None, :]).reshape(-1, 9)
            mains = self._mains[:, i, :, None] + self._mains[:, j, None, :]
            mains, rest = (part.reshape(len(rest), -1, 9) for part in (mains, rest))
            self.covariance += np.einsum("aik,bik,ik->ab", rest, rest, both)
            whole, apart = _cumulants(mains + rest, both), _cumulants(mains, both)
            self.third += (whole[0] - apart[0]).sum(axis=1)
            self.fourth += (whole[1] - apart[1]).sum(axis=1)
