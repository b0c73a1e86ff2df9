"""The gamma and incomplete beta functions, in the forms that the Pearson system needs.

scipy.special.betainc takes x alone, whose rounding moves the point by sqrt(shape) * 1e-16 standard
deviations, and the shapes are unbounded near the normal point. It also measures slower: 1.5 us
at shapes of a few hundred, and 40 us at 4e8.
"""

from libc.math cimport atan2, exp, expm1, fabs, log, log1p

cdef double ROUNDING = 2e-16

# The slowest case left to the fraction, a tiny shape at the switch point, takes about 100 steps.
cdef int MAX_STEPS = 1000


cdef inline double stirling_series(double x, double y) noexcept nogil:
    """For |x + iy| >= 10, where the first term left out is 3e-17."""
    cdef double[7] c = [1. / 12, -1. / 360, 1. / 1260, -1. / 1680, 1. / 1188, -691. / 360360,
                        1. / 156]
    cdef double norm = 1 / (x * x + y * y)
    cdef double trace = 2 * (x * x - y * y) * norm * norm
    cdef double first = 0, second = 0
    cdef int k
    # Clenshaw's sum: the real parts of the odd powers of 1/w obey a three-term recurrence.
    for k in range(6, -1, -1):
        first, second = c[k] - norm * norm * second + trace * first, first
    return x * norm * (first - norm * second)


cdef double stirling_remainder(double x, double y) noexcept nogil:
    cdef double start = x * x + y * y
    cdef double norm = start, product = 1, power = 1, shifted = x, result
    cdef int k, steps = 0
    if start >= 100:
        return stirling_series(x, y) if start < 1e40 else 0
    # Gamma(w + 1) = w Gamma(w) carries the argument out to where the series holds.
    if y == 0:
        steps = 10 - <int>x
        shifted = x + steps
        for k in range(steps):
            product *= x + k
            power *= shifted
        result = (x - 0.5) * log(shifted / x) + log(power / product)
    else:
        while norm < 100:
            product *= norm
            steps += 1
            shifted = x + steps
            norm = shifted * shifted + y * y
        for _ in range(steps):
            power *= norm
        result = 0.5 * ((x - 0.5) * log(norm / start) + log(power / product))
        result += y * atan2(steps * y, x * shifted + y * y)
    return result - steps + stirling_series(shifted, y)


cdef inline BetaPoint mirrored(BetaPoint p) noexcept nogil:
    return BetaPoint(p.b, p.a, p.y, p.x, -p.offset, p.front)


cdef double fraction(BetaPoint p) noexcept nogil:
    """The lower tail for x <= (a + 1)/(a + b + 2), by the continued fraction of DiDonato & Morris
    (1992), summed as a series of differences (Steed's method).
    """
    cdef double inverse = 1 / (p.a + 1)
    cdef double total = p.a * inverse * (p.offset + 1)
    cdef double n = 0, ratio = 0, change = 0
    cdef double shared, numerator, denominator
    while n < MAX_STEPS:
        shared = (n + 1) * (p.b - (n + 1)) * p.x * inverse
        numerator = (p.a + n) * inverse * (p.a + p.b + n) * p.x * shared
        n += 1
        inverse = 1 / (p.a + (2 * n + 1))
        denominator = n + shared + (p.a + n) * inverse * (p.offset + 1 + n * (1 + p.y))
        if n == 1:
            ratio = 1 / denominator
            change = numerator * ratio
        else:
            numerator *= ratio
            ratio = 1 / (denominator + numerator)
            change *= -numerator * ratio
        total += change
        if not fabs(change) > ROUNDING * fabs(total):
            break
    return p.front / total


cdef double small_complement(BetaPoint p) noexcept nogil:
    """The upper tail at a point below the switch, when a tiny `a` piles the mass up at zero.

    It is the tail above the switch point plus the binomial series of the mass in between.
    """
    cdef double x = (p.a + 1) / (p.a + p.b + 2), y = (p.b + 1) / (p.a + p.b + 2)
    cdef double log_ratio = p.a * log(p.x / x)
    cdef double scale = p.front * exp(-log_ratio - p.b * log1p(-p.x))
    cdef double total = -expm1(log_ratio) / p.a
    cdef double far = 1, near = exp(log_ratio), factor
    cdef double front = scale * exp(p.b * log1p(-x))
    cdef int n
    for n in range(1, MAX_STEPS):
        factor = (n - p.b) / n
        far *= factor * x
        near *= factor * p.x
        total += (far - near) / (p.a + n)
        if not fabs(far) > ROUNDING * total:
            break
    return scale * total + fraction(BetaPoint(p.b, p.a, y, x, y - x, front))


cdef double beta_tail(BetaPoint point, bint upper) noexcept nogil:
    cdef double tail
    if point.offset < point.x - point.y:
        point = mirrored(point)
        upper = not upper
    tail = fraction(point)
    if not upper:
        return min(tail, 1.0)
    # Below the switch the tail passes 0.98 only for a < 0.1. Short of that, subtracting it from
    # one costs under two digits.
    return 1 - tail if tail < 0.98 else small_complement(point)
