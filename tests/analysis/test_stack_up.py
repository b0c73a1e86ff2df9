import json

import pytest
from cases import black_box, changed, single
from pytest import approx

import betapoint as bp

GAP = single(
    "slot - key",
    0.4,
    1.9,
    slot=bp.Normal(nominal=20, tolerance=0.4),
    key=bp.Normal(nominal=19.1, tolerance=[-0.4, 0.2]),
)


@pytest.mark.parametrize("problem", [GAP, black_box(GAP)[0]])
def test_a_linear_stack(problem):
    result = bp.stack_up(problem)
    gap = result.stacks["g"]
    assert gap.linear == approx((0.3, 1.7)) and gap.nonlinear == approx((0.3, 1.7))
    assert gap.rss == approx((0.5, 1.5)) and gap.statistical == approx((0.5, 1.5), abs=0.02)
    assert dict(gap.shares) == approx({"slot": 0.64, "key": 0.36})
    assert (gap.cp, gap.cpk) == approx((1.5, 1.2), rel=0.03)
    assert result.holds is False and result.pf_interval[0] < 1.591e-4 < result.pf_interval[1]
    assert json.dumps(result.to_dict(), allow_nan=False) and "Cpk" in repr(result)


def test_correlation_enters_the_sum_of_squares():
    gap = bp.stack_up(changed(GAP, correlation={("slot", "key"): 0.5}), samples=1e5).stacks["g"]
    assert gap.rss == approx((1 - 0.13**0.5, 1 + 0.13**0.5))
    assert gap.statistical == approx(gap.rss, abs=0.01)
    assert dict(gap.shares) == approx({"slot": 10 / 13, "key": 3 / 13})


def test_a_curved_response_is_flagged():
    result = bp.stack_up(single("x**2", x=bp.Uniform(-1, 1), c=bp.Normal(1, 0)), samples=1000)
    stack = result.stacks["g"]
    assert stack.linear == (0, 0) and stack.nonlinear == (0, 1)
    assert stack.shares["x"] is None and stack.cp is None
    assert "far from linear" in result.warnings[-1]


def test_budget():
    assert bp.stack_up(black_box(GAP)[0], max_evaluations=60).evaluations <= 60
    with pytest.raises(bp.ProblemError, match="leaves nothing"):
        bp.stack_up(GAP, samples=100, max_evaluations=100)
