"""Holds a function's compiled values to its own."""

import math

import numpy as np

import betapoint as bp
from cases.tools import evaluator_of


def points(count, seed=0, size=200):
    """Standard normal ones, then some in the far tails, then some on whole and half numbers."""
    rng = np.random.default_rng(seed)
    near, far = rng.normal(size=(count, size)), rng.normal(0, 8, (count, size // 2)).clip(-30, 30)
    return np.c_[near, far, rng.integers(-6, 7, (count, size // 2)) / 2]


def problem_of(function, **more):
    """On the standard normals a, b and c, and an array x of four."""
    variables = {name: bp.Normal(0, 1) for name in "abc"} | {"x": bp.Normal(0, 1, size=4)}
    return bp.Problem(variables=variables, responses={"g": function}, **more)


def own_values(function, x, size):
    """By real calls, with NaN where it raises or is not real."""
    wanted = function.__code__.co_varnames[: function.__code__.co_argcount]
    rows = []
    for a, b, c, *rest in x.T.tolist():
        given = {"a": a, "b": b, "c": c, "x": np.array(rest)}
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(function(**{k: given[k] for k in wanted if k in given}), complex)
        except (ValueError, ArithmeticError):
            value = np.array(math.nan, complex)
        rows.append(np.broadcast_to(np.where(value.imag, math.nan, value.real), size))
    return np.transpose(rows)


def assert_faithful(function, mode="traced", x=None, rtol=1e-10):
    problem = problem_of(function)
    assert set(problem._model.modes.values()) == {mode}, problem
    x = points(7) if x is None else x
    found = evaluator_of(problem).values(x)
    expected = own_values(function, x, len(found))
    found, expected = (np.where(np.isfinite(y), y, math.nan) for y in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=rtol)
    assert np.isfinite(expected).any()
    return problem
