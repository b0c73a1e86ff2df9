"""A model is not handed a variable on a bound of its support, or beyond one."""

import ctypes
import math
from contextlib import suppress

import numpy as np
import pytest
from scipy import integrate, special, stats

import betapoint as bp
from betapoint._core.transform import Transform

BOUNDED = {
    "uniform": bp.Uniform(2, 3),
    "uniform from 0": bp.Uniform(0, 3),
    "triangular": bp.Triangular(1, 1, 4),
    "truncated": bp.TruncatedNormal(mu=5, sigma=1, lower=4, upper=7),
    "beta": bp.Beta(alpha=0.1, beta=0.1, lower=1000, upper=1001),
    "lognormal": bp.LogNormal(mu=0, sigma=2, lower=100),
    "weibull": bp.Weibull(shape=0.5, scale=1, lower=10),
    "gamma": bp.Gamma(shape=0.03, scale=1, lower=5),
    "exponential": bp.Exponential(5, 2),
    "pearson": bp.Pearson(10, 1, 0.3, 1.3),
    "scipy": stats.arcsine(7, 2),
}
families = pytest.mark.parametrize("variable", BOUNDED.values(), ids=BOUNDED)


def watched(variable, sign=1, **options):
    """A problem, and a function that says whether its model has seen only the support's inside."""
    seen = []
    lower, upper = variable.support() if callable(variable.support) else variable.support
    low, middle, high = variable.ppf([0.05, 0.5, 0.95])

    def g(x, u, d):
        seen.append(x)
        return d + sign * (x - middle) / (high - low) - u

    problem = bp.Problem(
        design={"d": bp.Design(4, 2, 9)},
        variables={"x": variable, "u": bp.Normal(0, 1)},
        responses={"g": bp.BlackBox(g, **options)},
        limits={"g": bp.Limits(lower=0)},
    )
    return problem, lambda: lower < min(seen) and max(seen) < upper


@pytest.mark.parametrize("wrap", [lambda function: function, bp.BlackBox], ids=["plain", "box"])
def test_a_uniform_variable_can_index_a_table(wrap):
    problem = bp.Problem(
        variables={"c": bp.Uniform(0, 3), "u": bp.Normal(0, 1)},
        responses={"g": wrap(lambda c, u: 4 - [0, 1, 2][int(c)] - u)},
        limits={"g": bp.Limits(lower=0)},
    )
    result = bp.analyze(problem)
    assert result.invalid == 0
    assert result.pf == pytest.approx(special.ndtr([-4, -3, -2]).mean(), rel=0.05)


@families
def test_the_transform_stays_inside(variable, level):
    marginal = bp.Problem(variables={"x": variable}, responses={"y": "x"})._start.marginals[0]
    transform, u = Transform([marginal.placement]), np.linspace(-45, 45, 3601)[None]
    for x in (transform.to_x(u), transform.to_x_exactly(u)[0]):
        assert marginal.lower < x.min() <= x.max() < marginal.upper


def test_a_value_that_rounds_onto_a_bound_moves_by_one_number(level):
    transform = Transform([bp.Uniform(1e6, 1e6 + 1)._marginal.placement])
    u = np.array([[-30, -7, 7, 30]])
    expected = np.repeat(np.nextafter([1e6, 1e6 + 1], 1e6 + 0.5), 2).tolist()
    assert transform.to_x(u)[0].tolist() == transform.to_x_exactly(u)[0][0].tolist() == expected


def test_ordinary_samples_of_a_u_shaped_beta_are_all_valid():
    """One in twenty of them is nearer to a bound than the next number is."""
    problem = bp.Problem(
        variables={"x": BOUNDED["beta"]},
        responses={"y": "log(x - 1000) + log(1001 - x)"},
        limits={"y": bp.Limits(upper=math.log(0.09))},
    )
    result = bp.analyze(problem)
    assert result.invalid == 0
    assert result.pf == pytest.approx(1 - 2 * stats.beta.cdf(0.1, 0.1, 0.1), rel=0.03)


@pytest.mark.parametrize(
    "variable",
    [BOUNDED["beta"], bp.LogNormal(mu=-30, sigma=2, lower=1000)],
    ids=["beta", "shifted"],
)
def test_monte_carlo_leaves_its_points_as_they_round(variable):
    """A journal resumes by them."""
    problem = bp.Problem(variables={"x": variable}, responses={"y": "x == 1000"})
    share = bp.monte_carlo(problem, samples=2**16).responses["y"].mean
    half = np.spacing(1000.0) / 2
    rounded = stats.beta.cdf(half, 0.1, 0.1), stats.norm.cdf(math.log(half), -30, 2)
    assert share == pytest.approx(rounded[isinstance(variable, bp.LogNormal)], rel=0.1)


@pytest.mark.parametrize("name", ["beta", "gamma"])
def test_a_function_is_tried_inside(name):
    lower = BOUNDED[name].support[0]

    def y(x):
        if x == lower:
            raise LookupError
        return x

    problem = bp.Problem(variables={"x": BOUNDED[name]}, responses={"y": y})
    assert problem._probes()["x"].min() > lower


@families
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (bp.subset_simulation, {"samples": 300}),
        (bp.sobol_indices, {"samples": 64}),
        (bp.fit_surrogate, {"samples": 12, "beta": 8}),
        (bp.designed_experiment, {"plan": "latin_hypercube"}),
    ],
)
def test_sampling_stays_inside(variable, method, options):
    problem, inside = watched(variable)
    method(problem, **options)
    assert inside()


def test_two_levels_of_an_exponential_stay_inside():
    problem, inside = watched(BOUNDED["exponential"])
    bp.designed_experiment(problem, levels=2)
    assert inside()


def test_a_design_point_near_a_pole(form):
    problem = bp.Problem(
        variables={"x": bp.Uniform(2, 3), "u": bp.Normal(0, 1)},
        responses={"g": "9 + log(3 - x) - u"},
        limits={"g": bp.Limits(lower=0)},
    )
    exact = integrate.quad(lambda t: math.exp(-t) * special.ndtr(t - 9), 0, 60)[0]
    result = bp.analyze(form(problem))
    assert (result.invalid, result.pf) == (0, pytest.approx(exact, rel=0.05))


def test_a_limit_on_a_bound_is_never_broken():
    problem = bp.Problem(
        variables={"x": BOUNDED["beta"]}, responses={"y": "x"}, limits={"y": {"upper": 1001}}
    )
    assert bp.analyze(problem, max_evaluations=20_000).pf == 0


def test_the_bounds_are_still_the_ends():
    variable = bp.Uniform(2, 3)
    assert variable.ppf([0, 1]).tolist() == variable.isf([1, 0]).tolist() == [2, 3]
    problem = bp.Problem(variables={"x": variable}, responses={"y": bp.BlackBox(lambda x: x)})
    extremes = bp.worst_case(problem).ranges["y"]
    assert (extremes.least, extremes.greatest) == (2, 3)


@pytest.mark.parametrize(
    "variable", [bp.Uniform(2, 2), bp.LogNormal(2, 0), bp.Uniform(2, np.nextafter(2, 3))]
)
def test_a_support_with_no_inside_is_not_left(variable, level):
    transform, u = Transform([variable._marginal.placement]), np.array([[-40.0, -3, 0, 3, 40]])
    assert {*transform.to_x(u)[0], *transform.to_x_exactly(u)[0][0]} == set(variable.support)


@families
@pytest.mark.parametrize(("sign", "precision"), [(1, 1e-15), (-1, 1e-4)])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (bp.form, {"sensitivities": True}),
        (bp.sorm, {}),
        (bp.inverse_form, {"beta": 9}),
        (bp.taylor, {"cross_terms": True}),
        (bp.line_sampling, {"samples": 10}),
        (bp.classify_factors, {}),
        (bp.six_sigma, {"minimize": "d", "level": 2, "check": False}),
        (bp.gradient_index, {"response": "g", "check": False}),
    ],
)
def test_differences_stay_inside(variable, sign, precision, method, options):
    problem, inside = watched(variable, sign, precision=precision)
    with suppress(bp.ConvergenceError):  # these shapes are hard on a search
        method(problem, **options)
    assert inside()


@pytest.mark.parametrize("shape", [0.5, 0.03, 1e-4], ids=["as usual", "shorter", "one side"])
def test_differences_near_a_bound_are_exact_for_a_quadratic(shape):
    variables = {"x": bp.Gamma(shape=shape, scale=1), "u": bp.Normal(0, 1)}
    box = bp.BlackBox(lambda x, u: 3 * math.sqrt(x) ** 2 + x * x + x * u, precision=1e-6)
    result = bp.taylor(bp.Problem(variables=variables, responses={"y": box}), cross_terms=True)
    first, second, third, fourth = np.cumprod(shape + np.arange(4))  # the moments of x about 0
    mean = 3 * first + second
    std = math.sqrt(10 * second + 6 * third + fourth - mean**2)
    assert (result.responses["y"].mean, result.responses["y"].std) == pytest.approx((mean, std))


def test_a_c_function_is_differenced_inside():
    seen = []

    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)
    def g(x, u):
        seen.append(x)
        return 3 - u + (x - 1e15)

    # So narrow beside its size that a step is half of a scale, and the scale exceeds the width.
    variables = {
        "x": bp.Beta(alpha=0.1, beta=0.1, lower=1e15, upper=1e15 + 2),
        "u": bp.Normal(0, 1),
    }
    problem = bp.Problem(variables=variables, responses={"g": g}, limits={"g": {"lower": 0}})
    with suppress(bp.ConvergenceError):
        bp.form(problem)
    assert 1e15 < min(seen) < max(seen) < 1e15 + 2
