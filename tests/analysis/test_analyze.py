import json
import math

import pytest
from cases import black_box, changed, clutch, short_column, side_impact, single, standard, truss
from cases.hard import HARDER, PUBLISHED
from scipy.stats import norm

import betapoint as bp

EVERY = PUBLISHED | HARDER


@pytest.mark.parametrize("name", EVERY)
def test_within_five_percent_and_the_nearest_point(name):
    problem, pf, beta = EVERY[name]
    result = bp.analyze(problem)
    assert (result.status, result.pf) == ("converged", pytest.approx(pf, rel=0.05, abs=0))
    assert result.pf / 1.0205 <= result.pf_interval[0] < result.pf_interval[1] <= 1.0201 * result.pf
    # These are `form`'s searches, at its default settings.
    assert result.limits["g.lower"].design_points[0].beta == pytest.approx(beta, abs=1e-3)


@pytest.mark.parametrize("seed", [5, 6])
def test_a_thin_region_that_the_first_density_seldom_hits_is_still_fitted(seed):
    result = bp.analyze(black_box(PUBLISHED["RP31"][0])[0], seed=seed)
    assert (result.status, result.evaluations < 40_000) == ("converged", True)


@pytest.mark.parametrize(("name", "most"), [("RP89", 2000), ("RP107", 2000), ("RP31", 40_000)])
def test_black_box(name, most):
    problem, counted = black_box(PUBLISHED[name][0])
    result = bp.analyze(problem)
    assert result.pf == pytest.approx(PUBLISHED[name][1], rel=0.05)
    assert result.evaluations == len(counted["g"].points) < most


def test_says_what_it_ran_and_that_form_disagrees():
    result = bp.analyze(truss())
    assert result.pf == pytest.approx(8.808e-3, rel=0.04)
    steps = {step.method: step for step in result.steps}
    assert steps["form"].pf == pytest.approx(5.0194e-3, rel=1e-4)
    assert steps[result.chosen].pf == result.pf
    assert sum(step.evaluations for step in result.steps) == result.evaluations
    assert "FORM disagrees" in result.warnings[0]
    assert result.responses["w"].mean == pytest.approx(7.940062, rel=2e-3)
    assert steps["form"].reason in repr(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_says_when_one_sampler_misses_a_region():
    assert any("methods disagree" in text for text in bp.analyze(HARDER["island"][0]).warnings)


def test_quiet_when_all_agree():
    result = bp.analyze(standard("6 - (u1 + u2)/sqrt(2)", 2))
    assert (result.pf, result.warnings) == (pytest.approx(norm.sf(6), rel=0.04), ())


def test_correlation_and_two_sides():
    assert bp.analyze(short_column(-9)).pf == pytest.approx(4.57678e-05, rel=0.04)
    limits = bp.analyze(clutch()).limits
    assert [limit.pf for limit in limits.values()] == pytest.approx([1.2071e-3, 7.725e-4], rel=0.06)


def test_many_limits():
    design = [0.8172, 1.35, 0.8039, 1.5, 1.0111, 1.2, 0.4011, 0.345, 0.192]
    result = bp.analyze(side_impact(), at={f"d{i}": d for i, d in enumerate(design, 1)})
    assert result.pf == pytest.approx(0.007, rel=0.05)


@pytest.mark.parametrize("method", [bp.analyze, bp.form, bp.sorm, bp.monte_carlo])
@pytest.mark.parametrize(
    ("system", "pf"),
    [
        ("series", lambda p: 1 - (1 - p) ** 3),
        ("parallel", lambda p: p**3),
        ([["a", "b"], ["c.lower"]], lambda p: 1 - (1 - p * p) * (1 - p)),
        ([["a", "b"], ["b", "c"], ["a", "c"]], lambda p: 3 * p * p - 2 * p**3),
    ],
)
def test_systems(method, system, pf):
    beta = 1 if method is bp.monte_carlo else 3
    responses = {"a": f"{beta} - u1", "b": f"1e6*({beta} - u2)", "c": f"exp({beta} - u3) - 1"}
    limits = dict.fromkeys(responses, bp.Limits(0))
    problem = changed(standard("u1", 3), responses=responses, limits=limits, system=system)
    exact = method in (bp.form, bp.sorm)
    assert method(problem).pf == pytest.approx(pf(norm.sf(beta)), 1e-5 if exact else 0.05, 0)


@pytest.mark.parametrize(
    ("system", "message"),
    [("paralel", 'Did you mean "parallel"'), (["g"], "must be a list"), ([["h"]], "unknown limit")],
)
def test_bad_system(system, message):
    with pytest.raises(bp.ProblemError, match=message):
        changed(short_column(), system=system)


def test_far_tail_and_impossible_failure():
    assert bp.analyze(single("50 - X", X=bp.Exponential(1, 1))).pf == pytest.approx(
        1.92875e-22, 0.05, 0
    )
    result = bp.analyze(single("R - S", R=bp.Uniform(2, 3), S=bp.Uniform(0, 1)))
    assert (result.status, result.pf) == ("converged", 0)
    assert "No design point" in " ".join(result.warnings)


def test_invalid_points():
    result = bp.analyze(single("sqrt(X) - 0.5", X=bp.Normal(1, 1)))
    assert result.pf_interval == pytest.approx((0.067972, 0.226627), rel=0.05)
    assert bp.analyze(standard("sqrt(-1 - u1**2)", 1)).status == "invalid"


@pytest.mark.parametrize("budget", [60, 300, 3000, 20_000])
def test_budget_is_kept_and_its_shortfall_said(budget, form):
    problem, pf, _ = HARDER["six-sigma branches"]
    result = bp.analyze(form(problem), max_evaluations=budget)
    assert result.evaluations <= budget
    assert result.status != "converged" or result.pf == pytest.approx(pf, rel=0.05, abs=0)
    assert result.status == "converged" or result.warnings
    assert result.pf > 0


def test_without_limits_or_scatter():
    result = bp.analyze(changed(truss(), limits={}))
    assert (result.pf, result.responses["w"].std) == (None, pytest.approx(1.108378, rel=5e-3))
    fixed = bp.analyze(single("x", x=bp.Normal(1, 0)))
    assert (fixed.pf, fixed.beta, fixed.pf_interval) == (0, math.inf, (0, 0))


def test_one_lucky_failure_in_the_first_look_does_not_overrule_the_others():
    """With this seed one of the first 20,001 plain samples fails, though pf is 3.4e-6."""
    problem = bp.Problem(
        variables={"u": bp.Normal(0, 1)}, responses={"g": "4.5 - u"}, limits={"g": {"lower": 0}}
    )
    result = bp.analyze(problem, max_evaluations=200_000, seed=8)
    assert result.steps[1].pf == 1 / 20_001
    assert (result.status, result.pf) == ("converged", pytest.approx(3.3977e-6, rel=0.03))
