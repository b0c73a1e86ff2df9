# Arithmetic on intervals, rounded outwards (Moore 1966). Part of interval.pyx.
#
# The rounding mode is never changed. For + - * / and sqrt the rounding error is worked out exactly,
# so an exact result stays exact and sqrt(x - 1) is seen to have a value from x = 1. The C library's
# other functions are taken to be within 8 ulp.

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport (
    INFINITY, M_PI, NAN, ceil, cos, fabs, floor, fma, fmod, isfinite, isinf, isnan, pow, sin, sqrt,
)

cdef double SMALL = 1e-290  # below this, a product's rounding error may itself underflow
cdef Interval ZERO = Interval(0, 0), ONE = Interval(1, 1), EITHER = Interval(0, 1)
cdef Interval UNIT = Interval(-1, 1), RISING = Interval(0, INFINITY)
cdef Interval ALL = Interval(-INFINITY, INFINITY), EMPTY = Interval(NAN, NAN)


cdef inline double below(double x) noexcept nogil:
    return DBL_MAX if x == INFINITY else x - (fabs(x) * DBL_EPSILON + DBL_MIN)


cdef inline double sum_down(double a, double b) noexcept nogil:
    cdef double s = a + b, part = s - a
    if not isfinite(s):
        return DBL_MAX if s > 0 else -INFINITY
    return below(s) if (a - (s - part)) + (b - part) < 0 else s


cdef inline double product_down(double a, double b) noexcept nogil:
    cdef double p = a * b
    if a == 0 or b == 0:
        return 0
    if fabs(p) < SMALL:
        return 0 if (a > 0) == (b > 0) else below(p)
    return below(p) if isinf(p) or fma(a, b, -p) < 0 else p


cdef inline double quotient_down(double a, double b) noexcept nogil:
    """For b >= 0."""
    cdef double q = a / fabs(b)
    if a == 0:
        return 0
    if fabs(q) < SMALL or fabs(a) < SMALL:
        return max(below(q), 0.0) if a > 0 else below(q)
    return below(q) if isinf(q) or fma(-q, b, a) < 0 else q


cdef inline Interval negated(Interval a) noexcept nogil:
    return Interval(-a.hi, -a.lo)


cdef Interval plus(Interval a, Interval b) noexcept nogil:
    return Interval(sum_down(a.lo, b.lo), -sum_down(-a.hi, -b.hi))


cdef Interval minus(Interval a, Interval b) noexcept nogil:
    return plus(a, negated(b))


cdef inline double least_product(Interval a, Interval b) noexcept nogil:
    if a.lo >= 0:
        return product_down(a.lo if b.lo >= 0 else a.hi, b.lo)
    if a.hi <= 0:
        return product_down(a.lo if b.hi >= 0 else a.hi, b.hi)
    return min(product_down(a.lo, b.hi), product_down(a.hi, b.lo))


cdef Interval times(Interval a, Interval b) noexcept nogil:
    return Interval(least_product(a, b), -least_product(a, negated(b)))


cdef Interval over(Interval a, Interval b) noexcept nogil:
    if b.lo < 0:
        a, b = negated(a), negated(b)
    if b.lo < 0 or b.hi == 0:
        return ALL
    return Interval(quotient_down(a.lo, b.hi if a.lo >= 0 else b.lo),
                    -quotient_down(-a.hi, b.lo if a.hi >= 0 else b.hi))


cdef inline bint holds(Interval a, double x) noexcept nogil:
    return a.lo <= x <= a.hi


cdef inline Interval hull(Interval a, Interval b) noexcept nogil:
    if isnan(a.lo) or isnan(b.lo):
        return b if isnan(a.lo) else a
    return Interval(min(a.lo, b.lo), max(a.hi, b.hi))


cdef inline Interval within(Interval a, Interval b) noexcept nogil:
    return Interval(max(a.lo, b.lo), min(a.hi, b.hi)) if a.lo <= b.hi and b.lo <= a.hi else EMPTY


cdef inline Interval size(Interval a) noexcept nogil:
    return Interval(max(a.lo, -a.hi, 0.0), max(-a.lo, a.hi))


cdef inline Interval squared(Interval a) noexcept nogil:
    return times(size(a), size(a))


cdef Interval root(Interval a) noexcept nogil:
    a = within(a, RISING)
    cdef double lo = sqrt(a.lo), hi = sqrt(a.hi)
    return Interval(below(lo) if product_down(-lo, lo) < -a.lo else lo,
                    -below(-hi) if product_down(hi, hi) < a.hi else hi)


cdef inline Interval widened(double a, double b, double ulps) noexcept nogil:
    """All between two results, each of which may be this far out."""
    cdef double lo = min(a, b, DBL_MAX), hi = max(a, b, -DBL_MAX)
    if isnan(a) or isnan(b):
        return EMPTY
    return Interval(lo - ulps * DBL_EPSILON * fabs(lo), hi + ulps * DBL_EPSILON * fabs(hi))


cdef inline Interval library(double a, double b) noexcept nogil:
    """All between two results of the C library."""
    return widened(a, b, 8)


cdef inline Interval half_turns(Interval a, double shift) noexcept nogil:
    """The first and last whole k for which (k + shift)*pi may be in `a`."""
    cdef double slack = 4 * DBL_EPSILON * (size(a).hi + 1)
    return Interval(ceil(a.lo / M_PI - shift - slack), floor(a.hi / M_PI - shift + slack))


cdef Interval wave(Interval a, bint sine) noexcept nogil:
    cdef Interval peaks = half_turns(a, 0.5 * sine), v
    if not peaks.lo >= peaks.hi:
        return UNIT
    v = library(sin(a.lo), sin(a.hi)) if sine else library(cos(a.lo), cos(a.hi))
    if peaks.lo == peaks.hi:
        v = hull(v, negated(ONE) if fmod(peaks.lo, 2) else ONE)
    return within(v, UNIT)


cdef inline bint whole(Interval a) noexcept nogil:
    return a.lo == a.hi == floor(a.lo)


cdef Interval power(Interval a, Interval b) noexcept nogil:
    if whole(b):
        if b.lo < 0:
            return over(ONE, power(a, negated(b)))
        if fmod(b.lo, 2) == 0:
            a = size(a)
    elif a.lo < 0 and b.lo < b.hi:
        return ALL
    else:
        a = within(a, RISING)
        a.lo, a.hi = fabs(a.lo), fabs(a.hi)
    return hull(library(pow(a.lo, b.lo), pow(a.hi, b.lo)),
                library(pow(a.lo, b.hi), pow(a.hi, b.hi)))
