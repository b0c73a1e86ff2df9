"""Both tails of a distribution from its density, where its own CDF is slow or imprecise."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from betapoint._types import Array
from betapoint.model.quantile_table import TOLERANCE, Source

Function = Callable[[Any], Array]

_MOST_PANELS = 4000  # that still need halving
_AGREEMENT = 1e-9  # of the total with 1


def from_density(pdf: Function, source: Source) -> Source | None:
    """`source` with tails that are sums over panels, each from its own end. None if the panels do
    not hold all the probability, as when the density has a narrow spike."""
    nodes, weights = np.polynomial.legendre.leggauss(16)

    def mass(left: Array, right: Array) -> Array:
        half = (right - left) / 2
        density = pdf(left[..., None] + half[..., None] * (1 + nodes))
        return np.asarray(np.nan_to_num(density, posinf=0) @ weights * half)

    edges = _refined(mass, _edges(pdf, source))
    masses = mass(edges[:-1], edges[1:])
    # A pole holds some probability nearer to its bound than x can resolve. How two of them share
    # it is a guess, so it must then be little.
    poles, lost = np.array([masses[:3].sum(), masses[-3:].sum()]), 1 - masses.sum()
    ends = lost * poles / poles.sum() if abs(lost) < 100 * poles.sum() else np.zeros(2)
    if np.abs(ends).min() > 1e-7:
        return None
    total = masses.sum() + ends.sum()
    if not abs(total - 1) < _AGREEMENT:
        return None
    below, above = np.r_[ends[0], masses].cumsum(), np.r_[ends[1], masses[::-1]].cumsum()[::-1]

    def cdf(x: Array) -> Array:
        x = x.clip(edges[0], edges[-1])
        k = np.searchsorted(edges, x, "right") - 1
        return np.asarray((below[k] + mass(edges[k], x)) / total)

    def sf(x: Array) -> Array:
        x = x.clip(edges[0], edges[-1])
        k = np.searchsorted(edges, x).clip(0, len(edges) - 1)
        return np.asarray((above[k] + mass(x, edges[k])) / total)

    return replace(source, cdf=cdf, sf=sf)


def _edges(pdf: Function, source: Source) -> Array:
    """Points that close in on a bound, or move out, by a factor of e, while there is density."""
    start, step = source.first_step()
    away = np.minimum(step * 1.2 ** np.arange(800), 1).cumsum()
    x = np.unique(source.unlink(np.r_[start - away, start, start + away].clip(-700, 700))[0])
    x = x[np.isfinite(x)]
    some = np.flatnonzero(pdf(x) > 0)
    return x[max(some[0] - 1, 0) : some[-1] + 2] if len(some) else x


def _refined(mass: Callable[[Array, Array], Array], edges: Array) -> Array:
    """Halve each panel until that no longer changes its mass by more than rounding does."""
    found, left, right = [edges], edges[:-1], edges[1:]
    whole = mass(left, right)
    for _ in range(60):
        if not 0 < len(left) <= _MOST_PANELS:
            break
        middle = left + (right - left) / 2
        found.append(middle)
        halves = np.array([mass(left, middle), mass(middle, right)])
        allowed = TOLERANCE + 64 * sys.float_info.epsilon * np.abs(middle) / (right - left)
        again = np.abs(halves.sum(axis=0) - whole) > allowed * whole + 1e-305
        left, right = np.r_[left[again], middle[again]], np.r_[middle[again], right[again]]
        whole = halves[:, again].ravel()
    return np.unique(np.concatenate(found))


def precise_tail(tail: Function, pdf: Function, end: float, spread: float) -> Function:
    """`tail`, but by integrating the density where SciPy has it only as 1 minus the other."""
    # The double exponential rule (Takahasi & Mori 1974), on (0, inf) or on (0, 1).
    t = np.arange(-128, 161) / 32
    nodes = np.exp(np.pi / 2 * np.sinh(t))
    weights = np.pi / 64 * np.cosh(t) * nodes
    if math.isfinite(end):
        nodes, weights = nodes / (1 + nodes), weights / (1 + nodes) ** 2

    def precise(x: Array) -> Array:
        p = np.array(tail(x), dtype=float)
        # 1 minus a number is a multiple of 2**-53, and nearly so after a log and an exp.
        units = np.ldexp(p, 55)
        coarse = (p < 1e-3) & (np.abs(units - np.rint(units)) <= 1e-14 * np.abs(units))
        if coarse.any():
            start = x[coarse, None]
            step = end - start
            if math.isinf(end):
                step = np.copysign(np.maximum(spread, np.abs(start) / 8), end)
            terms = np.nan_to_num(pdf(start + step * nodes), posinf=0) * weights * np.abs(step)
            integral = terms.sum(axis=1)
            error = np.abs(integral - 2 * terms[:, ::2].sum(axis=1))
            trusted = (error <= 1e-9 * integral + 1e-17) & (abs(integral - p[coarse]) < 1e-13)
            p[coarse] = np.where(trusted, integral, p[coarse])
        return p

    return precise
