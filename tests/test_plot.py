import doctest
import sys
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

import betapoint as bp
from betapoint import plot

# g is normal with mean 10 and std 5: beta is 2, and the design point is (-1.2, 1.6).
GIVEN = {
    "variables": {"R": bp.Normal("m", 3), "S": bp.Normal(10, 4)},
    "design": {"m": bp.Design(20, 10, 40)},
    "limits": {"g": bp.Limits(lower=0)},
}
BEAM = bp.Problem(**GIVEN, responses={"g": "R - S"})


@pytest.mark.parametrize("name", plot.__all__)
def test_example(name):
    (test,) = doctest.DocTestFinder().find(getattr(plot, name), name)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried and not failed


def test_a_plot_shows_in_a_notebook_without_pyplot():
    ax = plot.importance(bp.form(BEAM))
    assert ax._repr_png_().startswith(b"\x89PNG")
    assert ax.figure.canvas.manager is None


def test_distribution_and_its_histogram_follow_at():
    ax = plot.distribution(bp.full_factorial(BEAM, at={"m": 25}), BEAM)
    x, density = ax.lines[0].get_data()
    assert density == pytest.approx([NormalDist(15, 5).pdf(value) for value in x], rel=1e-6)
    heights, edges, _ = ax.patches[0].get_data()
    assert np.average(edges[1:] + edges[:-1], weights=heights) / 2 == pytest.approx(15, abs=0.15)
    assert ax.lines[1].get_label() == "lower limit 0: pf 0.00135"


def test_a_normal_profile_is_straight():
    ax = plot.profile(bp.profile(BEAM, levels=[20, 0, 5]), BEAM)
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0, -2], [5, -1], [20, 2]]))
    ticks = {label.get_text(): label.get_position()[1] for label in ax.get_yticklabels()}
    assert ticks["0.01"] == pytest.approx(-2.326348)


def test_the_design_point_lies_on_the_limit_state():
    ax = plot.limit_state(bp.form(BEAM), BEAM, variables=["S", "R"])
    assert ax.lines[0].get_xydata()[0] == pytest.approx([1.6, -1.2])
    s, r = ax.collections[1].get_paths()[0].vertices.T
    assert 10 + 3 * r - 4 * s == pytest.approx(0, abs=1e-9)


def test_convergence_ends_at_the_result():
    result = bp.monte_carlo(BEAM, samples=8000, seed=3)
    points = plot.convergence(result, BEAM).lines[0].get_xydata()
    assert points[-1].tolist() == [8000, result.pf]
    assert points[-2].tolist() == [4000, bp.monte_carlo(BEAM, samples=4000, seed=3).pf]


def test_a_level_without_failures_is_a_bound():
    ax = plot.sigma_levels(bp.monte_carlo(BEAM, samples=1000, at={"m": 40}))
    assert ax.texts[0].get_text() == f"> {-NormalDist().inv_cdf((1 - 0.025**0.001) / 2):.2f}"


def test_text_is_not_mathematics_and_failure_is_shown():
    result = replace(bp.form(BEAM), method=r"$\nonsense$", status="max_evaluations")
    ax = plot.importance(result)
    ax.figure.draw_without_rendering()
    assert "Not converged: max_evaluations" in ax.get_title("left")
    assert plot.importance(result, ax=ax) is ax


@pytest.mark.parametrize("name", plot.__all__)
def test_a_refusal_names_a_method(name):
    problem = [BEAM] * (name in ("distribution", "limit_state"))
    with pytest.raises(bp.ProblemError, match=r"of optimize has no .*\. Use \w+"):
        getattr(plot, name)(bp.Result(method="optimize"), *problem)
    with pytest.raises(bp.ProblemError, match="needs the result of a method"):
        getattr(plot, name)(BEAM, *problem)


def test_a_black_box_is_not_called_for_a_plot():
    problem = bp.Problem(**GIVEN, responses={"g": bp.BlackBox(lambda R, S: 1 / 0)})
    sampled = bp.monte_carlo(BEAM, samples=1000)
    assert len(plot.distribution(sampled, problem).lines) == 2
    for draw, result in (plot.convergence, sampled), (plot.limit_state, bp.form(BEAM)):
        with pytest.raises(bp.ProblemError, match="point by point"):
            draw(result, problem)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match=r"betapoint\[plot\]"):
        plot.importance(bp.form(BEAM))
