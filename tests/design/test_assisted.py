import pytest
from cases import black_box, changed, two_bar
from cases.designs import mystery, wall

import betapoint as bp


@pytest.mark.parametrize(("upper", "where"), [(3, (0.1764, 1.9706)), (2.5, (2.5015, 2.5795))])
def test_robust_optima_of_the_mystery_function(upper, where):
    """Song & Lee (c. 2008), recomputed on the function itself."""
    problem, counted = black_box(mystery(upper=upper))
    search = {"estimator": "taylor_full", "starts": 6, "check": False}
    result = bp.six_sigma(problem, minimize="std(f)", k=0, surrogate="kriging", **search)
    assert result.status == "converged"
    assert list(result.design.values()) == pytest.approx(where, abs=0.01)
    assert result.evaluations == len(counted["f"].points) <= 40


def test_two_bar_truss_by_probability_of_success():
    problem, counted = black_box(two_bar())
    result = bp.six_sigma(problem, minimize="W", reliability=0.9973, surrogate="kriging")
    assert result.status == "converged"
    assert result.objective == pytest.approx(4.7271, abs=2e-3)
    assert len(counted["S"].points) <= result.evaluations <= 60
    assert result.evaluated_as["Y"] == result.check.evaluated_as["Y"] == "kriging"
    assert "confirmed it" in result.warnings[0]


def test_a_design_variable_that_the_model_reads():
    problem = bp.Problem(
        design={"t": bp.Design(3, 1, 5)},
        variables={"load": bp.Normal(10, 1)},
        responses={"stress": bp.BlackBox(lambda load, t: load / t**2), "g": "2 - stress"},
        limits={"g": {"lower": 0}},
    )
    result = bp.rbdo(problem, minimize="t", beta=3, surrogate="kriging", check=False)
    assert (result.status, result.evaluated_as["g"]) == ("converged", "formula")
    assert result.design["t"] == pytest.approx(6.5**0.5, rel=1e-3)


def test_an_unconfirmed_design_says_so():
    result = bp.six_sigma(wall(), minimize="t", k=3, surrogate="kriging", max_evaluations=5)
    assert result.status == "max_evaluations"
    assert "Too few calls" in result.warnings[0]


def test_refusals():
    with pytest.raises(bp.ProblemError, match="unknown surrogate"):
        bp.six_sigma(wall(), minimize="t", surrogate="spline")
    with pytest.raises(bp.ProblemError, match="lower and upper"):
        bp.six_sigma(changed(wall(), design={"t": bp.Design(9)}), minimize="t", surrogate="kriging")
