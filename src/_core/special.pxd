# Scalar functions that the table of operations needs and the C library lacks.
from libc.math cimport M_PI, NAN, copysign, floor, fmod, log, rint, tan


cdef extern from * nogil:
    """double lgamma_r(double, int *);"""
    double lgamma_r(double, int*)


cdef inline double log_gamma(double x) noexcept nogil:
    cdef int sign  # plain lgamma would leave it in a global, which threads share
    return lgamma_r(x, &sign)


cdef inline double modulo(double a, double b) noexcept nogil:
    cdef double rest = fmod(a, b)
    if rest == 0:
        return copysign(0, b)
    return rest + b if (rest < 0) != (b < 0) else rest


cdef inline double polygamma(double x, double order) noexcept nogil:
    # The derivative of order n + 1 of log|gamma|, for n = 0 to 4. NaN at a pole. For x < 0,
    #     psi_n(x) = (-1)^n psi_n(1 - x) - pi (d/dx)^n cot(pi x).
    if not (0 <= order <= 4 and order == floor(order)) or (x <= 0 and x == floor(x)):
        return NAN
    cdef int n = <int>order
    if not x < 0:
        return positive_polygamma(x, n)
    cdef double cot = 1 / tan(M_PI * (x - rint(x))), rate = -M_PI * (1 + cot * cot)
    cdef double derivative = (
        cot if n == 0 else rate if n == 1
        else -2 * M_PI * rate * cot if n == 2
        else 2 * M_PI * M_PI * rate * (1 + 3 * cot * cot) if n == 3
        else -8 * M_PI * M_PI * M_PI * rate * cot * (2 + 3 * cot * cot)
    )
    return (-1 if n % 2 else 1) * positive_polygamma(1 - x, n) - M_PI * derivative


cdef inline double positive_polygamma(double x, int n) noexcept nogil:
    # With s = (-1)^(n + 1) psi_n, the recurrence s(x) = s(x + 1) + n!/x^(n + 1) leads to x >= 16.
    # There seven terms of the asymptotic series leave less than 1e-15 of
    #     s(x) = (n - 1)!/x^n + n!/(2 x^(n + 1)) + sum of B_2k (2k + n - 1)!/((2k)! x^(2k + n)),
    # whose first term is -log(x) for n = 0.
    cdef double[7] bernoulli = [1. / 6, -1. / 30, 1. / 42, -1. / 30, 5. / 66, -691. / 2730, 7. / 6]
    cdef double total = 0, term
    cdef int k
    while True:
        term = 1 / x
        for k in range(1, n + 1):
            term *= k / x
        if not x < 16:
            break
        total += term
        x += 1
    total += term / 2
    term *= (n + 1) / (2 * x)
    for k in range(1, 8):
        total += bernoulli[k - 1] * term
        term *= (2 * k + n) * (2 * k + n + 1) / ((2 * k + 1) * (2 * k + 2) * x * x)
    term = 1 / x if n else -log(x)
    for k in range(1, n):
        term *= k / x
    return total + term if n % 2 else -(total + term)
