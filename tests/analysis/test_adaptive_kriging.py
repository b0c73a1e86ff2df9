import pytest
from cases import black_box, changed, short_column, single, standard
from cases.hard import HARDER, PUBLISHED

import betapoint as bp


@pytest.mark.parametrize("seed", range(2))
def test_four_branch(seed):
    problem, counted = black_box(PUBLISHED["four-branch"][0])
    result = bp.adaptive_kriging(problem, seed=seed)
    assert result.status == "converged"
    assert result.pf == pytest.approx(2.222795e-3, rel=0.05)
    assert result.evaluations == len(counted["g"].points) <= 120
    assert result.evaluated_as == {"g": "kriging"}
    assert "confirmed it" in result.warnings[-1]


@pytest.mark.parametrize("name", ["RP8", "RP107", "axial beam", "six-sigma product"])
def test_known_answers(name):
    problem, pf, _ = (PUBLISHED | HARDER)[name]
    result = bp.adaptive_kriging(problem)
    assert result.pf == pytest.approx(pf, rel=0.05)
    assert result.evaluations < 100


def test_correlated_inputs():
    exact = bp.monte_carlo(short_column(), samples=200_000)
    assert bp.adaptive_kriging(short_column()).pf == pytest.approx(exact.pf, rel=0.05)


@pytest.mark.parametrize(("system", "pf"), [("series", 2.69797e-3), ("parallel", 1.82222e-6)])
def test_systems(system, pf):
    problem = changed(
        standard("u1", 3),
        responses={"a": "3 - u1", "b": "3 - u2"},
        limits={"a": {"lower": 0}, "b": {"lower": 0}},
        system=system,
    )
    assert bp.adaptive_kriging(problem, batch=4).pf == pytest.approx(pf, rel=0.05)


def test_invalid_points_are_never_safe():
    result = bp.adaptive_kriging(single("sqrt(X) - 0.5", X=bp.Normal(1, 1)))
    assert result.pf == pytest.approx(0.226627, rel=0.05)
    assert result.invalid
    assert result.pf_interval[0] < 0.067972 * 1.05
    with pytest.raises(bp.ConvergenceError, match="finite value"):
        bp.adaptive_kriging(single("sqrt(-1 - X**2)", X=bp.Normal(1, 1)))


def test_failure_is_impossible():
    result = bp.adaptive_kriging(single("R - S", R=bp.Uniform(2, 3), S=bp.Uniform(0, 1)))
    assert (result.status, result.pf) == ("converged", 0)


def test_too_few_calls():
    problem = PUBLISHED["four-branch"][0]
    result = bp.adaptive_kriging(problem, max_evaluations=20)
    assert (result.status, result.evaluations) == ("max_evaluations", 20)
    with pytest.raises(bp.ConvergenceError, match="too few"):
        bp.adaptive_kriging(problem, max_evaluations=3)


def test_analyze_picks_it_when_calls_are_scarce():
    problem, pf, _ = PUBLISHED["RP22"]
    result = bp.analyze(black_box(problem)[0], max_evaluations=100)
    assert (result.status, result.chosen) == ("converged", "adaptive_kriging")
    assert result.pf == pytest.approx(pf, rel=0.03)
    assert result.steps[0].evaluations == result.evaluations
