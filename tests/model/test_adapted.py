"""Distributions from scipy.stats."""

import math
import pickle

import numpy as np
import pytest
from cases import single
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import betapoint as bp
from betapoint.model.adapted import as_distribution

HARD = {
    "cauchy": stats.cauchy(3, 2),
    "t": stats.t(2.5),
    "pareto": stats.pareto(2.6),
    "levy": stats.levy(),
    "laplace": stats.laplace_asymmetric(2),
    "dweibull": stats.dweibull(2.07),
    "trapezoid": stats.trapezoid(0.2, 0.8),
    "semicircular": stats.semicircular(),
    "genextreme": stats.genextreme(0.3),
    "burr": stats.burr(10.5, 4.3),
    "genhalflogistic": stats.genhalflogistic(0.77),
    "ksone": stats.ksone(4),
    "pearson3": stats.pearson3(-2),
    "tiny": stats.lognorm(0.3, scale=1e-12),
    "offset": stats.norm(1e6, 1),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_distributions(name):
    theirs, p = HARD[name], special.ndtr(np.linspace(-4.5, 4.5, 36))
    ours = as_distribution(theirs)
    assert_allclose(special.ndtri(theirs.cdf(ours.ppf(p))), special.ndtri(p), rtol=0, atol=1e-8)
    assert np.isfinite([ours.ppf(1e-18), ours.isf(1e-18)]).all()
    expected = np.array([theirs.mean(), theirs.std()])
    expected[np.isinf(expected)] = np.nan
    assert_allclose([ours.mean, ours.std], expected, rtol=1e-6, atol=1e-10 * (name != "tiny"))


@pytest.mark.parametrize(
    "theirs",
    [
        stats.skewnorm(4, loc=-3, scale=1e-3),
        stats.geninvgauss(2.3, 1.5),
        stats.norminvgauss(1.25, 0.5),
        stats.norminvgauss(50, -20),  # SciPy cannot find its quartiles
        stats.genhyperbolic(0.5, 1.5, -0.5),
        stats.gausshyper(13.76, 3.12, 2.51, 5.18),
    ],
)
def test_a_cdf_that_scipy_integrates(theirs):
    """SciPy's own is good only to about 1e-8, so the tails are held to a finer quadrature."""
    ours = as_distribution(theirs)
    for p in (1e-12, 0.2):
        for x, side in ((ours.ppf(p), -1), (ours.isf(p), 1)):
            end = np.clip(x + side * 60 * ours.std, *ours.support)
            tail = integrate.quad(theirs.pdf, *sorted((x, end)), epsabs=0, epsrel=1e-11)[0]
            assert tail == pytest.approx(p, rel=1e-9, abs=0)
    assert_allclose([ours.mean, ours.std], [theirs.mean(), theirs.std()], rtol=1e-8)


@pytest.mark.parametrize(
    "like", [stats.trapezoid(0.2, 0.7), stats.beta(0.5, 0.6), stats.beta(2, 0.2), stats.laplace(2)]
)
def test_a_subclass_with_only_a_density(like):
    class Own(stats.rv_continuous):
        def _pdf(self, x):
            return like.pdf(x)

        def _ppf(self, p):  # only to save the test's time
            return like.ppf(p)

    lower, upper = like.support()
    ours, p = as_distribution(Own(a=lower, b=upper)()), np.array([1e-3, 0.1, 0.5, 0.8, 0.95])
    assert_allclose(like.cdf(ours.ppf(p)), p, rtol=0, atol=1e-9)


def test_a_tail_that_scipy_rounds_away_is_recovered():
    x = np.array([1e2, 1e5, 1e20])
    assert_allclose(as_distribution(stats.fisk(3)).sf(x), 1 / (1 + x**3), rtol=1e-8)


def test_a_bound_that_scipy_does_not_declare_is_found():
    assert as_distribution(stats.pearson3(2)).support == pytest.approx((-1, math.inf))


def test_a_histogram_with_an_empty_bin():
    theirs = stats.rv_histogram(([1, 5, 0, 3, 8, 2], np.arange(7.0)), density=False)
    ours, p = as_distribution(theirs), np.linspace(0.001, 0.999, 200)
    assert_allclose(ours.ppf(p), theirs.ppf(p), atol=1e-9)
    assert_allclose([ours.mean, ours.std], [theirs.mean(), theirs.std()], rtol=1e-9)
    problem = pickle.loads(pickle.dumps(single("abs(x - 2.5) - 0.499", x=theirs)))
    assert bp.monte_carlo(problem, samples=20_000).pf == 0


def test_scipys_newer_classes():
    ours = as_distribution(stats.Normal(mu=1, sigma=2))
    assert ours.sf(21) == pytest.approx(special.ndtr(-10), rel=1e-9, abs=0)
