"""Chooses the order in which a sparse matrix is eliminated. It works on numbers, not on a graph."""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from betapoint._types import Array

Place = tuple[int, int]  # row and column

# A search of more than a few of the sparsest columns hardly lessens the fill (Zlatev 1980).
_COLUMNS_SEARCHED = 4
# Scales need only be right to a small factor, which takes a few sweeps.
_MOST_SWEEPS = 30


class TooLargeError(Exception):
    """The code would have too many operations to be worth writing."""


class Pivot(NamedTuple):
    row: int
    column: int
    below: tuple[int, ...]  # the other rows that then have an entry in its column
    beside: tuple[int, ...]  # the other columns in which its row then has one
    value: float


def choose_pivots(
    size: int, values: Mapping[Place, float], threshold: float | None, most: int
) -> tuple[Pivot, ...] | None:
    """Pivots for a matrix with these entries, or None if it is singular.

    Each is the one that fills in the fewest entries (Markowitz 1957), of those that are above
    `threshold` times the largest in their column, or alone in their row. Without a threshold they
    are all on the diagonal, which makes it the minimum degree order. It raises TooLargeError if
    the elimination takes more than `most` operations.
    """
    rows: list[dict[int, float]] = [{} for _ in range(size)]
    columns: dict[int, set[int]] = {j: set() for j in range(size)}
    for (i, j), value in values.items():
        rows[i][j] = value
        columns[j].add(i)

    def choices(j: int) -> list[tuple[int, bool, int, int]]:
        least = (threshold or 0) * max((abs(rows[i][j]) for i in columns[j]), default=0)
        return [
            ((len(rows[i]) - 1) * (len(columns[j]) - 1), i != j, i, j)
            for i in (columns[j] if threshold else columns[j] & {j})
            if abs(rows[i][j]) > (least if len(rows[i]) > 1 else 0)
        ]

    pivots, left = [], set(range(size))
    while columns:
        searched = heapq.nsmallest(_COLUMNS_SEARCHED, columns, key=lambda j: len(columns[j]))
        searched += [j for i in left if len(rows[i]) == 1 for j in rows[i]][:1]
        found = [choice for j in searched for choice in choices(j)]
        if not found:
            return None
        updates, _, i, j = min(found)
        most -= 2 * updates
        if most < 0:
            raise TooLargeError
        left.remove(i)
        row, value, below = rows[i], rows[i].pop(j), columns.pop(j) - {i}
        pivots.append(Pivot(i, j, tuple(sorted(below)), tuple(sorted(row)), value))
        for k in row:
            columns[k] = columns[k] - {i} | below
        for other in (rows[k] for k in below):
            multiplier = other.pop(j) / value
            for k, entry in row.items():
                other[k] = other.get(k, 0.0) - multiplier * entry
    return tuple(pivots)


def parity(places: Sequence[Place]) -> float:
    """The determinant of the permutation matrix that has its ones at these places."""
    column_of, sign = dict(places), 1.0
    while column_of:
        start, column = column_of.popitem()
        while column != start:
            column, sign = column_of.pop(column), -sign
    return sign


def equilibrate(size: int, places: Sequence[Place], values: Array) -> tuple[Array, Array]:
    """Factors for the rows and the columns, after which each has magnitudes that add up to about 1.

    The scaled matrix does not depend on the units of the equations or of the unknowns (Sinkhorn &
    Knopp 1967). The factors are not finite if a row or a column is all zeros.
    """
    i, j = np.transpose(places)
    sizes, by_row = np.abs(values), np.ones(size)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_SWEEPS):
            by_column = 1 / np.bincount(j, sizes * by_row[i], size)
            before, by_row = by_row, 1 / np.bincount(i, sizes * by_column[j], size)
            if not np.abs(by_row / before - 1).max() > 0.02:
                break
    return by_row, by_column


def order_for_swaps(size: int, places: Sequence[Place], most: int) -> tuple[list[int], int, int]:
    """An order of the columns for partial pivoting, and the operations that it takes to factor the
    matrix and to solve for one right-hand side. It raises TooLargeError beyond `most`.

    Any row with an entry in the column may be the pivot's, so afterwards all of them may have
    entries wherever one had (George & Ng 1985). The next column is the one for which that merged
    row is the shortest. The order lacks a column if the matrix is singular whatever its entries.
    """
    masks, counts = [0] * size, [1] * size  # of each group of merged rows: its columns, its rows
    groups: dict[int, set[int]] = {j: set() for j in range(size)}
    for i, j in places:
        masks[i] |= 1 << j
        groups[j].add(i)

    def merged(j: int) -> tuple[int, int, int, int]:
        mask = count = 0
        for group in groups[j]:
            mask, count = mask | masks[group], count + counts[group]
        return mask.bit_count(), count, j, mask

    order: list[int] = []
    merges = {j: merged(j) for j in groups}
    factoring = solving = 0
    while merges:
        width, count, j, mask = min(merges.values())
        if not count:
            break
        order.append(j)
        factoring += 4 * (count - 1) * (width + 1) + 8  # two swaps, a product and a difference
        solving += 4 * (count - 1) + 2 * width
        if factoring > most:
            raise TooLargeError
        del merges[j]
        gone, mask = groups.pop(j), mask ^ 1 << j
        new = {len(masks)} if count > 1 else set()
        masks.append(mask)
        counts.append(count - 1)
        while mask:
            k = mask.bit_length() - 1
            mask ^= 1 << k
            groups[k] = groups[k] - gone | new
            merges[k] = merged(k)
    return order, factoring, solving
