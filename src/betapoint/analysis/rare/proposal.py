"""The density that importance sampling draws from, and how it is fitted to failures."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betapoint._types import Array

MOST_COMPONENTS = 256


class Mixture(NamedTuple):
    """Normals with independent coordinates. `means` and `stds` have a row for each."""

    shares: Array
    means: Array
    stds: Array

    def logs(self, u: Array) -> Array:
        """For each component and point, log(share * density / the standard normal density)."""
        constant = np.log(self.shares) - (
            np.log(self.stds) + (self.means / self.stds) ** 2 / 2
        ).sum(axis=1)
        return constant[:, None] + (self.means / self.stds**2) @ u + (1 - self.stds**-2) / 2 @ u**2

    def log_weights(self, u: Array) -> Array:
        logs = self.logs(u)
        top = logs.max(axis=0)
        return -top - np.log(np.exp(logs - top).sum(axis=0))


def shifted(means: Array, shares: Array) -> Mixture:
    return Mixture(shares, means, np.ones_like(means))


def blend(*parts: tuple[float, Mixture]) -> Mixture:
    """The mixtures that are not empty, in these proportions. Equal components become one."""
    used = [(share, part) for share, part in parts if len(part.shares)]
    rows = np.vstack([np.c_[part.means, part.stds] for _, part in used])
    shares = np.hstack([share * part.shares / part.shares.sum() for share, part in used])
    number: dict[bytes, int] = {}
    group = [number.setdefault(row.tobytes(), len(number)) for row in rows]
    means, stds = np.hsplit(rows[np.unique(group, return_index=True)[1]], 2)
    return Mixture(np.bincount(group, shares) / shares.sum(), means, stds)


def refitted(mixture: Mixture, u: Array, weights: Array, repeats: float = 1.0) -> Mixture:
    """One step of expectation-maximisation towards the weighted points (Kurtz & Song 2013).

    In many dimensions the noise of a plain fit would cost more than the fit gains, so each change
    is shrunk by the share of it that noise explains (James & Stein 1961). Markov chains make
    about `repeats` points count as one.
    """
    logs = mixture.logs(u)
    claims = np.exp(logs - logs.max(axis=0))
    claims *= weights / weights.sum() / claims.sum(axis=0)
    totals = claims.sum(axis=1)
    kept = np.flatnonzero(totals > 1e-4 / len(totals))
    claims = claims[kept] / totals[kept, None]
    effective = np.maximum(1 / (claims**2).sum(axis=1, keepdims=True) / repeats, 1)
    sample_means = claims @ u.T
    variances = np.maximum(claims @ (u * u).T - sample_means**2, 1e-6)
    before, log_before = mixture.means[kept], 2 * np.log(mixture.stds[kept])
    noise = np.maximum(variances, 1 / effective) / effective
    means = before + _shrunk(sample_means - before, noise)
    change = np.log(variances + (sample_means - means) ** 2) - log_before
    noise = np.broadcast_to(4 / effective, change.shape)
    log_variances = log_before + _shrunk(change, noise) * (effective > 10)
    return Mixture(totals[kept], means, np.exp(log_variances / 2).clip(0.01, 10))


def _shrunk(change: Array, noise: Array) -> Array:
    """Entries that stand well clear of the noise are kept; the rest are pooled and shrunk."""
    size = change.shape[1]
    clear = change**2 > (4 + 2 * math.log(size)) * noise
    rest = np.where(clear, 0, change)
    count = np.maximum((~clear).sum(axis=1, keepdims=True), 1)
    total_noise = np.where(clear, 0, noise).sum(axis=1, keepdims=True)
    common = rest.sum(axis=1, keepdims=True) / count
    common *= common**2 > 9 * total_noise / count**2
    rest = np.where(clear, 0, rest - common)
    margin = 1 + 3 / np.sqrt(count)
    kept = 1 - margin * total_noise / np.maximum((rest**2).sum(axis=1, keepdims=True), 1e-300)
    return np.where(clear, change, common + rest * np.maximum(kept, 0))


def clusters(u: Array, weights: Array, most: int) -> Mixture:
    """Unit normals at the groups that these points fall into, by their directions."""
    means: list[Array] = []
    shares = []
    while u.shape[1] and len(means) < most:
        first = int(weights.argmax())
        along = u[:, first] @ u
        # A point's nearest neighbours in direction give a first centre with less noise in it.
        near = along >= 0.5 * np.sort(along)[-min(2, len(along))]
        for _ in range(3):
            near[first] = True
            centre = u[:, near] @ weights[near] / weights[near].sum()
            near = centre @ u >= 0.8 * centre @ centre
        near[first] = True
        means.append(centre)
        shares.append(weights[near].sum())
        u, weights = u[:, ~near], weights[~near]
    return shifted(np.array(means).reshape(len(means), len(u)), np.array(shares))
