"""C functions as responses."""

import ctypes
import ctypes.util
import math
import threading

import pytest
from cases import changed, single
from scipy import LowLevelCallable
from scipy.stats import norm

import betapoint as bp

DOUBLES = ctypes.POINTER(ctypes.c_double)


def test_function_of_the_c_library():
    hypot = ctypes.CDLL(ctypes.util.find_library("m")).hypot
    hypot.argtypes, hypot.restype = [ctypes.c_double] * 2, ctypes.c_double
    formula = single("hypot(a, b)", None, 7, a=bp.Normal(3, 1), b=bp.Normal(4, 1))
    problem = changed(formula, responses={"g": LowLevelCallable(hypot)})
    result = bp.monte_carlo(problem, threads=2)
    assert (result.pf, result.evaluated_as) == (bp.monte_carlo(formula).pf, {"g": "native"})
    assert result == bp.monte_carlo(problem, threads=1)
    assert bp.form(problem).beta == pytest.approx(2)


def test_array_and_data():
    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, DOUBLES, ctypes.c_void_p)
    def margin(n, x, data):
        return ctypes.cast(data, DOUBLES)[0] * x[0] - x[n - 1]

    gain = ctypes.c_double(2)
    pointer = LowLevelCallable(margin, ctypes.cast(ctypes.pointer(gain), ctypes.c_void_p))
    problem = changed(single("x", x=bp.Normal(5, 1)), responses={"g": pointer}, constants={"c": 4})
    assert bp.form(problem, starts=1).pf == pytest.approx(norm.sf(3))
    assert bp.form(problem, starts=1, at={"c": 6}).beta == pytest.approx(2)


def test_c_functions_that_feed_each_other_match_the_formula():
    kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, DOUBLES)
    first, second = kind(lambda n, x: x[0] * x[1] * x[2]), kind(lambda n, x: x[0] ** 2)
    given = {
        "variables": {"a": bp.LogNormal(2, 0.2), "b": bp.Gumbel(3, 0.5)},
        "constants": {"c": 1.5},
        "limits": {"g": bp.Limits(lower=0), "q": bp.Limits(upper=7)},
    }
    formula = bp.Problem(responses={"p": "a*b*c", "q": "a**2", "g": "21 - p - q"}, **given)
    native = bp.Problem(responses={"p": first, "q": second, "g": "21 - p - q"}, **given)
    assert bp.form(native).pf == pytest.approx(bp.form(formula).pf, rel=1e-4)
    assert bp.sorm(native).pf == pytest.approx(bp.sorm(formula).pf, rel=1e-3)
    sampled, expected = (bp.monte_carlo(one, samples=3000) for one in (native, formula))
    assert (sampled.pf, sampled.evaluations) == (expected.pf, 3000)
    assert sampled.responses["g"].std == pytest.approx(expected.responses["g"].std, rel=1e-12)


@pytest.mark.parametrize(
    ("function", "upper", "beta"),
    [(lambda x: 1e10 + x, 1e10 + 2, 2), (lambda x: x if x >= 0 else math.nan, 1.5, 1.5)],
    ids=["a change that drowns in rounding", "no value on one side"],
)
def test_a_doubtful_difference_of_a_c_function_is_taken_again_with_care(function, upper, beta):
    calls = []
    kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)
    problem = single(kind(lambda x: calls.append(x) or function(x)), None, upper, x=bp.Normal(0, 1))
    result = bp.form(problem, starts=1)
    assert (result.beta, result.evaluations) == (pytest.approx(beta, abs=1e-4), len(calls))


def test_a_c_function_is_not_handed_what_has_no_value_and_obeys_the_budget():
    numba = pytest.importorskip("numba", reason="Numba is in the bench extra")
    one = numba.cfunc("float64(float64)")(lambda root: 1.0)
    problem = bp.Problem(
        variables={"x": bp.Normal(0, 1)},
        responses={"root": "sqrt(x)", "g": one},
        limits={"g": bp.Limits(lower=0)},
    )
    assert bp.monte_carlo(problem, samples=1000, sampling="descriptive").pf == 0.5
    with pytest.raises(bp.ConvergenceError, match="max_evaluations"):
        bp.form(problem, max_evaluations=1)


@pytest.mark.parametrize(
    ("types", "message"),
    [((ctypes.c_int, ctypes.c_double), "must be"), ((ctypes.c_double,) * 3, "takes 2 values")],
)
def test_wrong_signature(types, message):
    with pytest.raises(bp.ProblemError, match=f"responses.g: .*{message}"):
        single(ctypes.CFUNCTYPE(*types)(math.hypot), x=bp.Normal(0, 1))


def test_numba_cfunc_by_names():
    numba = pytest.importorskip("numba", reason="Numba is in the bench extra")
    margin = numba.cfunc("float64(float64, float64)")(lambda S, R: R - S)
    problem = single(margin, R=bp.Normal(10, 3), unused=bp.Normal(0, 1), S=bp.Normal(0, 4))
    assert bp.form(problem).beta == pytest.approx(2)


@pytest.mark.parametrize("threads", [1, 2])
def test_cancelling_stops_a_c_function_within_its_chunk(threads):
    cancel, calls = threading.Event(), []

    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)
    def function(x):
        calls.append(x)
        cancel.set()
        return x

    problem = single(function, x=bp.Normal(3, 1))
    with pytest.raises(bp.ConvergenceError, match="cancelled"):
        bp.monte_carlo(problem, samples=10**7, cancel=cancel, threads=threads)
    assert 0 < len(calls) < 100_000  # a chunk has 524,288
