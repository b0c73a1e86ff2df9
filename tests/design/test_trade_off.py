import json

import pytest
from cases import black_box, side_impact
from cases.designs import wall

import betapoint as bp
from betapoint.runner.run import check_options


def test_side_impact_against_sigma_level():
    """Koch, Yang & Gu (2004), recomputed. Level 1.6449 is 90% on each limit."""
    curve = bp.trade_off(side_impact(), minimize="W", level=[3, 6, 1.644854], check=False)
    assert curve.objectives[::2] == pytest.approx([29.4935, 24.9212], abs=1e-3)
    assert (curve.status, curve.objectives[1]) == ("converged", None)
    assert curve.points[1].status == "infeasible"
    assert curve.points[1].worst_level == pytest.approx(4.2645, abs=1e-4)
    assert any(text.startswith("At level 6: Level 6") for text in curve.warnings)
    assert curve.evaluations == sum(point.evaluations for point in curve.points)
    assert curve.points[0].history[0].design == curve.points[2].design
    assert "infeasible" in repr(curve)
    json.dumps(curve.to_dict(), allow_nan=False)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("measure", ["k", "beta"])
def test_a_wall_whose_std_is_a_tenth_of_its_mean(hidden, measure):
    problem = black_box(wall())[0] if hidden else wall()
    curve = bp.trade_off(problem, minimize="t", **{measure: [1, 2, 8]})
    assert curve.objectives[:2] == pytest.approx([5 / 0.9, 5 / 0.8], rel=1e-4)
    assert [point.status for point in curve.points] == ["converged", "converged", "infeasible"]
    assert curve.points[1].history[0].design == curve.points[0].design
    assert hidden or curve.points[1].check.pf == pytest.approx(0.02275, rel=0.1)


def test_the_checks_share_the_budget():
    problem, counted = black_box(wall())
    curve = bp.trade_off(
        problem, minimize="t", reliability=[0.9, 0.99], check=True, max_evaluations=800
    )
    assert all(point.check for point in curve.points)
    assert len(counted["y"].points) <= 800
    short = bp.trade_off(problem, minimize="t", k=[1, 2], max_evaluations=5)
    assert (short.status, short.objectives) == ("max_evaluations", (None, None))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "exactly one of level"),
        ({"level": 3}, "must be a list"),
        ({"level": []}, "at least one"),
        ({"reliability": [0.9, 2]}, "between 0 and 1"),
        ({"k": [1], "strategy": "pma"}, "strategy goes with"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(bp.ProblemError, match=words):
        check_options(bp.trade_off, wall(), {"minimize": "t"} | options)
