import json
import math
from itertools import combinations

import numpy as np
import pytest
from cases import black_box, changed, clutch, single, standard
from pytest import approx

import betapoint as bp
from betapoint.analysis.insight import arrays

LINEAR = single(
    "a + 2*b - c",
    a=bp.Uniform(0, 6),
    b=bp.Normal(nominal=4, tolerance=3),
    c=bp.Exponential(3, 3),
    unused=bp.Normal(0, 1),
)


@pytest.mark.parametrize(
    ("levels", "runs"),
    [([2] * n, runs) for n, runs in [(1, 2), (3, 4), (7, 8), (11, 12), (15, 16), (40, 44)]]
    + [([3] * n, runs) for n, runs in [(2, 9), (4, 9), (7, 18), (13, 27), (40, 81)]]
    + [([5] * 6, 25), ([4] * 3, 16), ([2, 3, 6, 3], 36)],
)
def test_arrays_are_orthogonal(levels, runs):
    array = arrays.orthogonal(levels)
    assert array.shape == (len(levels), runs)
    for i, j in combinations(range(len(levels)), 2):
        pairs = np.bincount(array[i] * levels[j] + array[j])
        assert (pairs == runs / (levels[i] * levels[j])).all()


@pytest.mark.parametrize(("factors", "runs"), [(3, 8), (4, 8), (5, 16), (8, 16), (11, 32)])
def test_fractions_keep_main_effects_clear_of_pairs(factors, runs):
    signs = 2 * arrays.fractional(factors) - 1
    assert signs.shape == (factors, runs)
    assert (signs @ signs.T == runs * np.eye(factors)).all()
    assert not np.einsum("ir,jr,kr->ijk", signs, signs, signs).any()


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({}, 9),
        ({"levels": {"a": 2, "b": 2}}, 12),
        ({"plan": "full_factorial"}, 27),
        ({"plan": "fractional_factorial"}, 8),
    ],
)
def test_a_linear_response_is_exact(options, runs):
    for problem in (LINEAR, black_box(LINEAR)[0]):
        result = bp.designed_experiment(problem, **options)
        g = result.responses["g"]
        assert (result.runs, g.mean, g.std, result.beta) == approx((runs, 8, 4, 2))
        assert result.sigma_level == approx(2.2776, abs=1e-4) and not result.warnings
        shares = {name: item.share for name, item in result.effects["g"].items()}
        assert shares == approx({"a": 3 / 16, "b": 4 / 16, "c": 9 / 16})
    assert json.dumps(result.to_dict(), allow_nan=False) and "Main effects" in repr(result)


def test_levels_keep_a_mild_skewness():
    x = bp.Gamma(shape=25, scale=1)
    levels = bp.designed_experiment(single("x", x=x)).effects["g"]["x"].levels
    assert np.mean(((np.array(levels) - 25) / 5) ** 3) == approx(0.4)
    assert list(levels) == sorted(levels)


def test_correlation():
    problem = changed(standard("u1 + u2", 2), correlation={("u1", "u2"): 0.5})
    assert bp.designed_experiment(problem).responses["g"].std == approx(math.sqrt(3))
    sampled = bp.designed_experiment(problem, plan="latin_hypercube", samples=5000)
    assert sampled.responses["g"].std == approx(math.sqrt(3), rel=0.03)


@pytest.mark.parametrize("plan", ["orthogonal_array", "latin_hypercube"])
def test_listed_levels(plan):
    problem = bp.Problem(
        constants={"T": 0},
        variables={"x": bp.Normal("T", 1), "y": bp.Normal(0, 9)},
        responses={"g": "x + T + y"},
    )
    result = bp.designed_experiment(problem, plan=plan, levels={"T": [0, 1, 2, 5], "y": [-1, 1]})
    error = 1e-12 if plan == "orthogonal_array" else 0.6
    assert result.effects["g"]["T"].means == approx((0, 2, 4, 10), abs=error)
    assert result.responses["g"].std == approx(4, abs=error)


def test_clutch():
    """The exact mean and std are by quadrature."""
    y = bp.designed_experiment(clutch(), plan="full_factorial").responses["y"]
    assert (y.mean, y.std) == approx((0.12192988, 0.01168505), rel=0.01)


def test_doubts_are_voiced():
    assert "curved" in bp.designed_experiment(standard("u1**2", 1), levels=2).warnings[0]
    with pytest.raises(bp.ConvergenceError, match="no finite value in 1 of 2"):
        bp.designed_experiment(standard("sqrt(u1)", 1), levels=2)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (LINEAR, {"samples": 10}, "samples is for"),
        (LINEAR, {"seed": 1}, "seed is for"),
        (LINEAR, {"levels": {"z": 2}}, "unknown input"),
        (LINEAR, {"levels": {"a": [1]}}, "2 or more"),
        (LINEAR, {"levels": 3, "plan": "fractional_factorial"}, "has 2 for each"),
        (LINEAR, {"max_evaluations": 9}, "more than max_evaluations"),
        (single("x", x=bp.LogNormal(1, 3)), {}, "no equally likely levels"),
        (
            standard("+".join(f"u{i + 1}" for i in range(50)), 50),
            {"plan": "full_factorial"},
            "many",
        ),
    ],
)
def test_refusals(problem, options, words):
    with pytest.raises(bp.ProblemError, match=words):
        bp.designed_experiment(problem, **options)
