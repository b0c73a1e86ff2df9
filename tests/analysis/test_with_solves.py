"""Each method that looks inside a model, on one whose solve has a pivot that goes bad.

With A = [[p, 1], [1, q]] and b = [x, y], the first unknown is (q*x - y)/(p*q - 1), so a formula
gives the same model without a solve. The nominal p is 4, and the tests reach p = 0.
"""

import numpy as np
from cases import structures
from pytest import approx, raises

import betapoint as bp
from betapoint.compiler.graph import Graph
from betapoint.compiler.linear import solve
from betapoint.model.compiled import Compiled


def twins(extra="", **parts):
    graph = Graph()
    p, q, x, y = map(graph.input, "pqxy")
    matrix = {(0, 0): p, (0, 1): graph.literal(1.0), (1, 0): graph.literal(1.0), (1, 1): q}
    root = solve(graph, matrix, [[x, y]], np.array([[4.0, 1], [1, 3]]))[0][0][0]
    parts["variables"] = {"x": bp.Normal(1, 0.1), "y": bp.Normal(1, 0.2)} | parts["variables"]
    return [
        bp.Problem(
            responses={"u": u, "g": "u" + extra}, limits={"g": bp.Limits(upper=0.6)}, **parts
        )
        for u in (Compiled(graph, [root], {"u": None}), "(q*x - y)/(p*q - 1)")
    ]


def test_form_for_many_parameter_values():
    problems = twins(variables={"q": bp.Normal(3, 0.1)}, constants={"p": 4})
    at = {"p": np.array([4, 0, 1e-17, 3, -1, 4])}
    found, expected = (bp.form(problem, at=at) for problem in problems)
    assert found.beta == approx(expected.beta, rel=1e-7)


def test_a_grid_with_more_axes_than_a_block():
    variables = {f"z{k}": bp.Normal(0, 0.1) for k in range(5)}
    variables |= {"p": bp.Normal(0, 0.01), "q": bp.Normal(3, 0.1)}
    problems = twins(" + z0 + z1 + z2 + z3 + z4", variables=variables)
    found, expected = (bp.full_factorial(problem).responses["g"] for problem in problems)
    assert (found.mean, found.std) == approx((expected.mean, expected.std), rel=1e-12)


def test_the_worst_case_is_certified_across_a_zero_pivot():
    problems = twins(variables={"p": bp.Uniform(-0.1, 0.1)}, constants={"q": 3})
    found, expected = (bp.worst_case(problem).ranges["g"] for problem in problems)
    assert (found.least, found.greatest) == approx((expected.least, expected.greatest))
    assert found.certified


def test_a_response_of_states():
    parts = {"variables": {"r": bp.Normal(0, 0.02)}, "constants": {"q": 3}, "states": {"p": 0}}
    problems = twins(" + 1.5", equations=["p + p**3 = r"], **parts)
    for method in (bp.sorm, lambda problem: bp.monte_carlo(problem, samples=2000)):
        found, expected = map(method, problems)
        assert 0 < found.pf == approx(expected.pf, rel=1e-6)


def test_a_grid_that_would_take_days_is_refused():
    problem = bp.Problem(variables=structures.FRAME, responses={"y": structures.frame_drift})
    with raises(bp.ProblemError, match=r"3\^22"):
        bp.full_factorial(problem, deadline=2)


def test_the_worst_sag_is_not_said_to_be_infinite():
    """It grows with each load, and falls with each stiffness."""
    problem = bp.Problem(variables=structures.TRUSS, responses={"y": structures.truss_sag})
    result = bp.worst_case(problem)
    worst = structures.truss_sag(1.47e11, 1.47e11, 1.4e-3, 0.7e-3, np.full(6, 7.25e4))
    assert result.ranges["y"].greatest == approx(worst)
    assert "linear solve" in result.warnings[0]
