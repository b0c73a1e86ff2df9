"""3^n moments by parts, against the whole grid in NumPy and against closed forms."""

import math
from functools import reduce

import numpy as np
import pytest
from cases import changed, four, truss
from cases.grids import brute_force, problem_of, total

import betapoint as bp


def random_formula(rng, names):
    if len(names) == 1:
        return rng.choice(["{}", "sin({})", "{}**2", "(1/{})", "(2 - {})"]).format(names[0])
    cut = rng.integers(1, len(names))
    left, right = random_formula(rng, names[:cut]), random_formula(rng, names[cut:])
    wide = ["({} + {})", "({} - 3*{})", "({}*{})"]
    return rng.choice(wide + ["hypot({}, {})", "({}/(9 + {}**2))"] * (len(names) < 4)).format(
        left, right
    )


@pytest.mark.parametrize("seed", range(25))
def test_random_formulas(seed):
    rng = np.random.default_rng(seed)
    names = [f"x{i}" for i in rng.permutation([*range(10), *rng.integers(0, 10, seed % 5)])]
    problem = problem_of(random_formula(rng, names), 10)
    result = bp.full_factorial(problem)
    assert four(result.responses["y"]) == pytest.approx(
        brute_force(problem)[0][0], rel=1e-11, abs=1e-12
    )
    assert result.evaluations < 3**9 or seed % 5


@pytest.mark.parametrize(
    ("formula", "most"),
    [
        (total(lambda i: f"x{i}*x{(i + 1) % 12}", 12), 600),
        (total(lambda i: f"sin(x11*x{i})", 11), 200),
        (f"x10*{total(lambda i: f'{i}*x{i}', 10)} + {total(lambda i: f'x{i}', 10)}/x11", 400),
        (f"x11*sqrt({total(lambda i: f'x{i}*x{(i + 1) % 11}', 11)})", 3**11 + 9),
    ],
    ids=["ring", "shared inside", "two multipliers", "a large part"],
)
def test_shared_variables(formula, most, monkeypatch):
    monkeypatch.setattr("betapoint.analysis.separation.plan._START_UP", 0)
    problem = problem_of(formula, 12)
    result = bp.full_factorial(problem)
    assert four(result.responses["y"]) == pytest.approx(brute_force(problem)[0][0], rel=1e-11)
    assert result.evaluations <= most


def test_truss():
    result = bp.full_factorial(truss())
    assert four(result.responses["w"]) == pytest.approx(
        (7.940158, 1.109159, 0.498885, 3.428888), abs=1e-6
    )
    assert (result.pf, result.evaluations < 2000) == (pytest.approx(8.82244e-3, abs=1e-8), True)


def test_thousand_part_stack():
    problem = problem_of(total(lambda i: f"{(-1) ** i}*x{i}", 1000), 1000)
    parts = [(v, (-1) ** i) for i, v in enumerate(problem.variables.values())]
    variance = 1000 * 0.04
    expected = (
        sum(sign * v.mean for v, sign in parts),
        variance**0.5,
        sum(sign * v.skewness * 0.2**3 for v, sign in parts) / variance**1.5,
        3 + sum((v.kurtosis - 3) * 0.2**4 for v, _ in parts) / variance**2,
    )
    result = bp.full_factorial(problem)
    assert (four(result.responses["y"]), result.evaluations) == (
        pytest.approx(expected, rel=1e-10),
        3001,
    )


def test_shared_factor_inside_or_outside():
    outside = problem_of("x300*" + total(lambda i: f"x{2 * i}*x{2 * i + 1}", 150), 301)
    inside = problem_of(total(lambda i: f"x300*x{2 * i}*x{2 * i + 1}", 150), 301)
    pairs = [(1 + 2 * i % 4, 1 + (2 * i + 1) % 4) for i in range(150)]
    mean = sum(a * b for a, b in pairs)
    square = mean**2 + sum((a * a + 0.04) * (b * b + 0.04) - (a * b) ** 2 for a, b in pairs)
    found = four(bp.full_factorial(outside).responses["y"])
    assert found[:2] == pytest.approx((mean, math.sqrt(1.04 * square - mean**2)), rel=1e-12)
    assert four(bp.full_factorial(inside).responses["y"]) == pytest.approx(found, rel=1e-11)


def test_deep_nesting():
    formula = reduce(lambda inner, i: f"({inner})*x{i}/{1 + i % 4} + 1", range(1, 1100), "x0")
    problem = problem_of(formula, 1100)
    scattered = {name: bp.Normal(v.mean, 0.001) for name, v in problem.variables.items()}
    result = bp.full_factorial(changed(problem, variables=scattered))
    assert result.responses["y"].mean == pytest.approx(1100)


def test_correlated_normals_and_several_limits_match_the_grid():
    problem = problem_of(
        {"y": total(lambda i: f"x{i}", 9), "z": "x0*x1 + x2*x5 - x8"},
        9,
        limits={"y": bp.Limits(upper=22), "z": bp.Limits(upper=8)},
        correlation={("x2", "x5"): 0.6},
    )
    # A function that is called takes the whole grid.
    hidden = changed(problem, responses=dict(problem.responses) | {"w": bp.BlackBox(lambda x0: x0)})
    parts, grid = bp.full_factorial(problem), bp.full_factorial(hidden)
    assert parts.evaluations < 1000 < grid.evaluations
    assert (parts.pf, *four(parts.responses["z"])) == pytest.approx(
        (grid.pf, *four(grid.responses["z"])), rel=1e-9
    )


def test_what_is_left_too_large_is_refused():
    problem = problem_of(f"x50 + sqrt({total(lambda i: f'x{i}', 50)}) + x51*x52*x53*x54", 55)
    with pytest.raises(bp.ProblemError, match=r"50 variables.*3\^50.*dimension_reduction"):
        bp.full_factorial(problem)


@pytest.mark.parametrize(("count", "message"), [(9, "x0 = "), (40, "somewhere")])
def test_no_value(count, message):
    with pytest.raises(bp.ConvergenceError, match=message):
        bp.full_factorial(problem_of(f"sqrt(x0 - 1) + {total(lambda i: f'x{i}', count)}", count))
