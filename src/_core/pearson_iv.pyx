"""The tail integral of Pearson's type IV, by one Gauss-Legendre rule.

With ds = dz/q counted outwards from z, the tail is q(z) pdf(z) times the integral of

    u(s)**power * exp((power * half_slope - z) s),
    u(s) = cos(frequency s) - half_slope * sin(frequency s)/frequency,

from zero to the first root of u. The integrand is log-concave and falls from one, so a single rule
fits it in the middle and in the far tail alike. The form has a limit as the frequency goes to zero
(type V) and as the power grows without bound (the normal).
"""

from libc.math cimport M_PI, atan2, cos, fabs, log, sin, sqrt

from betapoint._core.cpu cimport BP_TYPE_IV_NODES, TypeIV, kernels

# The range ends where the integrand has fallen to exp(-DEPTH) = 2e-15.
cdef double DEPTH = 34

# A quadratic map leans the nodes towards zero, where the mass is. With it, the two tails at
# the mean add up to one within 1e-14.
cdef double LEAN = 0.4

cdef double nodes[BP_TYPE_IV_NODES]  # on [0, 1]
cdef double weights[BP_TYPE_IV_NODES]


cdef void tabulate() noexcept:
    cdef double x, value, previous, slope = 0
    cdef int i, k
    for i in range(BP_TYPE_IV_NODES):
        x = cos(M_PI * (i + 0.75) / (BP_TYPE_IV_NODES + 0.5))
        for _ in range(6):
            previous, value = 1, x
            for k in range(1, BP_TYPE_IV_NODES):
                previous, value = value, ((2 * k + 1) * x * value - k * previous) / (k + 1)
            slope = BP_TYPE_IV_NODES * (previous - x * value) / ((1 - x) * (1 + x))
            x -= value / slope
        weights[i] = (1 - LEAN * x) / ((1 - x) * (1 + x) * slope * slope)
        nodes[i] = (1 - x) / 2 * (1 - LEAN * (1 + x) / 2)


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
    cdef TypeIV tail = TypeIV(z, half_slope, power, frequency, end, span)
    return 2 * end * span * kernels().type_iv_sum(&tail, nodes, weights)
