"""Threads, forks, memory, and the manual's service."""

import gc
import json
import math
import multiprocessing
import re
import sys
import threading
import tracemalloc
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from cases import clutch, manual_page, short_column

import betapoint as bp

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


def test_the_manuals_service():
    page = manual_page("embedding")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1].replace("=0.5)", "=60)"), names)
    with names["serve"](0) as server:
        thread = threading.Thread(target=server.handle_request)
        thread.start()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{server.server_port}", b'{"h": 30}', 60) as reply:
            assert json.load(reply)["beta"] == bp.form(names["COLUMN"], at={"h": 30}).beta
        thread.join()
