"""The chance that a system fails, when each limit is a plane in standard normal space."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from betapoint._core import normal
from betapoint._core.multinormal import orthant
from betapoint._core.points import Points
from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.results import Chance, chance_of_beta, chance_of_pf

# A limit this much less likely than the likeliest is added on, with no look at its overlap.
_NEGLIGIBLE = 1e-8
_SMALL = 0.02
_MOST_IN_SERIES = 24  # beyond this, sampling the planes is quicker than conditioning
_MOST_BRANCHES = 5000


def system_chance(
    betas: Sequence[float], correlation: Array, cut_sets: Sequence[Sequence[int]]
) -> Chance:
    """Limit k is broken where z[k] >= betas[k], and `correlation` is between the z.

    With design points it is `alphas @ alphas.T`. A beta may be infinite. The system fails when
    all the limits of some cut set are broken.
    """
    sets = {
        frozenset(k for k in cut if betas[k] > -math.inf)
        for cut in cut_sets
        if all(betas[k] < math.inf for k in cut)
    }
    if not sets or frozenset() in sets:
        return chance_of_pf(float(bool(sets)))
    limits = sorted(frozenset().union(*sets), key=lambda k: betas[k])
    if len(limits) == 1:
        return chance_of_beta(betas[limits[0]])
    beta = np.asarray(betas, dtype=float)
    if all(len(cut) == 1 for cut in sets):
        return _series(beta[limits], correlation[np.ix_(limits, limits)])
    total = 0.0
    for broken, whole in _branches(sets, limits):
        total += _only(beta, correlation, broken, whole)
    return chance_of_pf(min(total, 1.0))


def _only(
    beta: Array, correlation: Array, broken: list[int], whole: list[int], points: int = 2048
) -> float:
    sign = np.array([1.0] * len(broken) + [-1.0] * len(whole))
    both = broken + whole
    return orthant(correlation[both][:, both] * sign * sign[:, None], beta[both] * sign, points)


def _series(beta: Array, correlation: Array) -> Chance:
    """`beta` is in rising order."""
    pf = normal.cdfs(-beta)
    count = int(np.count_nonzero(pf > _NEGLIGIBLE * pf[0]))
    if not count:
        return chance_of_beta(beta[0])
    if pf[0] > 0.5:  # survival is the small number, and the one to get right
        holding = _only(beta, correlation, [], list(range(count)))
        return chance_of_beta(min(normal.quantile(holding), beta[0]) if holding else -math.inf)
    if count > _MOST_IN_SERIES:
        total = _sampled_union(pf[:count], correlation[:count, :count])
    else:
        total = pf[0] + sum(
            # A small term needs fewer digits.
            _only(beta, correlation, [k], list(range(k)), 2048 if pf[k] > _SMALL * pf[0] else 256)
            for k in range(1, count)
        )
    return chance_of_pf(min(total + pf[count:].sum(), 1.0))


def _sampled_union(pf: Array, correlation: Array, samples: int = 20_000) -> float:
    """Draw beyond each plane in turn, and count how many are passed (Owen, Maximov & Chertkov
    2019). The relative error is about 0.3%, whatever the probabilities."""
    values, vectors = np.linalg.eigh(correlation)
    factor = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-12]
    beta, edges = -normal.quantiles(pf), np.cumsum(pf)
    points, total = Points(factor.shape[1] + 1, 0), 0.0
    for start in range(0, samples, 1000):
        u = points.take(start, 1000)
        plane = np.searchsorted(edges, (start + np.arange(1000) + 0.5) / samples * edges[-1])
        z = factor @ u[1:]
        beyond = -normal.quantiles(normal.cdfs(u[0]) * pf[plane])
        z += correlation[:, plane] * (beyond - z[plane, np.arange(1000)])
        total += (1 / np.maximum((z >= beta[:, None]).sum(axis=0), 1)).sum()
    return float(edges[-1] * total / samples)


def _branches(
    sets: set[frozenset[int]], order: Sequence[int]
) -> Iterator[tuple[list[int], list[int]]]:
    """Split failure into events that do not overlap: these limits broken, and those whole."""
    pending: list[tuple[set[frozenset[int]], list[int], list[int]]] = [(sets, [], [])]
    for _ in range(_MOST_BRANCHES):
        if not pending:
            return
        sets, broken, whole = pending.pop()
        if frozenset() in sets:
            yield broken, whole
        elif sets:
            smallest = min(sets, key=lambda cut: (len(cut), sorted(map(order.index, cut))))
            k = min(smallest, key=order.index)
            pending.append(({cut for cut in sets if k not in cut}, broken, [*whole, k]))
            pending.append(({cut - {k} for cut in sets}, [*broken, k], whole))
    raise ProblemError("the system has too many cut sets for planes; use a sampling method.")
