"""Importance sampling, subset simulation, line sampling and Sobol points."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from cases import black_box, changed, short_column, single, standard
from cases.hard import HARDER, PUBLISHED
from scipy.stats import norm, qmc

import betapoint as bp
from betapoint._core.points import SobolPoints
from betapoint.analysis.monte_carlo import _sobol_directions

RARE = [bp.importance_sampling, bp.subset_simulation, bp.line_sampling]
each_method = pytest.mark.parametrize("method", RARE)
PAIR = changed(
    standard("u1", 2),
    responses={"a": "3 - u1", "b": "1000*(3 - u2)"},
    limits={"a": bp.Limits(0), "b": bp.Limits(0)},
)


def holds(result, pf, slack=1.7):
    """The interval, widened to about 99.9%, holds `pf`."""
    low, high = result.pf_interval
    return result.pf - slack * (result.pf - low) <= pf <= result.pf + slack * (high - result.pf)


SMALL = {
    "importance": partial(bp.importance_sampling, samples=1000, adaptive=False, starts=1),
    "adaptive": partial(bp.importance_sampling, samples=1000, starts=1, max_evaluations=40_000),
    "subset": partial(bp.subset_simulation, samples=3200),
    "lines": partial(bp.line_sampling, samples=100, starts=1),
    "sobol": partial(bp.monte_carlo, samples=2**16, sampling="sobol"),
}


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(
    ("problem", "pf"), [(standard("3 - u1", 1), 1.34990e-3), PUBLISHED["RP22"][:2]], ids=["1", "2"]
)
def test_coverage(name, problem, pf):
    results = [SMALL[name](problem, seed=seed, threads=1) for seed in range(200)]
    ends = np.array([result.pf_interval for result in results])
    # The reference has six digits, and line sampling is exact on a plane.
    assert np.count_nonzero((ends[:, 0] <= pf * 1.00001) & (pf * 0.99999 <= ends[:, 1])) >= 182
    assert np.median(ends[:, 1] / ends[:, 0]) < 2
    assert np.mean([result.pf for result in results]) == pytest.approx(pf, rel=0.025)


@each_method
@pytest.mark.parametrize(
    "name", ["RP25", "RP53", "RP54", "RP89", "four-branch", "six-sigma product", "steps"]
)
def test_hard_problems(method, name):
    problem, pf, _ = (PUBLISHED | HARDER)[name]
    result = method(problem)
    assert result.status == "converged"
    assert holds(result, pf)
    assert result.pf_interval[1] < 2 * result.pf


@each_method
def test_correlated_black_box(method):
    problem, counted = black_box(short_column(-9))
    result = method(problem)
    assert holds(result, 4.57678e-05)
    assert result.evaluations == len(counted["g"].points)


@each_method
def test_centre_fails(method):
    assert holds(method(short_column(-2)), 0.584342)


@each_method
@pytest.mark.parametrize(
    ("system", "pf"), [("series", 2.69797e-3), ("parallel", 1.82222e-6), ([["b"]], 1.34990e-3)]
)
def test_systems(method, system, pf):
    result = method(changed(PAIR, system=system))
    assert holds(result, pf) or result.pf == pytest.approx(pf, rel=1e-5)
    if system == "series":
        assert result.limits["b.lower"].pf == pytest.approx(1.34990e-3, rel=0.15)


@each_method
def test_same_answer_for_any_workers(method):
    problem = PUBLISHED["four-branch"][0]
    with ThreadPoolExecutor(3) as executor:
        assert method(problem, threads=1) == method(problem, executor=executor)
    assert method(problem, seed=1).pf != method(problem, seed=2).pf


@each_method
def test_invalid_points_fail_and_widen_the_interval(method):
    result = method(single("sqrt(X) - 0.5", X=bp.Normal(1, 1)))
    assert result.pf == pytest.approx(0.226627, rel=0.02)
    # Line sampling doubts a whole stretch of a line if either of its ends has no value.
    assert 0.067972 * (0.3 if method is bp.line_sampling else 0.92) < result.pf_interval[0] < 0.069
    assert result.invalid and "no finite value" in " ".join(result.warnings)


@each_method
def test_impossible_failure(method):
    result = method(single("R - S", R=bp.Uniform(2, 3), S=bp.Uniform(0, 1)))
    assert (result.pf, bool(result.warnings)) == (0, True)
    assert result.pf_interval[1] < 1e-15


@each_method
def test_target_precision(method):
    result = method(PUBLISHED["RP8"][0], rtol=0.03)
    assert result.pf_interval[1] <= 1.0301 * result.pf
    assert holds(result, PUBLISHED["RP8"][1])


@each_method
def test_budget(method, form):
    problem = PUBLISHED["RP22"][0]
    result = method(form(problem), rtol=1e-3, max_evaluations=9000)
    assert (result.status, result.evaluations <= 9000) == ("max_evaluations", True)
    assert holds(result, PUBLISHED["RP22"][1])


def test_subsets_on_tied_and_flat_margins():
    assert holds(bp.subset_simulation(standard("3.5 - floor(u1)", 1)), 3.16712e-5)
    with pytest.raises(bp.ConvergenceError, match="flat") as caught:
        bp.subset_simulation(standard("where(u1 > 6, -1, 1)", 1))
    assert caught.value.result.pf is None


def test_adaptation_is_what_reaches_a_bowl():
    problem, pf, _ = PUBLISHED["RP63"]
    assert bp.importance_sampling(problem, samples=20_000).pf == pytest.approx(pf, rel=0.08)
    assert bp.importance_sampling(problem, samples=2000, adaptive=False).warnings


def test_sobol_points_keep_their_net_and_match_scipy(level):
    directions = _sobol_directions(5)
    plain = qmc.Sobol(5, scramble=False).random(8)
    assert directions[:, 0] / 2.0**64 == pytest.approx(plain[1])
    assert (directions[:, 2] ^ directions[:, 1]) / 2.0**64 == (pytest.approx(plain[4]))
    p = norm.cdf(SobolPoints(directions, 3, 0).take(0, 1024))
    assert (np.sort((p * 1024).astype(int)) == np.arange(1024)).all()
    assert len(set(zip(*(p[:2] * 32).astype(int), strict=True))) == 1024


def test_sobol_beats_random_on_a_smooth_mean():
    problem = standard("exp(0.3*(u1 + u2 + u3))", 3)
    mean = bp.monte_carlo(problem, samples=2**16, sampling="sobol").responses["g"].mean
    assert mean == pytest.approx(np.exp(0.135), abs=4e-4)  # a sixth of random's standard error
