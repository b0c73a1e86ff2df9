import json
import math
from fractions import Fraction

import numpy as np
import pytest
from cases import black_box, changed, clutch, short_column, side_impact, single
from pytest import approx

import betapoint as bp
from betapoint._core.branch import Brancher
from betapoint._core.evaluator import Meter

U = bp.Uniform


def worst(formula, **variables):
    return bp.worst_case(single(formula, **variables))


@pytest.mark.parametrize("hidden", [False, True])
def test_divider_and_resonance(hidden):
    """Swan (1997). The corners miss the resonance."""
    problem = bp.Problem(
        variables={"R2": U(9, 11), "R3": U(18, 22), "C": U(1, 2)},
        responses={"vb": "5*R3/(R2 + R3)", "V": "1/sqrt(1 + (0.75*C - 1/0.75)**2)"},
        limits={"vb": bp.Limits(3, 3.5)},
    )
    result = bp.worst_case(black_box(problem)[0] if hidden else problem)
    vb, V = result.ranges.values()
    assert (vb.least, vb.greatest) == approx((90 / 29, 110 / 31), abs=1e-12)
    assert (vb.least_at["R2"], vb.least_at["R3"], vb.greatest_at["R2"]) == (11, 18, 9)
    assert (V.least, V.greatest) == approx((0.863779, 1), abs=1e-6)
    assert V.greatest_at["C"] == approx(16 / 9, abs=2e-3)
    assert [item.holds for item in result.verdicts.values()] == [True, False]
    assert result.holds is False and result.certified is not hidden
    assert any("not certified" in text for text in result.warnings) is hidden
    assert V.bounds == (None, None) if hidden else V.bounds[1] >= 1
    assert json.dumps(result.to_dict(), allow_nan=False) and "at greatest" in repr(result)


FORMULAS = [
    *(f"{f}(x*y) - x/2" for f in ("sin", "cos", "atan", "sinh", "cosh", "tanh", "exp", "abs")),
    *(f"{f}(x*y/7) - x/3" for f in ("asin", "acos", "tan")),
    *(f"{f}(x*y + 7) - x/9" for f in ("sqrt", "log", "log10")),
    *(f"{f}(x, y) - x*y/3" for f in ("min", "max", "hypot", "atan2")),
    *(f"(x {op} y) - x*y/3" for op in ("<", "<=", "==", "!=")),
    "floor(x) - x + y*sign(x)",
    "where(x < y, x*x, 1 - y) + x",
    "(x + 3)**y - 4*y",
    "(x + 3)**-1.5 + x/9 + y**n - y",
    "x**(n + 1) - x + (y + 3)**-n",
    "x/(1 + y*y + x*x) - (-y)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_bounds_hold_for_every_operation(formula):
    """However early the search is stopped, no point of a grid passes its bound."""
    problem = changed(
        single("x", x=U(0, 1), y=U(0, 1)), responses={"g": formula}, constants={"n": 2}
    )
    tape, random = problem._model.program.tape, np.random.default_rng(1)
    evaluator = problem._model.evaluator(np.array([2.0]), Meter(), {}, None)
    for _ in range(12):
        lower, upper = np.sort(random.uniform(-2.4, 2.4, (2, 2)), axis=0)
        grid = np.reshape(np.meshgrid(*np.linspace(lower, upper, 41).T), (2, -1))
        brancher = Brancher(tape, np.array([2.0]), tape.outputs[0], lower, upper, lower)
        for sign in (1, -1):
            seen = (sign * evaluator.values(grid)).min()
            for most in (4, 30, 1000):
                bound = brancher.least(sign, most)[1]
                assert bound <= seen + 1e-13 and brancher.evaluations <= most
            assert bound > seen - 2.5


def test_rounding_is_outwards():
    g = worst("(x + y)*x/3", x=U(0.1, 0.7), y=U(0.2, 0.3)).ranges["g"]
    exact = [(Fraction(x) + Fraction(y)) * Fraction(x) / 3 for x, y in ((0.1, 0.2), (0.7, 0.3))]
    assert Fraction(g.bounds[0]) < exact[0] and exact[1] < Fraction(g.bounds[1])
    assert g.bounds == approx(tuple(map(float, exact)), rel=1e-14)


def test_a_thousand_parts():
    parts = {f"x{i}": bp.Normal(nominal=1, tolerance=0.01) for i in range(1000)}
    result = worst(" + ".join(f"{(-1) ** i}*x{i}" for i in range(1000)), **parts)
    assert result.ranges["g"].bounds == approx((-10, 10)) and result.ranges["g"].certified
    assert result.evaluations < 20


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_repeated_variables_with_an_interior_extreme(unit):
    parts = {f"x{i}": U(0, unit) for i in range(20)}
    g = worst(" + ".join(f"x{i}*({unit} - x{i})" for i in range(20)), **parts).ranges["g"]
    assert g.certified and (g.least, g.greatest / unit**2) == approx((0, 5), abs=1e-7)


def test_a_narrow_spike_and_a_steep_response():
    g = worst("x - 3*exp(-1e10*(x - 0.7)**2)", x=U(0, 1)).ranges["g"]
    assert g.certified and g.least == approx(-2.3, abs=1e-7)
    g = worst("exp(50*x) + (y*y - y)", x=U(0, 1), y=U(0, 3)).ranges["g"]
    assert g.certified and g.least == approx(0.75, abs=1e-7)


def test_published_models_are_certified():
    assert bp.worst_case(side_impact()).certified
    result = bp.worst_case(short_column(), k=1)
    assert result.ranges["g"].least == approx(1 - 9600 / 1125 / 4.5 - (8 / 4.5) ** 2)
    assert result.certified and "ignores correlation" in result.warnings[0]


def test_intervals():
    problem = bp.Problem(
        design={"t": bp.Design(0.5)},
        variables={
            "a": bp.Normal(nominal=10, tolerance=["-t", 1]),
            "b": U(1, 2),
            "c": bp.LogNormal(1, 1),
            "d": bp.Normal(4, 0),
        },
        responses={"y": "a + c + d"},
    )
    result = bp.worst_case(problem, k=2, at={"t": 0.25})
    assert [tuple(item.to_dict().values()) for item in result.intervals.values()] == [
        (9.75, 11, "tolerance"),
        (1, 2, "support"),
        (0, approx(3), "std"),
        (4, 4, "support"),
    ]
    assert result.ranges["y"].least_at == {"a": 9.75, "b": 1.5, "c": 0, "d": 4}
    assert result.holds is None
    with pytest.raises(bp.ProblemError, match="no effect"):
        bp.worst_case(single("x", x=U(0, 1)), k=2)


def test_a_box_with_a_hole():
    result = bp.worst_case(clutch(normal=True), k=4)
    assert result.status == "invalid" and not result.holds and not result.certified
    x = result.ranges["y"].invalid_at
    assert x["x1"] + x["x2"] + x["x3"] > x["x4"]
    parts = {f"x{i}": U(0, 1) for i in range(50)}
    assert worst(f"sqrt({' + '.join(parts)} - 1e-9)", **parts).status == "invalid"
    assert worst("sqrt(x)", x=U(-2, -1)).ranges["g"].least is None
    assert bp.worst_case(black_box(single("sqrt(0.9 - x)", x=U(0, 1)))[0]).invalid


def test_what_only_looks_like_a_hole():
    assert worst("sqrt(x - 1) + 1", x=U(1, 2)).certified
    g = worst("log(x*x - 2*x + 1.5)", x=U(0, 3)).ranges["g"]
    assert g.certified and g.least == approx(math.log(0.5))


def test_a_pole_is_not_certified():
    result = worst("1/(x*x - 2)", x=U(0, 2))
    assert not result.ranges["g"].certified and None in result.ranges["g"].bounds
    assert result.warnings


def test_too_hard_to_certify():
    result = bp.worst_case(single("sin(x)**2 + cos(x)**2", x=U(0, 9)), max_evaluations=2000)
    g = result.ranges["g"]
    assert not g.certified and g.bounds[0] < g.least == approx(1)
    assert result.verdicts["g.lower"].certified and "proved to stay" in result.warnings[-1]


def test_a_parallel_system_holds_if_one_member_does():
    both = bp.Problem(
        variables={"x": U(0, 1)},
        responses={"a": "x", "b": "2*x"},
        limits={"a": {"upper": 1.5}, "b": {"upper": 1.5}},
        system="parallel",
    )
    assert bp.worst_case(both).holds
    result = bp.worst_case(changed(both, responses={"a": "2 - 2*x", "b": "2*x"}, system="parallel"))
    assert not result.holds and not result.certified and "together" in result.warnings[0]


def test_a_value_on_the_limit_breaks_it():
    assert worst("x - 1", x=U(1, 2)).holds is False


@pytest.mark.parametrize("most", [1, 7, 30])
def test_budget(most):
    for problem in (clutch(), black_box(clutch())[0]):
        result = bp.worst_case(problem, max_evaluations=most)
        assert result.evaluations <= most and (result.certified or result.warnings)
