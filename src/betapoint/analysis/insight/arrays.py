"""Arrays for designed experiments: a row for each factor, a column for each run.

Entries are level numbers, from 0. In each array, every pair of factors has all its pairs of
levels equally often (Hedayat, Sloane & Stufken 1999).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from betapoint._types import Array
from betapoint.errors import ProblemError

_MOST_ENTRIES = 30_000_000


def check_size(factors: int, runs: int) -> None:
    if factors * runs > _MOST_ENTRIES:
        size = f"{runs:,}" if runs < 10**15 else f"about 1e{math.log10(runs):.0f}"
        raise ProblemError(
            f"{size} runs of {factors} factors are too many for one experiment. "
            "Use a smaller plan or fewer levels, or monte_carlo."
        )


def full(levels: Sequence[int]) -> Array:
    """Every combination, with the last factor changing fastest."""
    runs = math.prod(levels)
    check_size(len(levels), runs)
    strides = runs // np.cumprod(levels, dtype=int)
    return np.arange(runs) // strides[:, None] % np.array(levels, dtype=int)[:, None]


def fractional(factors: int) -> Array:
    """Two levels, with no main effect confounded with a two-factor interaction."""
    return _regular(2, factors, (2 * factors - 1).bit_length()) if factors else full([])


def orthogonal(levels: Sequence[int]) -> Array:
    """A small array for factors with these numbers of levels.

    Each number is split into primes, and the arrays for the primes are crossed (MacNeish 1922).
    """
    layers: dict[tuple[int, int], list[int]] = {}  # by prime and which power of it this is
    for factor, number in enumerate(levels):
        primes = _primes(number)
        for place, prime in enumerate(primes):
            layers.setdefault((prime, primes[:place].count(prime)), []).append(factor)
    parts = [_of_prime(prime, len(members)) for (prime, _), members in layers.items()]
    check_size(len(levels), math.prod(part.shape[1] for part in parts))
    crossed = full([part.shape[1] for part in parts])
    array = np.zeros((len(levels), crossed.shape[1]), dtype=int)
    for ((prime, _), members), part, runs in zip(layers.items(), parts, crossed, strict=True):
        array[members] = array[members] * prime + part[:, runs]
    return array


def _primes(number: int) -> list[int]:
    for prime in range(2, math.isqrt(number) + 1):
        if number % prime == 0:
            return [prime, *_primes(number // prime)]
    return [number] * (number > 1)


def _of_prime(prime: int, factors: int) -> Array:
    if prime == 3 and 4 < factors <= 7:
        return _eighteen()[:factors]
    digits = next(m for m in count(1) if (prime**m - 1) // (prime - 1) >= factors)
    if prime == 2:
        for runs in range(factors // 4 * 4 + 4, 2**digits, 4):
            if len(_primes(runs - 1)) == 1:
                check_size(factors, runs)
                return _paley(runs - 1, factors)
    return _regular(prime, factors, digits)


def _regular(prime: int, factors: int, digits: int) -> Array:
    """Each factor is a sum of multiples of the run's digits, in base `prime` (Rao 1947)."""
    check_size(factors, prime**digits)
    runs = full([prime] * digits)
    sums = runs.T[::-1]
    sums = sums[sums[np.arange(len(sums)), (sums > 0).argmax(axis=1)] == 1]
    terms = (sums > 0).sum(axis=1)
    # Long sums confound only high interactions, and of two levels no odd one is the sum of two.
    odd_first = (terms % 2 == 0) * (prime == 2 and factors > digits + 1)
    return sums[np.lexsort((-terms, odd_first, terms > 1))[:factors]] @ runs % prime


def _squares(prime: int) -> Array:
    """1 for the squares modulo `prime`, -1 for the rest and 0 for 0."""
    signs = np.full(prime, -1)
    signs[np.arange(prime) ** 2 % prime] = 1
    signs[0] = 0
    return signs


def _paley(prime: int, factors: int) -> Array:
    """Plackett & Burman's (1946) two levels in prime + 1 runs, a multiple of 4."""
    cycle = _squares(prime)[(np.arange(prime) - np.arange(factors)[:, None]) % prime] >= 0
    return np.c_[np.zeros(factors, dtype=int), cycle]


def _eighteen() -> Array:
    """Seven factors of three levels, from a difference scheme (Bose & Bush 1952)."""
    scheme = np.pad(_squares(5)[(np.arange(5) - np.arange(5)[:, None]) % 5], ((1, 0), (1, 0)))
    row, shift = full([6, 3])
    return np.vstack([scheme[:, row] + shift, row]) % 3
