"""A tolerance of 0 at the start does not make a limit deterministic."""

import pytest
from cases import changed
from cases.designs import tolerance

import betapoint as bp

STRATEGIES = ["pma", "sora", "single_loop", "ria", "moments", "sampling"]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("design", "s"), [(None, 1), (bp.Design(0, choices=[0, 2, 0.5]), 0.5)])
def test_the_target_holds_once_there_is_scatter(strategy, design, s):
    result = bp.rbdo(tolerance(design), maximize="s", beta=3, strategy=strategy, check=False)
    assert (result.status, result.objective) == ("converged", pytest.approx(s, rel=5e-3))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_limit_that_loses_its_scatter_must_simply_hold(strategy):
    problem = changed(tolerance(bp.Design(1, 0, 5)), limits={"y": {"upper": 1}})
    result = bp.rbdo(problem, minimize="s", beta=3, strategy=strategy, check=False)
    assert (result.status, result.objective, result.pf) == ("converged", 0, 0)


def test_a_system_is_not_kept_by_a_broken_limit_without_scatter():
    problem = changed(
        tolerance(bp.Design(1, choices=[0, 1])), responses={"y": "x - 9*s + 4", "v": "w"}
    )
    assert bp.rbdo(problem, minimize="s", beta={"system": 3}, check=False).design == {"s": 1}


def test_a_load_counts_from_a_scale_of_0():
    """The distances 3/s and 9 + s meet where s**2 + 9*s = 3."""
    result = bp.allowable_load(tolerance(), check=False)
    assert result.objective == pytest.approx((9 + 93**0.5) / 2)


def test_a_mean_that_is_designed_adds_no_scatter():
    problem = changed(tolerance(), variables={"x": bp.Normal("s", 0), "w": bp.Normal(0, 0)})
    with pytest.raises(bp.ProblemError, match="Use optimize"):
        bp.rbdo(problem, maximize="s", beta=3)
