import itertools

import numpy as np
import pytest

from betapoint._core.quadratic import Quadratic


def random_surface(size, seed, coupling=0.3):
    rng = np.random.default_rng(seed)
    weights = -np.sort(-rng.dirichlet([6, 2, 2], size))
    steps, offsets = rng.normal(size=(2, size, 3)) * [0, 1, 1]
    offsets /= np.sqrt((weights * offsets**2).sum(1) - (weights * offsets).sum(1) ** 2)[:, None]
    cross = np.triu(coupling * rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.7), 1)
    return weights, steps, offsets, cross + cross.T


def whole_grid(weights, steps, offsets, cross):
    points = np.array(list(itertools.product(range(3), repeat=len(weights))), dtype=np.int8)
    axes = np.arange(len(weights))
    shifts = offsets[axes, points]
    values = steps[axes, points].sum(1) + ((shifts @ cross) * shifts).sum(1) / 2
    return points, weights[axes, points].prod(1), values


@pytest.mark.parametrize("size", range(1, 8))
def test_cumulants_equal_sums_over_the_grid(size):
    parts = random_surface(size, size, coupling=1)
    _, weights, values = whole_grid(*parts)
    mean = weights @ values
    second, third, fourth = (weights @ (values - mean) ** power for power in (2, 3, 4))
    expected = (mean, second, third, fourth - 3 * second**2)
    assert Quadratic(*parts).cumulants() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_search_finds_the_exact_maximum_of_the_points_left(seed):
    parts = random_surface(3 + seed % 6, seed, coupling=seed % 3 / 2)
    points, weights, values = whole_grid(*parts)
    cubic = np.random.default_rng(seed).normal(size=4)
    index = weights * np.abs(np.polyval(cubic[::-1], values))
    order = np.argsort(-index)
    for known in (0, 1, 5, len(order) // 2, len(order) - 1):
        levels, largest = Quadratic(*parts).most_influential(cubic, points[order[:known]])
        assert levels.tolist() == points[order[known]].tolist()
        assert largest == pytest.approx(index[order[known]], rel=1e-9)
    assert Quadratic(*parts).most_influential(cubic, points) is None


def test_search_of_a_wide_grid_finds_a_planted_triple():
    size, planted = 80, [5, 47, 79]
    weights = np.tile([4 / 6, 1 / 6, 1 / 6], (size, 1))
    offsets = np.tile([0, -(3**0.5), 3**0.5], (size, 1))
    steps = 0.01 * offsets
    steps[planted, 2] = 1
    cross = np.zeros((size, size))
    cross[np.ix_(planted, planted)] = 1 - np.eye(3)
    surface, none = Quadratic(weights, steps, offsets, cross), np.zeros((0, size), dtype=np.int8)
    levels, largest = surface.most_influential([0, 0, 0, 1], none)
    assert np.flatnonzero(levels).tolist() == planted
    assert largest == pytest.approx((2 / 3) ** size * 12**3 / 4**3, rel=1e-9, abs=0)
    assert surface.most_influential([0, 0, 0, 1], none, visits=3)[1] < largest


def test_shapes_are_checked():
    weights, steps, offsets, cross = random_surface(3, 0)
    with pytest.raises(ValueError, match="three"):
        Quadratic(weights, steps[:2], offsets, cross)
    with pytest.raises(ValueError, match="each axis"):
        Quadratic(weights, steps, offsets, cross).most_influential([1] * 4, np.zeros((1, 2), "i1"))
