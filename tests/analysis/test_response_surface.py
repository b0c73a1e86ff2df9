"""Clutch and truss figures are from Lee & Kwak (2006), recomputed on the whole grid."""

import json
import math

import numpy as np
import pytest
from cases import black_box, changed, clutch, cylinder, four, short_column, single, standard, truss

import betapoint as bp
from betapoint.analysis.response_surface.expansion import Expansion
from betapoint.runner.run import Run, check_options

method = bp.response_surface_moments


def wide(formula, upper, count=50):
    return single(formula, None, upper, **{f"x{i}": bp.Normal(1, 0.1) for i in range(count)})


@pytest.mark.parametrize(
    ("calls", "terms", "moments", "pf"),
    [
        (
            9,
            {"1": 0.12506456, "x1": -0.01320876, "x2": -0.00077123, "x4": 0.01383499}
            | {"x1^2": -0.00071070, "x3^2": -0.00000245, "x4^2": -0.00080407},
            (0.12193950, 0.01159093, 0.0920642, 2.9035991),
            0.06664913,
        ),
        (
            10,
            {"1": 0.12506456, "x1": -0.01280947, "x4": 0.01383499, "x1*x4": 0.00217198},
            (0.12193950, 0.01161810, -0.1066120, 2.8411093),
            0.07332018,
        ),
        (
            13,
            {"1": 0.12506493, "x1": -0.01280981, "x2": -0.00077123, "x3": -0.00077123}
            | {"x4": 0.01383499, "x1^2": -0.00071123, "x4^2": -0.00080444, "x1*x4": 0.00217111},
            (0.12193919, 0.01161827, -0.1076118, 2.8416670),
            0.07335003,
        ),
    ],
)
def test_clutch_surfaces(calls, terms, moments, pf):
    result = method(clutch(6, None), stop="published", max_evaluations=calls)
    found = result.surface["y"].coefficients
    assert len(found) == {9: 9, 10: 10, 13: 12}[calls]
    assert {name: found[name] for name in terms} == pytest.approx(terms, abs=2e-8)
    assert four(result.responses["y"])[:2] == pytest.approx(moments[:2], abs=2e-8)
    assert four(result.responses["y"])[2:] == pytest.approx(moments[2:], abs=1e-6)
    assert result.pf == pytest.approx(pf, abs=1e-6)
    assert result.history[-1].pf["y.lower"] == pytest.approx(result.pf)
    assert result.status == ("converged" if calls == 13 else "max_evaluations")
    assert any("best estimate so far" in text for text in result.warnings) == (calls < 13)
    if calls == 13:  # x2 and x3 are interchangeable
        pairs = sorted(found[name] for name in ("x1*x2", "x1*x3", "x2^2", "x3^2"))
        assert pairs == pytest.approx([-9.947e-5, -9.912e-5, -2.98e-6, -2.81e-6], abs=2e-8)


def test_clutch_influence_indices():
    first = method(clutch(6, None)).history[1]
    assert first.point == pytest.approx({"x1": 55.416345, "x4": 101.488905}, abs=1e-6)
    assert first.influence_index == pytest.approx(1.365053, abs=1e-3)
    assert (first.chosen_for, first.cross_terms) == ("y.lower", {"y": "x1*x4"})
    # The runners-up after the first fit: hide each winner in turn, without refitting.
    run = Run(clutch(6, None), method, {})
    expansion = Expansion(run, run.instance)
    expansion._start()
    aim, indices = expansion._aims[0], []
    for _ in range(5):
        point, index = aim.next_point()
        aim.fit._points = np.vstack([aim.fit._points, point])
        indices.append(index)
    assert indices == pytest.approx([1.365053, 0.584791, 0.584791, 0.519182, 0.519182], abs=1e-3)


@pytest.mark.parametrize(
    ("limit", "pf", "calls", "tighter"),
    [
        (5, 0.0014599, 13, 18),
        (6, 0.0733500, 13, 13),
        (7, 0.5048464, 13, 15),
        (8, 0.9359510, 12, 13),
        (9, 0.9992876, 12, 12),
    ],
)
def test_clutch_published_call_counts(limit, pf, calls, tighter):
    problem, counted = black_box(clutch(limit, None))
    result = method(problem, stop="published")
    assert result.pf == pytest.approx(pf, abs=5e-6)
    assert result.evaluations == len(counted["y"].points) == calls
    assert method(problem, stop="published", rtol=1e-3).evaluations == tighter


def test_default_rule_watches_the_smaller_tail():
    below, above = method(clutch(9, None)), method(clutch(None, 9))
    assert below.evaluations == above.evaluations > 12
    assert 1 - below.pf == pytest.approx(above.pf, rel=1e-9)


def test_truss():
    result = method(truss())
    assert result.history[0].evaluations == 21
    assert result.history[0].pf["w.upper"] == pytest.approx(4.513e-3, abs=5e-6)
    assert result.pf == pytest.approx(8.82244e-3, rel=0.02)
    assert result.evaluations <= 60
    assert (result.status, result.warnings) == ("converged", ())
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["surface"]["w"]["coding"]
    assert "Last points" in repr(result)


def test_surface_is_the_least_squares_fit_of_the_points():
    problem, counted = black_box(truss())
    result = method(problem, stop="published", rtol=1e-3)
    surface, points = result.surface["w"], np.array(counted["w"].points)
    order = [f"P{i}" for i in range(1, 7)] + ["E1", "A1", "E2", "A2"]
    coded = {"1": np.ones(len(points))}
    for name, column in zip(order, points.T, strict=True):
        coded[name] = (column - surface.coding[name].centre) / surface.coding[name].half_width
        coded[f"{name}^2"] = coded[name] ** 2
    design = [math.prod(coded[part] for part in term.split("*")) for term in surface.coefficients]
    values = [counted["w"].function(*point) for point in points]
    expected, _, rank, _ = np.linalg.lstsq(np.transpose(design), values)
    assert rank == len(design)
    assert list(surface.coefficients.values()) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        short_column(-2),
        cylinder(),
        clutch(),
        single("a*b + c", 0, 12, a=bp.Exponential(1), b=bp.Normal(2, 0.3), c=bp.Uniform(0, 3)),
        changed(
            short_column(),
            responses={"ratio": "M/Y", "total": "M + P"},
            limits={"ratio": bp.Limits(upper=550), "total": bp.Limits(upper=3200)},
        ),
    ],
)
def test_agrees_with_the_whole_grid(problem):
    result, whole = method(problem, rtol=1e-3), bp.full_factorial(problem)
    assert result.pf == pytest.approx(whole.pf, rel=0.02)
    for name, moments in whole.responses.items():
        assert four(result.responses[name])[:2] == pytest.approx(four(moments)[:2], rel=2e-3)
        assert result.responses[name].nominal == pytest.approx(moments.nominal)
    assert method(black_box(problem)[0], rtol=1e-3).pf == pytest.approx(result.pf, rel=1e-3)


def test_a_small_grid_is_finished_exactly():
    problem = single("exp(a*b)", None, 3, a=bp.Normal(0.5, 0.3), b=bp.Uniform(0, 2))
    result = method(problem, rtol=1e-9)
    assert result.evaluations == 9
    expected = four(bp.full_factorial(problem).responses["g"])
    assert four(result.responses["g"]) == pytest.approx(expected, rel=1e-10)


def test_without_limits_it_refines_the_moments():
    result = method(changed(truss(), limits={}))
    assert result.pf is None
    assert four(result.responses["w"])[:2] == pytest.approx((7.940158, 1.109159), rel=0.01)
    assert result.responses["w"].skewness == pytest.approx(0.498885, abs=0.06)
    assert result.history[0].responses["w"].skewness < 0.4


def test_fifty_variables_with_a_shared_factor():
    # A product of independent normals, whose moments are known.
    result = method(wide(f"x0*({' + '.join(f'x{i}' for i in range(1, 50))})", 60))
    variance = 4.9**2 + 0.49 + 0.0049
    skewness = 6 * 49 * 0.0049 / variance**1.5
    assert four(result.responses["g"])[:3] == pytest.approx((49, variance**0.5, skewness), abs=2e-3)
    assert result.status == "converged"
    assert result.evaluations < 500


def test_a_hundred_variables():
    result = method(wide(" + ".join(f"x{i}" for i in range(100)), 102, 100))
    assert result.beta == pytest.approx(2, abs=1e-8)
    assert not result.warnings


def ring(count):
    return " + ".join(f"x{i}*x{(i + 1) % count}" for i in range(count))


def squared_sum(count):
    return f"({' + '.join(f'x{i}' for i in range(count))})**2"


@pytest.mark.parametrize(
    "problem",
    [
        standard("9 + u1 + u2 + u3 + u4 + u5 + u6 + 2*u7*u8", 8),
        wide(ring(16), 17.9, 16),
        wide(squared_sum(16), 16.9**2, 16),
    ],
)
def test_interactions_that_it_first_misses_are_fitted(problem):
    result = method(problem)
    assert (result.status, result.warnings) == ("converged", ())
    assert result.pf == pytest.approx(bp.full_factorial(problem).pf, rel=0.03)


@pytest.mark.parametrize(
    ("problem", "budget"),
    [
        (wide(ring(50), 53.3), None),
        (wide(squared_sum(50), 51.6**2), None),
        (wide(ring(16), 17.9, 16), 100),
    ],
)
def test_interactions_that_it_cannot_afford_are_in_the_status(problem, budget):
    result = method(problem, max_evaluations=budget)
    assert result.status == "not_converged"
    assert any("to fit them all" in text for text in result.warnings)


def test_an_untried_surface_is_in_the_status():
    needed = method(truss()).evaluations
    assert method(truss(), max_evaluations=needed - 1).status == "max_evaluations"


def test_a_flat_first_fit_is_not_the_end():
    result = method(standard("2 + u1*u2", 2))
    assert result.history[0].responses["g"].std == 0
    assert four(result.responses["g"]) == pytest.approx((2, 1, 0, 9))


def test_an_empty_tail_is_reported_and_the_moments_refined():
    problem = single("a*b*c", None, 20, **{name: bp.Uniform(1, 2) for name in "abc"})
    result = method(problem)
    assert result.pf == 0
    assert any("exactly 0 or 1" in text for text in result.warnings)
    assert result.responses["g"].std == pytest.approx(((7 / 3) ** 3 - 1.5**6) ** 0.5, rel=2e-3)


@pytest.mark.parametrize("unit", [1e-100, 1e-12, 1e12, 1e100])
def test_units_do_not_matter(unit):
    def scaled(unit):
        others = {"b": bp.LogNormal(2, 0.2), "c": bp.Gumbel(1, 0.1), "d": bp.Normal(1, 0.07)}
        return method(single("a*b/c*d", unit, a=bp.Normal(unit, unit / 8), **others))

    assert scaled(unit).pf == pytest.approx(scaled(1).pf, rel=1e-6)


def test_unused_and_fixed_variables_cost_nothing():
    variables = {"a": bp.Normal(3, 1), "b": bp.Normal(1, 0), "c": bp.Normal(0, 1)}
    result = method(single("a - b", **variables))
    assert (result.evaluations, result.beta) == (3, pytest.approx(2))
    result = method(single("b", **variables))
    assert (result.evaluations, result.pf, result.warnings) == (1, 0, ())


def test_independent_points_are_one_batch():
    done = []
    method(clutch(), progress=lambda count, _: done.append(count))
    assert done[:2] == [9, 11]


@pytest.mark.parametrize(("formula", "fitted"), [("sqrt(1 + u1)", 0), ("sqrt(3 + u1 + u2)", 1)])
def test_a_point_without_a_value_is_named(formula, fitted):
    with pytest.raises(bp.ConvergenceError, match=r"no finite value at u1 = -1\.732") as caught:
        method(changed(standard(formula, 2), limits={"g": bp.Limits(lower=1)}))
    partial = caught.value.result
    assert (partial.status, partial.invalid, len(partial.surface)) == ("invalid", 1, fitted)


def test_doubts_about_the_inputs_and_the_model():
    assert "kink" in " ".join(method(standard("3 - abs(u1) + u2", 2)).warnings)
    skewed = single("a + b", a=bp.LogNormal(1, 1), b=bp.Normal(3, 1))
    result = method(changed(skewed, correlation={("a", "b"): 0.3}))
    assert "a is correlated and far from normal" in " ".join(result.warnings)
    assert list(result.surface["g"].coding) == ["u(a)", "u(b)"]


@pytest.mark.parametrize(
    ("options", "words"),
    [({"rtol": 0}, "rtol"), ({"stop": "soon"}, "stop"), ({"max_evaluations": 8}, "at least 9")],
)
def test_bad_options(options, words):
    with pytest.raises(bp.ProblemError, match=words):
        check_options(method, clutch(), options)
