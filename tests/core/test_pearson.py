import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from betapoint._core.pearson import Curve


class Exact:
    """The curve in 60 digits, from the partial fractions of Pearson's differential equation."""

    @mp.workdps(60)
    def __init__(self, skewness, kurtosis):
        sk, ku = mp.mpf(skewness), mp.mpf(kurtosis) + mp.mpf("1e-30")  # off the exact boundaries
        slope = 10 * ku - 12 * sk**2 - 18
        c0, c1, c2 = 4 * ku - 3 * sk**2, sk * (ku + 3), 2 * ku - 3 * sk**2 - 6
        root = mp.sqrt(c1**2 - 4 * c0 * c2)
        self.roots = [(-c1 - root) / (2 * c2), (-c1 + root) / (2 * c2)]
        if not root.imag:
            self.roots.sort(key=abs)
        near, far = self.roots
        self.powers = [
            -(slope * r + c1) / (c2 * (r - other)) for r, other in [(near, far), (far, near)]
        ]
        self.log_slope = lambda z: (slope * z + c1) / (c0 + c1 * z + c2 * z**2)
        a, b = self.powers[0] + 1, self.powers[1] + 1
        if root.imag:
            # Cauchy's beta integral.
            log_mass = mp.log(2 * mp.pi * abs(near - far)) + mp.loggamma(1 - a - b)
            log_mass -= mp.loggamma(1 - a) + mp.loggamma(1 - b)
            width = abs(near - far)
            log_mass += sum(
                p * mp.log(width / (r * 1j * mp.sign(-r.imag)))
                for r, p in zip(self.roots, self.powers, strict=True)
            )
            self.shapes = None
        else:
            self.shapes = (a, b if near * far < 0 else 1 - a - b)
            log_mass = sum(map(mp.loggamma, self.shapes)) - mp.loggamma(sum(self.shapes))
            log_mass += mp.log(abs(far - near))
            log_mass += (a - 1) * mp.log(abs(1 - far / near)) + (b - 1) * mp.log(
                abs(1 - near / far)
            )
        self.log_mass = log_mass.real

    @mp.workdps(60)
    def pdf(self, z):
        factors = [1 - z / r for r in self.roots]
        if self.shapes and min(factors) <= 0:
            return mp.mpf(0)
        exponent = sum(p * mp.log(f) for p, f in zip(self.powers, factors, strict=True))
        return mp.exp(exponent.real - self.log_mass)

    @mp.workdps(60)
    def tail(self, z, side):
        """The mass above z for side 1, below it for side -1."""
        z = mp.mpf(z)
        near, far = self.roots
        if self.shapes and max(self.shapes) < 1e3:
            a, b = self.shapes
            x = (z - near) / (far - near if near * far < 0 else z - far)
            y = (far - z) / (far - near) if near * far < 0 else (near - far) / (z - far)
            if side * near > 0:
                return mp.betainc(a, b, 0, x, regularized=True)
            return mp.betainc(b, a, 0, y, regularized=True)
        ends = [side * (r - z) for r in self.roots if self.shapes and side * r > 0]
        end = min(ends, default=mp.inf)
        if self.shapes and self.shapes[0] < 1 and side * near > 0:
            # The substitution takes out the pole at the end.
            a = self.shapes[0]
            regular = lambda t: abs(1 - (near + (z - near) * t ** (1 / a)) / far)  # noqa: E731
            mass = mp.quad(lambda t: (regular(t) / regular(1)) ** self.powers[1], [0, 1])
            return mass * self.pdf(z) * end / a
        height, scale = self.pdf(z), 1 / max(abs(self.log_slope(z)), 1 / (1 + abs(z)))
        cuts = [
            0,
            *(k for k in (1, 8, 64) if k < end / scale),
            end / scale if end < 1e6 else mp.inf,
        ]
        with mp.workdps(16):
            mass = mp.quad(
                lambda t: self.pdf(mp.fadd(z, side * scale * t, exact=True)) / height, cuts
            )
        return mass * height * scale


def moments(distribution):
    skewness, excess = distribution.stats("sk")
    return float(skewness), float(excess) + 3


INVERSE_GAMMA = moments(stats.invgamma(11))
BOUNDARIES = [(0, 3), (0, 2.2), (0, 5), (1, 4.5), (0.1, 3.015), (3, 16.5), INVERSE_GAMMA]
SHAPES = [
    (1e-9, 3),
    (0, 3 + 1e-12),
    (1e-7, 3 - 1e-12),
    (1e-3, 3.00001),
    (0.1, 3.02),
    (0.25, 3.09),
    (0.5, 3),
    (0, 1.8),
    (0.3, 1.3),
    (2, 5 + 1e-9),
    (2, 7),
    (1, 4.5),
    (20, 603),
    (1, 4.8),
    (10, 1e3),
    (100, 1e6),
    INVERSE_GAMMA,
    (INVERSE_GAMMA[0], INVERSE_GAMMA[1] + 1e-9),
    (5.5203584525585105, 1606.5325023199628),  # type V, to rounding on the side of type IV
    (0.5, 4),
    (5, 1e4),
    (0, 4),
    (0, 1e8),
]


@pytest.fixture(
    params=[(s * sk, ku) for sk, ku in SHAPES for s in (1, -1)[: 1 + (sk > 0)]], ids=str
)
def curve(request):
    return Curve(*request.param)


@pytest.mark.parametrize(
    ("skewness", "kurtosis", "kind", "expected"),
    [
        (0, 3, "normal", [0.0227501, 0.5, 0.9772499]),
        (0, 2.5, "II", [0.0183938, 0.5, 0.9816063]),
        (0.5, 3, "I", [0.0025271, 0.5370555, 0.9646734]),
        (1, 4.5, "III", [0, 0.5665299, 0.9576199]),
        (0.5, 4, "IV", [0.0134238, 0.5289961, 0.9669598]),
        (-0.5, 4, "IV", [0.0330402, 0.4710039, 0.9865762]),
        (1, 4.8, "VI", [0.0006017, 0.5626109, 0.9589771]),
        (0, 4, "VII", [0.0246661, 0.5, 0.9753339]),
    ],
)
def test_tabulated_values(skewness, kurtosis, kind, expected):
    curve = Curve(skewness, kurtosis)
    assert curve.type == kind
    assert curve.cdf(np.array([-2.0, 0, 2])) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "distribution"),
    [
        ("normal", stats.norm()),
        ("I", stats.beta(2, 5)),
        ("I", stats.beta(0.7, 0.4)),
        ("II", stats.uniform()),
        ("III", stats.expon()),
        ("III", stats.gamma(7.3)),
        ("III", stats.gamma(1234.5)),
        ("V", stats.invgamma(4.5)),
        ("V", stats.invgamma(11)),
        ("V", stats.invgamma(321)),
        ("VI", stats.betaprime(3, 9)),
        ("VI", stats.pareto(7)),
        ("VII", stats.t(5)),
        ("VII", stats.t(300)),
    ],
)
def test_named_families_are_recovered(kind, distribution):
    curve = Curve(*moments(distribution))
    mean, std = distribution.mean(), distribution.std()
    p = np.array([0.01, 0.2, 0.5, 0.8, 0.999])
    x = distribution.ppf(p)
    z = (x - mean) / std
    assert curve.type == kind
    assert (curve.lower, curve.upper) == pytest.approx((distribution.support() - mean) / std)
    assert curve.cdf(z) == pytest.approx(distribution.cdf(x), rel=1e-9)
    assert curve.pdf(z) == pytest.approx(distribution.pdf(x) * std, rel=1e-8)
    assert curve.ppf(p) == pytest.approx(z, abs=1e-10)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_tails_against_mpmath(shape):
    curve, exact = Curve(*shape), Exact(*shape)
    for side, tail, inverse in [(-1, curve.cdf, curve.ppf), (1, curve.sf, curve.isf)]:
        for p, tolerance in [(0.3, 1e-13), (1e-12, 1e-12), (1e-300, 2e-11)]:
            z = inverse(p)
            room = min(z - curve.lower, curve.upper - z)
            if room < 1e-12:
                continue
            # What rounding z, or the end of the support, by a few units does to the result.
            rounding = 1e-15 * abs(z) * max(curve.pdf(z) / p, 1 / room)
            close = {"rel": tolerance + rounding, "abs": 0}
            assert tail(z) == pytest.approx(float(exact.tail(z, side)), **close)
            if exact.pdf(z) > 1e-305:
                assert curve.pdf(z) == pytest.approx(float(exact.pdf(z)), **close)


def test_quantiles_are_right_to_the_spacing_of_doubles(curve):
    p = np.r_[np.logspace(-300, -1, 150), np.linspace(0.11, 0.99, 30)]
    for side, tail, inverse in [(-1, curve.cdf, curve.ppf), (1, curve.sf, curve.isf)]:
        z = inverse(p)
        nudge = side * 2 * np.spacing(abs(z))
        assert np.all(tail(z + nudge) <= p * (1 + 2e-11))
        assert np.all(tail(z - nudge) >= p * (1 - 2e-11))


def test_tails_are_monotone_and_complementary(curve):
    z = np.sinh(np.linspace(-6, 6, 2001))
    below, above = curve.cdf(z), curve.sf(z)
    np.testing.assert_allclose(below + above, 1, rtol=1e-13)
    assert np.all(np.diff(below) >= -2e-16)
    assert np.all(np.diff(above) <= 2e-16)
    np.testing.assert_allclose(Curve(-curve.skewness, curve.kurtosis).sf(-z), below, rtol=1e-12)


def test_type_iv_tails_meet_at_the_mean():
    for shape in 4 + np.logspace(-2, 3, 60):
        limit = 4 * math.sqrt(shape - 2) / (shape - 3)  # the inverse gamma's skewness
        for skewness in limit * np.linspace(0.01, 0.999, 30):
            kurtosis = 3 * (shape * (skewness**2 + 2) - 3 * skewness**2 - 4) / (2 * shape - 8)
            curve = Curve(skewness, kurtosis)
            assert curve.type == "IV"
            assert abs(curve.cdf(-1e-300) + curve.sf(1e-300) - 1) < 5e-14


def test_ends_and_missing_values(curve):
    z = np.array([-np.inf, -1e308, curve.lower, np.nan, curve.upper, 1e308, np.inf])
    np.testing.assert_array_equal(curve.cdf(z), [0, 0, 0, np.nan, 1, 1, 1])
    np.testing.assert_array_equal(curve.sf(z), [1, 1, 1, np.nan, 0, 0, 0])
    np.testing.assert_array_equal(curve.pdf(z[[0, 1, 3, 5, 6]]), [0, 0, np.nan, 0, 0])
    p = np.array([-0.1, 0, np.nan, 1, 1.1])
    np.testing.assert_array_equal(curve.ppf(p), [np.nan, curve.lower, np.nan, curve.upper, np.nan])
    np.testing.assert_array_equal(curve.isf(p), [np.nan, curve.upper, np.nan, curve.lower, np.nan])


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((0, 1.8), 12**-0.5), ((2, 9), 1), ((1, 4.5), 0), ((0, 1.5), math.inf)],
)
def test_density_at_the_end_of_the_support(shape, expected):
    curve = Curve(*shape)
    assert curve.pdf(curve.lower) == pytest.approx(expected)


@pytest.mark.parametrize("shape", BOUNDARIES, ids=str)
@pytest.mark.parametrize("direction", [(1, 0), (0, 1)])
def test_differences_by_the_moments_are_smooth_across_types(shape, direction):
    z = np.array([-0.6, 0, 0.4, 2, 4.5])

    def cdf(step):
        return Curve(*(np.array(shape) + step * np.array(direction))).cdf(z)

    offsets = np.array([-2e-5, -1e-5, -1e-9, -1e-15, 0, 1e-15, 1e-12, 1e-5, 2e-5])
    slopes = np.array([(cdf(t + 1e-5) - cdf(t - 1e-5)) / 2e-5 for t in offsets])
    line = slopes[4] + np.outer(offsets, (slopes[-1] - slopes[0]) / 4e-5)
    assert slopes == pytest.approx(line, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("shape", [(0.5, 3), (-1, 4.5), (-0.5, 4), (1, 4.8)], ids=str)
def test_density_has_the_moments(shape):
    curve = Curve(*shape)
    found = [
        integrate.quad(lambda z, k: z**k * curve.pdf(z), curve.lower, curve.upper, args=k)[0]
        for k in range(6)
    ]
    assert found == pytest.approx([1, 0, 1, *shape, curve.fifth], abs=1e-6)


@pytest.mark.parametrize("distribution", [stats.t(5), stats.t(4.5), stats.invgamma(5)])
def test_fifth_moment_may_not_exist(distribution):
    assert math.isnan(Curve(*moments(distribution)).fifth)


@pytest.mark.parametrize(
    "shape", [(0, 1), (2, 5), (-2, 4), (0, 0), (math.nan, 3), (0, math.nan), (0, math.inf)], ids=str
)
def test_impossible_moments_are_refused(shape):
    with pytest.raises(ValueError, match=r"kurtosis > skewness\*\*2 \+ 1, got"):
        Curve(*shape)


def test_numbers_give_floats_and_arrays_keep_their_shape():
    curve = Curve(0.5, 4)
    values = np.linspace(0.1, 0.9, 12).reshape(3, 4).T[::2]
    values.flags.writeable = False
    for method in (curve.pdf, curve.cdf, curve.sf, curve.ppf, curve.isf):
        assert {type(method(x)) for x in (0.5, 1, np.float32(0.5), np.float64(0.5))} == {float}
        assert method(values).tolist() == [[method(x) for x in row] for row in values]
        assert method(np.array(0.5)).shape == ()
        assert method(np.empty((0, 2))).shape == (0, 2)


def test_pickling():
    curve = Curve(-0.5, 4)
    assert pickle.loads(pickle.dumps(curve)).cdf(1.0) == curve.cdf(1.0)
