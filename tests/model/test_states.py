import inspect
import math
import multiprocessing
import pickle
import re
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from cases import evaluator_of

import betapoint as bp
from betapoint.compiler.graph import plain_evaluator


def one_state(equation, start, mean):
    return bp.Problem(
        variables={"x": bp.Normal(mean, 1)}, states={"z": start}, equations=[equation]
    )


def both_ways(problem, x):
    """The first response by blocks, which must agree with it point by point."""
    model = evaluator_of(problem)
    x = np.atleast_2d(x).astype(float)
    y = model.values(x)
    np.testing.assert_allclose(y.T, [model.value(p.copy()) for p in x.T], rtol=1e-11)
    return y[0]


def twins(margin="y + w/4"):
    """One problem with y = sqrt(a*b*t) and w = log(c + y), as states and as formulas."""
    shared = {
        "design": {"t": bp.Design(2, 1, 4), "m": bp.Design(3, 2, 4)},
        "variables": {
            "a": bp.Normal("m", 0.2),
            "b": bp.LogNormal(2, 0.15),
            "c": bp.Normal(2, 0.1),
            "d": bp.Normal(0, 0.02),
            "e": bp.Normal(1, 0.01),
            "f": bp.Normal(1, 0.01),
        },
        "limits": {"g": bp.Limits(3.4, 4.6)},
    }
    responses = {"s": margin, "g": "(s + d)*e/f", "cost": "t + m**2/9"}
    implicit = bp.Problem(
        **shared,
        states={"y": "t", "w": 0},
        equations=["y**2 + exp(w) = a*b*t + c + y", lambda w, c, y: np.exp(w) - c - y],
        responses=responses,
    )
    solved = {"y": "sqrt(a*b*t)", "w": "log(c + sqrt(a*b*t))"}
    closed = f"{solved['y']} + {solved['w']}/4"
    if not isinstance(margin, str):
        closed = bp.BlackBox(lambda a, b, c, t: (y := math.sqrt(a * b * t)) + math.log(c + y) / 4)
    return implicit, bp.Problem(**shared, responses=responses | {"s": closed})


METHODS = [
    name
    for name in bp.__all__
    if inspect.isfunction(getattr(bp, name))
    and next(iter(inspect.signature(getattr(bp, name)).parameters)) == "problem"
]
OPTIONS = {
    "trade_off": {"minimize": "cost", "beta": [1, 2]},
    "fit_surrogate": {"surrogate": "response_surface"},
    "allocate_tolerances": {"cost": "cost", "min_yield": 0.9},
    "gradient_index": {"response": "g", "target": 4},
    "taguchi": {"response": "g", "target": 4},
    "rbdo": {"minimize": "cost", "beta": 2},
    "analyze": {"rtol": 0.2},
    "monte_carlo": {"samples": 20_000},
    "subset_simulation": {"samples": 2000},
    "importance_sampling": {"samples": 2000},
    "line_sampling": {"samples": 100},
    "sobol_indices": {"samples": 1024},
    "inverse_form": {"beta": 2},
    "profile": {"response": "g", "levels": [3.5, 4.2]},
    "optimize": {"minimize": "cost"},
    "six_sigma": {"minimize": "cost", "k": 2},
}


def numbers(item, path=""):
    if isinstance(item, dict | list):
        pairs = item.items() if isinstance(item, dict) else enumerate(item)
        return {k: v for key, part in pairs for k, v in numbers(part, f"{path}.{key}").items()}
    return {path: item} if isinstance(item, float) else {}


def assert_alike(name, problems):
    results = [getattr(bp, name)(problem, **OPTIONS.get(name, {})) for problem in problems]
    assert results[0].status == results[1].status
    assert bool(results[0].invalid) == bool(results[1].invalid)
    found, wanted = (numbers(result.to_dict()) for result in results)
    # Only a single tape has its extremes proved, and only g has them at a single point.
    wanted = {
        k: v for k, v in wanted.items() if not re.search(r"\.bounds|ranges\.(s|cost)\..*_at", k)
    }
    assert wanted
    assert {key: found.get(key) for key in wanted} == pytest.approx(wanted, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_agrees_with_the_explicit_twin(name):
    assert_alike(name, twins())


@pytest.mark.parametrize("name", ["form", "full_factorial", "optimize"])
def test_a_black_box_may_use_states(name):
    assert_alike(name, twins(bp.BlackBox(lambda y, w: y + w / 4)))


def test_a_design_on_surrogates_keeps_the_states():
    implicit, explicit = twins(bp.BlackBox(lambda y, w: y + w / 4))[0], twins()[1]
    found = bp.rbdo(implicit, minimize="cost", beta=2, surrogate="kriging", check=False)
    wanted = bp.rbdo(explicit, minimize="cost", beta=2, check=False)
    assert found.objective == pytest.approx(wanted.objective, rel=0.01)


def test_derivatives_are_exact():
    found, wanted = (evaluator_of(problem, at={"t": 3.5}) for problem in twins())
    x = np.array([2.5, 2.2, 1.9, 0.1, 1.1, 0.9])
    for name in ("jacobian", "parameter_jacobian", "curvatures"):
        np.testing.assert_allclose(
            getattr(found, name)(x, x), getattr(wanted, name)(x, x), rtol=1e-11, atol=1e-14
        )
    np.testing.assert_allclose(
        found.hessians(x, x, [2, 1, 0]), wanted.hessians(x, x, [2, 1, 0]), rtol=1e-11, atol=1e-14
    )
    assert found.meter.evaluations == 1


@pytest.mark.parametrize(
    "law",
    [
        "sqrt(z)",
        "exp(z)",
        "log(z)",
        "log10(z)",
        "sin(z)",
        "cos(z)",
        "tan(z)",
        "asin(z)",
        "acos(z)",
        "atan(z)",
        "sinh(z)",
        "cosh(z)",
        "tanh(z)",
        "z**1.7",
        "3**z",
        "1/z",
        "-z",
        "abs(z)",
        "atan2(z,2)",
        "atan2(2,z)",
        "hypot(z,1)",
        "hypot(1,2*z)",
        "min(z,9)",
        "max(0,z)",
        "where(z>0,z**3,sqrt(-z))",
    ],
)
def test_a_block_inverts_each_function(law):
    problem = one_state(f"{law} = {law.replace('z', 'x')}", 0.45, 0.5)
    x = np.linspace(0.3, 0.7, 9)
    np.testing.assert_allclose(both_ways(problem, x), x, rtol=1e-12)
    setup, step = problem._model._states._steps
    held = plain_evaluator(setup).value(np.array([0.5001]))
    assert plain_evaluator(step).value(np.r_[0.5, 0, 1, held])[0] == pytest.approx(0.5001, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("start", [0, 1])
def test_units_do_not_matter(unit, start):
    problem = bp.Problem(
        variables={"x": bp.Normal(2, 0.5)},
        states={"z": start, "w": 0},
        equations=[f"z**3 = x*{unit**3}", f"w*{unit} = z/{unit}"],
        responses={"y": f"w*{unit}"},
    )
    x = np.linspace(0.01, 9, 30)
    np.testing.assert_allclose(both_ways(problem, x), np.cbrt(x), rtol=1e-13)


def test_points_stay_on_the_nominal_branch():
    x = np.linspace(-0.999, 0.999, 101)
    np.testing.assert_allclose(
        both_ways(one_state("sin(z) = x", 1.4, 0.98), x), np.arcsin(x), atol=1e-13
    )
    x = np.geomspace(1e-6, 1e6, 30)
    np.testing.assert_allclose(both_ways(one_state("z**2 = x", -1, 2), x), -np.sqrt(x), rtol=1e-13)


def test_past_the_end_of_the_branch_there_is_no_answer():
    x = np.linspace(-3, 1, 401)
    z = both_ways(one_state("z**3 - z = x", 1, 0), x)
    exists = x > -2 / 27**0.5
    assert np.array_equal(np.isfinite(z), exists)
    assert z[exists].min() > 3**-0.5


def test_kinks_jumps_and_poles_are_crossed():
    x = np.linspace(-3, 3, 40)
    for equation, wanted in {
        "max(z, 1000*z) = x": np.minimum(x, x / 1000),
        "z**3 = where(x > 0, 1, -8)": np.where(x > 0, 1, -2),
        "x*z = 1": 1 / x,
    }.items():
        np.testing.assert_allclose(both_ways(one_state(equation, 1, 1), x), wanted, rtol=1e-13)


def test_a_point_without_a_solution_is_invalid():
    problem = bp.Problem(
        variables={"x": bp.Normal(1, 1)},
        states={"z": 1},
        equations=["z**2 - x"],
        limits={"z": {"upper": 100}},
    )
    result = bp.monte_carlo(problem, samples=4000)
    assert result.invalid / 4000 == result.pf == pytest.approx(0.1587, abs=0.02)


def test_a_start_that_is_a_formula_picks_the_branch_of_each_design():
    problem = bp.Problem(constants={"s": 1}, states={"z": "s"}, equations=["z**2 = 4"])
    assert evaluator_of(problem, at={"s": -1}).value(np.empty(0)) == pytest.approx([-2])


def test_order_threads_and_processes_change_nothing():
    problem = twins()[0]
    x = problem._start.transform.to_x(3 * np.random.default_rng(0).normal(size=(6, 700)))
    model = evaluator_of(problem)
    assert np.array_equal(model.values(x), model.values(x[:, ::-1])[:, ::-1])
    wanted = bp.monte_carlo(problem, samples=100_000, threads=1)
    assert bp.monte_carlo(pickle.loads(pickle.dumps(problem)), samples=100_000, threads=3) == wanted
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert bp.monte_carlo(problem, samples=100_000, executor=pool) == wanted


def test_the_model_knows_what_the_states_depend_on():
    model = twins()[0]._model
    assert model.uses(["s"]).tolist() == [True] * 3 + [False] * 3 + [True, False]
    assert not model.rough
    assert one_state("z*abs(z) = x", 1, 1)._model.rough == {"z"}


@pytest.mark.parametrize(
    ("states", "equations", "message"),
    [
        ({"z": 1}, [], "equations: there must be one for each state, got 0 for 1"),
        ({"z": 1}, "z - x", "equations must be a list"),
        ({"z": 1}, ["z == x"], "equation 1: write an equation with a single ="),
        ({"z": 1}, {"law": "z = xx"}, 'equations.law: unknown name "xx"'),
        ({"z": 1}, ["x - 1"], "equation 1: it has no state"),
        ({"z": 1, "w": 1}, ["z - x", "z - 1"], "states.w: it is in no equation"),
        ({"z": 1, "w": 1}, ["z + w - x", "(z + w - x)/3"], "singular .* nothing fixes z, w"),
        ({"z": 1}, ["z**2 + x"], "equation 1: no solution was found at the nominal point"),
        ({"z": -1}, ["log(z) - x"], "equation 1: it has no finite value"),
        ({"z": "z"}, ["z - x"], "states.z: a start cannot depend on a state"),
        ({"z": "log(-x)"}, ["z - x"], "states.z: the start is nan"),
        ({"x": 1}, ["x - 1"], "states.x: the name is already used in variables"),
        ({"box": 1}, ["box - 1"], "responses.box: the name is already used in states"),
        ({"z": 1}, ["z - box"], "equation 1: it depends on box, which is called"),
        ({"z": 1}, [bp.BlackBox(abs)], "equation 1: an equation is a formula"),
        (
            {"z": 1},
            [lambda z: float(f"{z}")],
            "equation 1: the function cannot be traced: it reads",
        ),
    ],
)
def test_wrong_equations_are_refused(states, equations, message):
    with pytest.raises(bp.ProblemError, match=message):
        bp.Problem(
            variables={"x": bp.Normal(1, 1)},
            states=states,
            equations=equations,
            responses={"box": bp.BlackBox(lambda x: x)},
        )


def test_a_study_has_states(tmp_path):
    path = tmp_path / "root.toml"
    path.write_text("""
        variables.x = { dist = "normal", mean = 4, std = 1 }
        states.z = 1
        equations.root = "z^2 = x"
        limits.z = { lower = 1 }
    """)
    assert bp.form(bp.load(path)).beta == pytest.approx(3)
