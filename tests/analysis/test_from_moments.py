import numpy as np
import pytest
from cases import changed, single
from scipy import stats

import betapoint as bp
from betapoint.analysis.from_moments import findings
from betapoint.results import ResponseResult
from betapoint.runner.run import Run


def found_for(lower, upper, **moments):
    run = Run(single("x", lower, upper, x=bp.Normal(0, 1)), bp.taylor, {})
    return findings(run, [ResponseResult(**moments)], np.eye(1)), " ".join(run.notes.values())


@pytest.mark.parametrize("known", [stats.gamma(4), stats.beta(2, 5), stats.t(9), stats.norm(3, 2)])
@pytest.mark.parametrize("tail", [0.1, 1e-9])
def test_a_pearson_distribution_is_recovered_in_both_tails(known, tail):
    mean, variance, skewness, excess = map(float, known.stats("mvsk"))
    moments = {"mean": mean, "std": variance**0.5, "skewness": skewness, "kurtosis": excess + 3}
    found, warnings = found_for(known.ppf(tail), known.isf(2 * tail), **moments)
    chances = [found["limits"]["g.lower"].pf, found["limits"]["g.upper"].pf, found["pf"]]
    assert chances == pytest.approx([tail, 2 * tail, 3 * tail], rel=1e-5, abs=0)
    assert ("tail" in warnings) == (tail < 1e-4 and excess != 0)


@pytest.mark.parametrize(("mean", "pf"), [(1, 0), (0, 1), (-1, 1)])
def test_without_scatter_a_value_on_the_limit_breaks_it(mean, pf):
    assert found_for(0, None, mean=mean, std=0)[0]["pf"] == pf


def test_two_values_fit_no_curve():
    found, warnings = found_for(0, None, mean=2, std=1, skewness=0, kurtosis=1)
    assert (found["beta"], "two values" in warnings) == (2, True)


def test_opposite_limits_turn_the_correlation_round():
    problem = changed(
        single("x", x=bp.Normal(0, 1)),
        responses={"free": "x", "g": "x", "h": "x"},
        limits={"h": {"upper": 1}, "g": {"lower": -1.5}},
    )
    correlation = np.array([[1, np.nan, np.nan], [np.nan, 1, -0.7], [np.nan, -0.7, 1]])
    found = findings(Run(problem, bp.taylor, {}), [ResponseResult(mean=0, std=1)] * 3, correlation)
    safe = stats.multivariate_normal.cdf([1, 1.5], cov=[[1, 0.7], [0.7, 1]])
    assert found["pf"] == pytest.approx(1 - safe, rel=1e-4)
