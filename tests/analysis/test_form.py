import json
import math

import numpy as np
import pytest
from cases import (
    at,
    black_box,
    changed,
    clutch,
    cylinder,
    short_column,
    side_impact,
    single,
    standard,
    truss,
)
from cases.yields import thin_film
from scipy.stats import norm

import betapoint as bp


def only(result):
    (limit,) = result.limits.values()
    return limit


@pytest.mark.parametrize("search", [None, "hlrf", "sqp"])
@pytest.mark.parametrize(
    ("degrees", "beta"),
    [(5, 2.907605), (6, 1.355317), (7, -0.051029), (8, -1.513821), (9, -3.126197)],
)
def test_clutch(degrees, beta, search, form):
    result = bp.form(form(clutch(degrees, None)), search=search)
    assert result.beta == pytest.approx(beta, abs=2e-6)
    assert result.pf == pytest.approx(norm.sf(beta), rel=1e-5)
    assert (result.status, result.pf_interval) == ("converged", None)


@pytest.mark.parametrize(("degrees", "pf"), [(5, 0.0047944), (7, 0.4890059), (9, 0.9996620)])
def test_exact_on_the_normal_clutch(degrees, pf):
    result = bp.form(clutch(degrees, None, normal=True))
    assert (result.pf, result.warnings) == (pytest.approx(pf, abs=1e-6), ())


def test_two_sides_do_not_overlap():
    assert bp.form(clutch()).pf == pytest.approx(0.0018210 + 1 - 0.9991146, abs=2e-7)


def test_narrow_window_whose_planes_cross():
    """Swan's (1997) thin film, with uniform tolerances and a window of 85 +- 0.01 ohm."""
    problem = thin_film(bp.Uniform)
    assert 1 - bp.form(problem, at=at(problem, 26.63, 17.5, 6)).pf == pytest.approx(
        0.004976, abs=1e-5
    )


def test_truss_is_low_and_says_so():
    result = bp.form(truss())
    assert result.beta == pytest.approx(2.574488, abs=1e-6)
    assert "curved" in result.warnings[0]
    assert float(result.warnings[0].split("nearer ")[1].split(". ")[0]) == pytest.approx(
        8.8e-3, 0.2
    )


def test_short_column(form):
    limit = only(bp.form(form(short_column())))
    assert limit.beta == pytest.approx(-3.07774, abs=1e-5)
    assert limit.design_point == pytest.approx({"P": 239.132, "M": 991.011, "Y": 5.40460}, rel=1e-4)
    assert limit.alpha["P"] > 0 > limit.alpha["Y"]
    assert math.hypot(*limit.alpha.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("level", "beta"), [(-9, 3.89552), (-5, 2.06426), (-2, -0.22528), (0.25, -3.60487)]
)
def test_short_column_levels(level, beta):
    assert bp.form(short_column(level), starts=1).beta == pytest.approx(beta, abs=1e-5)


@pytest.mark.parametrize(("d", "beta"), [(bp.Normal(2, 1), 1), (bp.Uniform(-1, 5), 0.430727)])
def test_one_variable(d, beta):
    assert bp.form(single("d**2 - 1", d=d)).beta == pytest.approx(beta, abs=1e-6)


def test_start_on_the_far_side_still_gives_the_nearest_point():
    problem = single("d**2 - 1", d=bp.Normal(2, 1))
    assert bp.form(problem, start={"d": -2}, starts=1).beta == pytest.approx(1)


@pytest.mark.parametrize(
    ("outer", "inner", "beta"),
    [(2.4, 2, 0.398810), (2.424, 1.976, 1.203425), (3, 0.5, 7.414207), (3, 2.55507, 4.264942)],
)
def test_cylinder(outer, inner, beta, form):
    result = bp.form(form(cylinder()), at={"outer": outer, "inner": inner})
    assert result.beta == pytest.approx(beta, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_units(unit, form):
    problem = single(
        f"{unit}*(0.006 - 1e4/(E*A))", E=bp.Normal(2.1e11, 1e10), A=bp.Normal(1e-5, 5e-7)
    )
    assert bp.form(form(problem)).beta == pytest.approx(3.16046, abs=1e-5)


def test_idle_inputs_have_no_alpha(form):
    idle = {f"z{i}": bp.Uniform(0, 1) for i in range(6)}
    problem = single("R - k*S", R=bp.Normal(5, 1), S=bp.Normal(2, 1), k=bp.Normal(1, 0), **idle)
    limit = only(bp.form(form(problem)))
    assert limit.beta == pytest.approx(3 / math.sqrt(2))
    assert [name for name, alpha in limit.alpha.items() if alpha] == ["R", "S"]


@pytest.mark.parametrize(
    ("problem", "beta"),
    [
        (single("R - S", R=bp.Normal(2, 1), S=bp.Normal(4, 1)), -math.sqrt(2)),
        (single("50 - X", X=bp.Exponential(1, 1)), 9.674825),
        (single("sqrt(X) - 0.5", X=bp.Normal(1, 1)), 0.75),
        (standard("500 - u1", 1), 500),
        (standard("u1", 1), 0),
        (standard("3 - u1*u2", 2), math.sqrt(6)),
        (standard("3 - u2 - u1**2/6", 2), 3),
        (standard("3 - u2 - u1**2/2", 2), math.sqrt(5)),  # the first search ends on a saddle
        (standard("9 - u1**2 - u2**2 - u3**2", 3), 3),
        (standard("3.5 - floor(u1)", 1), 4),
        (standard("3 + abs(u1 - 1) - u2", 2), math.sqrt(10)),
        (standard("max(2 - u1, 2 - u2, 2 - u3)", 4), math.sqrt(12)),
        (standard("max(u1**2 - 8*u2 + 16, -16*u1 + u2 + 32)", 2), 3.36886),
        (standard("min(-u1**2 - u2 + 8, -u1/5 - u2 + 6)", 2), math.sqrt(7.75)),
    ],
    ids=lambda value: value.responses["g"] if isinstance(value, bp.Problem) else "",
)
def test_nearest_point(problem, beta, form):
    assert only(bp.form(form(problem))).beta == pytest.approx(beta, abs=2e-5)


def test_jump():
    limit = only(bp.form(standard("where(u1 + 2*u2 > 6, -1, 1 + u1**2)", 2)))
    assert limit.design_point == pytest.approx({"u1": 1.2, "u2": 2.4}, abs=1e-3)


def test_region_that_the_centre_gives_no_hint_of():
    every, some = (" + ".join(f"u{i + 1}" for i in range(n)) for n in (100, 25))
    problem = standard(f"min(6 - ({every})/10, 1000*(5 + ({some})/5))", 100)
    assert [p.beta for p in only(bp.form(problem)).design_points] == pytest.approx([5, 6])
    assert bp.form(problem, starts=1).beta == pytest.approx(6)


def test_pf_counts_every_design_point_but_no_saddle():
    result = bp.form(standard("3 - u1*u2", 2))
    assert [p.beta for p in only(result).design_points] == pytest.approx([math.sqrt(6)] * 2)
    assert result.pf == pytest.approx(2 * norm.sf(math.sqrt(6)))
    assert any("2 design points" in warning for warning in result.warnings)
    assert len(only(bp.form(standard("3 - u2 - u1**2/2", 2))).design_points) == 2


def test_safe_only_beyond_either_of_two_planes():
    assert bp.form(standard("abs(u1) - 1", 1)).pf == pytest.approx(1 - 2 * norm.sf(1))


def test_overlap_of_two_limits():
    problem = changed(
        standard("1 - u1", 2),
        responses={"a": "1 - u1", "b": "1 - u2"},
        limits={"a": bp.Limits(0), "b": bp.Limits(0)},
    )
    assert bp.form(problem).pf == pytest.approx(1 - norm.cdf(1) ** 2, rel=1e-9)


@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        (single("R - S", R=bp.Uniform(2, 3), S=bp.Uniform(0, 1)), 0),
        (single("S - R", R=bp.Uniform(2, 3), S=bp.Uniform(0, 1)), 1),
        (single("X", X=bp.LogNormal(1, 0.3)), 0),
        (single("X", X=bp.Normal(1, 0)), 0),
        (standard("1 + u1**2 + u2**2", 2), 0),
    ],
)
def test_no_design_point(problem, pf, form):
    result = bp.form(form(problem))
    assert (result.pf, only(result).design_point) == (pf, None)
    assert "No design point" in result.warnings[0]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["beta"] is None


@pytest.mark.parametrize(
    ("formula", "status"), [("sqrt(u1 - 1)", "invalid"), ("sqrt(2 + u1) + 0.1", "not_converged")]
)
def test_model_without_a_value_is_never_called_safe(formula, status):
    with pytest.raises(bp.ConvergenceError) as caught:
        bp.form(standard(formula, 1))
    assert (caught.value.result.status, caught.value.result.pf) == (status, None)


def test_black_box_calls_are_counted_and_never_repeated():
    problem, counted = black_box(clutch())
    result = bp.form(problem)
    assert result.evaluations == len(counted["y"].points) == len(set(counted["y"].points)) < 80


def test_rounded_black_box():
    def g(P, M, Y):
        return float(f"{1 - 4 * M / (1125 * Y) - (P / (75 * Y)) ** 2:.6g}")

    problem = changed(short_column(-5), responses={"g": bp.BlackBox(g, precision=1e-6)})
    assert bp.form(problem).beta == pytest.approx(2.06426, abs=1e-3)


def test_warm_start_is_cheaper():
    problem = black_box(short_column(-5))[0]
    near = only(bp.form(short_column(-4.9))).design_point
    cold, warm = bp.form(problem, starts=1), bp.form(problem, starts=1, start=near)
    assert warm.evaluations < cold.evaluations
    assert warm.beta == pytest.approx(cold.beta, abs=1e-6)


def test_budget_keeps_the_finished_limits():
    problem = side_impact()
    enough = bp.form(problem, starts=1).evaluations
    with pytest.raises(bp.ConvergenceError, match="max_evaluations") as caught:
        bp.form(problem, starts=1, max_evaluations=enough - 1)
    partial = caught.value.result
    assert (partial.status, len(partial.limits), partial.pf) == ("max_evaluations", 9, None)


def test_many_variables():
    n, sigma = 2000, math.sqrt(math.log(1.01))
    variables = {f"x{i}": bp.LogNormal(1, 0.1) for i in range(n)}
    result = bp.form(single(f"{n + 5} - ({' + '.join(variables)})", **variables), starts=1)
    assert result.beta == pytest.approx((np.log1p(5 / n) / sigma + sigma / 2) * math.sqrt(n))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": 0}, "starts must be at least 1"),
        ({"search": "hlfr"}, 'Did you mean "hlrf"'),
        ({"start": {"Y": -1}}, "start.Y: -1 is outside"),
        ({"start": {"y": 5}}, 'Did you mean "Y"'),
        ({"samples": 10}, 'unknown option "samples"'),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bp.ProblemError, match=message):
        bp.form(short_column(), **options)


def test_needs_a_limit():
    with pytest.raises(bp.ProblemError, match="limits: form needs"):
        bp.form(changed(short_column(), limits={}))


@pytest.mark.parametrize("arms", [3, 4, 6])
def test_a_black_box_whose_arms_tie_at_the_start_is_not_called_flat(arms):
    formula = f"max({', '.join(f'1.5 - u{k + 1}' for k in range(arms))})"
    result = bp.form(black_box(standard(formula, arms))[0])
    assert only(result).beta == pytest.approx(1.5 * math.sqrt(arms), abs=1e-4)
