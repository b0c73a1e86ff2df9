import json
import math

import pytest
from cases import changed

import betapoint as bp


def bars(unit=1, area=10):
    """The distances are (10*a - 20)/1 and (10*b - 30)/5, which on a + b = 10 meet at 25/3."""
    return bp.Problem(
        design={"a": bp.Design(1, 0.5, 9), "b": bp.Design(1, 0.5, 9)},
        variables={"P": bp.Gumbel(20 * unit, unit), "Q": bp.Normal(30 * unit, 5 * unit)},
        responses={"p": "P/a", "q": "Q/b", "area": "a + b"},
        limits={"p": {"upper": 10 * unit}, "q": {"upper": 10 * unit}, "area": {"upper": area}},
    )


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_nearest_boundaries_are_balanced(form, unit):
    result = bp.allowable_load(form(bars(unit)), check=False)
    assert result.objective == pytest.approx(25 / 3, rel=1e-5)
    assert (result.binding, result.warnings) == (("p.upper", "q.upper", "area.upper"), ())
    assert result.boundaries["q.upper"].load["Q"] / unit == pytest.approx(30 + 125 / 3, rel=1e-5)


def test_a_round_set_with_no_design_and_a_limit_that_no_load_reaches():
    problem = bp.Problem(
        variables={"x": bp.Normal(3, 1), "y": bp.Normal(4, 9), "c": bp.Normal(1, 1)},
        responses={"r": "c*(x**2 + y**2)"},
        limits={"r": {"lower": -1, "upper": 81}},
    )
    result = bp.allowable_load(problem, scales={"x": 2, "y": 2}, check=False)
    assert result.objective == pytest.approx(2)
    assert dict(result.boundaries["r.upper"].load) == pytest.approx({"x": 5.4, "y": 7.2}, rel=1e-4)
    assert result.boundaries["r.lower"].distance == math.inf
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_nominal_load_that_no_design_bears():
    result = bp.allowable_load(bars(area=4.4))
    assert (result.status, result.objective) == ("infeasible", pytest.approx(-1, rel=1e-5))


def test_a_limit_must_depend_on_a_load():
    with pytest.raises(bp.ProblemError, match="none depends on a load"):
        bp.allowable_load(changed(bars(), limits={"area": {"upper": 3}}))
