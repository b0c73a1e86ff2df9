"""Each way to give each distribution, against SciPy and mpmath."""

import math
import pickle
import re

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import betapoint as bp
from betapoint._core.transform import Transform
from betapoint.model.adapted import FAMILIES, as_distribution

NATIVE = [
    (bp.Normal(mu=3, sigma=2), stats.norm(3, 2)),
    (bp.Normal(-4, cv=0.5), stats.norm(-4, 2)),
    (bp.Normal(nominal=10, tolerance=[-1, 5]), stats.norm(12, 1)),
    (bp.Normal(nominal=10, tolerance=[1, 7]), stats.norm(14, 1)),
    (bp.LogNormal(mu=1, sigma=0.4, lower=-2), stats.lognorm(0.4, -2, math.e)),
    (bp.LogNormal(1, 1), stats.lognorm(math.log(2) ** 0.5, 0, 0.5**0.5)),
    (bp.Uniform(-1, 3), stats.uniform(-1, 4)),
    (bp.Uniform(nominal=5, tolerance=1), stats.uniform(4, 2)),
    (bp.Triangular(0, 1, 4), stats.triang(0.25, 0, 4)),
    (bp.Triangular(0, 0, 4), stats.triang(0, 0, 4)),
    (bp.Triangular(lower=0, upper=4), stats.triang(0.5, 0, 4)),
    (bp.Triangular(nominal=1, tolerance=[-1, 3]), stats.triang(0.5, 0, 4)),
    (bp.TruncatedNormal(mu=1, sigma=2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (bp.TruncatedNormal(mu=1, sigma=2, upper=0), stats.truncnorm(-np.inf, -0.5, 1, 2)),
    (bp.TruncatedNormal(nominal=5, tolerance=3), stats.truncnorm(-3, 3, 5, 1)),
    (bp.Beta(alpha=2, beta=5, lower=1, upper=4), stats.beta(2, 5, 1, 3)),
    (bp.Beta(0.5, 0.05**0.5), stats.beta(2, 2)),
    (bp.Gamma(shape=2.5, scale=3), stats.gamma(2.5, 0, 3)),
    (bp.Gamma(shape=0.7, rate=4, lower=0), stats.gamma(0.7, 0, 0.25)),
    (bp.Gamma(7, 3, lower=1), stats.gamma(4, 1, 1.5)),
    (bp.Exponential(2), stats.expon(0, 2)),
    (bp.Exponential(rate=4), stats.expon(0, 0.25)),
    (bp.Exponential(scale=4, lower=-1), stats.expon(-1, 4)),
    (bp.Rayleigh(scale=2), stats.rayleigh(0, 2)),
    (bp.Rayleigh(1 + (math.pi / 2) ** 0.5, lower=1), stats.rayleigh(1, 1)),
    (bp.Weibull(shape=3.5, scale=2, lower=1), stats.weibull_min(3.5, 1, 2)),
    (bp.Weibull(2, 20**0.5), stats.weibull_min(0.5)),
    (bp.Gumbel(loc=1, scale=2), stats.gumbel_r(1, 2)),
    (bp.GumbelMin(loc=1, scale=2), stats.gumbel_l(1, 2)),
    (bp.Pearson(0, 1.25**0.5, 0, 4), stats.t(10)),
    (bp.Pearson(4, 2, 1, 4.5), stats.gamma(4)),
]


def transform_of(distribution):
    return Transform([distribution._marginal.placement])


def named(value):
    return repr(value) if isinstance(value, tuple(FAMILIES.values())) else ""


@pytest.mark.parametrize(("ours", "theirs"), NATIVE, ids=named)
def test_functions_and_moments_match_scipy(ours, theirs):
    p = np.array([1e-4, 0.02, 0.3, 0.5, 0.9, 0.9999])
    x = theirs.ppf(p)
    for name, at in {"ppf": p, "isf": p, "cdf": x, "sf": x, "pdf": x}.items():
        assert_allclose(getattr(ours, name)(at), getattr(theirs, name)(at), 1e-9, 1e-14)
    assert_allclose(transform_of(ours).to_x(special.ndtri([p]))[0], x, 1e-9, 1e-11)
    assert_allclose(ours.support, theirs.support(), atol=1e-12)
    assert_allclose(ours.ppf([0, 1, np.nan, 2]), [*ours.support, np.nan, np.nan])
    assert_array_equal(ours.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    assert_array_equal(ours.pdf([-np.inf, np.inf]), 0)
    mean, variance, skewness, excess = theirs.stats("mvsk")
    u = np.arange(-12, 0, 0.02) + 0.01
    both = np.array([theirs.ppf(special.ndtr(u)), theirs.isf(special.ndtr(u))])
    fifth = 0.02 * np.sum(stats.norm.pdf(u) * (both - mean) ** 5) / variance**2.5
    found = ours.mean, ours.std, ours.skewness, ours.kurtosis
    assert_allclose(found, [mean, variance**0.5, skewness, excess + 3], 1e-9, 1e-10)
    assert ours._marginal.shape.moments.fifth == pytest.approx(fifth, rel=1e-5, abs=1e-5)
    assert pickle.loads(pickle.dumps(ours)).cdf(x[2]) == ours.cdf(x[2])


NEEDED = {
    "beta": [{"alpha": 2, "beta": 5}, {"lower": 8, "upper": 15}],
    "truncated_normal": [{"lower": 9}, {"upper": 10.6}, {"lower": 9, "upper": 11.5}],
    "gapped_normal": [{"removed": 0.2}],
    "pearson": [{"skewness": -0.5, "kurtosis": 4}],
    "gamma": [{}, {"shape": 3}, {"lower": 9}],
    "weibull": [{}, {"shape": 3}, {"lower": 9}],
    "lognormal": [{}, {"lower": 9}],
}


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("family", FAMILIES)
def test_mean_and_std_are_those_of_the_variable_itself(family, unit):
    u = np.arange(-9, 9, 0.002) + 0.001
    weights = stats.norm.pdf(u) * 0.002
    spellings = [{"mean": 10 * unit, "std": 0.5 * unit}, {"mean": 10 * unit, "cv": 0.05}]
    if family not in ("uniform", "triangular", "truncated_normal"):
        spellings.append({"nominal": 9 * unit, "tolerance": [-0.5 * unit, 2.5 * unit]})
    for more in NEEDED.get(family, [{}]):
        more = {k: v * unit if k in ("lower", "upper") else v for k, v in more.items()}
        for given in spellings:
            distribution = as_distribution({"dist": family, **given, **more})
            x = transform_of(distribution).to_x([u])[0] / unit
            assert_allclose([weights @ x, weights @ (x - 10) ** 2], [10, 0.25], rtol=1e-6)
        fixed = as_distribution({"dist": family, "mean": 10 * unit, "std": 0, **more})
        assert_allclose([*fixed.ppf([0.01, 0.99]), fixed.mean, fixed.std], [10 * unit] * 3 + [0])


def mirrored(tails):
    return lambda x: tails(-x)[::-1]


def of_hazard(hazard):
    return lambda x: (-mpmath.expm1(-hazard(x)), mpmath.exp(-hazard(x)))


def of_gamma(k):
    def tails(x):
        if x > k:
            above = mpmath.gammainc(k, x, regularized=True)
            return 1 - above, above
        front = mpmath.exp(k * mpmath.log(x) - x - mpmath.loggamma(k + 1))
        below = front * mpmath.hyp1f1(1, k + 1, x, maxterms=10**6)
        return below, 1 - below

    return tails


def of_beta(a, b):
    return lambda x: (mpmath.betainc(a, b, 0, x, True), mpmath.betainc(b, a, 0, 1 - x, True))


def of_truncated(a, b):
    def tails(x):
        low, at, high = (mpmath.ncdf(-mpmath.mpf(end)) for end in (a, x, b))
        return (low - at) / (low - high), (at - high) / (low - high)

    return lambda x: mpmath.workdps(200)(tails)(x)


def of_gapped(half):
    return lambda x: tuple(mpmath.ncdf(s * x) / 2 / mpmath.ncdf(-half) for s in (1, -1))


# With how far down and up in u doubles can tell the variable from its bounds.
TAILS = [
    (bp.Exponential(1), of_hazard(lambda x: x), -37, 37),
    (bp.Weibull(shape=0.3, scale=1), of_hazard(lambda x: x**0.3), -20, 37),
    (bp.Weibull(shape=1e4, scale=1), of_hazard(lambda x: x**10_000), -37, 37),
    (bp.GumbelMin(loc=0, scale=1), of_hazard(mpmath.exp), -37, 37),
    (bp.Gumbel(loc=0, scale=1), mirrored(of_hazard(mpmath.exp)), -37, 37),
    (bp.Uniform(0, 1), lambda x: (x, 1 - x), -37, 4),
    (bp.Uniform(-1, 0), lambda x: (1 + x, -x), -4, 37),
    (bp.Triangular(-1, -1, 0), lambda x: (1 - x * x, x * x), -4, 37),
    (bp.Gamma(shape=0.01, scale=1), of_gamma(0.01), -3, 37),
    (bp.Gamma(shape=3, scale=1), of_gamma(3), -37, 37),
    (bp.Gamma(shape=19_000, scale=1), of_gamma(19_000), -37, 37),
    (bp.Gamma(shape=1e6, scale=1), of_gamma(10**6), -37, 37),
    (bp.Beta(alpha=0.05, beta=0.05), of_beta(0.05, 0.05), -8, 0.5),
    (bp.Beta(alpha=5, beta=5), of_beta(5, 5), -37, 8),
    (bp.Beta(alpha=3, beta=0.5, lower=-1, upper=0), mirrored(of_beta(0.5, 3)), -8, 25),
    (bp.TruncatedNormal(mu=0, sigma=1, lower=0), of_truncated(0, "inf"), -20, 37),
    (bp.TruncatedNormal(mu=0, sigma=1, lower=20), of_truncated(20, "inf"), -3, 30),
    (bp.TruncatedNormal(mu=0, sigma=1, lower=-9, upper=-8), of_truncated(-9, -8), -4, 4),
    (bp.TruncatedNormal(mu=0, sigma=1, lower=0, upper=1e-10), of_truncated(0, 1e-10), -20, 4),
    (bp.GappedNormal(mu=0, sigma=1, gap=1), of_gapped(0.5), -37, 37),
    (bp.GappedNormal(mu=0, sigma=1, gap=16), of_gapped(8), -30, 30),
]


@pytest.mark.parametrize(("ours", "tails", "low", "high"), TAILS, ids=named)
def test_both_tails_keep_their_relative_precision(ours, tails, low, high):
    u = np.array([low, 0.6 * low, 0.22 * low, -0.1, 0.1, 0.22 * high, 0.6 * high, high])
    transform = transform_of(ours)
    x = transform.to_x_exactly([u])[0]
    with mpmath.workdps(30):
        p = [float(tails(mpmath.mpf(at))[int(side > 0)]) for at, side in zip(x[0], u, strict=True)]
    assert_allclose(p, special.ndtr(-np.abs(u)), rtol=3e-8)
    assert_allclose(np.where(u > 0, ours.sf(x[0]), ours.cdf(x[0])), p, rtol=3e-8)
    assert_allclose(transform.to_u(x)[0], u, rtol=0, atol=1e-8)


PEARSONS = [
    bp.Pearson(0, 1, *moments)
    for moments in [
        (0, 1.05),
        (1, 2.2),
        (2, 7),
        (-2, 7),
        (1e-4, 3),
        (0, 3.00001),
        (0.5, 4),
        (5, 99),
    ]
]
TINY = [family(1, 1e-7) for family in (bp.Weibull, bp.Gamma, bp.LogNormal)]
TINY += [bp.Beta(0.3, 1e-10), bp.Gamma(1, 1e-3)]


@pytest.mark.parametrize("ours", PEARSONS, ids=named)
def test_a_pearson_variable_follows_its_curve(ours):
    u = np.linspace(-8, -0.01, 40)
    (low, high), p = (
        transform_of(ours).to_x_exactly([np.r_[u, -u]])[0].reshape(2, -1),
        special.ndtr(u),
    )
    assert_allclose([low, high], [ours.ppf(p), ours.isf(p)], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("ours", TINY, ids=named)
def test_a_tiny_scatter_is_kept(ours):
    u = np.arange(-9, 9, 0.01)
    given = ours._given
    z = (transform_of(ours).to_x([u])[0] - given["mean"]) / given["std"]
    assert_allclose(0.01 * stats.norm.pdf(u) @ np.c_[z, z * z], [0, 1], atol=1e-6)


def test_the_block_path_equals_the_exact_one(level):
    u = np.r_[np.random.default_rng(0).uniform(-8.6, 8.6, 1500), -8, 8, -20, 20, 0.125][None]
    for ours in [row[0] for row in NATIVE + TAILS] + PEARSONS + TINY:
        transform = transform_of(ours)
        (exact, slope), fast = transform.to_x_exactly(u), transform.to_x(u)
        rounding = 1e-15 * (np.abs(exact) + abs(ours._marginal.location))
        assert (np.abs(fast - exact) <= 1e-11 * slope + rounding).all(), ours
        assert ours.support[0] <= fast.min() <= fast.max() <= ours.support[1], ours


def test_the_maps_of_swan_1997():
    cut = 2 * special.ndtri(0.9)
    truncated = bp.TruncatedNormal(mu=10, sigma=2, lower=10 - cut, upper=10 + cut)
    gapped = bp.GappedNormal(mu=10, sigma=2, removed=0.1)
    for ours, expected in [(truncated, [11.498029, 1.284687]), (gapped, [12.135739, 1.930848])]:
        assert_allclose(np.ravel(transform_of(ours).to_x_exactly([[1.0]])), expected, atol=1e-6)
    assert_array_equal(gapped.pdf([9.9, 10, 10.2]), 0)
    assert_allclose(gapped.cdf([9.9, 10, 10.2]), 0.5)
    assert gapped.pdf(12) == pytest.approx(stats.norm.pdf(12, 10, 2) / 0.9)


def test_the_gumbel_convention():
    assert bp.Gumbel(1500, 350).sf(3000) == pytest.approx(2.29963e-3, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"dist": "lognormal", "mean": -5, "std": 1}, 'mean > 0, got -5. Use "normal"'),
        ({"dist": "normal", "mean": 1, "std": -1}, "std >= 0, got -1"),
        ({"dist": "normal", "mean": 1}, "takes mean, std; or mu, sigma. Got mean"),
        ({"dist": "normal", "mean": 1, "std": 1, "cv": 1}, "Got mean, std, cv"),
        ({"dist": "normal", "mean": 1, "stdev": 1}, 'Did you mean "std"?'),
        ({"dist": "normal", "self": 1}, 'unknown parameter "self"'),
        ({"dist": "normal", "mean": 0, "cv": 0.1}, "Give std instead"),
        ({"dist": "normal", "mean": math.nan, "std": 1}, "mean must be finite"),
        ({"dist": "normal", "mean": True, "std": 1}, "mean must be a number"),
        ({"dist": "normal", "nominal": 1, "tolerance": [2, 1]}, "lower deviation first"),
        ({"dist": "normal", "nominal": 1, "tolerance": [1, 2, 3]}, "tolerance is one number"),
        ({"dist": "normal", "nominal": 1, "tolerance": np.array(1.0)}, "tolerance must be"),
        ({"dist": "normall"}, 'Did you mean "normal"?'),
        ({"mean": 1}, '"dist" is missing'),
        ({"dist": "uniform", "lower": 2, "upper": 1}, "lower <= upper"),
        ({"dist": "uniform", "lower": -1e308, "upper": 1e308}, "less extreme"),
        ({"dist": "triangular", "lower": 0, "mode": 2, "upper": 1}, "a mode between 0 and 1"),
        ({"dist": "beta", "mean": 5, "std": 1}, "Give lower and upper"),
        ({"dist": "beta", "mean": 0.5, "std": 0.5}, "std below 0.5"),
        ({"dist": "gamma", "shape": 0, "scale": 1}, "shape > 0"),
        ({"dist": "lognormal", "mu": 1000, "sigma": 1}, "less extreme"),
        ({"dist": "truncated_normal", "mean": 0, "std": 1}, "lower, upper or both"),
        ({"dist": "truncated_normal", "mean": 1, "std": 2, "lower": 0}, "a smaller std"),
        ({"dist": "truncated_normal", "mean": 5, "std": 1, "lower": 0, "upper": 0}, "a mean"),
        ({"dist": "truncated_normal", "mu": 0, "sigma": 1, "lower": 50}, "keep some"),
        ({"dist": "gapped_normal", "mean": 0, "std": 1, "removed": 1}, "removed share"),
        ({"dist": "gapped_normal", "mu": 0, "sigma": 1, "gap": 99}, "a gap from 0"),
        ({"dist": "pearson", "mean": 0, "std": 1, "skewness": 0, "kurtosis": 0}, "3, not 0"),
        (3.0, "belongs in constants"),
        (stats.poisson(3), "Discrete"),
        (stats.gamma, "must be frozen"),
        (stats.norm([[0, 1]]), "one number for each parameter"),
        (stats.norm(0, -1), "out of range"),
    ],
)
def test_bad_parameters_are_refused_with_the_place_and_the_rule(given, words):
    with pytest.raises(bp.ProblemError, match=r"^variables\.x: .*" + re.escape(words)):
        bp.Problem(variables={"x": given}, responses={"y": "x"})
