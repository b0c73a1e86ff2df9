"""Correlation: from Pearson's between the variables to that of the normals behind them.

The method is Nataf's (Der Kiureghian & Liu 1986). By Mehler's formula the first correlation is a
power series in the second, whose terms are products of the two shapes' Hermite coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from betapoint import capacity, checks
from betapoint._types import Array
from betapoint.elements import Sizes, flat, names_of
from betapoint.errors import ProblemError, listing, located, unknown
from betapoint.model.shapes import NORMAL, Marginal, Shape


class Group(NamedTuple):
    """Variables that are linked by correlations, and independent of all others."""

    members: list[int]
    correlation: Array  # between the variables themselves


def _by_element(given: object, variables: Sizes) -> dict[tuple[str, str], Any]:
    """An array goes with a number by each element, with another array element by element, and
    with itself by every pair of its elements. A pair that is named for itself comes first."""
    table, found = checks.table("correlation", given), {}
    for pair, value in table.items():
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise ProblemError(f'correlation: a key is a pair, as ("a", "b"); got {pair!r}.')
        sizes = [variables.get(name) for name in pair]
        if not any(sizes):
            found[pair] = value
            continue
        first, second = map(names_of, pair, sizes)
        if all(sizes) and sizes[0] != sizes[1]:
            raise ProblemError(
                f"correlation.{pair[0]}.{pair[1]}: two arrays are correlated element by element, "
                f"so they must be of one size, got {sizes[0]} and {sizes[1]}."
            )
        each: Iterable[tuple[str, str]]
        if first == second:
            capacity.CORRELATED.check(len(first))
            each = combinations(first, 2)
        elif all(sizes):
            each = zip(first, second, strict=True)
        else:
            each = ((a, b) for a, b in product(first, second) if a != b)
        found |= {one: value for one in each if one not in table and one[::-1] not in table}
    return found


def read_pairs(given: object, variables: Sizes) -> dict[tuple[str, str], float]:
    known = dict.fromkeys(() if given is None else flat(variables))
    pairs: dict[tuple[str, str], float] = {}
    for pair, value in _by_element(given, variables).items():
        with located(f"correlation.{pair[0]}.{pair[1]}"):
            for name in pair:
                if name not in known:
                    raise ProblemError(unknown("variable", name, known))
            rho = checks.number("a correlation", value)
            if pair[0] == pair[1]:
                raise ProblemError("a correlation is between two different variables.")
            if not -1 < rho < 1:
                hint = " Write one as a formula of the other instead." * (abs(rho) == 1)
                raise ProblemError(f"a correlation must lie between -1 and 1, got {rho:g}.{hint}")
            if pairs.get(pair[::-1], rho) != rho:
                raise ProblemError(f"it is given twice, as {pairs[pair[::-1]]:g} and {rho:g}.")
        if pair[::-1] not in pairs:
            pairs[pair] = rho
    return pairs


def find_groups(pairs: Mapping[tuple[str, str], float], names: Sequence[str]) -> list[Group]:
    index = {name: i for i, name in enumerate(names)} if pairs else {}
    links: dict[int, dict[int, float]] = {}
    for (a, b), rho in pairs.items():
        if rho:
            links.setdefault(index[a], {})[index[b]] = rho
            links.setdefault(index[b], {})[index[a]] = rho
    groups = []
    while links:
        pending = [next(iter(links))]
        rows = {}
        while pending:
            i = pending.pop()
            if i not in rows:
                rows[i] = links.pop(i)
                pending += rows[i]
        capacity.CORRELATED.check(len(rows))
        members = sorted(rows)
        matrix = [[rows[i].get(j, float(i == j)) for j in members] for i in members]
        groups.append(Group(members, np.array(matrix)))
    return groups


def mixing(groups: Sequence[Group], marginals: Sequence[Marginal], names: Sequence[str]) -> Any:
    """The Cholesky factor in normal space, as Transform takes it."""
    if not groups:
        return None
    rows = {}
    for members, correlation in groups:
        matrix = np.eye(len(members))
        for a, b in zip(*np.nonzero(np.tril(correlation, -1)), strict=True):
            first, second = marginals[members[b]], marginals[members[a]]
            if first.scale and second.scale:
                with located(f"correlation.{names[members[b]]}.{names[members[a]]}"):
                    rho = in_normal_space(first.shape, second.shape, float(correlation[a, b]))
                matrix[a, b] = matrix[b, a] = rho
        factor = _cholesky(matrix, correlation, [names[i] for i in members])
        for a, i in enumerate(members):
            rows[i] = [(members[b], factor[a, b]) for b in np.flatnonzero(factor[a])]
    start = np.cumsum([0] + [len(rows.get(i, ())) for i in range(len(names))], dtype=np.intc)
    columns, factors = zip(*(entry for i in sorted(rows) for entry in rows[i]), strict=True)
    return start, np.array(columns, dtype=np.intc), np.array(factors)


def _cholesky(matrix: Array, given: Array, names: Sequence[str]) -> Array:
    try:
        factor = np.linalg.cholesky(matrix)
        if factor.diagonal().min() > 1e-7:
            return factor
    except np.linalg.LinAlgError:
        pass
    weights = np.abs(np.linalg.eigh(matrix)[1][:, 0])
    involved = [name for name, w in zip(names, weights, strict=True) if w > 0.1 * weights.max()]
    why = "with these distributions " * bool(np.linalg.eigvalsh(given)[0] > 1e-12)
    raise ProblemError(
        f"correlation: {why}the values between {listing(involved)} are impossible together (the "
        "matrix is not positive definite). Weaken them; a pair that is left out counts as 0."
    )


def _with_remainder(
    first: Shape, second: Shape, series: Array, powers: Array
) -> tuple[Array, Array]:
    """For a map with a jump, or nearly so, the terms fall only as k**-1.5. Their sums at
    correlations of 1 and -1 are known, so spread what is missing over later terms in that way.
    """
    u, z, weights = first.quadrature(0.02)
    weighted = weights * (z - first.moments.mean) / first.moments.std
    along, against = (
        weighted @ (second.map(r * u)[0] - second.moments.mean) / second.moments.std
        - series @ r**powers
        for r in (1.0, -1.0)
    )
    edges = len(series) * np.geomspace(1, 1e8, 201)
    even = 2 * np.ceil(np.sqrt(edges[1:] * edges[:-1]) / 2)
    shares = np.diff(edges**-0.5) / (edges[-1] ** -0.5 - edges[0] ** -0.5) / 2
    rest = np.r_[(along + against) * shares, (along - against) * shares]
    return np.r_[series, rest], np.r_[powers, even, even - 1]


@lru_cache(maxsize=1024)
def in_normal_space(first: Shape, second: Shape, rho: float) -> float:
    if first is NORMAL and second is NORMAL:
        return rho
    if not math.isfinite(first.moments.std + second.moments.std):
        raise ProblemError("a variable with no finite standard deviation has no correlation.")
    series = first.hermite * second.hermite
    powers = np.arange(1, len(series) + 1)
    if max(1 - shape.hermite @ shape.hermite for shape in (first, second)) > 1e-8:
        series, powers = _with_remainder(first, second, series, powers)

    def between_variables(r: float) -> float:
        return float(series @ r**powers)

    low, high = -1.0, 1.0
    if not between_variables(low) < rho < between_variables(high):
        raise ProblemError(
            f"{rho:g} is impossible: these two distributions allow a correlation only between "
            f"{between_variables(low):.4g} and {between_variables(high):.4g}."
        )
    for _ in range(54):
        middle = (low + high) / 2
        low, high = (middle, high) if between_variables(middle) < rho else (low, middle)
    return (low + high) / 2
