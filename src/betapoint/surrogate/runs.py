"""Tables of a model's runs, and where to put new ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from betapoint import checks, elements
from betapoint._types import Array
from betapoint.errors import ProblemError, listing

_SAME = 1e-8  # points closer than this share of every range are one point


class Runs(NamedTuple):
    """`x` has a row for each input, and `box` its lower and upper end."""

    inputs: tuple[str, ...]
    x: Array
    y: Array
    box: Array

    def scaled(self, x: Array) -> Array:
        """With the box from -1 to 1."""
        lower, upper = self.box.T[:, :, None]
        return np.ascontiguousarray((x - (lower + upper) / 2) / ((upper - lower) / 2))

    def unscaled(self, z: Array) -> Array:
        lower, upper = self.box.T[:, :, None]
        return np.asarray(np.clip((lower + upper) / 2 + z * (upper - lower) / 2, lower, upper))

    def merged(self) -> Runs:
        """Each repeated point once, with the mean of its values."""
        cells = np.round(self.scaled(self.x) / _SAME) + 0.0
        _, first, group = np.unique(cells, axis=1, return_index=True, return_inverse=True)
        if len(first) == len(self.y):
            return self
        means = np.bincount(group.ravel(), self.y) / np.bincount(group.ravel())
        return self._replace(x=self.x[:, first], y=means)


def numbers(name: str, given: object) -> Array:
    try:
        found = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{name} must hold numbers, got {checks.shown(given)}.") from None
    if not np.isfinite(found).all():
        place = int(np.flatnonzero(~np.isfinite(found))[0])
        raise ProblemError(
            f"{name} must be finite, got {found.flat[place]} at index {place}. Leave that run out."
        )
    return found


def names_of(points: Any) -> tuple[str, ...]:
    names = tuple(points.keys()) if hasattr(points, "keys") else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ProblemError(
            'points must be a table of inputs by name, as {"x": [0, 1, 2]}; got '
            f"{checks.shown(points)}."
        )
    return names


def read_points(points: Any, inputs: Sequence[str]) -> Array:
    """An array whose first axis is the inputs. Single numbers are repeated to fit."""
    given = set(names_of(points))
    for array, own in elements.grouped(name for name in inputs if name not in given).items():
        if array in given:  # its last axis is the elements'
            values = np.atleast_1d(numbers(f"points.{array}", points[array]))
            each = elements.names_of(array, values.shape[-1])
            if not set(own) <= set(each):
                raise ProblemError(
                    f"points.{array}: it has {len(each)} elements, and so no {own[-1]}."
                )
            points = dict(zip(each, np.moveaxis(values, -1, 0), strict=True)) | dict(points)
    missing = [name for name in inputs if name not in names_of(points)]
    if missing:
        raise ProblemError(f"points: there is no value for {listing(missing)}.")
    columns = [numbers(f"points.{name}", points[name]) for name in inputs]
    try:
        return np.array(np.broadcast_arrays(*columns))
    except ValueError:
        sizes = listing(f"{k}: {v.size}" for k, v in zip(inputs, columns, strict=True))
        raise ProblemError(f"points: the inputs must be equally long, got {sizes}.") from None


def read_values(points: Any, values: object, inputs: Sequence[str]) -> tuple[Array, Array]:
    x, y = read_points(points, inputs), np.atleast_1d(numbers("values", values))
    x = x.reshape(len(x), -1)
    if y.shape != x.shape[1:] or not y.size:
        raise ProblemError(
            f"values must be a list with one number for each of the {x.shape[1]} points, got "
            f"the shape {y.shape}."
        )
    return x, y


def read_runs(points: Any, values: object) -> Runs:
    inputs = names_of(points)
    x, y = read_values(points, values, inputs)
    for name, row in zip(inputs, x, strict=True):
        if row.min() == row.max():
            raise ProblemError(
                f"points.{name}: it is {row[0]:g} in every run, so its effect is unknown. Vary it "
                "or leave it out."
            )
    return Runs(inputs, x, y, hull(x))


def hull(x: Array) -> Array:
    return np.column_stack([x.min(axis=1), x.max(axis=1)])


def squared_distances(a: Array, b: Array) -> Array:
    """A row for each point of `a`."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(a.T, b.T, "sqeuclidean"))


def hypercube(size: int, count: int, random: np.random.Generator) -> Array:
    """From -1 to 1: of several Latin hypercubes, the one whose points are furthest apart."""
    levels = np.tile(np.linspace(-1, 1, count), (size, 1))

    def crowding(z: Array) -> float:
        return float(((squared_distances(z, z) + 1e3 * np.eye(count)) ** -4.0).sum())

    tries = min(max(2_000_000 // count**2, 1), 100)
    return min((random.permuted(levels, axis=1) for _ in range(tries)), key=crowding)


def spread_out(candidates: Array, worth: Array, taken: Array, count: int) -> list[int]:
    """The worthiest candidates. One is worth less once a choice is its nearest point."""
    gaps = squared_distances(candidates, taken).min(axis=1)
    each = np.maximum(worth, 1e-300) / np.maximum(gaps, _SAME**2)
    chosen: list[int] = []
    while len(chosen) < count and gaps.max() > _SAME**2:
        chosen.append(int((each * gaps).argmax()))
        gaps = np.minimum(gaps, squared_distances(candidates, candidates[:, chosen[-1:]])[:, 0])
    return chosen
