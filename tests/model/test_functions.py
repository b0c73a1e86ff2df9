"""Python functions as responses: traced, called on arrays, or called point by point."""

import itertools
import math
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from cases import black_box, evaluator_of, single
from numpy.testing import assert_allclose
from scipy import special

import betapoint as bp

X = np.random.default_rng(0).normal([[2], [1]], 1, (2, 200))


def problem_of(function, **more):
    variables = {"a": bp.Normal(2, 1), "b": bp.Normal(1, 1)}
    return bp.Problem(variables=variables, responses={"g": function}, **more)


def swallowing(step):
    """A function whose fallback, taken on a symbol, is right at all but rare points."""

    def function(a, b):
        try:
            return a + b + 100 * step(a)
        except Exception:
            return a + b

    return function


def in_place(a, b):
    a += 1
    a *= special.erf(b)
    return a


FUNCTIONS = {
    "traced": [
        lambda a, b: 3 - a * b / (1 + a**2) + 2**b - abs(-a),
        lambda a, b: np.exp(-a) * np.arctan2(a, b) + np.float64(2) * np.hypot(a, b),
        lambda a, b: np.where((a > 2) & ~(b > 1) | (b < 0), a, np.clip(b, 0, 1)),
        lambda a, b: np.sum(np.array([a, b]) ** 2) + sum([a, b]) + np.prod([a, b]),
        lambda a, b: np.array([a, b]) @ np.array([[2, 1], [1, 3]]) @ np.array([a, b]),
        lambda a, b: np.sin(np.arange(3) * a).sum() + np.linalg.norm([a, b]),
        lambda a, b: np.maximum(a, b) + np.ceil(a) + np.log2(1 + b * b) + math.floor(b),
        lambda a, b: (a > 1) * 2 + np.deg2rad(b),
        lambda b, *, a: a - 2 * b,
        lambda a, unknown=3, b=0: a * unknown - b,
        lambda **x: x["a"] / x["b"],
        partial(lambda scale, a, b: scale * a - b, 4),
        lambda a, b: 7,
        lambda a, b: special.erf(a) * b,
        lambda a, b: np.interp(a, [0, 1, 3], [0, 2, 1]) + b,
        lambda a, b: a % 1 + b // 1,
        in_place,
        lambda a, b: a if a > b else b * b,
        lambda a, b: math.sin(a) + b,
        lambda a, b: max(a, b),
        lambda a, b: np.max([a, b]),
        lambda a, b: a - np.mean(a) + b,
        lambda a, b: 0 * a if np.any(a > 6.5) else a + b,
        lambda a, b: a if isinstance(a, float) else b,
    ],
    "vectorized": [lambda a, b: special.j0(a) * b],
    "scalar": [lambda a, b: float(f"{a:.3g}") + b],
}


@pytest.mark.parametrize(
    ("mode", "function"), [(mode, f) for mode, listed in FUNCTIONS.items() for f in listed]
)
def test_a_function_runs_in_its_fastest_faithful_form(mode, function):
    problem = problem_of(function)
    assert problem._model.modes == {"g": mode}
    expected = [function(a=a, b=b) for a, b in X.T]
    assert_allclose(evaluator_of(problem).values(X)[0], expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    "step",
    [
        lambda a: 1 if a > 50 else 0,
        lambda a: (a + 10) // 60,
        lambda a: (a + 10 - (a + 10) % 60) / 60,
        lambda a: round(a / 60),
        lambda a: math.trunc(a / 60),
        lambda a: a.real > 50,
    ],
)
def test_a_function_that_swallows_exceptions_keeps_its_rare_branch(step):
    problem = problem_of(swallowing(step))
    assert evaluator_of(problem).value(np.array([70.0, 1.0])) == pytest.approx(171)


def test_a_function_with_randomness_or_state_is_called_and_warned_of():
    rng, calls = np.random.default_rng(0), itertools.count()
    for function in (lambda a: a + rng.normal(), lambda a: a + next(calls)):
        result = bp.monte_carlo(problem_of(function), samples=50)
        assert result.evaluated_as["g"] == "scalar"
        assert "two values at one point" in result.warnings[0]


@pytest.mark.parametrize(
    "function",
    [
        lambda a, k: a * k**2,
        lambda a, k: a * 9 if k > 2 else a,
        lambda a, k: sum(a * (2 * i + 1) for i in range(int(k))),
        lambda a, k: a * {1: 1, 3: 9}[k],
        lambda a, k: a * math.pow(k, 2),
    ],
)
def test_a_constant_is_never_frozen_into_a_trace(function):
    problem = problem_of(function, constants={"k": 1})
    assert evaluator_of(problem).value(np.array([2.0, 0.0])) == 2
    assert evaluator_of(problem, at={"k": 3}).value(np.array([2.0, 0.0])) == 18


@pytest.mark.parametrize(
    ("returned", "mean"),
    [
        *[(kind(2), 2) for kind in (int, np.float32, Fraction, Decimal, complex, np.atleast_1d)],
        *[(missing, None) for missing in (1j, math.inf, np.ma.masked)],
        pytest.param(10**400, None, id="huge"),
    ],
)
def test_what_a_function_may_return(returned, mean):
    result = bp.monte_carlo(problem_of(bp.BlackBox(lambda: returned)), samples=3)
    assert result.responses["g"].mean == mean
    assert result.invalid == (3 if mean is None else 0)


def test_masked_values_of_an_array_are_invalid():
    found = evaluator_of(problem_of(lambda b: np.ma.sqrt(b))).values(X)[0]
    assert (np.isnan(found) == (X[1] < 0)).all()


@pytest.mark.parametrize("returned", [None, "1", (1, 2), [1, [2, 3]], []])
def test_what_it_may_not(returned):
    with pytest.raises(bp.ProblemError, match=r"responses\.g: the function must return one number"):
        problem_of(lambda a: returned)


def test_a_domain_error_is_an_invalid_point_and_a_bug_is_raised():
    result = bp.monte_carlo(
        problem_of(lambda b: math.sqrt(b)), samples=1000, sampling="descriptive"
    )
    assert result.invalid == 159
    assert "raised ValueError" in result.warnings[0]
    with pytest.raises(KeyError) as caught:
        bp.monte_carlo(problem_of(bp.BlackBox(lambda a: {}[a])))
    assert "responses.g at a=" in caught.value.__notes__[0]


def test_a_mixed_model_equals_its_formulas_and_counts_real_calls():
    calls = []

    def hidden(s, b):
        calls.append((type(s), type(b)))
        return s * b

    formulas = {"y": "v + t", "s": "a + k", "t": "s**2", "h": "s*b", "v": "h - floor(h)"}
    mixed = formulas | {
        "t": lambda s: s**2,
        "h": bp.BlackBox(hidden),
        "v": lambda h: special.iv(0, 0 * h) * h % 1,
    }
    given = {"variables": problem_of("a").variables, "constants": {"k": 2}}
    problems = [bp.Problem(responses=responses, **given) for responses in (formulas, mixed)]
    assert not calls
    exact, found = (bp.monte_carlo(problem, samples=1500) for problem in problems)
    modes = ["formula", "formula", "traced", "black_box", "vectorized"]
    assert list(found.evaluated_as.values()) == modes
    assert calls == [(float, float)] * found.evaluations
    assert found.evaluations == 1500
    for name in formulas:
        assert found.responses[name].to_dict() == pytest.approx(exact.responses[name].to_dict())


def test_no_point_is_called_twice_and_unused_inputs_cost_nothing():
    problem, counted = black_box(single("a*b", **dict.fromkeys("abc", bp.Normal(1, 1))))
    model, x = evaluator_of(problem), np.ones(3)
    model.value(x), model.jacobian(x, x), model.jacobian(x, x), model.values(np.ones((3, 5)))
    assert model.meter.evaluations == len(counted["g"].points) == 3
    model.curvatures(x, x), model.hessians(x, x, [0])
    assert model.meter.evaluations == len(set(counted["g"].points)) == len(counted["g"].points)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("units", [(1, 1, 1), (1e-12, 1e12, 1), (1e9, 1e-7, 1e-10)])
def test_differences_match_the_tape_in_any_units(units, size):
    a, b, k = units
    problem = bp.Problem(
        variables={"a": bp.Normal(2 * a, 0.3 * a), "b": bp.Normal(0, b)},
        constants={"k": 3 * k},
        responses={"g": f"{size}*(exp(a/{a})*sin(1 + b/{b}) + (k/{k})**2*{a}/a)"},
    )
    exact, called = evaluator_of(problem), evaluator_of(black_box(problem)[0])
    x, scale = np.array([2.0 * a, 0]), np.array([0.3 * a, -b])
    assert_allclose(called.jacobian(x, scale), exact.jacobian(x, scale), rtol=1e-6)
    step = np.array([3.0 * k])
    assert_allclose(called.parameter_jacobian(x, step), exact.parameter_jacobian(x, step), 1e-6)
    assert_allclose(called.curvatures(x, scale), exact.curvatures(x, scale), rtol=1e-5)
    assert_allclose(called.hessians(x, scale, [0]), exact.hessians(x, scale, [0]), rtol=1e-5)


@pytest.mark.parametrize(
    ("box", "slope", "rtol"),
    [
        (bp.BlackBox(lambda a: 1e9 + a), 1, 1e-2),
        (bp.BlackBox(lambda a: float(f"{math.exp(a):.5e}"), precision=1e-6), math.exp(2), 1e-2),
        (bp.BlackBox(lambda a: 3 * a if a <= 2 else math.nan), 3, 1e-7),
    ],
    ids=["offset", "six digits", "edge"],
)
def test_differences_cope_with_rounding_and_edges(box, slope, rtol):
    found = evaluator_of(problem_of(box)).jacobian(np.array([2.0, 1.0]), np.ones(2))
    assert_allclose(found, [[slope, 0]], rtol=rtol)
