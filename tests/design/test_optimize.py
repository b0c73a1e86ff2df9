"""`optimize`, and through it the driver. "hs" problems are Hock & Schittkowski's (1981)."""

import math

import numpy as np
import pytest
from cases import black_box, side_impact, two_bar
from cases.designs import wall

import betapoint as bp
from betapoint.analysis.motion import response_slopes
from betapoint.runner.run import Run


@pytest.fixture(params=["formula", "black box"])
def form(request):
    return lambda problem: problem if request.param == "formula" else black_box(problem)[0]


def plain(objective, *margins, **design):
    """Minimise `f`, with each margin above 0."""
    named = {f"g{k}": margin for k, margin in enumerate(margins)}
    return bp.Problem(
        design={k: bp.Design(*v) if isinstance(v, tuple) else v for k, v in design.items()},
        responses={"f": objective} | named,
        limits={name: {"lower": 0} for name in named},
    )


def test_side_impact(form):
    result = bp.optimize(form(side_impact()), minimize="W", check=False)
    assert result.objective == pytest.approx(23.5856, abs=1e-4)
    assert (result.design["d2"], result.design["d4"]) == pytest.approx((1.2257, 1.2071), abs=1e-4)
    assert (result.design["d8"], result.warnings) == (0.345, ())


def test_two_bar_truss(form):
    result = bp.optimize(form(two_bar()), minimize="W", check=True, max_evaluations=2500)
    assert tuple(result.design.values()) == pytest.approx((37.926, 607.57), abs=0.01)
    assert result.objective == pytest.approx(4.5139, abs=1e-4)
    assert 1 - result.check.pf == pytest.approx(0.3950, abs=0.04)
    assert result.responses["Y"].nominal < 1


KNOWN = {
    "rosenbrock": (plain("100*(y - x**2)**2 + (1 - x)**2", x=(-1.2,), y=(1,)), 0),
    "hs10": (plain("x - y", "1 - 3*x**2 + 2*x*y - y**2", x=(-10,), y=(10,)), -1),
    "hs12": (plain("x**2/2 + y**2 - x*y - 7*x - 7*y", "25 - 4*x**2 - y**2", x=(0,), y=(0,)), -30),
    "hs19": (
        plain(
            "(x - 10)**3 + (y - 20)**3",
            "(x - 5)**2 + (y - 5)**2 - 100",
            "82.81 - (y - 5)**2 - (x - 6)**2",
            x=(20.1, 13, 100),
            y=(5.84, 0, 100),
        ),
        -6961.81381,
    ),
    "hs64": (
        plain(
            "5*x + 50000/x + 20*y + 72000/y + 10*z + 144000/z",
            "1 - 4/x - 32/y - 120/z",
            **dict.fromkeys("xyz", (1, 1e-5)),
        ),
        6299.842428,
    ),
    "steep start": (plain("exp(x) - 2*x", x=(40,)), 2 - 2 * math.log(2)),
    "large offset": (plain("1e6 + (x - 3)**2", x=(1,)), 1e6),
    "starts on a peak": (plain("(x**2 - 1)**2", x=(0, -3, 3)), 0),
    "starts on a saddle": (plain("x*y", x=(0, -1, 1), y=(0, -1, 1)), -1),
    "starts at the optimum": (plain("(x - 2)**2", x=(2,)), 0),
    "tiny start": (plain("(x - 0.5)**2 + (y - 3)**2", x=(1e-9, 0, 1), y=(1,)), 0),
    "huge bounds": (plain("(x - 2)**2", x=(1, -1e12, 1e12)), 0),
    "mixed units": (
        plain("1e9*x + 1e-9*y", "x*y - 4", x=(5e-9, 1e-10, 1e-8), y=(1e9, 1e8, 1e10)),
        4,
    ),
    "invalid beyond 0": (plain("x - 0.01*log(x)", x=(5,)), 0.01 - 0.01 * math.log(0.01)),
    "invalid start": (plain("x - 2*sqrt(x - 1)", x=(0, 0, 9)), 0),
    "infinite slope at a bound": (plain("x - 2*sqrt(x)", x=(0, 0, 9)), -1),
    "flat and infeasible start": (plain("x**2", "x**2 - 1", x=(0, -3, 3)), 1),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(form, name):
    problem, best = KNOWN[name]
    with np.errstate(all="ignore"):
        result = bp.optimize(form(problem), minimize="f")
    assert (result.status, result.warnings) == ("converged", ())
    assert result.objective == pytest.approx(best, rel=2e-6, abs=1e-6)
    assert all(result.responses[name].nominal > 0 for name in problem.limits)


def test_the_model_is_called_only_inside_the_bounds():
    problem, counted = black_box(plain("y - x", x=(1, 1, 2), y=(2, 1, 2)))
    assert bp.optimize(problem, minimize="f").design == {"x": 2, "y": 1}
    assert np.min(counted["f"].points) >= 1 and np.max(counted["f"].points) <= 2


def test_a_black_box_with_few_digits():
    def area(b, h):
        return float(f"{b * h:.6g}")

    problem = bp.Problem(
        design={"b": bp.Design(8, 1, 9), "h": bp.Design(3, 1, 9)},
        responses={"area": bp.BlackBox(area, precision=1e-5)},
        limits={"area": {"lower": 16}},
    )
    assert bp.optimize(problem, minimize="b + h").objective == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize("objective", ["abs(x - 1) + 2*abs(y - x)", "sqrt(x - 1) + y**2"])
def test_a_kink_or_an_edge_is_admitted(objective):
    result = bp.optimize(plain(objective, x=(4,), y=(3,)), minimize="f")
    assert "do not confirm" in result.warnings[0]


@pytest.mark.parametrize("objective", ["x", "-x**2", "-log(x)", "1/x"])
def test_unbounded(objective):
    with pytest.raises(bp.ConvergenceError, match="bounds") as caught:
        bp.optimize(plain(objective, x=(1, 0.5) if objective == "1/x" else (1,)), minimize="f")
    assert abs(caught.value.result.design["x"]) > 1000
    assert caught.value.result.history


def test_infeasible(form):
    result = bp.optimize(form(plain("x", "x - 3", "1 - x", "x + 9", x=(0,))), minimize="f")
    assert (result.status, result.binding) == ("infeasible", ("g0.lower", "g1.lower"))
    assert 1 < result.design["x"] < 3


def test_nowhere_valid():
    with pytest.raises(bp.ConvergenceError, match="no finite value") as caught:
        bp.optimize(plain("sqrt(-x)", x=(1, 1, 2)), minimize="f")
    assert caught.value.result.status == "invalid"


def test_budget(form):
    with pytest.raises(bp.ConvergenceError, match="max_evaluations") as caught:
        bp.optimize(form(two_bar()), minimize="W", max_evaluations=4)
    assert caught.value.result.evaluations <= 4
    assert caught.value.result.design


def test_at_holds_a_variable_and_an_idle_one_stays():
    problem = plain("(x - y)**2", x=(0,), y=(0,), idle=(7,))
    result = bp.optimize(problem, maximize="1 - f", at={"y": 3})
    assert result.design == pytest.approx({"x": 3, "y": 3, "idle": 7})
    assert result.objective == pytest.approx(1)
    assert "idle" in result.warnings[0]


@pytest.mark.parametrize(("count", "complete"), [(3, True), (8, False)])
def test_choices(count, complete):
    names = [f"n{i}" for i in range(count)]
    problem = plain(
        " + ".join(f"{name}**2" for name in names),
        " + ".join(names) + f" - {3 * count} + 0.5",
        **dict.fromkeys(names, bp.Design(1, choices=range(1, 8))),
    )
    result = bp.optimize(problem, minimize="f")
    assert result.design == dict.fromkeys(names, 3)
    assert (not result.warnings) == complete


def test_needs_a_design_variable():
    with pytest.raises(bp.ProblemError, match="at least one design variable"):
        bp.optimize(bp.Problem(constants={"c": 1}, responses={"y": "c"}), minimize="y")


def test_slopes_at_a_fixed_u_follow_the_std_too(form):
    problem = bp.Problem(
        design=wall().design, variables=wall().variables, responses={"y": "t*x**2"}
    )
    run = Run(form(problem), bp.optimize, {})

    def where(instance):
        return instance.transform.at(np.array([2.0]))[0]

    slopes = response_slopes(run.evaluator(), run.instance, where, np.array([0]), np.array([-9.0]))
    assert slopes[0, 0] == pytest.approx(3 * 1.2**2 * 9**2, rel=1e-6)
