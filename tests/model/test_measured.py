import pickle

import numpy as np
import pytest
from scipy import stats

import betapoint as bp
from betapoint.cli import main

DATA = 3 * np.random.default_rng(1).weibull(2.5, 300)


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
