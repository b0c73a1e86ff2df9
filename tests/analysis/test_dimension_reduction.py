import pytest
from cases import clutch, four, standard, truss
from cases.grids import brute_force, problem_of, total

import betapoint as bp


def test_exact_for_its_order(form):
    def reduced(formula, order):
        problem = problem_of(formula, 6)
        result = bp.dimension_reduction(form(problem), order=order)
        assert result.evaluations == 2 * 6**order + 1
        return four(result.responses["y"]), brute_force(problem)[0][0]

    found, truth = reduced("sin(x0) + x1**3 - 1/x2 + x3 + x4 + x5", 1)
    assert found == pytest.approx(truth)
    found, truth = reduced("sin(x0*x1) + x2/x3 + x4**x5", 2)
    assert found == pytest.approx(truth)
    found, truth = reduced(total(lambda i: f"x{i}*x{(i + 1) % 6}", 6), 2)
    assert found[:2] == pytest.approx(truth[:2])
    assert found[2:] == pytest.approx(truth[2:], rel=0.02)


def test_published_cases():
    assert bp.dimension_reduction(truss()).pf == pytest.approx(8.82244e-3, rel=0.08)
    assert bp.dimension_reduction(clutch(6, None)).pf == pytest.approx(0.0725618, rel=2e-3)
    with pytest.raises(bp.ProblemError, match="201 points"):
        bp.dimension_reduction(truss(), max_evaluations=200)


@pytest.mark.parametrize(("formula", "order"), [("1 + u1*u2", 1), ("1 + u1*u2*u3", 2)])
def test_a_response_that_only_seems_constant(form, formula, order):
    result = bp.dimension_reduction(form(standard(formula, 3)), order=order)
    assert result.responses["g"].std == 0
    assert "may change elsewhere" in result.warnings[0]


def test_a_kink():
    assert "kink" in bp.dimension_reduction(standard("2 - abs(u1)", 1)).warnings[0]


def test_a_point_without_a_value_is_named(form):
    with pytest.raises(bp.ConvergenceError, match=r"u1 = -1\.732.*u2 = -1\.732") as caught:
        bp.dimension_reduction(form(standard("sqrt(3 + u1 + u2)", 2)))
    assert caught.value.result.status == "invalid"
