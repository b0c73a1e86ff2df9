"""Arrays in the methods' options, in solvers and studies, and in what is shown."""

import csv
import ctypes
import math
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import changed, example_path, warned
from numpy.testing import assert_allclose

import betapoint as bp
from betapoint.cli import main
from betapoint.study.exports import methods

LOADS = np.array([10.0, 20, 30])


def bars(margin="a - S"):
    """Each bar holds with beta = (a - load)/std, and the stds are 1, 2 and 3."""
    return bp.Problem(
        design={"a": bp.Design(50, 1, 99, size=3)},
        constants={"L": [1, 2, 3]},
        variables={"S": bp.Normal(LOADS, cv=0.1)},
        responses={"g": margin},
        limits={"g": bp.Limits(lower=0)},
    )


@pytest.fixture(params=["formula", "black box"])
def problem(request):
    return bars() if request.param == "formula" else bars(bp.BlackBox(lambda a, S: a - S))


@pytest.mark.parametrize(
    ("beta", "expected"),
    [
        ({"g": 2}, [2, 2, 2]),
        ({"g": [1, 2, 3]}, [1, 2, 3]),
        ({"g[1]": 3, "g.lower": 2, "g": 1}, [2, 3, 2]),
        ({"g": 1, "g[2]": {"lower": 3}}, [1, 1, 3]),
    ],
)
def test_targets_by_array_and_by_element(problem, beta, expected):
    result = bp.rbdo(problem, minimize="sum(L*a)", beta=beta, check=False)
    assert_allclose(result.design["a"], LOADS * (1 + 0.1 * np.array(expected)), rtol=1e-4)
    again = bp.form(problem, at=result.design)
    assert_allclose([item.beta for item in again.limits["g.lower"]], expected, rtol=1e-3)
    assert list(result.to_dict()["design"]) == ["a[0]", "a[1]", "a[2]"]


@pytest.mark.parametrize(
    ("options", "objective"),
    [
        ({"minimize": "sum(std(g)) + sum(mean(g))"}, 6 + 18),
        ({"minimize": "mean(g[-1]) + mean(a) + sum(mean(g[:1]))"}, 9 + 26 + 3),
        ({"objectives": {"g": {"target": 9}}}, 1 + 4 + 9),
        ({"objectives": {"g": [{"target": t} for t in (2, 7, 9)]}}, 1 + 1 + 4 + 9),
    ],
)
def test_statistics_of_arrays_in_objectives(problem, options, objective):
    result = bp.six_sigma(problem, k=3, check=False, **options)
    assert result.objective == pytest.approx(objective, rel=1e-4)


def test_an_array_where_one_number_is_needed(problem):
    with pytest.raises(bp.ProblemError, match="must give one number, and gives an array of 3"):
        bp.optimize(problem, minimize="g")
    with pytest.raises(bp.ProblemError, match=re.escape('Name one of its elements, as "g[0]"')):
        bp.profile(problem, response="g")


def test_an_element_as_the_response(problem):
    assert bp.profile(problem, response="g[1]", levels=[30]).cdf == pytest.approx([0.5])


def test_options_by_variable(problem):
    found = bp.allowable_load(problem, scales={"S": [1, 1, 5]}, at={"a": 50}, check=False)
    assert found.objective == pytest.approx(4)
    kinds = bp.classify_factors(problem, noise=["S"]).factors["S"]
    assert [item.kind for item in kinds] == ["noise"] * 3
    with pytest.raises(bp.ProblemError, match=r"start\.S needs 3 values, got 2"):
        bp.form(problem, start={"S": [1, 2]})
    levels = {"a": [40, 60], "a[0]": [20, 30]}
    factors = bp.taguchi(problem, response="g[0]", target="larger", levels=levels).factors
    assert [item.levels for item in factors["a"]] == [(20, 30), (40, 60), (40, 60)]
    levels = {"S": [[0, 2], [0, 4], [0, 6]]}
    found = bp.designed_experiment(problem, levels=levels).responses["g"]
    assert [item.mean for item in found] == pytest.approx([49, 48, 47])


@pytest.mark.parametrize(
    "cost",
    [
        "sum([1, 8]/t)",
        {"t": "sum([1, 8]/t)"},
        {"t": "[1, 8]/t"},
        {"t": {"model": "power", "factor": [1, 8], "exponent": 1}},
        {"t[1]": "8/t[1]", "t": "1/t"},
    ],
)
def test_the_cost_of_an_array_of_tolerances(cost):
    problem = bp.Problem(
        design={"t": bp.Design(0.1, 0.01, 2, size=2)},
        variables={"x": bp.Normal(nominal=0, tolerance="t")},
        responses={"gap": "sum(x)"},
        limits={"gap": bp.Limits(-(5**0.5), 5**0.5)},
    )
    result = bp.allocate_tolerances(problem, cost=cost, min_yield=math.erf(3 / 2**0.5), check=False)
    # By Lagrange, each tolerance goes as the cube root of its factor.
    assert_allclose(result.design["t"], [1, 2], rtol=2e-3)


def test_surrogates_of_elements(problem, tmp_path):
    options = {"surrogate": "response_surface", "at": {"a": 50}, "save": tmp_path}
    bp.fit_surrogate(problem, responses=["g"], **options)
    fits = {f"g[{i}]": bp.ResponseSurface.load(tmp_path / f"g[{i}].json") for i in range(3)}
    assert fits["g[1]"].predict({"S": [10, 21, 30]}) == pytest.approx(29)
    assert_allclose(fits["g[1]"].predict({"S": [[10, 21, 30], [10, 19, 30]]}), [29, 31])
    refitted = bp.Problem(variables=problem.variables, responses=fits | {"sum": "sum(g)"})
    assert bp.taylor(refitted).responses["sum"].std == pytest.approx(14**0.5)


def test_a_design_on_a_surrogate_of_an_array():
    problem = bars(bp.BlackBox(lambda a, S: a - S))
    result = bp.rbdo(problem, minimize="sum(a)", beta=2, surrogate="kriging", check=False)
    assert_allclose(result.design["a"], 1.2 * LOADS, rtol=5e-3)


def test_samples_as_csv(problem, tmp_path):
    result = bp.write_samples(tmp_path / "x.csv", problem, samples=30)
    header, *rows = csv.reader((tmp_path / "x.csv").read_text("utf-8-sig").splitlines())
    assert header == ["S[0]", "S[1]", "S[2]", "g[0]", "g[1]", "g[2]"]
    assert_allclose(np.array(rows, dtype=float).reshape(30, 2, 3).sum(axis=1), 50)
    assert result.evaluations == 30


def test_a_c_function_takes_the_elements_in_order():
    kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))
    problem = bars(kind(lambda n, x: n + x[1] + 100 * x[8]))
    assert bp.taylor(problem, order=1).responses["g"].mean == 9 + 20 + 300


DOUBLING = "import json, sys; print(json.dumps({'y': [2*x for x in json.load(sys.stdin)['x']]}))"


@pytest.mark.parametrize("outputs", [["y"], ["y[:2]"], ["y[0]", "y[1]"]])
def test_a_solver_reads_and_writes_lists(outputs, tmp_path):
    def run():
        command = [sys.executable, "-S", "-c", DOUBLING]
        solver = bp.Solver(command=command, outputs=outputs, journal=tmp_path / "runs.sqlite")
        problem = bp.Problem(variables={"x": bp.Normal([1, 2], 1)}, solver=solver)
        return bp.taylor(problem, order=1)

    for result in (run(), run()):
        assert [item.mean for item in result.responses["y"]] == [2, 4]
    assert warned(result, "supplied")


def test_elements_in_a_template(tmp_path):
    (tmp_path / "deck").write_text("y[0] = {{x[1]}}\ny[1] = {{ x[0]:.3f }}\n")
    solver = bp.Solver(command=["cat", "{input}"], outputs=["y[:2]"], template=tmp_path / "deck")
    problem = bp.Problem(
        variables={"x": bp.Normal([1, 2], 0)}, solver=solver, responses={"d": "y[0] - y[1]"}
    )
    assert bp.monte_carlo(problem, samples=2).responses["d"].mean == 1


def test_a_solver_is_not_run_to_learn_a_size(tmp_path):
    solver = bp.Solver(command=["touch", str(tmp_path / "ran")], outputs=["y"])
    with pytest.raises(bp.ProblemError, match=re.escape('write its size in outputs: "y[:')):
        bp.Problem(variables={"x": bp.Normal(0, 1)}, solver=solver, responses={"top": "max(y)"})
    assert not (tmp_path / "ran").exists()


def test_arrays_in_a_study(tmp_path, capsys):
    (tmp_path / "parts.csv").write_text("1\n2\n3\n")
    (tmp_path / "study.toml").write_text("""
        constants.k = [1, 2]
        design.d = { start = [3, 4], lower = 0 }
        [variables]
        m = { data = "parts.csv", fit = "normal", size = 2 }
        x = [{ dist = "normal", mean = "d[0]", std = 1 }, { dist = "exponential", mean = 1 }]
        [correlation]
        m[0].m[1] = 0.5
        [responses]
        y = "k*m + x"   # x[0] is normal
        [limits.y[0]]
        upper = 9
        [[run]]
        method = "form"
        at = { d[0] = 5 }
        [[run]]
        method = "taylor"
        at = { k = [2, 2] }
    """)
    problem = bp.load(tmp_path / "study.toml")
    assert problem.correlation == {("m[0]", "m[1]"): 0.5}
    assert bp.form(problem).beta == pytest.approx(4 / 2**0.5)
    assert main(["run", str(tmp_path / "study.toml")]) == 0
    assert re.search(r"k\[0\] +1 +2\n", capsys.readouterr().out)


def test_check_shows_alike_elements_in_one_row(capsys):
    assert main(["check", str(example_path("tower"))]) == 0
    assert re.search(r"P\[1\] to P\[6\] +gumbel +200", capsys.readouterr().out)


@pytest.fixture(scope="module")
def wide():
    """The last of its limits is the worst, and each has two design points."""
    return bp.Problem(
        constants={"c": np.linspace(9, 4, 120)},
        variables={"u": bp.Normal(0, 1, size=2)},
        responses={"g": "c - u[0]**2 + 0.1*u[1]"},
        limits={"g": bp.Limits(lower=0)},
    )


def test_hundreds_of_limits_flood_nothing(wide, tmp_path):
    result = bp.form(wide)
    (warning,) = warned(result, "design points")
    assert re.search(r"^g\[0\].lower has 2 .* holds for g\[1\].lower, .* and 111 more", warning)
    assert re.search(r"Limits\n.*\n  g\[119\]", repr(result))
    indices = bp.sobol_indices(wide, samples=64)
    assert "more tables are not shown" in repr(indices)
    assert len(repr(indices).splitlines()) < 100
    bp.write_report(tmp_path / "page.html", wide, [result, indices])
    assert (tmp_path / "page.html").read_text("utf-8").count("<tr>") < 200


def test_a_plot_of_an_array_is_of_its_worst_element(wide):
    ax = bp.plot.distribution(bp.monte_carlo(wide, samples=50_000), wide, response="g")
    assert ax.get_xlabel() == "g[119]"


COST = {"cost": "sum(a)", "max_cost": 75}
NEEDED = {
    "adaptive_kriging": {"max_evaluations": 20},
    "allocate_tolerances": COST,
    "analyze": {"max_evaluations": 500},
    "center_design": COST,
    "fit_surrogate": {"samples": 10},
    "gradient_index": {"response": "area", "target": 75},
    "inverse_form": {"beta": 2},
    "maximize_yield": COST,
    "optimize": {"minimize": "area"},
    "profile": {"response": "area", "levels": [1]},
    "rbdo": {"minimize": "area", "beta": 2},
    "six_sigma": {"minimize": "area", "k": 2},
    "sobol_indices": {"samples": 32},
    "taguchi": {"response": "area", "target": "smaller"},
    "trade_off": {"minimize": "area", "beta": [1, 2]},
}


@pytest.mark.parametrize("name", methods())
def test_every_method_starts_afresh_on_a_black_box_of_arrays_and_loses_no_call(name):
    calls = []

    def function(a, S):
        calls.append(a)
        return a.sum() + S[0] / 100, a - S

    def run(problem):
        calls.clear()
        return getattr(bp, name)(problem, **NEEDED.get(name, {})), len(calls)

    problem = changed(
        bars(),
        design={"a": bp.Design(1.2 * LOADS, 5, 50)},
        responses={("area", "g"): bp.BlackBox(function)},
        limits={"g": bp.Limits(lower=0)},
    )
    (first, made), (second, again) = run(problem), run(problem)
    assert len(problem.responses) == 4
    assert made == again == first.evaluations
    assert repr(first) == repr(second)


def test_threads_may_share_a_problem_that_has_yet_to_learn_its_sizes():
    problem = bars(bp.BlackBox(lambda a, S: time.sleep(1e-4) or a - S))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: bp.monte_carlo(problem, samples=50), range(8)))
    assert found == [bp.monte_carlo(problem, samples=50)] * 8
