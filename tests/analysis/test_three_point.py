import numpy as np
import pytest
from scipy import stats

import betapoint as bp
from betapoint.analysis.three_point import RULES, gauss, mean_centred, rule_for
from betapoint.runner.run import Run


def rule_of(distribution, kind):
    problem = bp.Problem(variables={"x": distribution}, responses={"y": "x"})
    run = Run(problem, bp.full_factorial, {})
    return rule_for(run.note, "x", run.instance.marginals[0], kind), list(run.notes.values())


# After Seo & Kwak (2002), standardised: the mean-centred rule, then Gauss's where it differs.
TABLE = [
    (bp.Normal(0, 1), [(-1.732051, 0, 1.732051), (1 / 6, 2 / 3, 1 / 6)], None),
    (bp.Uniform(-1, 1), [(-1.341641, 0, 1.341641), (5 / 18, 8 / 18, 5 / 18)], None),
    (
        bp.Rayleigh(0, 1),
        [(-1.400942, 0, 2.032053), (0.207925, 0.648727, 0.143348)],
        [(-1.096796, 0.431775, 2.462112), (0.379239, 0.547906, 0.072854)],
    ),
    (
        bp.Gumbel(0, 1),
        [(-1.534050, 0, 2.673597), (0.154925, 0.756183, 0.088892)],
        [(-0.894025, 0.735858, 3.793104), (0.496263, 0.479862, 0.023875)],
    ),
    (
        bp.Exponential(1, 1),
        [(-1.449490, 0, 3.449490), (0.140825, 0.8, 0.059175)],
        [(-0.584225, 1.294280, 5.289945), (0.711093, 0.278518, 0.010389)],
    ),
]


@pytest.mark.parametrize(("distribution", "centred", "other"), TABLE)
def test_published_rules(distribution, centred, other):
    moments = distribution._marginal.shape.moments
    np.testing.assert_allclose(mean_centred(*moments[2:4]), centred, rtol=0, atol=1e-6)
    np.testing.assert_allclose(gauss(*moments[2:]), other or centred, rtol=0, atol=1e-6)


def test_clutch_levels():
    beta = [(55.163655, 55.29, 55.416345), (0.196970, 0.606061, 0.196970)]
    rayleigh = [(101.488905, 101.6, 101.761142), (101.513024, 101.634240, 101.795246)]
    for kind, levels in zip(RULES, rayleigh, strict=True):
        rule, notes = rule_of(bp.Beta(55.29, 0.0793, alpha=5, beta=5), kind)
        np.testing.assert_allclose(rule, beta, rtol=0, atol=1e-6)
        assert not notes
        found = rule_of(bp.Rayleigh(101.6, 0.0793), kind)[0].levels
        assert found == pytest.approx(levels, abs=1e-6)


@pytest.mark.parametrize("kind", RULES)
@pytest.mark.parametrize(
    "frozen", [stats.gumbel_l(1, 2), stats.lognorm(0.3), stats.beta(6, 3), stats.t(12, 1)]
)
def test_moments_are_matched(frozen, kind):
    levels, weights = np.array(rule_of(frozen, kind)[0])
    for power in range(6 if kind == "gauss" else 5):
        assert weights @ levels**power == pytest.approx(frozen.moment(power), rel=1e-6)


@pytest.mark.parametrize("distribution", [bp.Exponential(1, 1), bp.LogNormal(1, 1)])
def test_gauss_is_taken_where_a_level_would_leave_the_support(distribution):
    rule, notes = rule_of(distribution, "mean_centred")
    assert rule == rule_of(distribution, "gauss")[0]
    assert rule.levels[0] > 0
    assert "x takes the Gauss rule" in notes[0]


def test_missing_moments_are_refused_by_name():
    with pytest.raises(bp.ProblemError, match=r"variables\.x.*no finite kurtosis"):
        rule_of(stats.t(3.8), "mean_centred")
    with pytest.raises(bp.ProblemError, match=r"variables\.x.*fifth moment"):
        rule_of(bp.Pearson(0, 1, 0, 12), "gauss")
