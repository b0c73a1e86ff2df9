"""Threads, forks, C functions, the cost of importing, and the manual's service."""

import ctypes
import ctypes.util
import gc
import json
import math
import multiprocessing
import re
import subprocess
import sys
import threading
import tracemalloc
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cases import changed, clutch, short_column, single
from scipy import LowLevelCallable
from scipy.stats import norm

import betapoint as bp

DOUBLES = ctypes.POINTER(ctypes.c_double)
SHARED = clutch()


def both(seed):
    return bp.form(SHARED).beta, bp.monte_carlo(SHARED, samples=600_000, seed=seed, threads=2).pf


def test_threads_share_a_fresh_problem():
    problem = clutch()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: bp.form(problem, starts=1), range(400)))
    assert all(result == found[0] for result in found)
    assert found[0].limits["y.lower"].beta == pytest.approx(2.907605, abs=1e-6)


def test_threads_share_the_plan_of_a_grid_by_parts():
    variables = {f"x{i}": bp.Normal(1, 0.1) for i in range(40)}
    responses = {"a": "+".join(variables), "b": "+".join(list(variables)[:10])}
    limits = {"a": bp.Limits(upper=41.5), "b": bp.Limits(upper=10.7)}
    problem = bp.Problem(variables=variables, responses=responses, limits=limits)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: bp.full_factorial(problem), range(40)))
    assert all(result == found[0] for result in found)
    assert found[0].responses["a"].std == pytest.approx(0.1 * math.sqrt(40))


@pytest.mark.skipif(sys.platform != "linux", reason="fork is Linux's")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_fork_after_threaded_work():
    here = both(1)
    assert not [t for t in threading.enumerate() if t.name.startswith("betapoint")]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(both, [1]).get(timeout=120) == here


def test_calls_leave_nothing_behind():
    problem = short_column()

    def held_after(calls):
        for k in range(calls):
            bp.form(problem, at={"h": 15 + k / 100}, starts=1)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = held_after(50)
        assert held_after(1000) - before < 8000  # less than one pointer a call
    finally:
        tracemalloc.stop()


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
    numba = pytest.importorskip("numba")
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


def test_importing_loads_no_method():
    code = "import sys, betapoint; print([m for m in sys.modules if m.startswith('betapoint.')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    assert "form" in dir(bp) and not hasattr(bp, "from")


def test_the_manuals_service():
    page = (Path(__file__).parents[1] / "docs" / "embedding.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1].replace("=0.5)", "=60)"), names)
    with names["serve"](0) as server:
        thread = threading.Thread(target=server.handle_request)
        thread.start()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{server.server_port}", b'{"h": 30}', 60) as reply:
            assert json.load(reply)["beta"] == bp.form(names["COLUMN"], at={"h": 30}).beta
        thread.join()
