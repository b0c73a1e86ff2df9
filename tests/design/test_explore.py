"""The global search. The mystery function's minima are Song & Lee's (c. 2008), recomputed."""

import pytest
from cases.designs import mystery

import betapoint as bp


def test_one_start_finds_the_nearer_minimum():
    assert bp.optimize(mystery(), minimize="f", check=False).objective == pytest.approx(2.866218)


@pytest.mark.parametrize("options", [{"starts": 8}, {"anneal": True}, {"anneal": True, "seed": 5}])
def test_a_global_search_finds_the_lower_one(options):
    result = bp.optimize(mystery(), minimize="f", check=False, **options)
    assert list(result.design.values()) == pytest.approx([2.50443, 2.57784], abs=1e-4)
    assert result == bp.optimize(mystery(), minimize="f", check=False, **options)


def test_annealing_heeds_limits_choices_and_invalid_designs():
    problem = bp.Problem(
        design={"x": bp.Design(9, -10, 10), "n": bp.Design(3, choices=[3, 1, 2])},
        responses={"y": "n*(abs(x) + 20 - 20*cos(2*pi*x/3)) + 0*sqrt(x + 8)", "g": "x**2"},
        limits={"g": {"lower": 4}},
    )
    result = bp.optimize(problem, minimize="y", anneal=True)
    assert (abs(result.design["x"]), result.design["n"]) == (pytest.approx(3, abs=0.02), 1)


@pytest.mark.parametrize("options", [{"starts": 0}, {"anneal": "yes"}])
def test_bad_options(options):
    with pytest.raises(bp.ProblemError, match=next(iter(options))):
        bp.optimize(mystery(), minimize="f", **options)
