"""The chance of u[n] >= beta + sum(k[i]*u[i]**2)/2, for beta >= 0 and curvatures k."""

from __future__ import annotations

import math

import numpy as np

from betapoint._core import normal
from betapoint._types import Array


def _factor(curvatures: Array, at: complex) -> float:
    terms = 1 + at * curvatures + 0j
    if (terms.real <= 1e-6).any():
        return math.nan
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.exp(-np.log(terms).sum() / 2).real)


def asymptotic(beta: float, curvatures: Array) -> dict[str, float]:
    """The three classical formulas. One that is singular, or not a probability, is NaN."""
    tail = normal.cdf(-beta)
    hazard = math.exp(-(beta**2) / 2 - normal.log_cdf(-beta)) / math.sqrt(math.tau)
    first, gap = _factor(curvatures, beta), beta * tail - normal.pdf(beta)
    found = {
        "breitung": tail * first,
        "hohenbichler": tail * _factor(curvatures, hazard),
        "tvedt": tail * first
        + gap * (first - _factor(curvatures, beta + 1))
        + gap * (beta + 1) * (first - _factor(curvatures, beta + 1j)),
    }
    return {name: value if 0 <= value <= 1 else math.nan for name, value in found.items()}


def exact_beta(beta: float, curvatures: Array) -> float:
    """-Phi_inv of the chance, by inverting the transform through its saddle point (Tvedt 1990)."""
    if not curvatures.any():
        return beta
    # Whichever tail is the smaller is worked out, so that it keeps its relative precision.
    sign = 1.0 if beta + curvatures.sum() / 2 > 0 else -1.0
    k, level = sign * curvatures, sign * beta
    pole = -1 / k.min() if k.min() < 0 else math.inf
    low, high = 0.0, min(pole, abs(level) + np.abs(k).sum() + 2)
    for _ in range(60):
        c = (low + high) / 2
        rising = c - level - (k / (1 + k * c)).sum() / 2 - 1 / c > 0
        low, high = (low, c) if rising else (c, high)
    # The trapezoid rule's error falls as exp(-2*pi*distance/step), to the nearest singularity.
    step = min(c, pole - c, 1.0) / 6
    s = c + 1j * step * np.arange(min(9 / step, 20_000))
    exponent = s * s / 2 - s * level - np.log(s)
    for part in np.array_split(k, len(k) // 64 + 1):
        exponent -= np.log1p(np.outer(s, part)).sum(axis=1) / 2
    total = step / math.pi * (np.exp(exponent - exponent[0]).real.sum() - 0.5)
    return -sign * normal.quantile_of_log(min(exponent[0].real + math.log(total), 0.0))
