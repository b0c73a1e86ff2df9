"""How the first four moments of independent values combine.

Moments are (mean, and the second to fourth central ones), so nothing large cancels. Each is a
float, or an array over the levels of the variables that are being held fixed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from betapoint._types import Array

Four = tuple[Any, Any, Any, Any]


def of_sum(a: Four, b: Four) -> Four:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3] + 6 * a[1] * b[1]


def scaled(a: Four, factor: Any) -> Four:
    square = factor * factor
    return a[0] * factor, a[1] * square, a[2] * square * factor, a[3] * square * square


def of_product(a: Four, b: Four) -> Four:
    """The deviation is mean(b)*da + (mean(a) + da)*db, and db is independent of the rest."""
    (p, a2, a3, a4), (q, b2, b3, b4) = a, b
    square = p * p + a2
    cube = p * (p * p + 3 * a2) + a3
    fourth = p * (p * (p * p + 6 * a2) + 4 * a3) + a4
    return (
        p * q,
        q * q * a2 + square * b2,
        q * (q * q * a3 + 3 * (2 * p * a2 + a3) * b2) + cube * b3,
        q * q * (q * q * a4 + 6 * (p * (p * a2 + 2 * a3) + a4) * b2)
        + 4 * q * (3 * p * (p * a2 + a3) + a4) * b3
        + fourth * b4,
    )


def of_levels(values: list[float], weights: tuple[float, ...]) -> Four:
    (low, middle, high), (first, centre, last) = values, weights
    shift = first * (low - middle) + last * (high - middle)
    a, b, c = low - middle - shift, -shift, high - middle - shift
    wa, wb, wc = first * a * a, centre * b * b, last * c * c
    return (
        middle + shift,
        wa + wb + wc,
        wa * a + wb * b + wc * c,
        wa * a * a + wb * b * b + wc * c * c,
    )


def of_mixture(parts: Four, weights: Array, axis: int) -> Four:
    """Average out one axis, leaving it with the length 1. `weights` is shaped to lie along it."""
    mean, m2, m3, m4, weights = np.broadcast_arrays(*parts, weights)
    first = np.take(mean, [0], axis)
    centre = first + (weights * (mean - first)).sum(axis, keepdims=True)
    d = mean - centre
    about = m2 + d * d, m3 + d * (3 * m2 + d * d), m4 + d * (4 * m3 + d * (6 * m2 + d * d))
    second, third, fourth = ((weights * part).sum(axis, keepdims=True) for part in about)
    return centre, second, third, fourth
