"""Whole models, written as their users would, through the methods."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from cases import evaluator_of, four, structures
from numpy.testing import assert_allclose

import betapoint as bp

MODELS = [
    (structures.footing, structures.FOOTING, bp.Limits(lower=0)),
    (structures.oscillator, structures.OSCILLATOR, bp.Limits(upper=0.7)),
    (structures.yielding_oscillator, structures.YIELDING, bp.Limits(upper=1.5)),
    (structures.truss_sag, structures.TRUSS, bp.Limits(upper=11)),
    (structures.frame_drift, structures.FRAME, bp.Limits(upper=0.16)),
]


def problem_of(model, variables, limits):
    return bp.Problem(variables=variables, responses={"y": model}, limits={"y": limits})


@pytest.mark.parametrize(
    ("model", "variables", "limits"), MODELS, ids=lambda m: getattr(m, "__name__", "")
)
def test_compiled_it_gives_what_real_calls_do(model, variables, limits):
    compiled, called = (problem_of(f, variables, limits) for f in (model, bp.BlackBox(model)))
    found, real = (bp.monte_carlo(p, samples=100) for p in (compiled, called))
    assert found.evaluated_as == {"y": "traced"}
    assert four(found.responses["y"]) == pytest.approx(four(real.responses["y"]), rel=1e-7)
    exact, differenced = (bp.form(p, starts=1) for p in (compiled, called))
    assert exact.beta == pytest.approx(differenced.beta, abs=1e-3)
    assert exact.evaluations < differenced.evaluations / 2
    many = [bp.monte_carlo(compiled, samples=20_000, threads=n).responses["y"] for n in (1, 2)]
    assert many[0] == many[1]


def test_the_assembled_truss_equals_its_closed_form():
    """By virtual work. The true pf is 8.808e-3, by conditional sampling."""
    problem = problem_of(*MODELS[3])
    x = problem._start.transform.to_x(np.random.default_rng(0).normal(0, 2, (10, 500)))
    E1, E2, A1, A2, *P = x
    chords, diagonals = np.dot([36, 100, 140, 140, 100, 36], P), np.dot([1, 3, 5, 5, 3, 1], P)
    sag = 100 * (chords / (E1 * A1) + 2 * np.sqrt(2) * diagonals / (E2 * A2))
    assert_allclose(evaluator_of(problem).values(x)[0], sag, rtol=1e-11)
    assert bp.analyze(problem).pf == pytest.approx(8.808e-3, rel=0.03)


def test_the_bars_of_the_truss_are_sized():
    """It is statically determinate, so a few real calls give all that plain sampling needs."""
    problem = bp.Problem(
        design={"area": bp.Design(2e-3, 1e-4, 1e-2, size=23)},
        constants={"L": structures.LENGTHS},
        variables={
            "E": bp.LogNormal(2.1e11, cv=0.1),
            "A": bp.LogNormal("area", cv=0.05),
            "P": bp.Normal(5e4, 7.5e3, size=6),
        },
        responses={("sag", "stress"): structures.sized_truss, "volume": "sum(L*area)"},
        limits={"sag": bp.Limits(upper=0.11), "stress": bp.Limits(-250, 250)},
    )
    result = bp.rbdo(problem, minimize="volume", beta=3)
    assert (result.status, result.check.status, result.warnings) == ("converged", "converged", ())
    assert result.evaluated_as["sag"] == "traced"

    rng, count = np.random.default_rng(0), 400_000
    unit = [structures.sized_truss(1, np.ones(23), P) for P in np.eye(6)]
    forces = 1e6 * np.array([stress for _, stress in unit])
    halved = [[structures.sized_truss(1, A, P)[0] for A in 1 - np.eye(23) / 2] for P in np.eye(6)]
    middle = np.array(halved) - [[sag] for sag, _ in unit]  # each bar's share of the sag
    P = rng.normal(5e4, 7.5e3, (count, 6))
    A = np.array(result.design["area"]) * rng.lognormal(-0.00125, 0.04997, (count, 23))
    E = 2.1e11 * rng.lognormal(-0.004975, 0.09975, count)
    stress, sag = P @ forces / A / 1e6, (P @ middle / A).sum(axis=1) / E
    chances = np.r_[(sag > 0.11).mean(), (stress > 250).mean(axis=0), (stress < -250).mean(axis=0)]
    assert chances[0] == pytest.approx(1.35e-3, rel=0.2)
    assert chances.max() < 1.35e-3 * 1.2


def test_a_probe_that_takes_a_bar_away_does_not_stop_the_compiling():
    """Five standard deviations down, an area is 0 and the truss a mechanism."""
    variables = {
        "E": bp.LogNormal(2.1e11, cv=0.1),
        "A": bp.Normal(2e-3, cv=0.2, size=23),
        "P": bp.Gumbel(5e4, 7.5e3, size=6),
    }
    problem = bp.Problem(variables=variables, responses={("sag", "stress"): structures.sized_truss})
    assert set(problem._model.modes.values()) == {"traced"}


def test_the_example_of_the_demo(capsys):
    names = runpy.run_path(
        str(Path(__file__).parents[3] / "examples" / "oscillator.py"), run_name="__main__"
    )
    assert "ran as 'traced'" in capsys.readouterr().out
    assert names["result"].status == "converged"
    point = names["result"].limits["peak.upper"].design_point
    assert names["peak_displacement"](**point) == pytest.approx(2.0, rel=1e-4)
