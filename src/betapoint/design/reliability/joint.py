"""The indices of limits and of their system, when each way to fail is a plane in normal space."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from betapoint._core import normal
from betapoint._types import Array
from betapoint.analysis.design_point.planes import Cuts, cuts_of
from betapoint.analysis.system import system_chance
from betapoint.design.reliability.base import SURE, Estimator

_STEP = 2e-3  # in beta: long enough that the error of a multinormal integral does not show
# Between these indices the responses' correlation fades out. Beyond them planes fit too badly to
# be intersected, and a search only needs to know which way is up.
_FADE = (-5.0, -3.5)


class Joint:
    """`ways` has the cut sets of planes that break each limit."""

    def __init__(
        self,
        estimator: Estimator,
        spreads: Array,
        ways: Sequence[Cuts],
        planes: Array,
        correlation: Array,
    ) -> None:
        self._estimator, self._ways = estimator, ways
        self._planes, self._correlation = planes, correlation
        self._soft = np.flatnonzero(spreads[:-1])
        self._cut_sets = [c for c in estimator.run.problem._cut_sets if spreads[list(c)].all()]
        self._sides: dict[int, list[int]] = {}  # the limits of each response
        for cut in self._cut_sets:
            self._sides.setdefault(int(estimator.rows[cut[0]]), []).append(cut[0])
        self._series = all(len(cut) == 1 for cut in self._cut_sets)
        self.betas = self._betas(planes, correlation)

    @property
    def overlaps(self) -> bool:
        """Whether the correlations between the planes matter to some index."""
        if any(len(way) > 1 or len(way[0]) > 1 for way in self._ways):
            return True
        if not (self._estimator.system and self._series):
            return self._estimator.system
        worst = sorted(self.betas[sides].min() for sides in self._sides.values())
        return len(worst) > 1 and bool(worst[1] ** 2 < max(worst[0], 0) ** 2 + 20 or worst[1] < 0)

    def slopes(self, by_free: Array, turning: Array | None) -> Array:
        """From those of the planes, (planes, free), and of their correlation, (free, ...)."""
        found = by_free[[way[0][0] for way in self._ways] + [0]]
        single = [len(way) == 1 == len(way[0]) for way in self._ways]
        if all(single) and not self._estimator.system:
            found[-1] = found[self._soft[self.betas[self._soft].argmin()]] if len(self._soft) else 0
            return found
        joined = np.flatnonzero(~np.array([*single, False]))
        soft = [k for limit in self._soft.tolist() for cut in self._ways[limit] for k in cut]
        for column, rates in enumerate(by_free.T):
            turn = 0 * self._correlation if turning is None else turning[column]
            size = np.abs(rates[soft]) / np.maximum(np.abs(self._planes[soft]) / 4, 1)
            size = np.maximum(size.max(initial=0), np.abs(turn).max())
            if not 0 < size < math.inf:
                found[joined, column] = size
                continue
            ahead, behind = (
                self._betas(self._planes + step * rates, self._correlation + step * turn)
                for step in (_STEP / size, -_STEP / size)
            )
            found[joined, column] = (ahead - behind)[joined] * size / (2 * _STEP)
        return found

    def _betas(self, planes: Array, correlation: Array) -> Array:
        correlation = correlation.clip(-1, 1)
        limits = np.array([_index(planes, correlation, way) for way in self._ways])
        if not self._estimator.system:
            return np.append(limits, limits[self._soft].min(initial=SURE))
        return np.append(limits, self._system(limits, planes, correlation))

    def _system(self, limits: Array, planes: Array, correlation: Array) -> float:
        if not self._cut_sets:
            return SURE
        apart, share = 0.0, 1.0
        if self._series:
            apart = _independent([window(*sorted(limits[k])) for k in self._sides.values()])
            if len(self._sides) == 1 or apart <= _FADE[0]:
                return apart
            share = min((apart - _FADE[0]) / (_FADE[1] - _FADE[0]), 1)
            share *= share * (3 - 2 * share)
        exact = _index(planes, correlation, cuts_of(self._ways, self._cut_sets))
        return share * exact + (1 - share) * apart


def _index(planes: Array, correlation: Array, cuts: Cuts) -> float:
    if len(cuts) == 1 == len(cuts[0]):
        return float(planes[cuts[0][0]])
    beta = system_chance(planes.tolist(), correlation, cuts)["beta"]
    if math.isfinite(beta):
        return beta
    return float(min(planes[list(cut)].max() for cut in cuts)) + math.copysign(1, beta) * 8


def window(worse: float, better: float = math.inf) -> float:
    """The index of a response's two sides, which cannot be broken together."""
    if worse > 0:
        log_pf = np.logaddexp(normal.log_cdf(-worse), normal.log_cdf(-better))
        return -normal.quantile_of_log(float(log_pf))
    inside, beyond = normal.log_cdf(worse), normal.log_cdf(-better)
    if beyond >= inside:  # far out, where the two sides' indices need not agree
        return worse
    return normal.quantile_of_log(inside + math.log(-math.expm1(beyond - inside)))


def _independent(betas: Sequence[float]) -> float:
    """The index of independent events in series."""
    if min(betas) > 6:
        log_pf = np.logaddexp.reduce([normal.log_cdf(-beta) for beta in betas])
        return -normal.quantile_of_log(float(log_pf))
    log_yield = sum(map(normal.log_cdf, betas))
    if log_yield > -0.5:
        return -normal.quantile(-math.expm1(log_yield))
    return normal.quantile_of_log(log_yield)
