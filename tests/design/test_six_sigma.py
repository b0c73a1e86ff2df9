"""Side impact: Koch, Yang & Gu (2004). Two-bar truss: Song & Lee (c. 2008). Both recomputed."""

import json

import pytest
from cases import black_box, changed, side_impact, two_bar, warned
from cases.designs import mystery, wall

import betapoint as bp
from betapoint.runner.run import check_options


def test_side_impact_at_level_3():
    result = bp.six_sigma(side_impact(), minimize="W", level=3)
    assert (result.status, result.objective) == ("converged", pytest.approx(29.4935, abs=1e-4))
    expected = [0.8173, 1.35, 0.8040, 1.5, 1.0031, 1.2, 0.4, 0.345, 0.192]
    assert list(result.design.values()) == pytest.approx(expected, abs=1e-4)
    assert result.binding == ("Dlow.upper", "FPS.upper", "VD.upper")
    assert 3 < result.worst_level < 3 + 1e-6
    assert result.responses["W"].std == pytest.approx(0.36, abs=1e-3)
    assert 1 - result.check.limits["FPS.upper"].pf == pytest.approx(0.9958, abs=3e-4)
    assert "FPS.upper" in warned(result, "missed by")[0]
    assert result.evaluations < 1000 < result.check.evaluations
    assert (result.history[0].objective, result.history[0].feasible) == (
        pytest.approx(29.172),
        False,
    )
    assert result.history[-1].design == result.design
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(("k", "weight"), [(3, 30.4633), (1.2816, 24.9212)])
def test_side_impact_by_k(k, weight):
    result = bp.six_sigma(side_impact(), minimize="W", k=k, check=False)
    assert (result.objective, result.check) == (pytest.approx(weight, abs=1e-4), None)


def test_side_impact_cannot_reach_level_6():
    result = bp.six_sigma(side_impact(), minimize="W", check=False)
    assert (result.status, result.binding) == ("infeasible", ("Dlow.upper", "FPS.upper"))
    assert result.worst_level == pytest.approx(4.2645, abs=1e-4)
    assert "4.2645" in warned(result, "out of reach")[0]


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(
    ("reliability", "d", "height", "weight"),
    [(0.9973, 39.502, 615.82, 4.7271), (0.9995, 39.766, 617.51, 4.7640)],
)
def test_two_bar_truss(hidden, reliability, d, height, weight):
    problem = black_box(two_bar())[0] if hidden else two_bar()
    k = bp.sigma(reliability=reliability).k
    result = bp.six_sigma(problem, minimize="W", k=k, estimator="taylor_full")
    assert result.design["mean_d"] == pytest.approx(d, abs=0.01)
    assert result.design["mean_H"] == pytest.approx(height, abs=0.5)
    assert result.objective == pytest.approx(weight, abs=1e-3)
    assert (result.check is None) == bool(warned(result, "not checked")) == hidden
    assert not warned(result, "slopes")


@pytest.mark.parametrize(
    ("estimator", "variance"), [("first_order", 1), ("taylor", 3), ("taylor_full", 4)]
)
def test_estimators(estimator, variance):
    problem = bp.Problem(
        design={"t": bp.Design(0)},
        variables={"a": bp.Normal(0, 1), "b": bp.Normal(0, 1)},
        responses={"g": "t + a + a**2 + a*b"},
        limits={"g": {"lower": 0}},
    )
    result = bp.six_sigma(problem, minimize="t", k=2, estimator=estimator, check=False)
    assert result.objective == pytest.approx(2 * variance**0.5 - (estimator != "first_order"))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_units_and_a_std_that_follows_the_mean(form, unit):
    problem = form(wall(unit))
    result = bp.six_sigma(problem, minimize="y", k=2)
    assert result.objective / unit == pytest.approx(5 / 0.8)
    assert not warned(result, "missed")


def test_correlation():
    problem = bp.Problem(
        design={"t": bp.Design(1)},
        variables={"R": bp.Normal("t", 2), "S": bp.Normal(10, 2)},
        correlation={("R", "S"): 0.5},
        responses={"g": "R - S"},
        limits={"g": {"lower": 0}},
    )
    assert bp.six_sigma(problem, minimize="t", k=3).objective == pytest.approx(16)


def test_a_quadratic_loss_counts_the_variance():
    result = bp.six_sigma(changed(wall(), limits=None), minimize="(y - 8)**2")
    assert result.design["t"] == pytest.approx(8 / 1.01, rel=1e-5)


def test_a_tolerance_as_design_variable_steps_back_from_a_negative_std():
    problem = bp.Problem(
        design={"s": bp.Design(5)},
        variables={"x": bp.Normal(0, "s")},
        responses={"y": "x"},
        limits={"y": {"lower": -0.03, "upper": 0.06}},
    )
    result = bp.six_sigma(problem, maximize="s", k=3)
    assert (result.objective, result.binding) == (pytest.approx(0.01, rel=1e-5), ("y.lower",))


def test_a_deterministic_constraint_holds_when_the_target_does_not():
    problem = changed(
        wall(),
        responses={"y": "x", "cost": "2*t"},
        limits={"y": {"lower": 5}, "cost": {"upper": 12.5}},
    )
    result = bp.six_sigma(problem, minimize="t", k=3)
    assert (result.status, result.binding) == ("infeasible", ("y.lower", "cost.upper"))
    assert result.limits["y.lower"].beta == pytest.approx(2)
    assert result.limits["cost.upper"].pf == result.check.limits["cost.upper"].pf == 0
    impossible = changed(problem, limits={"y": {"lower": 5}, "cost": {"upper": 1}})
    result = bp.six_sigma(impossible, minimize="t", k=3)
    assert (result.status, result.binding) == ("infeasible", ("cost.upper",))


def test_the_check_keeps_to_the_budget_and_reaches_level_6():
    problem, counted = black_box(wall())
    result = bp.six_sigma(problem, minimize="t", level=6, check=True, max_evaluations=500)
    assert result.evaluations + result.check.evaluations == len(counted["y"].points) <= 500
    assert result.check.pf == pytest.approx(bp.sigma(6).pf, rel=0.1)


def test_a_black_box_reuses_the_slopes_of_its_scatter():
    result = bp.six_sigma(black_box(side_impact())[0], minimize="W", level=3)
    assert result.objective == pytest.approx(29.4935, abs=1e-4)
    assert result.evaluations < 2500


def test_side_impact_with_tightened_bounds_and_the_papers_objective():
    result = bp.six_sigma(
        side_impact(), minimize="mean(W) + std(W)", level=3, tighten=True, check=False
    )
    assert result.responses["W"].mean == pytest.approx(31.78, abs=5e-3)
    assert result.objective == pytest.approx(31.78 + 0.36, abs=0.01)
    assert "d2.upper" in result.binding


@pytest.mark.parametrize("estimator", ["designed_experiment", "monte_carlo", "full_factorial"])
def test_estimators_that_run_the_model(form, estimator):
    problem = form(two_bar())
    result = bp.six_sigma(
        problem, minimize="W", reliability=0.9973, estimator=estimator, check=False
    )
    assert result.objective == pytest.approx(4.7271, abs=2e-3)
    assert result.limits["Z.upper"].pf == pytest.approx(0.0027, rel=1e-3)
    assert not result.warnings


@pytest.mark.parametrize(
    ("upper", "where", "std"), [(3, [0.1764, 1.9706], 0.005171), (2.5, [2.5015, 2.5795], 0.019392)]
)
def test_least_scatter_of_the_mystery_function(form, upper, where, std):
    problem = form(mystery(upper=upper))
    result = bp.six_sigma(
        problem, minimize="std(f)", k=0, estimator="taylor_full", starts=4, check=False
    )
    assert list(result.design.values()) == pytest.approx(where, abs=2e-3)
    assert result.objective == pytest.approx(std, abs=1e-4)


@pytest.mark.parametrize(
    ("entry", "t"),
    [
        # 2*(t - 8)**2 + 25*(0.1*t)**2, then 10*t and -0.2*t with (0.1*t)**2
        ({"target": 8, "weights": [4, 50], "scales": [2, 2]}, 8 * 2 / 2.25),
        ({"target": "smaller", "weights": [10, 1]}, 1),
        ({"target": "larger", "scales": [5, 1]}, 10),
    ],
)
def test_weighted_objectives(entry, t):
    result = bp.six_sigma(changed(wall(), limits=None), objectives={"y": entry}, check=False)
    assert result.design["t"] == pytest.approx(t, rel=1e-4)


def window(shape=bp.Normal):
    return bp.Problem(
        design={"m": bp.Design(30, 1, 40), "s": bp.Design(1, 0.1, 5)},
        variables={"x": shape("m", "s")},
        responses={"y": "x"},
        limits={"y": {"lower": 4, "upper": 8}},
    )


def test_probability_of_success_as_objective():
    result = bp.six_sigma(window(), maximize="beta(y)", at={"s": 1})
    assert (result.status, result.design["m"]) == ("converged", pytest.approx(6, abs=1e-3))
    assert result.pf == pytest.approx(0.0455003, rel=1e-4)
    assert result.objective == pytest.approx(result.beta)


def test_probability_of_success_counts_both_limits_together():
    result = bp.six_sigma(window(), maximize="s", reliability=0.95)
    assert (result.objective, result.binding) == (pytest.approx(2 / 1.959964, rel=1e-5), ("y",))
    assert result.check.limits["y"].pf == pytest.approx(0.05, rel=0.1)
    assert not result.warnings


def test_correction_meets_the_true_probability():
    """With exact probabilities the two-bar truss weighs 4.7360 kg."""
    result = bp.six_sigma(two_bar(), minimize="W", reliability=0.9973, correct=True)
    assert (result.status, result.objective) == ("converged", pytest.approx(4.7360, abs=3e-3))
    plain = bp.six_sigma(window(bp.Gumbel), maximize="s", reliability=0.99)
    assert warned(plain, "missed by")
    result = bp.six_sigma(window(bp.Gumbel), maximize="s", reliability=0.99, correct=True)
    assert result.status == "converged"
    assert 0.009 < result.check.limits["y"].pf <= 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "exactly one of minimize"),
        ({"minimize": "yy"}, 'minimize: unknown name "yy"'),
        ({"maximize": "x"}, "random variable"),
        ({"minimize": 3}, "in quotes"),
        ({"minimize": "y", "level": 3, "k": 3}, "not both"),
        ({"minimize": "y", "level": -1}, "level must be above 0"),
        ({"minimize": "y", "estimator": "tailor"}, 'Did you mean "taylor"'),
        ({"minimize": "std(x)"}, 'unknown response "x"'),
        ({"minimize": "y", "samples": 9}, "samples is for"),
        ({"minimize": "y", "k": 3, "reliability": 0.9}, "k or reliability"),
        ({"objectives": {"y": {}}}, "objectives.y: target is missing"),
        ({"objectives": {"y": {"target": 1, "weights": [1]}}}, "two numbers"),
        ({"objectives": {"y": {"target": 1}}, "maximize": "y"}, "Leave out maximize"),
        ({"minimize": "y", "check": "no"}, "check must be"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(bp.ProblemError, match=words):
        check_options(bp.six_sigma, wall(), options)
