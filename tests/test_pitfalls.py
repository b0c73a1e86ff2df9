"""Inputs of the kinds that trip reliability tools, each with its right answer."""

import math

import numpy as np
import pytest
from cases import black_box, changed, single, standard

import betapoint as bp

N = bp.Normal


def near(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("method", [bp.form, bp.sorm, bp.analyze])
def test_failure_is_impossible(method):
    result = method(single("R - S", R=bp.Uniform(2, 3), S=bp.Uniform(0, 1)))
    assert result.pf == 0
    assert "No design point exists" in " ".join(result.warnings)


UNITS = single("0.006 - 1e4/(E*A)", E=N(2.1e11, 1e10), A=N(1e-5, 5e-7))
IDLE = {f"z{i}": bp.Uniform(0, 1) for i in range(6)}
KNOWN = {
    "zero gradient": (standard("3 - u1*u2", 2), 2.44949, 9.8193e-3),
    "centre fails": (single("R - S", R=N(2, 1), S=N(4, 1)), -1.41421, 0.921350),
    "idle inputs": (single("R - k*S", R=N(5, 1), S=N(2, 1), k=N(1, 0), **IDLE), 2.12132, 0.016947),
    "units": (UNITS, 3.16046, 8.4498e-4),
    "units, black box": (black_box(UNITS)[0], 3.16046, 8.4498e-4),
    "singular curvature": (standard("3 - u2 - u1**2/6", 2), 3, 3.40672e-3),
    "far tail": (single("50 - X", X=bp.Exponential(1, 1)), 9.674825, 1.92875e-22),
    "Gumbel's parameters": (single("3000 - X", X=bp.Gumbel(1500, 350)), 2.83384, 2.29963e-3),
}


@pytest.mark.parametrize("name", KNOWN)
def test_beta_and_true_pf(name):
    problem, beta, pf = KNOWN[name]
    assert bp.form(problem).limits["g.lower"].beta == pytest.approx(beta, abs=1e-5)
    assert bp.sorm(problem).pf == near(pf, 0.1)
    assert bp.analyze(problem).pf == near(pf, 0.04)


@pytest.mark.parametrize(("system", "pf"), [("series", 2.69797e-3), ("parallel", 1.82222e-6)])
def test_systems(system, pf):
    limits = {"g1": bp.Limits(0), "g2": bp.Limits(0)}
    responses = {"g1": "3 - u1", "g2": "3 - u2"}
    problem = changed(standard("u1", 2), responses=responses, limits=limits, system=system)
    assert (bp.form(problem).pf, bp.analyze(problem).pf) == (near(pf, 1e-5), near(pf, 0.04))


def test_model_returns_nan():
    result = bp.monte_carlo(single("sqrt(X) - 0.5", X=N(1, 1)))
    assert result.invalid / result.evaluations == near(0.1587, 0.01)
    assert result.pf_interval == near((0.067972, 0.226627), 0.02)


def test_no_failure_sampled():
    assert 1.5e-4 < bp.monte_carlo(standard("6 - u1", 1), samples=20_000).pf_interval[1] < 1.9e-4


def test_tied_outputs():
    assert bp.subset_simulation(standard("3.5 - floor(u1)", 1)).pf == near(3.16712e-5, 0.3)


def test_impossible_correlation():
    three = single("a + b + c", **dict.fromkeys("abc", bp.LogNormal(1, 1)))
    with pytest.raises(bp.ProblemError, match="a, b, c"):
        changed(three, correlation={("a", "b"): -0.45, ("a", "c"): -0.45, ("b", "c"): -0.45})
    pair = changed(three, correlation={("a", "b"): 0.5}, responses={"g": "log(a) + log(b)"})
    spread = math.sqrt(2 * math.log(2) * (1 + 0.584963))
    assert bp.form(pair).beta == near(-math.log(2) / spread, 1e-6)


def test_gradient_with_powers_of_constants():
    problem = single("1 - 4*M/(5*15^2*Y)", M=N(2000, 400), Y=N(10, 0.5))
    assert bp.taylor(problem, order=1).responses["g"].std == near(
        np.hypot(4 * 400 / 11250, 4 * 2000 * 0.5 / 112500), 1e-12
    )


@pytest.mark.parametrize(("tolerance", "mean"), [([-1, 5], 12), ([1, 7], 14)])
def test_unequal_tolerances(tolerance, mean):
    variable = N(nominal=10, tolerance=tolerance)
    assert (variable.mean, variable.std) == (mean, 1)
