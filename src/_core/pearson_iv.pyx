"""The tail integral of Pearson's type IV, by one Gauss-Legendre rule.

With ds = dz/q counted outwards from z, the tail is q(z) pdf(z) times the integral of

    u(s)**power * exp((power * half_slope - z) s),
    u(s) = cos(frequency s) - half_slope * sin(frequency s)/frequency,

from zero to the first root of u. The integrand is log-concave and falls from one, so a single rule
fits it in the middle and in the far tail alike. The form has a limit as the frequency goes to zero
(type V) and as the power grows without bound (the normal).
"""

from libc.math cimport M_PI, atan2, cos, exp, fabs, log, sin, sqrt

cdef enum:
    NODES = 28
    TERMS = 14  # of the sine and cosine series: at pi, the first left out is 3e-18

# The range ends where the integrand has fallen to exp(-DEPTH) = 2e-15.
cdef double DEPTH = 34

# A quadratic map leans the nodes towards zero, where the mass is. Without it, the two tails
# at the mean miss a sum of one by up to 3e-11; with it, by 1e-14.
cdef double LEAN = 0.4

cdef double[NODES] nodes, weights  # on [0, 1]
cdef double[TERMS] cosine_series, sinc_series


cdef void tabulate() noexcept:
    cdef double x, value, previous, slope = 0, term = 1
    cdef int i, k
    for i in range(NODES):
        x = cos(M_PI * (i + 0.75) / (NODES + 0.5))
        for _ in range(6):
            previous, value = 1, x
            for k in range(1, NODES):
                previous, value = value, ((2 * k + 1) * x * value - k * previous) / (k + 1)
            slope = NODES * (previous - x * value) / ((1 - x) * (1 + x))
            x -= value / slope
        weights[i] = (1 - LEAN * x) / ((1 - x) * (1 + x) * slope * slope)
        nodes[i] = (1 - x) / 2 * (1 - LEAN * (1 + x) / 2)
    for k in range(TERMS):
        term /= -(2 * k + 2)
        cosine_series[k] = term
        term /= 2 * k + 3
        sinc_series[k] = term


tabulate()


cdef inline double log1p_minus(double d) noexcept nogil:
    """log(1 + d) - d. The series' first term left out is 1e-16 of the result at |d| = 0.1."""
    cdef double w, v
    if fabs(d) > 0.1:
        return log(max(1 + d, 1e-300)) - d
    w = d / (2 + d)
    v = w * w
    return w * (v * (2. / 3 + v * (2. / 5 + v * (2. / 7 + v * (2. / 9 + v * (2. / 11))))) - d)


cdef inline double reach(
    double z, double q, double half_slope, double power, double frequency, double end
) noexcept nogil:
    """An s, not far past the first, at which the integrand is below exp(-DEPTH)."""
    # The logarithm starts as a parabola of curvature q. It is concave, so a Newton step from any
    # point lands past the crossing. Starting well short of the root of u keeps that step useful.
    cdef double s = min(2 * DEPTH / (z + sqrt(z * z + 2 * DEPTH * q)), 0.75 * end)
    cdef double sine = sin(frequency * s) / frequency, half = sin(0.5 * frequency * s)
    cdef double d = -2 * half * half - half_slope * sine
    cdef double fall = z * s - power * (log1p_minus(d) - 2 * half * half - half_slope * (sine - s))
    return min(s + (DEPTH - fall) / (z + q * sine / (1 + d)), end)


cdef double tail_ratio(
    double z, double q, double half_slope, double power, double frequency
) noexcept nogil:
    cdef double end = atan2(frequency, half_slope) / frequency
    cdef double share = reach(z, q, half_slope, power, frequency, end) / end
    # s = end * t (2 - t) doubles the order of the root at the end, which the rule then ignores.
    cdef double span = share / (1 + sqrt(1 - share))
    cdef double[NODES] s, square, cosine, sinc, exponent
    cdef double t, curved, total = 0
    cdef int i, k
    for i in range(NODES):
        t = span * nodes[i]
        s[i] = end * t * (2 - t)
        square[i] = (frequency * s[i]) * (frequency * s[i])
        cosine[i] = 0
        sinc[i] = 0
    # Both less their leading one. Nodes run innermost so that the compiler uses vectors.
    for k in range(TERMS - 1, 0, -2):
        for i in range(NODES):
            t = square[i]
            cosine[i] = ((cosine[i] + cosine_series[k]) * t + cosine_series[k - 1]) * t
            sinc[i] = ((sinc[i] + sinc_series[k]) * t + sinc_series[k - 1]) * t
    for i in range(NODES):
        curved = cosine[i] - half_slope * s[i] * sinc[i]
        exponent[i] = power * (log1p_minus(curved - half_slope * s[i]) + curved) - z * s[i]
    for i in range(NODES):
        total += weights[i] * (1 - span * nodes[i]) * exp(max(exponent[i], -700.0))
    return 2 * end * span * total
