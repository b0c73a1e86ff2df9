import json

import numpy as np
import pytest
from cases import black_box, changed, clutch, side_impact, single, standard
from scipy import stats

import betapoint as bp

QUADRATIC = "a + 2*b + a**2 + a*b - 1.5*b**2"
MYSTERY = "2 + 0.01*(b - a**2)**2 + (1 - a)**2 + 2*(2 - b)**2 + 7*sin(0.5*a)*sin(0.7*a*b)"


@pytest.mark.parametrize(
    ("options", "mean", "std"),
    [
        ({"order": 1}, 0, 1.044031),
        ({"cross_terms": False}, -0.285, 1.177901),
        ({"cross_terms": True}, -0.285, 1.187413),
    ],
)
def test_quadratic_of_normals(form, options, mean, std):
    problem = form(single(QUADRATIC, a=bp.Normal(0, 0.3), b=bp.Normal(0, 0.5)))
    result = bp.taylor(problem, **options)
    g = result.responses["g"]
    assert (g.nominal, g.mean, g.std) == pytest.approx((0, mean, std), abs=1e-6)
    assert result.pf == pytest.approx(stats.norm.cdf(-mean / std), abs=1e-6)
    json.dumps(result.to_dict(), allow_nan=False)


def test_quadratic_of_skewed_and_flat_inputs(form):
    problem = single(QUADRATIC, a=bp.Exponential(0, 0.3), b=bp.Uniform(mean=0, std=0.5))
    g = bp.taylor(form(problem), cross_terms=True).responses["g"]
    assert (g.mean, g.std) == pytest.approx((-0.285, 1.182286), abs=1e-6)


@pytest.mark.parametrize("cross", [0, 1])
def test_correlated_normals_against_quadrature(form, cross):
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    u, v = np.meshgrid(nodes, nodes)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    a, b = 0.3 * u, 0.5 * (-0.6 * u + 0.8 * v)
    y = a + 2 * b + a**2 + cross * a * b - 1.5 * b**2
    mean = (weights * y).sum()
    problem = single(QUADRATIC, a=bp.Normal(0, 0.3), c=bp.Gumbel(1, 1), b=bp.Normal(0, 0.5))
    problem = form(changed(problem, correlation={("a", "b"): -0.6}))
    g = bp.taylor(problem, cross_terms=bool(cross)).responses["g"]
    assert (g.mean, g.std**2) == pytest.approx((mean, (weights * (y - mean) ** 2).sum()))


@pytest.mark.parametrize(
    ("a", "b", "mean", "std"),
    [
        (0.176, 1.972, 2.870895, 0.005179),
        (1.221, 2.377, 5.931655, 0.007444),
        (2.504, 2.578, -1.441268, 0.019439),
    ],
)
def test_stationary_points_of_song_and_lee(form, a, b, mean, std):
    problem = form(single(MYSTERY, a=bp.Normal(a, 0.025), b=bp.Normal(b, 0.025)))
    result = bp.taylor(problem, cross_terms=True)
    g = result.responses["g"]
    assert (g.mean, g.std) == pytest.approx((mean, std), abs=1e-6)
    assert "second order" in result.warnings[0]


def test_side_impact_levels_of_koch_yang_and_gu():
    means = [0.8172, 1.35, 0.8039, 1.5, 1.0111, 1.2, 0.4011, 0.345, 0.192]
    at = {f"d{i}": mean for i, mean in enumerate(means, 1)}
    limits = bp.taylor(side_impact(), cross_terms=False, at=at).limits
    levels = {"Dup": 4.924, "Dmid": 4.124, "Dlow": 3, "VClow": 4.834, "FPS": 3, "VD": 3.044}
    assert {k: limits[f"{k}.upper"].sigma_level for k in levels} == pytest.approx(levels, abs=5e-3)


@pytest.mark.parametrize(
    ("options", "calls"), [({"order": 1}, 5), ({}, 9), ({"cross_terms": True}, 21)]
)
def test_calls(options, calls):
    problem, counted = black_box(clutch())
    assert bp.taylor(problem, **options).evaluations == len(counted["y"].points) == calls
    assert bp.taylor(clutch(), **options).evaluations == 1
    with pytest.raises(bp.ConvergenceError, match="max_evaluations"):
        bp.taylor(problem, **options, max_evaluations=calls - 1)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_units_fixed_and_unused_inputs(form, unit):
    variables = {"R": bp.Normal(5 * unit, 0.6 * unit), "S": bp.Normal(2 * unit, 0.8 * unit)}
    problem = single("R - S + sqrt(z)", z=bp.Normal(0, 0), idle=stats.cauchy(), **variables)
    result = bp.taylor(form(problem))
    assert result.beta == pytest.approx(3)
    assert not result.warnings


def test_system_uses_the_correlation_between_responses():
    problem = changed(
        standard("2 - u1", 2),
        responses={"g": "2 - u1", "h": "0.6*u1 + 0.8*u2"},
        limits={"g": {"lower": 0}, "h": {"upper": 1.5}},
    )
    safe = stats.multivariate_normal.cdf([2, 1.5], cov=[[1, 0.6], [0.6, 1]])
    assert bp.taylor(problem).pf == pytest.approx(1 - safe, rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (single("5 - x", x=bp.Exponential(1, 1)), {}, "far from normal"),
        (single("3 - x", x=bp.Uniform(mean=0, std=1)), {"order": 1}, "far from normal"),
        (standard("3 - max(u1, u2 - 0.1)", 2), {}, "kink"),
        (standard("3 - u1**2", 1), {"order": 1}, "stationary"),
        (standard("3 - u1*u2", 2), {"cross_terms": False}, "stationary"),
        (standard("3 - u1*u2 + 0.1*u1", 2), {"cross_terms": False}, "left out"),
        (single("9 + x - 0.01*x**2", x=stats.t(3)), {}, "kurtosis"),
    ],
)
def test_warns_where_it_is_poor(problem, options, words):
    assert any(words in warning for warning in bp.taylor(problem, **options).warnings)


def test_a_model_without_variables_or_limits():
    result = bp.taylor(bp.Problem(constants={"c": 2}, responses={"y": "c**2"}))
    assert (result.responses["y"].mean, result.responses["y"].std, result.pf) == (4, 0, None)


@pytest.mark.parametrize("formula", ["sqrt(u1 - 1)", "sqrt(u1)", "1/u1"])
def test_no_series(formula):
    with pytest.raises(bp.ConvergenceError, match="no finite") as caught:
        bp.taylor(standard(formula, 1))
    assert caught.value.result.status == "invalid"


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"order": 1, "cross_terms": True}, {"cross_terms": "no"}]
)
def test_bad_options(options):
    with pytest.raises(bp.ProblemError, match="order|cross_terms"):
        bp.taylor(clutch(), **options)


def test_an_input_without_a_std_is_refused():
    with pytest.raises(bp.ProblemError, match="variables.x: taylor needs a finite"):
        bp.taylor(single("x", x=stats.cauchy()))
