"""The generators against their published definitions, and the points' statistics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from betapoint._core import cpu
from betapoint._core.points import Points, StratifiedPoints, raw_bits

MASK = 2**64 - 1


def xoshiro(state, count):
    """xoshiro256++ (Blackman & Vigna 2021)."""

    def rotated(x, k):
        return (x << k | x >> 64 - k) & MASK

    a, b, c, d = map(int, state)
    for _ in range(count):
        yield (rotated((a + d) & MASK, 23) + a) & MASK
        a, b, c, d = a ^ d ^ b, b ^ c ^ a, c ^ a ^ (b << 17 & MASK), rotated(d ^ b, 45)


def test_the_reference_gives_the_known_stream():
    known = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    assert list(xoshiro([1, 2, 3, 4], 5)) == known


@pytest.mark.parametrize(("seed", "stream"), [(0, 0), (12345, 7), (MASK, MASK)])
def test_each_lane_is_xoshiro_keyed_by_philox(seed, stream, level):
    for lane, found in enumerate(raw_bits(seed, stream, 50).T):
        counter = ((lane << 192) - 1) % 2**256  # NumPy steps its counter before each block
        state = np.random.Philox(counter=counter, key=stream << 64 | seed).random_raw(4)
        assert found.tolist() == list(xoshiro(state, 50))


def test_points_are_normal(level):
    u = Points(4, 1).take(0, 250_000).ravel()
    edges = np.r_[-np.inf, np.linspace(-4, 4, 81), np.inf]
    assert stats.chisquare(np.histogram(u, edges)[0], np.diff(special.ndtr(edges)) * 1e6)[1] > 1e-3
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(u**power) - mean) < 4 * (variance / 1e6) ** 0.5


def test_points_are_independent_across_variables_seeds_streams_and_lags():
    count = 40_000
    rows = [Points(3, seed, stream).take(0, count) for seed in (0, 1) for stream in (0, 1)]
    rows += [Points(3, 0).take(lag, count) for lag in (1, 8, 16, 256, 8192)]
    u = np.vstack(rows)
    correlation = np.corrcoef(np.vstack([u, u**2]))
    assert np.abs(np.triu(correlation, 1)[: len(u), : len(u)]).max() < 4.5 / count**0.5
    assert np.abs(np.triu(correlation, 1)[len(u) :]).max() < 4.5 / count**0.5


@pytest.mark.parametrize("variables", [1, 65, 1025])
def test_points_do_not_depend_on_how_they_are_taken(variables):
    points = Points(variables, 3)
    whole = points.take(0, 40 * points.tile)
    for start in (33 * points.tile + 5, 1, 32 * points.tile - 1):
        assert_array_equal(points.take(start, 77), whole[:, start : start + 77])


def test_every_level_draws_the_same_points(level):
    def draw():
        return [Points(2, 5).take(0, 999), design(2, 999, centred=False)]

    here = draw()
    cpu.force("baseline")
    assert_allclose(here, draw(), rtol=0, atol=1e-12)


def design(variables, total, centred=True, seed=0):
    count = 16 if total >= 32 else 1
    return np.hstack(
        [
            StratifiedPoints(variables, seed, 0, total, count, k, centred).take(
                0, total // count + (k < total % count)
            )
            for k in range(count)
        ]
    )


@pytest.mark.parametrize("total", [1, 2, 3, 31, 32, 33, 47, 97, 257, 4099, 10_007])
def test_each_stratum_is_taken_exactly_once(total, level):
    middles = special.ndtri((np.arange(total) + 0.5) / total)
    assert_allclose(np.sort(design(3, total)), [middles] * 3, rtol=0, atol=1e-11)
    place = np.sort(special.ndtr(design(3, total, centred=False))) * total
    assert_array_equal(np.floor(place), [np.arange(total)] * 3)
    assert stats.kstest(place.ravel() % 1, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("total", [5, 31, 48, 100, 1009, 20_000])
def test_the_orders_of_different_variables_are_independent(total):
    """A correlation then has mean 0 and variance 1/(total - replicates)."""
    p = special.ndtr(design(60, total))
    for values in (p, np.cos(2 * np.pi * p + 1)):
        scores = (
            np.corrcoef(values)[np.triu_indices(60, 1)]
            * (total - (16 if total >= 32 else 1)) ** 0.5
        )
        assert abs(scores.mean()) < 0.1
        assert 0.9 < scores.std() < 1.1


@pytest.mark.parametrize("total", [2**16, 2**20 - 5, 2**20 + 5])
def test_a_large_design_is_uniform_in_triples_of_variables_and_of_successive_points(total):
    cells = (special.ndtr(design(3, total)) * 16).astype(int)
    lagged = [cells[0, k : total // 3 * 3 : 3] for k in range(3)]
    finest = (special.ndtr(design(3, total)) * total).astype(int) % 16
    for first, second, third in (cells, lagged, finest):
        counts = np.bincount(256 * first + 16 * second + third, minlength=4096)
        assert 1e-4 < stats.chisquare(counts).pvalue < 1 - 1e-4


@pytest.mark.parametrize("groups", [2**31 - 1, 2**32 - 2])
def test_the_largest_designs_take_no_stratum_twice(groups, level):
    points = StratifiedPoints(1, 0, 0, groups, 1, 0, True)
    strata = special.ndtr(points.take(0, 400_000)[0]) * groups - 0.5
    assert np.abs(strata - strata.round()).max() < 1e-4
    assert len(np.unique(strata.round())) == len(strata)  # random draws would give some 20 twice
    assert stats.kstest(strata / groups, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("total", [3, 4])
def test_small_designs_pair_their_strata_in_every_way_equally(total):
    ranks = design(4000, total).argsort()
    pairings = np.take_along_axis(ranks[::2].argsort(), ranks[1::2], axis=1)
    counts = np.unique(pairings, axis=0, return_counts=True)[1]
    assert len(counts) == special.factorial(total)
    assert stats.chisquare(counts).pvalue > 1e-3
