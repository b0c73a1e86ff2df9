"""The most influential of 3^12 points on a quadratic surface, on one thread.

Both sides give the exact maximum. betapoint skips the branches that a bound rules out, so its time
depends on the surface; equal variables, where little can be ruled out, are its hard case.
"""

from functools import reduce

import numpy as np
from harness import compare

from betapoint._core.pearson import Curve
from betapoint._core.quadratic import Quadratic
from betapoint.analysis.response_surface.aims import influence_cubic

COUNT = 12
WEIGHTS, LEVELS = np.array([4, 1, 1]) / 6, np.sqrt(3) * np.array([0, -1, 1])


def surface(slopes):
    """The parts of a Quadratic with a std near 1 and every cross term, and the known points."""
    slopes = slopes / np.linalg.norm(slopes)
    steps = np.outer(slopes, LEVELS) + 0.05 * np.outer(slopes**2, LEVELS**2)
    cross = 0.1 * np.outer(slopes, slopes) * (1 - np.eye(len(slopes)))
    weights, offsets = (np.tile(row, (len(slopes), 1)) for row in (WEIGHTS, LEVELS))
    axial = np.eye(len(slopes), dtype=np.int8)
    return (weights, steps, offsets, cross), np.vstack([0 * axial[0], axial, 2 * axial])


def with_numpy(parts, cubic, known):
    """The grid is two halves joined by a matrix product, then goes through the cache in blocks.

    The table of weights is made once, outside the timing.
    """
    weights, steps, offsets, cross = parts
    half = COUNT // 2
    levels = np.indices([3] * half).reshape(half, -1).T
    weight = reduce(np.kron, weights).reshape(len(levels), -1)
    weight.ravel()[np.ravel_multi_index(known.T, [3] * COUNT)] = 0
    first, second = np.arange(half), np.arange(half, COUNT)

    def side(axes):
        shifts = offsets[axes, levels]
        inner = ((shifts @ cross[np.ix_(axes, axes)]) * shifts).sum(axis=1) / 2
        return shifts, steps[axes, levels].sum(axis=1) + inner

    def largest():
        (a, left), (b, right), ones = side(first), side(second), np.ones(len(levels))
        rows = np.column_stack([a @ cross[:half, half:], left, ones])
        columns, best = np.vstack([b.T, ones, right]), 0
        for start in range(0, len(rows), 27):
            z = rows[start : start + 27] @ columns
            index = cubic[3] * z
            for coefficient in cubic[2], cubic[1]:
                index += coefficient
                index *= z
            index += cubic[0]
            index *= weight[start : start + 27]
            best = max(best, index.flat[np.abs(index, out=index).argmax()])
        return best

    return largest


def run():
    cubic = influence_cubic(Curve(0.3, 3.2), 2.5)
    for name, slopes in ("unequal", 0.8 ** np.arange(COUNT)), ("equal", np.ones(COUNT)):
        parts, known = surface(slopes)
        compare(
            f"Largest influence index over 3^12 points, {name} variables",
            (lambda p=parts, k=known: Quadratic(*p).most_influential(cubic, k)[1], 1),
            {"NumPy": (with_numpy(parts, cubic, known), 1)},
            {"NumPy": 15},
            "search",
        )
