import math

import numpy as np
import pytest
from cases import cylinder, short_column, single, standard, truss
from cases.hard import PUBLISHED
from scipy.integrate import quad
from scipy.stats import chi2, norm

import betapoint as bp
from betapoint.analysis.design_point.paraboloid import exact_beta

RP22 = PUBLISHED["RP22"][0]


def test_classical_formulas(form):
    limit = bp.sorm(form(RP22)).limits["g.lower"]
    tail, density = norm.sf(2.5), norm.pdf(2.5)
    a, b, c = (1 + 2.5 * 0.4) ** -0.5, (1 + 3.5 * 0.4) ** -0.5, ((2 + 0.4j) ** -0.5).real
    assert limit.curvatures == pytest.approx((0.4,), rel=1e-5)
    assert (limit.first_order, limit.breitung) == pytest.approx((tail, tail * a), rel=1e-5)
    assert limit.hohenbichler == pytest.approx(tail / math.sqrt(1 + 0.4 * density / tail), rel=1e-5)
    tvedt = tail * a + (2.5 * tail - density) * (a - b + 3.5 * (a - c))
    assert (limit.tvedt, limit.pf) == pytest.approx((tvedt, limit.hohenbichler), rel=1e-5)


def test_exact_formula():
    result = bp.sorm(RP22, formula="exact")
    assert (result.pf, result.warnings) == (pytest.approx(0.004207305511, rel=1e-8), ())


@pytest.mark.parametrize(
    ("beta", "curvature", "count"),
    [(3, 5, 1), (0, 0.3, 4), (6, -0.15, 2), (4.5, -0.2, 99), (9, 1, 30)],
)
def test_paraboloid_against_quadrature(beta, curvature, count):
    sign = np.sign(beta + curvature * count / 2)

    def integrand(r):
        return 2 * r * chi2.pdf(r * r, count) * norm.sf(sign * (beta + curvature * r * r / 2))

    tail = quad(integrand, 0, 25, points=[1, 2, 4, 8], epsabs=0, epsrel=1e-10)[0]
    assert exact_beta(beta, np.full(count, curvature)) == pytest.approx(sign * norm.isf(tail), 1e-8)


@pytest.mark.parametrize("formula", ["breitung", "hohenbichler", "tvedt"])
def test_singular_formula_gives_way(formula):
    result = bp.sorm(standard("3 - u2 - u1**2/6", 2), formula=formula)
    assert result.pf == pytest.approx(3.40672e-3, rel=1e-5)
    assert result.limits["g.lower"].breitung is None
    assert "singular" in result.warnings[0]


def test_centre_fails_in_many_dimensions():
    problem, pf, _ = PUBLISHED["RP63"]
    assert bp.sorm(problem).pf == pytest.approx(pf)


@pytest.mark.parametrize(
    ("problem", "pf", "rel"),
    [
        (truss(), 8.808e-3, 0.06),
        (short_column(-9), 4.57678e-05, 0.005),
        (short_column(-2), 0.584342, 0.001),
        (cylinder(), 0.353422, 0.002),
        (single("50 - X", X=bp.Exponential(1, 1)), 1.92875e-22, 1e-4),
    ],
)
def test_closer_than_a_plane(problem, pf, rel, form):
    result = bp.sorm(form(problem), formula="exact")
    assert result.pf == pytest.approx(pf, rel=rel, abs=0)


def test_every_design_point_counts():
    assert bp.sorm(standard("3 - u1*u2", 2)).pf == pytest.approx(9.8193e-3, rel=0.02)


@pytest.mark.parametrize(
    ("formula", "word"), [("2 - u2 + 256*u1**4", "unevenly"), ("max(2 - u1, 2 - u2)", "corner")]
)
def test_says_when_a_paraboloid_does_not_fit(formula, word):
    assert word in bp.sorm(standard(formula, 2)).warnings[0]
