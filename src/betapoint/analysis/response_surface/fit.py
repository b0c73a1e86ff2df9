"""One response's quadratic surface, fitted by least squares as the points come in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from betapoint._core.quadratic import Quadratic
from betapoint._types import Array
from betapoint.analysis.lattice import Lattice, Levels
from betapoint.analysis.three_point import response_of
from betapoint.results import ResponseResult

_VISITS = 300_000  # points seen by a search of a wide grid, beyond the pairs: a few milliseconds
_DEPENDENT = 1e-7  # a column with less than this share of its square left over adds no rank


class Fit:
    """Works on the axes that its response depends on, so other responses' points cannot blur it.

    The constant, linear and square terms are held as the surface's values at the axial points,
    which makes their block of the design matrix the identity. Eliminating them leaves a
    generalised least-squares problem in the later points alone, with covariance I + A @ A.T, where
    A is the additive prediction from axial values. Each new point or term is a rank-one update.
    """

    def __init__(self, lattice: Lattice, name: str, axial: Array) -> None:
        """`axial` is the response at the lattice's axial points."""
        self.name, self.axes = name, lattice.axes_of(name)
        self.weights, self.offsets = lattice.weights[self.axes], lattice.offsets[self.axes]
        self._width = len(lattice.variables)
        rows = np.r_[0, np.add.outer(2 * self.axes, [1, 2]).ravel()]
        self._points = lattice.axial_points()[np.ix_(rows, self.axes)]
        self._seen = {point.tobytes() for point in self._points}
        self._origin, self._axial = float(axial[0]), len(rows)
        self._nominal = self._origin if lattice.centred else None
        self._values = axial[rows] - self._origin
        self._masses = self._chosen(self.weights, self._points).prod(axis=1)
        self._shifts = np.empty((0, len(self.axes)))  # the later points' offsets
        self._additive = np.empty((0, self._axial))  # A
        self._whitener = np.empty((0, 0))  # the inverse of the covariance's Cholesky factor
        self._design = np.empty((0, 0))  # the cross terms' columns, whitened
        self._inverse = np.empty((0, 0))  # of design.T @ design
        self.pairs: list[tuple[int, int]] = []
        self._solve()

    @staticmethod
    def _chosen(table: Array, points: Levels) -> Array:
        return table[np.arange(len(table)), points]

    @property
    def complete(self) -> bool:
        """The response is known on the whole grid."""
        return bool(len(self._points) == 3 ** len(self.axes))

    def knows(self, point: Levels) -> bool:
        return point[self.axes].tobytes() in self._seen

    def widened(self, own: Levels) -> Levels:
        """Points on this response's axes, as those of the lattice."""
        points = np.zeros((*own.shape[:-1], self._width), dtype=np.int8)
        points[..., self.axes] = own
        return points

    def missing_pairs(self) -> list[tuple[int, int]]:
        """The cross terms that it lacks, by its own axes."""
        used = set(self.pairs)
        return [pair for pair in combinations(range(len(self.axes)), 2) if pair not in used]

    def add(self, point: Levels, value: float) -> tuple[int, int] | None:
        """Refit with a new point. Returns the lattice's axes of the cross term that it allowed."""
        own = point[self.axes]
        self._add_row(own, value)
        pair = self._add_column(self._candidates(np.flatnonzero(own).tolist()))
        self._solve()
        return pair and (int(self.axes[pair[0]]), int(self.axes[pair[1]]))

    def refitted(self, lattice: Lattice, points: Levels, values: Array) -> Fit:
        """The same points and terms on another instance's lattice. `points` are the lattice's
        axial ones and then all later ones, in order, and `values` the response there."""
        first = 2 * self._width + 1
        fit = Fit(lattice, self.name, values[:first])
        for point, value in zip(points[first:], values[first:].tolist(), strict=True):
            if not fit.knows(point):
                fit._add_row(point[self.axes], value)
        for pair in self.pairs:
            fit._add_column([pair])
        fit._solve()
        return fit

    def _add_row(self, own: Levels, value: float) -> None:
        moved = np.flatnonzero(own)
        self._seen.add(own.tobytes())
        self._points = np.vstack([self._points, own])
        self._values = np.append(self._values, value - self._origin)
        self._masses = np.append(self._masses, self._chosen(self.weights, own).prod())
        additive = np.zeros(self._axial)
        additive[0], additive[2 * moved + own[moved]] = 1 - len(moved), 1
        link = self._whitener @ (self._additive @ additive)
        rest = math.sqrt(1 + additive @ additive - link @ link)
        self._whitener = _grown(self._whitener, -(link @ self._whitener) / rest, 0)
        self._whitener[-1, -1] = 1 / rest
        self._additive = _grown(self._additive, additive)
        shift = self._chosen(self.offsets, own)
        self._shifts = _grown(self._shifts, shift)
        i, j = self._ends
        row = (shift[i] * shift[j] - link @ self._design) / rest
        self._design = _grown(self._design, row)
        gain = self._inverse @ row
        _add_outer(self._inverse, gain, -gain / (1 + row @ gain))

    def _candidates(self, moved: list[int]) -> list[tuple[int, int]]:
        """The unused pairs of moved axes, those with the largest main effects first."""
        _, linear, square, _ = self.coded()
        size = np.abs(linear) + np.abs(square)
        size = (size / (size.max() or 1)).round(9).tolist()  # so that rounding breaks no tie
        unused = set(combinations(moved, 2)).difference(self.pairs)
        return sorted(unused, key=lambda pair: (-size[pair[0]] - size[pair[1]], pair))

    def _add_column(self, pairs: Sequence[tuple[int, int]]) -> tuple[int, int] | None:
        """Add the first of these pairs that keeps full rank."""
        for i, j in pairs:
            column = self._whitener @ (self._shifts[:, i] * self._shifts[:, j])
            nearest = self._inverse @ (column @ self._design)
            left = float(np.square(column - self._design @ nearest).sum())
            if left > _DEPENDENT * (column @ column):
                edge = -nearest / left
                _add_outer(self._inverse, nearest, -edge)
                self._inverse = _grown(self._inverse, edge, np.append(edge, 1 / left))
                self._design = _grown(self._design, column=column)
                self.pairs.append((i, j))
                return i, j
        return None

    def _solve(self) -> None:
        """From here on, values are in units of `_scale`, whose fourth powers are safe."""
        self._scale = float(np.abs(self._values).max()) or 1.0
        values = self._values / self._scale
        axial, later = values[: self._axial], values[self._axial :]
        gaps = self._whitener @ (later - self._additive @ axial)
        self._products = self._inverse @ (gaps @ self._design)
        misses = (gaps - self._design @ self._products) @ self._whitener
        axial = axial + misses @ self._additive
        self._constant = float(axial[0])
        self._steps = np.zeros_like(self.weights)
        self._steps[:, 1:] = axial[1:].reshape(-1, 2) - axial[0]
        i, j = self._ends = np.array(self.pairs, dtype=int).reshape(-1, 2).T
        self._cross = np.zeros((len(self.axes),) * 2)
        self._cross[i, j] = self._cross[j, i] = self._products
        self._surface = Quadratic(self.weights, self._steps, self.offsets, self._cross)
        self.moments = self._moments(values, np.concatenate([axial, later - misses]))

    def _moments(self, true: Array, fitted: Array) -> ResponseResult:
        """The surface's own, with the true values put in its place at the evaluated points."""
        centre, second, third, fourth = self._surface.cumulants()
        centre += self._constant
        both = np.concatenate([true, fitted]) - centre
        changes = np.vander(both, 5, increasing=True).T @ np.r_[self._masses, -self._masses]
        _, m1, m2, m3, m4 = np.add(changes, (0, 0, second, third, fourth + 3 * second**2)).tolist()
        variance = max(m2 - m1**2, 0)
        mean, std = self._origin + self._scale * (centre + m1), self._scale * math.sqrt(variance)
        variance = variance or 1.0
        skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
        kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2
        return response_of(self._nominal, mean, std, skewness, kurtosis)

    @property
    def mean_and_std(self) -> tuple[float, float]:
        return self.moments.mean or 0.0, self.moments.std or 0.0

    def most_influential(self, cubic: Sequence[float]) -> tuple[Levels, float]:
        """The unevaluated point with the largest weight * |cubic(z)|, and that value.

        z is the standardised response, and the fit must not be complete.
        """
        mean, std = self.mean_and_std
        std = std or self._scale
        z, rate = (self._origin - mean + self._scale * self._constant) / std, self._scale / std
        c0, c1, c2, c3 = cubic
        shifted = (
            c0 + z * (c1 + z * (c2 + z * c3)),
            rate * (c1 + z * (2 * c2 + 3 * z * c3)),
            rate**2 * (c2 + 3 * z * c3),
            rate**3 * c3,
        )
        count = len(self.axes)
        visits = 3**14 if count <= 13 else _VISITS + 4 * count**2
        found = self._surface.most_influential(shifted, self._points, visits)
        assert found is not None
        return self.widened(found[0]), found[1]

    def predictions(self, own: Levels) -> tuple[float, Array]:
        """The surface at a point on its own axes, and its change by moving an unmoved axis."""
        shift = self._chosen(self.offsets, own)
        slopes = self._cross @ shift
        value = self._constant + self._chosen(self._steps, own).sum() + slopes @ shift / 2
        moves = self._steps + slopes[:, None] * self.offsets
        return self._origin + self._scale * float(value), self._scale * moves

    def along_axes(self, points: Levels) -> Array:
        """(lattice's axes, points, 3): the surface at each level of an axis, up to a constant."""
        across = self._chosen(self.offsets, points[:, self.axes]) @ self._cross
        found = np.zeros((self._width, len(points), 3))
        found[self.axes] = self._steps[:, None] + across.T[:, :, None] * self.offsets[:, None]
        return self._scale * found

    def parts(self) -> dict[tuple[int, ...], Array]:
        """The surface's uncorrelated parts by the lattice's axes, scaled to add up in squares."""
        means = (self.weights * self.offsets).sum(axis=1)
        main = self._steps + (self._cross @ means)[:, None] * self.offsets
        main = (main - (self.weights * main).sum(axis=1, keepdims=True)) * np.sqrt(self.weights)
        axes = self.axes.tolist()
        keys = [(axis,) for axis in axes] + [(axes[i], axes[j]) for i, j in self.pairs]
        return dict(zip(keys, [*main, *self._products[:, None]], strict=True))

    def coded(self) -> tuple[float, Array, Array, Array]:
        """The constant, linear, square and cross coefficients, with outer levels at -1 and 1."""
        half = np.ptp(self.offsets, axis=1) / 2
        middle = self.offsets.min(axis=1) + half  # the offset where the coded variable is 0
        chords = self._steps[:, 1:] / self.offsets[:, 1:]
        bend = (chords[:, 1] - chords[:, 0]) / (self.offsets[:, 2] - self.offsets[:, 1])
        slope, across = chords[:, 0] - bend * self.offsets[:, 1], self._cross @ middle
        constant = self._constant + middle @ (slope + bend * middle + across / 2)
        i, j = self._ends
        return (
            self._origin + self._scale * float(constant),
            self._scale * half * (slope + 2 * bend * middle + across),
            self._scale * half**2 * bend,
            self._scale * half[i] * half[j] * self._products,
        )


def _grown(matrix: Array, row: Array | None = None, column: Array | float | None = None) -> Array:
    """With one more row, column or both, in that order. It is the corner of a larger array, so
    that growing seldom copies it."""
    rows, columns = matrix.shape[0] + (row is not None), matrix.shape[1] + (column is not None)
    room = matrix.base
    if room is None or rows > room.shape[0] or columns > room.shape[1]:
        room = np.zeros((2 * rows + 16, 2 * columns + 16))
        room[: matrix.shape[0], : matrix.shape[1]] = matrix
    if row is not None:
        room[rows - 1, : matrix.shape[1]] = row
    if column is not None:
        room[:rows, columns - 1] = column
    return room[:rows, :columns]


def _add_outer(matrix: Array, left: Array, right: Array) -> None:
    """In slices, whose products stay in the cache."""
    for start in range(0, len(matrix), 32):
        matrix[start : start + 32] += left[start : start + 32, None] * right
