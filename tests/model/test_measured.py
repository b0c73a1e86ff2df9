import math
import pickle

import numpy as np
import pytest
from cases import single
from numpy.testing import assert_allclose
from scipy import stats

import betapoint as bp
from betapoint.cli import main

DATA = 3 * np.random.default_rng(1).weibull(2.5, 300)


def test_measured_values_give_their_moments():
    data = np.random.default_rng(0).gumbel(5, 1, 500)
    measured = bp.Measured(data)
    expected = data.mean(), data.std(ddof=1), stats.skew(data), stats.kurtosis(data) + 3
    assert_allclose([measured.mean, measured.std, measured.skewness, measured.kurtosis], expected)
    result = bp.monte_carlo(pickle.loads(pickle.dumps(single("7 - x", x=measured))))
    assert result.pf == pytest.approx(np.mean(data > 7), abs=0.02)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([1, 2, 3, 5], "4 measurements say little"),
        (np.r_[np.linspace(0, 1, 200), np.linspace(5, 6, 200)], "more than one process"),
        (np.r_[np.linspace(0, 1, 200), np.linspace(5, 6, 200)], "lie beyond"),
    ],
)
def test_doubtful_measurements_warn_in_every_result(data, words):
    warnings = bp.monte_carlo(single("x", x=bp.Measured(data)), samples=10).warnings
    assert any(text.startswith("variables.x: ") and words in text for text in warnings)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([1, 1, 2], "3 or more different"),
        ([], "3 or more different"),
        ([1, 2, math.nan], "value 3 must be finite"),
        ([[1, 2], [3, 4]], "one list"),
        (["a", 1], "must be numbers"),
    ],
)
def test_bad_measurements(data, words):
    with pytest.raises(bp.ProblemError, match=words):
        bp.Measured(data)


@pytest.mark.parametrize(
    ("fit", "peer", "fixed"),
    [
        ("Weibull", stats.weibull_min, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("log-normal", stats.lognorm, {"floc": 0}),
        ("exponential", stats.expon, {"floc": 0}),
        ("rayleigh", stats.rayleigh, {"floc": 0}),
        ("gumbel", stats.gumbel_r, {}),
        ("gumbel_min", stats.gumbel_l, {}),
    ],
)
def test_fits_agree_with_scipys(fit, peer, fixed):
    expected = peer(*peer.fit(DATA, **fixed)).ppf([0.1, 0.9])
    measured = pickle.loads(pickle.dumps(bp.Measured(DATA, fit=fit)))
    assert measured.ppf([0.1, 0.9]) == pytest.approx(expected, rel=2e-3)
    assert measured.mean == measured.distribution.mean


def test_the_statistic_agrees_with_scipys():
    expected = stats.goodness_of_fit(stats.norm, DATA, n_mc_samples=1, rng=0).statistic
    assert bp.Measured(DATA, fit="normal").anderson_darling == pytest.approx(expected)


def test_best_finds_the_family_and_names_its_rivals():
    assert bp.Measured(DATA, fit="best").family == "weibull"
    assert "do not rule out" in bp.Measured(DATA[:20], fit="best")._notes[-1]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_gauges_rounding_is_no_misfit(unit):
    data = np.random.default_rng(2).normal(25, 0.02, 300).round(2) * unit
    assert bp.Measured(data, fit="normal")._notes == ()
    assert bp.Measured(data, fit="best").std == pytest.approx(0.02 * unit, rel=0.1, abs=0)


def test_a_family_that_cannot_hold_the_values():
    with pytest.raises(bp.ProblemError, match="needs values above 0"):
        bp.Measured(DATA - 1, fit="weibull")


def test_check_shows_the_fit_and_warns(tmp_path, capsys):
    np.savetxt(tmp_path / "x.csv", DATA)
    study = tmp_path / "study.toml"
    study.write_text('variables.x = { data = "x.csv", fit = "exponential" }\nresponses.y = "x"')
    assert main(["check", str(study)]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "Anderson-Darling" in shown
    assert "fits the measurements poorly" in shown
