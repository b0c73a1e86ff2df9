import math

import numpy as np
import pytest
from cases import black_box, changed, clutch, single, standard
from numpy.testing import assert_allclose
from scipy import special, stats

import betapoint as bp
from betapoint._core.points import Points

SAMPLINGS = ["random", "descriptive", "latin_hypercube"]


def holds(result, pf):
    return result.pf_interval[0] <= pf <= result.pf_interval[1]


@pytest.mark.parametrize("samples", [5, 63, 257, 8191])
def test_counts_and_moments_are_those_of_the_points(samples, level):
    problem = changed(
        standard("u1", 2),
        responses={"g": "exp(u1) - u2", "h": "log(u2 + 1)"},
        limits={"g": bp.Limits(0, 3), "h": bp.Limits(upper=0.5)},
    )
    result = bp.monte_carlo(problem, samples=samples, seed=4)
    u1, u2 = Points(2, 4).take(0, samples)
    g, h = np.exp(u1) - u2, np.log(np.where(u2 > -1, u2 + 1, np.nan))
    broken = np.array([g <= 0, g >= 3, ~(h < 0.5)])
    assert [limit.pf for limit in result.limits.values()] == list(broken.mean(axis=1))
    assert result.pf == broken.any(axis=0).mean()
    assert (result.evaluations, result.invalid) == (samples, np.isnan(h).sum())
    for y, found in zip((g, h[~np.isnan(h)]), result.responses.values(), strict=True):
        expected = y.mean(), y.std(), stats.skew(y), stats.kurtosis(y) + 3
        assert_allclose([found.mean, found.std, found.skewness, found.kurtosis], expected, 1e-9)
    exact = stats.binomtest(int(broken[0].sum()), samples).proportion_ci()
    assert_allclose(result.limits["g.lower"].pf_interval, exact, rtol=1e-6)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-200), (0, 1e200), (1e9, 1)])
def test_moments_survive_any_units(offset, unit):
    plain, odd = (
        bp.monte_carlo(standard(formula, 1), samples=600_000).responses["g"]
        for formula in ("abs(u1)", f"{offset} + {unit}*abs(u1)")
    )
    found = (odd.mean - offset) / unit, odd.std / unit, odd.skewness, odd.kurtosis
    assert_allclose(found, [plain.mean, plain.std, plain.skewness, plain.kurtosis], rtol=1e-6)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    ("formula", "count", "samples", "pf"),
    [
        ("3 - u1", 1, 20_000, 1.34990e-3),
        ("1 - u1", 1, 1001, special.ndtr(-1)),
        ("2 - (u1 + u2 + u3 + u4)/2", 4, 5000, special.ndtr(-2)),
        ("3 - u1*u2", 2, 10_007, 9.8193e-3),
        ("u1 + u2", 2, 200, 0.5),
    ],
)
def test_intervals_hold_the_truth_95_times_in_100(formula, count, samples, pf, sampling):
    problem = standard(formula, count)
    results = [
        bp.monte_carlo(problem, samples=samples, sampling=sampling, seed=seed, threads=1)
        for seed in range(200)
    ]
    assert sum(holds(result, pf) for result in results) >= 182
    width = np.mean([np.diff(result.pf_interval) for result in results])
    assert width < 1.3 * 3.92 * math.sqrt(pf * (1 - pf) / samples)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_rtol_stops_soon_after_it_is_met(sampling):
    problem, pf = standard("3 - u1*u2", 2), 9.8193e-3
    results = [
        bp.monte_carlo(problem, rtol=0.1, sampling=sampling, seed=seed, threads=1)
        for seed in range(60)
    ]
    for result in results:
        assert result.status == "converged"
        assert np.abs(np.array(result.pf_interval) / result.pf - 1).max() <= 0.1
    assert sum(holds(result, pf) for result in results) >= 52
    assert np.mean([result.evaluations for result in results]) < 1.6 * 384 / pf


@pytest.mark.parametrize("cap", ["samples", "max_evaluations"])
def test_rtol_that_is_not_met_says_so(cap):
    result = bp.monte_carlo(standard("3 - u1", 1), rtol=0.01, **{cap: 12_345})
    assert (result.status, result.evaluations) == ("max_evaluations", 12_345)
    assert "rtol = 0.01" in result.warnings[0]


@pytest.mark.parametrize("samples", [1, 2, 31, 33, 1009])
def test_descriptive_sampling_hands_the_model_each_quantile_once(samples):
    problem, counted = black_box(single("a + b", a=bp.Uniform(0, 1), b=bp.Exponential(1)))
    bp.monte_carlo(problem, samples=samples, sampling="descriptive")
    p = (np.arange(samples) + 0.5) / samples
    assert_allclose(np.sort(np.transpose(counted["g"].points)), [p, -np.log1p(-p)], rtol=1e-9)


def test_descriptive_sampling_puts_no_point_in_a_gap(level):
    problem = single("abs(x) - 0.4", x=bp.GappedNormal(mu=0, sigma=1, gap=1))
    assert bp.monte_carlo(problem, samples=101, sampling="descriptive").pf == 0


def test_a_black_box_sees_the_same_points():
    exact, called = (bp.monte_carlo(p, samples=3000) for p in (clutch(), black_box(clutch())[0]))
    assert (called.pf, called.limits) == (exact.pf, exact.limits)


def test_seeds():
    problem = standard("u1", 1)
    fresh = bp.monte_carlo(problem, samples=99, seed=None)
    assert bp.monte_carlo(problem, samples=99, seed=fresh.seed) == fresh
    assert bp.monte_carlo(problem, samples=99, seed=None).responses != fresh.responses


@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        (single("R - S", R=bp.Uniform(2, 3), S=bp.Uniform(0, 1)), 0),
        (single("R - S", R=bp.Normal(2, 1), S=bp.Normal(4, 1)), 0.921350),
        (single("3 - k*u", u=bp.Normal(0, 1), k=bp.Normal(1, 0), idle=bp.Uniform(0, 1)), 1.3499e-3),
        (
            single("0.006 - 1e4/(E*A)", E=bp.Normal(2.1e11, 1e10), A=bp.Normal(1e-5, 5e-7)),
            8.4498e-4,
        ),
        (standard("3 - u2 - u1**2/6", 2), 3.40672e-3),
        (standard("min(3 - u1, 3 - u2)", 2), 2.69797e-3),
        (standard("3 - floor(u1)", 1), 1.3499e-3),  # a value on a limit breaks it
        (single("3000 - x", x=bp.Gumbel(1500, 350)), 2.29963e-3),
    ],
)
def test_known_probabilities(problem, pf):
    assert abs(bp.monte_carlo(problem).pf - pf) <= 3.5 * math.sqrt(pf * (1 - pf) / 1e6)


@pytest.mark.parametrize("count", [65, 1030])
def test_wide_models(count):
    total = " + ".join(f"u{i + 1}" for i in range(count))
    found = bp.monte_carlo(standard(total, count), samples=3001).responses["g"]
    assert found.std == pytest.approx(count**0.5, rel=0.05)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_invalid_points_fail_and_widen_the_interval(sampling):
    result = bp.monte_carlo(single("sqrt(X) - 0.5", X=bp.Normal(1, 1)), sampling=sampling)
    assert result.invalid / 1e6 == pytest.approx(0.158655, abs=0.002)
    assert [*result.pf_interval, result.pf] == pytest.approx([0.067972, *[0.226627] * 2], abs=0.002)
    assert "no finite value" in result.warnings[0]


@pytest.mark.parametrize("options", [{}, {"rtol": 0.1}])
def test_a_model_with_no_values_is_not_converged(options):
    result = bp.monte_carlo(standard("log(-1 - u1**2)", 1), samples=999, **options)
    assert (result.status, result.pf_interval) == ("invalid", (0, 1))
    assert result.responses["g"].mean is None


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_no_failure_gives_an_upper_bound(sampling):
    result = bp.monte_carlo(standard("6 - u1", 1), samples=20_000, sampling=sampling)
    assert result.pf == result.pf_interval[0] == 0
    assert 1.5e-4 <= result.pf_interval[1] <= 1.9e-4
    assert "None of 20,000" in result.warnings[0]
    assert len(result.warnings) == 1 + (sampling == "descriptive")


def test_moments_that_do_not_exist_are_doubted():
    assert "may not exist" in bp.monte_carlo(standard("1/u1", 1)).warnings[0]
    assert not bp.monte_carlo(standard("exp(u1) - 1", 1)).warnings


def test_without_limits_or_scatter():
    problem = bp.Problem(variables={"x": bp.Normal(0.1, 0)}, responses={"y": "x"})
    result = bp.monte_carlo(problem)
    found = result.responses["y"]
    assert (result.pf, found.mean, found.std, found.skewness) == (None, 0.1, 0, None)
    with pytest.raises(bp.ProblemError, match="limits: monte_carlo needs at least one"):
        bp.monte_carlo(problem, rtol=0.1)


@pytest.mark.parametrize("sampling", ["random", "latin_hypercube"])
def test_moments_near_the_largest_double(sampling):
    unit = 1.7e308
    problem = bp.Problem(variables={"x": bp.Uniform(-1, 1)}, responses={"y": f"{unit}*x**3"})
    found = bp.monte_carlo(problem, samples=2**21, sampling=sampling).responses["y"]
    assert_allclose([found.std / unit, found.kurtosis], [7**-0.5, 49 / 13], rtol=0.005)
    assert abs(found.mean) < 0.001 * unit
