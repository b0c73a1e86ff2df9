"""Against quadrature: with one common factor, the limits are independent given that factor."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from betapoint.analysis.system import system_chance

T = np.linspace(-12, 12, 4801)
WEIGHTS = np.exp(-T * T / 2) / np.exp(-T * T / 2).sum()


def given_the_factor(betas, loads):
    """The correlation, and each limit's chance of breaking at each value of the factor."""
    betas, loads = np.array(betas)[:, None], np.array(loads)[:, None]
    correlation = loads * loads.T + np.diag(1 - loads[:, 0] ** 2)
    return correlation, ndtr((loads * T - betas) / np.sqrt(1 - loads**2))


def series(count):
    return [(k,) for k in range(count)]


@pytest.mark.parametrize(
    ("betas", "loads", "rel"),
    [
        ([1, 1], [0, 0], 1e-8),
        ([2, 2.5], [0.9, -0.8], 1e-8),
        ([7, 7.1], [0.99, 0.98], 1e-6),
        ([3, 3.2, 2.9, 3.5, 3.1], [0.9, 0.8, -0.5, 0.95, 0.3], 1e-3),
        ([6] * 8, [0.95] * 8, 5e-3),
        (np.linspace(3, 4, 40), np.linspace(-0.9, 0.95, 40), 1e-2),
    ],
)
def test_series(betas, loads, rel):
    correlation, broken = given_the_factor(betas, loads)
    with np.errstate(divide="ignore"):
        expected = WEIGHTS @ -np.expm1(np.log1p(-broken).sum(axis=0))
    found = system_chance(list(betas), correlation, series(len(betas)))
    assert found["pf"] == pytest.approx(expected, rel=rel, abs=0)


def test_a_system_that_nearly_always_fails_keeps_its_beta():
    correlation, holding = given_the_factor([6, 5, 5.5], [0.5, 0.6, 0.7])
    found = system_chance([-6, -5, -5.5], correlation, series(3))
    assert ndtr(found["beta"]) == pytest.approx(WEIGHTS @ holding.prod(axis=0), rel=1e-2, abs=0)


def test_cut_sets():
    correlation, (a, b, c) = given_the_factor([2, 2.5, 3], [0.8, 0.6, 0.7])
    for sets, chance in [([(0, 1, 2)], a * b * c), ([(0, 1), (0, 2)], a * (b + c - b * c))]:
        found = system_chance([2, 2.5, 3], correlation, sets)
        assert found["pf"] == pytest.approx(WEIGHTS @ chance, rel=1e-3)


@pytest.mark.parametrize(
    ("betas", "rho", "pf"),
    [
        ([2, 3], 1, ndtr(-2)),
        ([2, 2], 1, ndtr(-2)),
        ([2, 3], -1, ndtr(-2) + ndtr(-3)),
        ([-1, 3], -1, ndtr(1) + ndtr(-3)),
        ([2, math.inf], 0, ndtr(-2)),
        ([2, -math.inf], 0, 1),
        ([math.inf, math.inf], 0, 0),
    ],
)
def test_degenerate_pairs(betas, rho, pf):
    found = system_chance(betas, np.array([[1.0, rho], [rho, 1]]), series(2))
    assert found["pf"] == pytest.approx(pf, rel=1e-10)
