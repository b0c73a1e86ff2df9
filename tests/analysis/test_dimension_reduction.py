"""Its doubts. test_separation.py holds its moments against the whole grid."""

import pytest
from cases import standard

import betapoint as bp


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
