"""The published problems are Swan's (1997), with optima recomputed by SQP."""

import json
import math
from itertools import product

import pytest
from cases import black_box, changed, example_path, warned
from cases.rbdo import nonlinear
from cases.yields import bridge, controller, servo, thin_film, time_constant, two_pipes
from scipy.optimize import minimize_scalar
from scipy.stats import cauchy, norm

import betapoint as bp
from betapoint.cli import main


def example(name, capsys):
    assert main(["run", str(example_path(name)), "--json"]) == 0
    return json.loads(capsys.readouterr().out)["runs"]


def test_the_controller_from_a_yield_of_4e_15(capsys):
    (result,) = example("controller", capsys)
    assert result["history"][0]["objective"] == pytest.approx(norm.cdf(-7.76716), rel=0.01, abs=0)
    assert list(result["design"].values()) == pytest.approx([1.33, 16, 8, 7.2], abs=1e-4)
    assert result["yield_fraction"] == pytest.approx(0.654345, abs=1e-5)
    slopes = list(result["yield_slopes"].values())
    assert slopes == pytest.approx([-0.08977, 0.00072, -0.00318, 0.00353], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "best", "close"),
    [("thin_film", 0.011910, 1e-5), ("servo", 0.732483, 2e-4), ("two_pipes", 0.462091, 1e-5)],
)
def test_examples(name, best, close, capsys):
    assert example(name, capsys)[0]["objective"] == pytest.approx(best, abs=close)


def test_the_clutch_is_confirmed_by_sampling(capsys):
    drawn, allocated = example("clutch_tolerances", capsys)
    by_band = [-slope / 2 for slope in drawn["yield_slopes"].values()]  # Seo & Kwak 2002
    assert by_band == pytest.approx([0.026871, 0.002059, 0.002059, 0.029490], abs=5e-6)
    assert allocated["check"]["pf"] == pytest.approx(1e-3, rel=0.1)
    assert allocated["cost"] == pytest.approx(sum(allocated["costs"].values()))


@pytest.mark.parametrize(
    ("problem", "best", "close"),
    [
        (bridge(), 0.772142, 1e-5),
        (thin_film(bp.Uniform), 0.004976, 1e-5),
        (servo(uniform_load=True), 0.465324, 2e-4),
        (time_constant(), 0.046883, 1e-5),
        (black_box(controller())[0], 0.654345, 1e-5),
    ],
)
def test_best_yields(problem, best, close):
    result = bp.maximize_yield(problem, check=False)
    assert [result.objective, result.yield_fraction] == pytest.approx([best, best], abs=close)


def test_two_pipes_are_centred():
    design = bp.center_design(two_pipes(), check=False).design
    assert design["d2"] == pytest.approx(9.3206, abs=2e-3)
    assert design["d3"] == pytest.approx(16.69, abs=0.2)


def test_the_check_shows_up_form():
    assert "The check finds pf = 0.1" in bp.maximize_yield(bridge()).warnings[-1]


def test_form_shows_up_moments_that_are_not_checked():
    options = {"cost": "d2", "min_yield": 0.99, "estimator": "full_factorial"}
    result = bp.allocate_tolerances(nonlinear(), at={"d1": 5}, check=False, **options)
    assert bp.monte_carlo(nonlinear(), at=result.design, samples=100_000).pf > 0.02
    assert warned(result, "may be unsafe")


def fit(family=bp.Normal, size=1.0, **design):
    free = bp.Design(0.1 * size, 0.01 * size, 2 * size)
    return bp.Problem(
        design={"s": free, "t": free} | design,
        variables={
            "hole": family(nominal=10.5 * size, tolerance="s"),
            "pin": family(nominal=10 * size, tolerance="t"),
        },
        responses={"gap": "hole - pin", "price": "8/s + 1/t"},
        limits={"gap": bp.Limits(0, size)},
    )


# With s**2 + t**2 fixed, 8/s + 1/t is least at s = 2*t. The gap's std is hypot(s, t)/3.
def best_t(share):
    return 1.5 / norm.isf((1 - share) / 2) / math.sqrt(5)


@pytest.mark.parametrize("estimator", ["form", "full_factorial", "response_surface", "sampling"])
@pytest.mark.parametrize(("share", "size"), [(0.99, 1e-9), (1 - 1e-6, 1e9)])
def test_least_cost(estimator, share, size):
    result = bp.allocate_tolerances(
        fit(size=size), cost="8/s + 1/t", min_yield=share, estimator=estimator, check=False
    )
    t = best_t(share) * size
    assert result.cost == pytest.approx(5 / t, rel=5e-3 if estimator == "sampling" else 1e-5)
    assert result.design["t"] == pytest.approx(t, rel=0.03)
    assert result.binding == ("gap.lower", "gap.upper")


@pytest.mark.parametrize("method", [bp.allocate_tolerances, bp.maximize_yield, bp.center_design])
def test_best_yield_at_a_cost(method):
    result = method(fit(), cost="price", max_cost=5 / best_t(0.99), estimator="form")
    assert result.yield_fraction == pytest.approx(0.99, abs=1e-6)
    assert result.binding[0] == "cost"


def test_scrap_needs_no_target():
    best = minimize_scalar(lambda y: (20 + 5 / best_t(y)) / y, bounds=(0.5, 0.9999))
    result = bp.allocate_tolerances(fit(), cost="20 + price", scrap=True, estimator="form")
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
    assert result.cost == pytest.approx(result.objective * result.yield_fraction)


def test_uniform_parts():
    """Two of plus/minus t leave a gap that is triangular: pf = (1 - 1/(4*t))**2."""
    options = {"cost": "1/s + 1/t", "min_yield": 0.99}
    assert bp.allocate_tolerances(fit(bp.Uniform), **options).cost == pytest.approx(7.2, rel=3e-3)
    corrected = bp.allocate_tolerances(fit(bp.Uniform), **options, estimator="form", correct=True)
    assert corrected.cost == pytest.approx(7.2, rel=3e-3)
    assert corrected.check.pf <= 0.01


def test_process_grades():
    grades = {0.1: 9.0, 0.2: 5.0, 0.3: 3.5, 0.45: 1.0}
    good = [
        2 * grades[s] + grades[t]
        for s, t in product(grades, repeat=2)
        if 2 * norm.sf(1.5 / math.hypot(s, t)) < 0.003
    ]
    choice = bp.Design(0.1, choices=list(grades))
    cost = {"s": [2 * price for price in grades.values()], "t": list(grades.values())}
    result = bp.allocate_tolerances(fit(s=choice, t=choice), cost=cost, min_yield=0.997)
    assert (result.cost, result.costs) == (min(good), {"s": 2, "t": 5})


def test_named_cost_models():
    cost = {
        "s": {"model": "power", "fixed": 400, "factor": 0.02, "exponent": 1.3},
        "t": {"model": "exponential", "factor": 3, "rate": 2},
    }
    result = bp.maximize_yield(fit(), cost=cost, at={"s": 0.3, "t": 0.4})
    assert result.cost == pytest.approx(400 + 0.02 / 0.3**1.3 + 3 * math.exp(-0.8))


def test_a_yield_out_of_reach():
    coarse = bp.Design(1, 0.5, 2)
    result = bp.allocate_tolerances(
        fit(s=coarse, t=coarse), cost="price", min_yield=0.999, estimator="form"
    )
    assert (result.status, result.binding) == ("infeasible", ("gap.lower", "gap.upper"))
    assert result.yield_fraction == pytest.approx(1 - 2 * norm.sf(1.5 / math.sqrt(0.5)))
    assert "The best found is 0.9661" in result.warnings[0]
    assert "at a bound" in result.warnings[0]


def test_a_cost_out_of_reach():
    result = bp.maximize_yield(fit(), cost="price", max_cost=1)
    assert (result.status, result.cost) == ("infeasible", pytest.approx(4.5))
    assert "costs at most 1." in result.warnings[0]


def test_a_limit_without_scatter_must_hold():
    problem = bp.Problem(
        design={"m": bp.Design(9, 0, 20)},
        variables={"x": bp.Normal("m", 1)},
        responses={"y": "x", "mass": "2*m"},
        limits={"y": bp.Limits(lower=0), "mass": bp.Limits(upper=4)},
    )
    assert bp.maximize_yield(problem).yield_fraction == pytest.approx(norm.cdf(2))


@pytest.mark.parametrize("budget", [40, 300])
def test_the_budget_is_obeyed(budget):
    with pytest.raises(bp.ConvergenceError) as caught:
        bp.maximize_yield(black_box(controller())[0], max_evaluations=budget)
    result = caught.value.result
    assert (result.status, result.evaluations <= budget) == ("max_evaluations", True)
    assert all(0 <= step.objective <= 1 for step in result.history)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_yield": None}, "give min_yield or max_cost"),
        ({"max_cost": 3}, "not both"),
        ({"min_yield": 99}, "between 0 and 1"),
        ({"cost": 3}, "cost must be a formula"),
        ({"cost": "1/u"}, "^cost: "),
        ({"cost": {"u": "1"}}, "unknown design variable"),
        ({"cost": {"s": [1, 2]}}, "with choices"),
        ({"cost": {"s": {"model": "power", "factor": 1}}}, 'needs "exponent"'),
        ({"estimator": "taylor"}, "unknown estimator"),
        ({"min_yield": None, "max_cost": 30, "correct": True}, "needs one"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bp.ProblemError, match=message):
        bp.allocate_tolerances(fit(), **{"cost": "price", "min_yield": 0.9} | options)


def test_bad_weights():
    with pytest.raises(bp.ProblemError, match="weights: unknown limit"):
        bp.center_design(fit(), weights={"gap": {"low": 2}})


def test_a_cost_needs_the_means_of_its_variables():
    problem = changed(
        fit(),
        variables={**fit().variables, "wear": cauchy(10, 1)},
        responses={**fit().responses, "upkeep": "wear/t"},
    )
    with pytest.raises(bp.ProblemError, match="variables.wear: .* finite mean"):
        bp.maximize_yield(problem, cost="upkeep")
    assert bp.maximize_yield(problem, cost="price", at={"s": 1, "t": 1}, check=False).cost == 9
