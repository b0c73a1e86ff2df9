"""The Pearson system, standardised to mean 0 and standard deviation 1.

All types share one form: q(z) pdf(z) = peak * exp(-decay(z)), where q is Pearson's quadratic and
decay is the integral of z/q from the mean. Both factors are evaluated in ways that stay exact as
roots of q merge or go to infinity, so no boundary between types needs a tolerance. A tail is

- a series about the normal (after Temme 1979), within four deviates of a nearly normal centre;
- else an incomplete beta function, if q has real roots (types I, II, III, V and VI);
- else a quadrature (types IV and VII).

The special functions are the project's own: pearson_beta says what was measured against SciPy's.
Close to a finite end of the support, accuracy is limited by the rounding of that end.
"""

from libc.math cimport (
    INFINITY, NAN, asinh, atan2, copysign, exp, expm1, fabs, isfinite, isnan, log, log1p,
    nextafter, sinh, sqrt,
)

from betapoint._core.normal cimport normal_cdf, normal_pdf, normal_quantile
from betapoint._core.pearson_beta cimport BetaPoint, beta_tail
from betapoint._core.pearson_moments cimport fit_moments, moment_rounding
from betapoint._core.pearson_iv cimport tail_ratio

import numpy as np

ctypedef double (*Function)(const PearsonCurve*, double) noexcept nogil

cdef tuple TYPE_NAMES = ("normal", "I", "II", "III", "IV", "V", "VI", "VII")


cdef bint pearson_fit(PearsonCurve* curve, double skewness, double kurtosis) noexcept nogil:
    return fit_moments(curve, skewness, kurtosis)


cdef inline (double, double) factors(const PearsonCurve* c, double z) noexcept nogil:
    """Two factors of q(z)/b0, positive inside the support: the linear ones, for real roots."""
    cdef double u
    if not c.real_roots:
        u = 1 + c.near * z
        return u * u + (0.5 * c.gap * z) * (0.5 * c.gap * z), 1
    u = c.near * (z - c.left)
    return u, c.far * (z - c.right) if c.far < 0 else (c.gap + c.far * u) / c.near


cdef inline double log_factor(double change, double factor) noexcept nogil:
    """log(factor), where factor = 1 + change."""
    return log1p(change) if fabs(change) < 0.5 else log(factor)


cdef double decay(const PearsonCurve* c, double z, double u, double v) noexcept nogil:
    """The integral of t/q(t) from 0 to z, given the factors at z."""
    cdef double linear = -c.b1 / c.b0 * z, quadratic = -c.b2 / c.b0 * z * z
    cdef double size = fabs(c.near * z) if c.real_roots else sqrt(-quadratic)
    cdef double term = 1, previous = 0, total = 0.5, bound = size, k = 3
    # Inside a quarter of the distance to a root, the closed forms would cancel over a digit.
    if size < 0.25:
        while bound > 5e-17:
            previous, term = term, linear * term + quadratic * previous
            total += term / k
            bound *= size
            k += 1
        return total * z * z / c.b0
    if not c.real_roots:
        total = 2 * atan2(0.5 * c.gap * z, 1 + c.near * z)
        total = log_factor(-linear - quadratic, u) - c.b1 / c.b0 * total / c.gap
        return total / (2 * c.b2)
    if c.far < 0.5 * c.near:
        total = log_factor(c.far * z, v) / c.far - log_factor(c.near * z, u) / c.near
        return total / (c.b0 * c.gap)
    total = log_factor(c.gap * z / v, u / v)
    return (log(u * v) - c.b1 / c.b0 * total / c.gap) / (2 * c.b2)


cdef inline bint beyond(const PearsonCurve* c, double z) noexcept nogil:
    # At 1e150 Markov's bound, kurtosis/z**4, is below 1e-291 for any double, and z**2 is finite.
    return z <= c.left or z >= c.right or fabs(z) > 1e150


cdef double series_tail(const PearsonCurve* c, double w, double side, double fall) noexcept nogil:
    """The tail on one side beyond the deviate w >= 0, where fall = exp(-w**2/2)."""
    # Integrals of t**k exp(-t**2/2) from w up, each from the one two before.
    cdef double previous = normal_cdf(-w) / normal_pdf(0), moment = fall
    cdef double total = previous, sign = side
    cdef int k
    for k in range(1, c.terms):
        total += sign * c.series[k] * moment
        fall *= w
        previous, moment = moment, fall + k * previous
        sign *= side
    return c.peak / sqrt(c.b0) * total


cdef double tail(const PearsonCurve* c, double z, bint upper, double* kernel) noexcept nogil:
    """A tail of the curve with positive skewness. `kernel` receives q(z) pdf(z)."""
    cdef double side = copysign(1, z)
    cdef double u, v, q, exponent, fall, height, outer, scale
    cdef BetaPoint point
    kernel[0] = 0
    if isnan(z):
        return z
    if c.gap == 0:
        return normal_cdf(-z if upper else z)
    if beyond(c, z):
        return upper != (z > 0)
    u, v = factors(c, z)
    q = c.b0 * u * v
    exponent = decay(c, z, u, v)
    fall = exp(-exponent)
    height = c.peak * fall
    if not height > 0:
        return upper != (z > 0)
    kernel[0] = height
    if z == 0 and c.b1 == 0:
        return 0.5
    if c.terms and exponent < 8:
        outer = series_tail(c, sqrt(2 * exponent), side, fall)
    elif not c.real_roots:
        outer = height * tail_ratio(
            fabs(z), q, side * (0.5 * c.b1 + c.b2 * z), 1 / c.b2, 0.5 * c.b0 * c.gap
        )
    else:
        point.a, point.b = c.a, c.b
        if c.far < 0:
            scale = 1 / c.gap
            point.x, point.y = -c.far * u * scale, c.near * v * scale
            point.offset = -z / c.b0 * scale
        else:
            scale = 1 / (c.near * v)
            point.x, point.y = c.far * u * scale, c.gap * scale
            point.offset = -(z / c.b0 + c.far * u) * scale
        point.front = height / c.b0 * scale
        return beta_tail(point, upper)
    # Both methods serve only bell shapes, where the tail away from the mean holds under 0.7.
    return outer if upper == (side > 0) else 1 - outer


cdef double pearson_cdf(const PearsonCurve* curve, double z) noexcept nogil:
    cdef double kernel
    return tail(curve, curve.sign * z, curve.sign < 0, &kernel)


cdef double pearson_sf(const PearsonCurve* curve, double z) noexcept nogil:
    cdef double kernel
    return tail(curve, curve.sign * z, curve.sign > 0, &kernel)


cdef double pearson_pdf(const PearsonCurve* curve, double z) noexcept nogil:
    cdef double u, v, shape, density
    if curve.gap == 0 or isnan(z):
        return normal_pdf(z)
    z *= curve.sign
    if isfinite(z) and (z == curve.left or z == curve.right):
        shape = curve.a if z < 0 else curve.b
        if fabs(shape - 1) > moment_rounding():
            return 0 if shape > 1 else INFINITY
        z = nextafter(z, 0)
    if beyond(curve, z):
        return 0
    u, v = factors(curve, z)
    density = curve.peak * exp(-decay(curve, z, u, v))
    return density / (curve.b0 * u * v) if density > 0 else 0


cdef inline (double, double) advance(const PearsonCurve* c, double z, double step) noexcept nogil:
    """Follow the tangent step * q(z) in a coordinate t that makes the support the whole line.

    t is a logit, a logarithm or an inverse sinh, for two, one or no finite ends. In the first two
    the tails are log-concave, so Newton's method cannot cycle. Returns the new z and t's change.
    """
    cdef double u, v, length, t, grown, centred, large, small
    u, v = factors(c, z)
    if not c.real_roots:
        length = sqrt(c.b0 * u / c.b2)
    else:
        length = u * v / c.gap if c.far < 0 else u / c.near
    # exp(200) crosses any support in two steps, and no product below overflows.
    t = max(-200.0, min(step * (c.b0 * u * v / length), 200.0))
    grown = expm1(t)
    if not c.real_roots:
        centred = z + 0.5 * c.b1 / c.b2
        large = length + fabs(centred)
        small = (0.5 * c.gap * c.b0 / c.b2) ** 2 / large
        if centred < 0:
            large, small = small, large
        return z + 0.5 * (large * grown - small * expm1(-t)), t
    if c.far < 0:
        return z + u * v * grown / (c.near * v - c.far * u * exp(t)), t
    return z + length * grown, t


cdef double invert(const PearsonCurve* c, double p, bint upper) noexcept nogil:
    """Solve tail(z) = p, for 0 < p <= 1/2, by Newton's method on log(tail) within a bracket."""
    cdef double side = 1 if upper else -1
    cdef double deviate = -side * normal_quantile(p)
    # Markov's bound on one side. On the other, a median is within one of the mean.
    cdef double bound = sqrt(sqrt(c.kurtosis)) / sqrt(sqrt(p))
    cdef double low = max(c.left, -2.0 if upper else -bound)
    cdef double high = min(c.right, bound if upper else 2.0)
    cdef double z, trial, t, value, kernel, error
    if c.gap == 0:
        return deviate
    trial, t = advance(c, 0, deviate / c.b0)
    # Halving alone would end within this count; Newton's method takes about five.
    for _ in range(200):
        if trial <= low and low == c.left:
            trial = nextafter(low, 0)
        elif trial >= high and high == c.right:
            trial = nextafter(high, 0)
        if not low < trial < high:
            trial = sinh(0.5 * (asinh(low) + asinh(high)))
        if not low < trial < high:
            trial = 0.5 * (low + high)
        if not low < trial < high:
            break
        z = trial
        value = tail(c, z, upper, &kernel)
        if (value > p) == upper:
            low = z
        else:
            high = z
        if value > 0 and kernel > 0:
            error = log(value / p) if value < 1e300 * p else log(value) - log(p)
            trial, t = advance(c, z, side * error * (value / kernel))
            # The step leaves an error of the order of error * t, and of error**2.
            if trial == z or fabs(error) * max(fabs(error), fabs(t)) < 1e-16:
                return max(low, min(trial, high))
    return low if low == c.left else high


cdef inline double quantile(const PearsonCurve* c, double p, bint upper) noexcept nogil:
    if not 0 <= p <= 1:
        return NAN
    if p > 0.5:
        p, upper = 1 - p, not upper
    if p == 0:
        return c.upper if upper else c.lower
    if p == 0.5 and c.b1 == 0:
        return 0
    return c.sign * invert(c, p, upper == (c.sign > 0))


cdef double pearson_quantile(const PearsonCurve* curve, double p) noexcept nogil:
    return quantile(curve, p, False)


cdef double pearson_upper_quantile(const PearsonCurve* curve, double p) noexcept nogil:
    return quantile(curve, p, True)


cdef object apply(Function function, const PearsonCurve* curve, object argument):
    if isinstance(argument, float):
        return function(curve, argument)
    result = np.array(argument, dtype=np.float64, order="C")
    cdef double[::1] values = result.reshape(-1)
    cdef Py_ssize_t i
    with nogil:
        for i in range(values.shape[0]):
            values[i] = function(curve, values[i])
    return result if result.ndim or isinstance(argument, np.ndarray) else values[0]


cdef class Curve:
    """The Pearson distribution with mean 0, standard deviation 1 and the given moments.

    Each method maps a number to a float, and an array to an array of the same shape.
    """

    def __cinit__(self, double skewness, double kurtosis):
        if not pearson_fit(&self.curve, skewness, kurtosis):
            raise ValueError(
                "a distribution needs finite moments with kurtosis > skewness**2 + 1, got "
                f"skewness {skewness} and kurtosis {kurtosis}. The normal's kurtosis is 3 here: "
                "add 3 to an excess kurtosis."
            )

    def __reduce__(self):
        return Curve, (self.curve.skewness, self.curve.kurtosis)

    def __repr__(self):
        return f"Curve(skewness={self.curve.skewness}, kurtosis={self.curve.kurtosis})"

    @property
    def skewness(self):
        return self.curve.skewness

    @property
    def kurtosis(self):
        return self.curve.kurtosis

    @property
    def type(self):
        return TYPE_NAMES[<int>self.curve.type]

    @property
    def lower(self):
        return self.curve.lower

    @property
    def upper(self):
        return self.curve.upper

    @property
    def fifth(self):
        """The standardised fifth moment, or NaN if it does not exist."""
        cdef const PearsonCurve* c = &self.curve
        if 1 - 4 * c.b2 <= moment_rounding():
            return NAN
        return 4 * (c.b0 * c.skewness + c.sign * c.b1 * c.kurtosis) / (1 - 4 * c.b2)

    def pdf(self, z):
        return apply(pearson_pdf, &self.curve, z)

    def cdf(self, z):
        return apply(pearson_cdf, &self.curve, z)

    def sf(self, z):
        return apply(pearson_sf, &self.curve, z)

    def ppf(self, p):
        return apply(pearson_quantile, &self.curve, p)

    def isf(self, p):
        return apply(pearson_upper_quantile, &self.curve, p)
