import json
import math

import numpy as np
import pytest
from cases import black_box, changed, cylinder, side_impact, two_bar, warned
from cases.designs import wall
from cases.rbdo import NONLINEAR_COST, cantilever, nonlinear, two_variables, uniform
from scipy.stats import norm

import betapoint as bp
from betapoint.runner.run import check_options

MEASURED = ("pma", "sora", "single_loop")
FIRST_ORDER = ("ria", *MEASURED)
EVERY = (*FIRST_ORDER, "moments", "sampling")


def shifted(*formulas, **parts):
    """Limits g1, g2, ... on standard normals u1 and u2, with a design variable t."""
    responses = {f"g{i}": formula for i, formula in enumerate(formulas, 1)}
    return bp.Problem(
        design={"t": bp.Design(9, -20, 30)},
        variables={"u1": bp.Normal(0, 1), "u2": bp.Normal(0, 1)},
        responses=responses,
        limits={name: {"lower": 0} for name in responses},
        **parts,
    )


@pytest.mark.parametrize("strategy", FIRST_ORDER)
@pytest.mark.parametrize(
    ("problem", "cost", "optimum", "design"),
    [
        (two_variables(), "d1 + d2", 6.72566, (3.4391, 3.2866)),
        (two_variables(bp.LogNormal), "d1 + d2", 6.58646, (3.4008, 3.1857)),
        (two_variables(bp.Gumbel), "d1 + d2", 6.29042, (3.2799, 3.0105)),
        (two_variables(uniform), "d1 + d2", 6.32444, (3.3433, 2.9811)),
        (nonlinear(), NONLINEAR_COST, -1.72474, (4.5581, 1.9645)),
        (cantilever(), "w*t", 9.52025, (2.4484, 3.8884)),
    ],
    ids=["normal", "lognormal", "gumbel", "uniform", "nonlinear", "cantilever"],
)
def test_published_optima(strategy, problem, cost, optimum, design):
    result = bp.rbdo(problem, minimize=cost, beta=3, strategy=strategy, check=False)
    assert (result.status, result.objective) == ("converged", pytest.approx(optimum, rel=2e-5))
    assert tuple(result.design.values()) == pytest.approx(design, abs=2e-3)
    assert 3 - 1e-6 < min(limit.beta for limit in result.limits.values()) < 3.0001


def test_the_cantilever_takes_fewer_evaluations_than_dakota():
    result = bp.rbdo(cantilever(), minimize="w*t", beta=3, strategy="sora")
    assert result.evaluations < 176 < result.check.evaluations


def test_a_black_box_is_counted_and_not_checked_unasked():
    problem, counted = black_box(nonlinear())
    result = bp.rbdo(problem, minimize=NONLINEAR_COST, beta=3)
    assert (result.strategy, result.objective) == ("sora", pytest.approx(-1.72474, rel=1e-4))
    assert result.evaluations == len(counted["g2"].points) < 500
    assert result.check is None and warned(result, "not checked")


def test_side_impact_by_form_is_not_truly_90_percent():
    result = bp.rbdo(side_impact(), minimize="W", reliability=0.9)
    assert result.objective == pytest.approx(24.6059, abs=2e-4)
    assert (result.design["d8"], result.binding) == (0.345, ("Dlow.upper", "FPS.upper"))
    assert 1 - result.check.limits["FPS.upper"].pf == pytest.approx(0.797, abs=0.006)
    assert "FPS.upper" in warned(result, "missed by")[0]
    json.dumps(result.to_dict(), allow_nan=False)


def test_side_impact_corrected():
    result = bp.rbdo(side_impact(), minimize="W", reliability=0.9, correct=True)
    assert (result.status, warned(result, "check")) == ("converged", [])
    assert result.objective == pytest.approx(24.92, abs=0.02)
    truth = bp.monte_carlo(side_impact(), at=result.design, samples=2_000_000, seed=77)
    assert 0.096 < max(limit.pf for limit in truth.limits.values()) < 0.1
    assert result.targets["FPS.upper"] > 1.6


def test_side_impact_out_of_reach():
    options = {"minimize": "W", "at": {"d8": 0.345, "d9": 0.192}, "check": False}
    result = bp.rbdo(side_impact(), beta=6, **options)
    best = norm.isf(max(limit.pf for limit in result.limits.values()))
    assert (result.status, set(result.binding)) == ("infeasible", {"Dlow.upper", "FPS.upper"})
    assert f"beta = {best:.5g}"[:-1] in warned(result, "out of reach")[0]
    assert bp.rbdo(side_impact(), beta=best - 0.01, **options).status == "converged"


@pytest.mark.parametrize("strategy", FIRST_ORDER)
def test_the_cylinder(strategy):
    """Swan (1997): a pf of 1e-5 by FORM, and the best corner of the bounds."""
    options = {"minimize": "outer**2 - inner**2", "strategy": strategy, "check": False}
    problem = cylinder()
    problem = changed(
        problem,
        responses={**problem.responses, "wall": "outer - inner"},
        limits={**problem.limits, "wall": {"lower": 0.2}},
    )
    result = bp.rbdo(problem, reliability=1 - 1e-5, **options)
    assert tuple(result.design.values()) == pytest.approx((2.96033, 2.5), abs=2e-5)
    result = bp.rbdo(problem, beta=8, **options)
    assert (result.status, result.beta) == ("infeasible", pytest.approx(7.414207, abs=1e-4))


@pytest.mark.parametrize(
    "options",
    [
        {"correct": True},
        {"strategy": "moments"},
        {"strategy": "moments", "estimator": "response_surface"},
        {"strategy": "sampling"},
    ],
)
def test_two_bar_truss_with_exact_probabilities(options):
    result = bp.rbdo(two_bar(), minimize="W", reliability=0.9973, **options)
    assert (result.status, result.objective) == ("converged", pytest.approx(4.7360, abs=3e-3))


@pytest.mark.parametrize(
    ("hidden", "options", "words"),
    [
        (False, {}, "missed by g2.lower"),
        (False, {"check": False}, "unsafe: FORM contradicts the four moments for g2.lower"),
        (True, {"estimator": "response_surface"}, "FORM contradicts the four moments for g2.lower"),
    ],
)
def test_an_unsafe_design_by_moments_says_so(hidden, options, words):
    problem = black_box(nonlinear())[0] if hidden else nonlinear()
    result = bp.rbdo(problem, minimize="d2", beta=3, strategy="moments", at={"d1": 5}, **options)
    truth = bp.monte_carlo(nonlinear(), at=result.design, samples=200_000)
    assert truth.limits["g2.lower"].beta < 2.8 < result.limits["g2.lower"].beta
    assert warned(result, words)


def test_moments_warn_unchecked_also_where_form_is_as_blind():
    """Neither the grid's levels, 0 and 1.73, nor the design point at u2 = 0 see the last term."""
    problem = shifted("t - u1 - max(0, 1 - 16*(u2 - 0.9)**2)*2")
    options = {"minimize": "t", "beta": 3, "strategy": "moments"}
    result = bp.rbdo(black_box(problem)[0], check=False, **options)
    assert bp.monte_carlo(problem, at=result.design, samples=200_000).beta < 2.6
    assert warned(result, "rests on four moments")
    assert not bp.rbdo(shifted("t - u1"), **options).warnings


def test_moments_warn_with_no_evaluations_left_for_form():
    options = {"minimize": "t", "beta": 3, "strategy": "moments", "check": False}
    spent = bp.rbdo(shifted("t - u1"), **options).history[-1].evaluations
    result = bp.rbdo(shifted("t - u1"), max_evaluations=spent + 20, **options)
    assert (result.status, len(warned(result, "rests on four moments"))) == ("converged", 1)


@pytest.mark.parametrize("strategy", EVERY)
def test_a_table_of_targets(strategy):
    problem = shifted("t - u1", "2*t - 3*u2")
    result = bp.rbdo(problem, minimize="t", beta={"g1": 2, "g2": {"lower": 1}}, strategy=strategy)
    assert (result.objective, result.binding) == (pytest.approx(2, abs=0.02), ("g1.lower",))
    assert dict(result.targets) == {"g1.lower": 2, "g2.lower": 1}


@pytest.mark.parametrize("strategy", [None, "moments", "sampling"])
@pytest.mark.parametrize(("system", "each"), [("series", 0.99**0.5), ("parallel", 0.9)])
def test_a_target_for_the_system(strategy, system, each):
    problem = shifted("t - u1", "t - u2", system=system)
    result = bp.rbdo(problem, minimize="t", reliability={"system": 0.99}, strategy=strategy)
    assert result.objective == pytest.approx(norm.ppf(each), abs=0.02)
    assert result.binding == ("system",)


def test_a_corrected_system_and_a_corrected_rare_limit():
    """The true pf of u1 + u2**2/4 > t is a one-dimensional integral."""
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    for target in ({"system": 2.5}, 6):
        result = bp.rbdo(shifted("t - u1 - u2**2/20"), minimize="t", beta=target, correct=True)
        pf = weights @ norm.sf(result.objective - z**2 / 20) / weights.sum()
        assert 0.94 < pf / norm.sf(6 if target == 6 else 2.5) < 1
        assert result.status == "converged"


def test_correction_relaxes_a_target_and_can_find_it_out_of_reach():
    relaxed = bp.rbdo(shifted("t - u1 + u2**2/2"), minimize="t", beta=3, correct=True)
    assert relaxed.targets["g1.lower"] < 2.9 and 3 < relaxed.check.beta < 3.02
    tight = changed(shifted("t - u1 - u2**2/8"), design={"t": bp.Design(3, 0, 3.05)})
    assert bp.rbdo(tight, minimize="t", beta=3).status == "converged"
    assert bp.rbdo(tight, minimize="t", beta=3, correct=True).status == "infeasible"


@pytest.mark.parametrize("strategy", FIRST_ORDER)
@pytest.mark.parametrize(
    ("formula", "optimum"),
    [
        ("min(t - u1, 3*t + 1 + 5*u2)", 14 / 3),  # the worse mode is hidden at the centre
        ("t - u1*u2", 4.5),  # no slope at the centre
        ("max(t - u1, t - u2)", 3 / math.sqrt(2)),  # a corner
        ("min(t - u1, 12 + t + 6*u2)", 6),
    ],
)
def test_a_warm_start_does_not_end_on_the_unsafe_side(strategy, formula, optimum):
    """ria adds up the probabilities of several design points, so it may ask for more."""
    result = bp.rbdo(shifted(formula), minimize="t", beta=3, strategy=strategy, check=False)
    assert optimum - 1e-3 < result.objective < optimum + (0.7 if strategy == "ria" else 1e-3)


@pytest.mark.parametrize("strategy", MEASURED)
def test_a_band_of_failure_inside_the_target_distance(strategy):
    problem = changed(shifted("(u1 - t)**2 - 0.25"), design={"t": bp.Design(9, 1, 10)})
    result = bp.rbdo(problem, minimize="t", beta=3, strategy=strategy, check=False)
    assert result.objective == pytest.approx(3.5, abs=1e-3)


@pytest.mark.parametrize("strategy", ["ria", "pma", "sora"])
@pytest.mark.parametrize(("unit", "hidden"), [(1e-12, False), (1e12, True)])
def test_units(strategy, unit, hidden):
    problem = black_box(wall(unit))[0] if hidden else wall(unit)
    result = bp.rbdo(problem, minimize="y", beta=2, strategy=strategy, check=False)
    assert result.objective / unit == pytest.approx(5 / 0.8, rel=1e-4)


@pytest.mark.parametrize("strategy", FIRST_ORDER)
def test_correlation_and_a_deterministic_constraint(strategy):
    problem = bp.Problem(
        design={"t": bp.Design(1), "s": bp.Design(1, 0, 9)},
        variables={"R": bp.Normal("t", 2), "S": bp.Normal("10 - s", 2), "idle": bp.Uniform(0, 1)},
        correlation={("R", "S"): 0.5},
        responses={"g": "R - S", "cost": "2*s"},
        limits={"g": {"lower": 0}, "cost": {"upper": 4}},
    )
    result = bp.rbdo(problem, minimize="t", beta=3, strategy=strategy)
    assert result.objective == pytest.approx(14, abs=1e-4)
    assert (result.binding, result.warnings) == (("g.lower", "cost.upper"), ())
    impossible = changed(problem, limits={"g": {"lower": 0}, "cost": {"upper": -1}})
    result = bp.rbdo(impossible, minimize="t", beta=3, strategy=strategy, check=False)
    assert (result.status, result.binding) == ("infeasible", ("cost.upper",))


@pytest.mark.parametrize("beta", [0, -1])
def test_a_target_of_one_half_or_less(beta):
    result = bp.rbdo(shifted("t - u1"), minimize="t", beta=beta)
    assert result.objective == pytest.approx(beta, abs=1e-4)


def test_a_model_without_a_value_far_out():
    result = bp.rbdo(shifted("sqrt(t + u1) - 1"), minimize="t", beta=3)
    assert result.objective == pytest.approx(4, abs=1e-3)


def test_a_global_search():
    options = {"minimize": "(t**2 - 64)**2 + 10*t", "beta": 3, "check": False}
    problem = shifted("20 + t - u1")
    assert bp.rbdo(problem, **options).design["t"] > 0
    assert bp.rbdo(problem, starts=8, **options).design["t"] < 0


@pytest.mark.parametrize("budget", [2, 30, 95])
def test_the_budget(budget):
    with pytest.raises(bp.ConvergenceError) as caught:
        bp.rbdo(cantilever(), minimize="w*t", beta=3, strategy="sora", max_evaluations=budget)
    assert caught.value.result.status == "max_evaluations"
    assert caught.value.result.evaluations <= budget


def test_the_check_gives_each_limit_near_its_target_an_interval():
    result = bp.rbdo(shifted("t - u1", "t + 4 - u2"), minimize="t", beta={"g1": 2, "g2": 6})
    low, high = result.check.limits["g2.lower"].pf_interval
    assert 0.85 * norm.sf(6) < low < high < 1.15 * norm.sf(6)


@pytest.mark.parametrize("budget", [1, 40, 3000])
def test_the_check_keeps_to_its_budget(budget):
    result = bp.rbdo(black_box(shifted("t - u1"))[0], minimize="t", beta=5, check=budget)
    assert (result.check.evaluations if result.check else 0) <= budget
    assert bool(warned(result, "too few")) == (budget == 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "exactly one of beta"),
        ({"reliability": 90}, "between 0 and 1"),
        ({"beta": {"g1": 3}}, "no target for g2.lower"),
        ({"beta": {"g3": 3}}, "unknown limit"),
        ({"beta": {"system": 3}, "strategy": "sora"}, "each limit on its own"),
        ({"beta": 3, "strategy": "best"}, "unknown strategy"),
        ({"beta": 3, "samples": 1000}, "samples goes with"),
        ({"beta": 3, "estimator": "response_surface"}, "estimator goes with"),
        ({"beta": 3, "correct": True, "check": False}, "needs the check"),
        ({"beta": 3, "check": 0}, "check must be"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(bp.ProblemError, match=words):
        check_options(bp.rbdo, shifted("t - u1", "t - u2"), {"minimize": "t", **options})
