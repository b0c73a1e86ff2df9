"""The far side of a two-sided limit, which only a pole or an absurd load can break."""

import numpy as np
import pytest
from cases import structures
from scipy.stats import norm

import betapoint as bp

BOTH = bp.Limits(-250, 250)


def bar(cv=0.05, limits=BOTH, stress="P/A"):
    return bp.Problem(
        design={"area": bp.Design(280, 100, 1000)},
        variables={"P": bp.Normal(5e4, 2e3), "A": bp.Normal("area", cv=cv)},
        responses={"s": stress},
        limits={"s": limits},
    )


def beta_in_tension(area, cv=0.05):
    """250*A - P is normal."""
    return (250 * area - 5e4) / np.hypot(250 * area * cv, 2e3)


@pytest.mark.parametrize("method", [bp.form, bp.sorm, bp.line_sampling])
@pytest.mark.parametrize("stress", ["P/A", bp.BlackBox(lambda P, A: P / A)])
def test_a_side_beyond_a_far_pole_is_left_out_and_named(method, stress):
    result = method(bar(stress=stress))
    assert result.beta == pytest.approx(beta_in_tension(280), abs=1e-2)
    assert result.limits["s.lower"].pf == 0
    assert any("No design point was found for s.lower" in text for text in result.warnings)


@pytest.mark.parametrize(("cv", "limits"), [(0.25, BOTH), (0.15, BOTH), (0.05, {"lower": -250})])
def test_a_pole_that_is_near_or_alone_is_a_design_point(cv, limits):
    assert bp.form(bar(cv, limits)).limits["s.lower"].beta == pytest.approx(1 / cv, rel=1e-4)


def test_a_far_side_is_found_when_the_other_is_as_far():
    problem = bp.Problem(
        variables={"A": bp.Normal(1, 0.1), "x": bp.Normal(0, 1)},
        responses={"s": "1/A", "g": "x"},
        limits={"s": bp.Limits(lower=-5), "g": bp.Limits(upper=10)},
    )
    assert bp.form(problem).pf == pytest.approx(2 * norm.sf(10), rel=1e-3, abs=0)


def test_a_near_region_is_found_though_the_slope_leads_to_a_far_pole():
    problem = bp.Problem(
        variables={"A": bp.Normal(1, 0.05), "x": bp.Normal(0, 1)},
        responses={"s": "1/A - 100*max(x - 3, 0)"},
        limits={"s": bp.Limits(-1, 1.25)},
    )
    assert bp.form(problem).limits["s.lower"].beta == pytest.approx(3.02, abs=1e-3)


@pytest.mark.parametrize("strategy", ["pma", "sora", "single_loop", "ria"])
def test_a_bar_is_sized(strategy):
    result = bp.rbdo(bar(), minimize="area", beta=3, strategy=strategy)
    assert (result.status, result.strategy) == ("converged", strategy)
    assert beta_in_tension(result.design["area"]) == pytest.approx(3, abs=1e-3)
    assert result.evaluations < 50_000


def test_a_truss_with_normal_areas():
    """It is statically determinate, so each bar's force is a sum of the normal loads."""
    problem = bp.Problem(
        variables={
            "E": bp.LogNormal(2.1e11, cv=0.1),
            "A": bp.Normal(2.5e-3, 1.25e-4, size=23),
            "P": bp.Normal(5e4, 7.5e3, size=6),
        },
        responses={("sag", "stress"): structures.sized_truss},
        limits={"stress": BOTH},
    )
    forces = np.array([structures.sized_truss(1, np.ones(23), P)[1] for P in np.eye(6)])[:, 2]
    spread = np.hypot(250 * 1.25e-4, 7.5e3 * np.linalg.norm(forces))
    beta = (250 * 2.5e-3 - 5e4 * forces.sum()) / spread
    limits = bp.form(problem, starts=1).limits
    assert limits["stress[2].upper"].beta == pytest.approx(beta, rel=1e-6)
    assert limits["stress[2].lower"].pf < 1e-50


def footing(model=structures.footing):
    return bp.Problem(
        variables=structures.FOOTING, responses={"g": model}, limits={"g": bp.Limits(lower=0)}
    )


def test_an_overflow_where_a_search_overshot_is_no_warning():
    result = bp.form(footing())
    assert (result.invalid, result.warnings) == (0, ())


def test_a_hole_near_the_centre_is_one():
    def partial(phi, c, gamma, load):
        if phi > 36:
            raise ValueError("beyond the table")
        return structures.footing(phi, c, gamma, load)

    result = bp.form(footing(partial))
    assert result.invalid
    assert "beyond the table" in result.warnings[0]


def test_a_side_that_no_sample_broke_has_a_bound_of_its_own():
    problem = bp.Problem(
        variables=structures.OSCILLATOR,
        responses={"peak": structures.oscillator},
        limits={"peak": bp.Limits(-1, 0.7)},  # a peak is never negative
    )
    result = bp.analyze(problem)
    assert result.chosen == "importance_sampling"
    assert result.limits["peak.lower"].pf_interval[1] < result.pf / 10
