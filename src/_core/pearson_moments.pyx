"""From skewness and kurtosis to a Pearson curve: its quadratic, type, shapes and normaliser."""

from libc.math cimport INFINITY, exp, fabs, fma, isfinite, sqrt

from betapoint._core.normal cimport normal_pdf
from betapoint._core.pearson_beta cimport stirling_remainder

cdef struct Pair:
    double high, low  # a number, as their unrounded sum

# A relative change that no double can see, even 38 deviates out. It stands in for the zeros that
# define types III and V, which makes them beta distributions with one huge shape.
cdef double NEGLIGIBLE = 1e-30


cdef void expand(PearsonCurve* c) noexcept nogil:
    """Expand w/z in powers of the deviate w, defined by w**2/2 = decay(z), so z z' = w q(z)."""
    # The radius of convergence is 3.5/b1 for a gamma and 2.5/sqrt(|b2|) for a symmetric curve,
    # and the terms shrink as if w were 5 at most. At a ratio of 0.2 they fill the array.
    cdef double ratio = 5 * max(c.b1 / 3.5, sqrt(fabs(c.b2)) / 2.5)
    cdef double[PEARSON_TERMS] z, square  # of z/w and its square, scaled to start with one
    cdef double root = sqrt(c.b0), size = ratio, total
    cdef int j, k = 1
    c.terms = 0
    # The continued fraction is the faster of the two from 0.1 up, a gamma shape of 200.
    if ratio > (0.1 if c.real_roots else 0.2):
        return
    z[0] = square[0] = c.series[0] = 1
    while size > 5e-17 and k < PEARSON_TERMS:
        total = c.b1 / root * z[k - 1] + (c.b2 * square[k - 2] if k > 1 else 0)
        square[k] = total * (2.0 / (k + 2))
        total = 0
        for j in range(1, (k + 1) // 2):
            total += z[j] * z[k - j]
        if k % 2 == 0:
            total += 0.5 * z[k // 2] * z[k // 2]
        z[k] = 0.5 * square[k] - total
        total = 0
        for j in range(k):
            total += c.series[j] * z[k - j]
        c.series[k] = -total
        size *= ratio
        k += 1
    c.terms = k


cdef PearsonType classify(const PearsonCurve* c) noexcept nogil:
    cdef double square = c.b1 * c.b1, product = 4 * c.b0 * c.b2
    # Rounding of the moments, as it reaches `product`. Near the normal point it would span
    # several types, so it is capped at a millionth of the distance between types III and V.
    cdef double slack = min(4 * moment_rounding() * c.b0 * c.b0, 1e-6 * square)
    if c.b1 == 0:
        return PEARSON_NORMAL if c.b2 == 0 else PEARSON_II if c.b2 < 0 else PEARSON_VII
    if fabs(product) <= slack:
        return PEARSON_III
    if fabs(product - square) <= slack:
        return PEARSON_V
    return PEARSON_I if c.b2 < 0 else PEARSON_VI if c.real_roots else PEARSON_IV


cdef inline Pair multiply_add(Pair a, Pair b, Pair c) noexcept nogil:
    """a b + c in twice the precision (Dekker 1971)."""
    cdef double product = a.high * b.high, total = product + c.high, part = total - product
    cdef double low = fma(a.high, b.high, -product) + a.high * b.low + a.low * b.high + c.low
    return Pair(total, low + ((product - (total - part)) + (c.high - part)))


cdef double small_discriminant(double skewness, double kurtosis) noexcept nogil:
    """(near - far)**2/4 close to type V, whose short tail magnifies its rounding by up to 1e7."""
    cdef Pair zero = Pair(0, 0), excess = Pair(kurtosis - 3, 0)
    cdef Pair square = multiply_add(Pair(skewness, 0), Pair(skewness, 0), zero)
    cdef Pair constant = multiply_add(square, Pair(-36, 0), Pair(180, 0))
    cdef Pair linear = multiply_add(square, Pair(84, 0), Pair(-96, 0))
    cdef Pair total = multiply_add(square, Pair(1, 0), Pair(-32, 0))
    cdef double scale = 8 * kurtosis - 6 * square.high
    total = multiply_add(total, excess, linear)
    total = multiply_add(total, excess, multiply_add(square, constant, zero))
    return (total.high + total.low) / scale / scale


cdef double factorise(PearsonCurve* c) noexcept nogil:
    """Set the roots, shapes and support. Return the Stirling remainders of the normaliser."""
    cdef double middle = 0.5 * c.b1 / c.b0, product = c.b2 / c.b0
    cdef double discriminant = middle * middle - product
    cdef double other
    # Past 2**53 the excess kurtosis is no longer exact, and the extra precision is idle.
    if fabs(discriminant) < 0.01 * product and c.kurtosis < 9e15:
        discriminant = small_discriminant(c.skewness, c.kurtosis)
    c.real_roots = discriminant >= 0
    c.gap = max(2 * sqrt(fabs(discriminant)), NEGLIGIBLE * middle)
    c.near = c.far = middle
    c.left, c.right = -INFINITY, INFINITY
    c.a = c.b = INFINITY
    if c.gap == 0:
        return 0
    if not c.real_roots:
        other = 1 / c.b2
        return (
            2 * stirling_remainder(0.5 * other, other * middle / c.gap)
            - stirling_remainder(other, 0)
        )
    c.near = middle + 0.5 * c.gap
    c.far = product / c.near if product != 0 else NEGLIGIBLE * min(c.near, 1 / c.near)
    if middle == 0:
        c.far = -c.near
    c.left = -1 / c.near
    c.a = 1 / (c.b0 * c.near * c.gap)
    if c.far < 0:
        c.right = -1 / c.far
        c.b = other = -1 / (c.b0 * c.far * c.gap)
    else:
        other = 1 / (c.b0 * c.near * c.far)
        c.b = other + 1
    return (
        stirling_remainder(c.a + other, 0) - stirling_remainder(c.a, 0)
        - stirling_remainder(other, 0)
    )


cdef bint fit_moments(PearsonCurve* curve, double skewness, double kurtosis) noexcept nogil:
    cdef double skew = 0 if fabs(skewness) < NEGLIGIBLE else fabs(skewness)
    cdef double square = skew * skew
    cdef double lost = fma(skew, skew, -square)
    cdef double room = (kurtosis - 1) - square - lost
    cdef double lower, upper
    if not (isfinite(kurtosis) and kurtosis > square + 1 and room > 0):
        return False
    curve.skewness, curve.kurtosis = skewness, kurtosis
    curve.sign = -1 if skewness < 0 else 1
    curve.b1 = skew / 6 * ((kurtosis + 3) / room)
    curve.b2 = ((kurtosis - 3) - square - 0.5 * square - 1.5 * lost) / room / 3
    curve.b0 = 1 - curve.b2
    curve.peak = sqrt(curve.b0) * normal_pdf(0) * exp(factorise(curve))
    curve.type = classify(curve)
    expand(curve)
    # Where the label is right only within rounding, the mass that it moves underflows.
    lower = -1 / curve.near if curve.type == PEARSON_V else curve.left
    upper = INFINITY if curve.type == PEARSON_III else curve.right
    curve.lower, curve.upper = (lower, upper) if curve.sign > 0 else (-upper, -lower)
    return True
