"""The search kernel, on Swan's (1997) one-variable trace and on problems with closed forms."""

import numpy as np
import pytest
from cases import clutch, short_column, single, standard

import betapoint as bp
from betapoint._core.margin import Margin
from betapoint._core.search import Search
from betapoint.runner.run import Run


def margin_of(problem):
    run = Run(problem, bp.form, {})
    return Margin(run.instance.transform, run.evaluator(), *problem._limits[0][1:])


@pytest.mark.parametrize(
    ("d", "iterates"),
    [
        (bp.Normal(2, 1), [-0.75, -0.975, -0.99970, -1.0]),
        (bp.Uniform(-1, 5), [-0.31333, -0.41639, -0.43047, -0.43073]),
    ],
)
def test_hlrf_iterates(d, iterates):
    search = Search(margin_of(single("d**2 - 1", d=d)))
    found = [search.to_limit(iterations=count)[1][0] for count in range(1, 5)]
    assert found == pytest.approx(iterates, abs=1e-5)


def test_second_root_is_found_and_named_for_what_it_is():
    search = Search(margin_of(single("d**2 - 1", d=bp.Normal(2, 1))))
    status, u, *_ = search.to_limit([-4.0])
    assert (status, u[0]) == ("far_side", pytest.approx(-3, abs=1e-6))


@pytest.mark.parametrize("learn", [False, True])
def test_step_size_rule_breaks_the_cycle(learn):
    status, u, *_ = Search(margin_of(clutch(5, None))).to_limit(learn=learn)
    assert status == "converged"
    assert u == pytest.approx([2.34828, 0.18431, 0.18431, -1.69464], abs=2e-5)


def test_each_failure_has_its_status():
    assert Search(margin_of(standard("3 - u1*u2", 2))).to_limit()[0] == "flat"
    assert Search(margin_of(standard("1 + (u1 - 1)**2", 1))).to_limit([0.3])[0] == "stalled"
    assert Search(margin_of(clutch(5, None))).to_limit(iterations=2)[0] == "unfinished"


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize(
    ("beta", "level"),
    [(-3, -0.039069), (-1, -1.315978), (0, -2.224871), (2, -4.890210), (3, -6.816107)],
)
def test_extreme_on_a_sphere(beta, level, learn):
    status, u, _, alpha, _, _, margin = Search(margin_of(short_column())).on_sphere(
        beta, None, learn
    )
    assert (status, margin) == ("converged", pytest.approx(level, abs=1e-5))
    assert u == pytest.approx(beta * alpha, abs=1e-5)


@pytest.mark.parametrize("formula", ["exp(8 - 2*u1) - 1", "3.5 - floor(u1)", "(4 - u1)**5"])
def test_crossing(formula):
    margin = margin_of(standard(formula, 1))
    assert margin.crossing(np.array([10.0])) == pytest.approx(0.4, rel=1e-11)
    assert np.isnan(margin.crossing(np.array([3.0])))
