"""What all the design methods share."""

import inspect

import pytest
from cases import changed, warned
from cases.designs import wall

import betapoint as bp

CALLS = [
    (bp.optimize, {"minimize": "t"}),
    (bp.six_sigma, {"minimize": "t", "k": 2}),
    (bp.rbdo, {"minimize": "t", "beta": 2, "strategy": "ria"}),
    (bp.trade_off, {"minimize": "t", "beta": [2]}),
    (bp.maximize_yield, {}),
    (bp.center_design, {}),
    (bp.allocate_tolerances, {"cost": "t", "min_yield": 0.9, "samples": 200}),
    (bp.gradient_index, {"response": "y"}),
    (bp.allowable_load, {}),
]
every = pytest.mark.parametrize(("method", "options"), CALLS, ids=[m.__name__ for m, _ in CALLS])


@pytest.mark.parametrize("method", dict(CALLS))
def test_the_shared_options_have_one_default(method):
    shared = {"starts": 1, "anneal": False, "check": None, "seed": 0}
    parameters = inspect.signature(method).parameters
    assert {name: parameters[name].default for name in shared} == shared


@every
def test_a_fresh_seed_is_kept_and_repeats_the_result(method, options):
    options = options | {"starts": 2, "check": False}
    result = method(wall(), seed=None, **options)
    assert result == method(wall(), seed=result.seed, **options)


@every
def test_the_models_own_warnings_outlast_the_search(method, options):
    calls = []

    def fails_once(x):
        calls.append(x)
        if len(calls) == 12:
            raise ValueError("no licence")
        return x

    problem = changed(wall(), responses={"y": bp.BlackBox(fails_once)})
    result = method(problem, starts=5, check=False, **options)
    assert warned(result, "no licence")


def test_the_history_runs_through_the_rounds_of_a_correction():
    result = bp.six_sigma(wall(), minimize="t", k=1, correct=True, check=50_000)
    assert (result.history[0].design, result.history[-1].design) == ({"t": 9}, result.design)
