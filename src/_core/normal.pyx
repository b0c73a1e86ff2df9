"""The standard normal distribution, with relative precision in the lower tail."""

import numpy as np

from libc.math cimport INFINITY, M_LN2, M_SQRT1_2, NAN, erf, exp, expm1, fabs, log, log1p, sqrt

cdef double LOG_ROOT_2PI = 0.9189385332046728


cdef double normal_log_cdf(double u) noexcept nogil:
    cdef double r
    if u > 0:
        return log1p(-normal_cdf(-u))
    if u > -37:
        return log(normal_cdf(u))
    # The CDF underflows. At -37 the first term left out of this series is 2e-17.
    r = 1 / (u * u)
    r = r * (-1 + r * (3 + r * (-15 + r * (105 + r * (-945 + r * 10395)))))
    return -0.5 * u * u - log(-u) - LOG_ROOT_2PI + log1p(r)


cdef inline double rough_quantile(double log_p) noexcept nogil:
    """For p <= 1/2, within 4.5e-4 (Abramowitz & Stegun 1964, 26.2.23)."""
    cdef double t = sqrt(-2 * log_p)
    return (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t


cdef double normal_quantile(double p) noexcept nogil:
    cdef double u, d
    if p > 0.5:
        return -normal_quantile(1 - p)
    if p == 0.5:
        return 0
    if not p > 1e-300:
        return normal_quantile_of_log(log(p)) if p >= 0 else NAN
    u = rough_quantile(log(p)) if p < 0.49 else (p - 0.5) / normal_pdf(0)
    # Two steps of the inverse function's series. Near the middle, erf keeps the small difference.
    for _ in range(2):
        d = (p - 0.5) - 0.5 * erf(u * M_SQRT1_2) if p > 0.25 else p - normal_cdf(u)
        d /= normal_pdf(u)
        u += d * (1 + d * (u / 2 + d * (1 + 2 * u * u) / 6))
        if fabs(d) < 1e-6:
            break
    return u


cdef double normal_quantile_of_log(double log_p) noexcept nogil:
    cdef double u
    if log_p > -M_LN2:
        return -normal_quantile(-expm1(log_p))
    if log_p > -600:
        return normal_quantile(exp(log_p))
    if log_p == -INFINITY:
        return -INFINITY
    u = -sqrt(-2 * log_p)
    for _ in range(5):
        u += (normal_log_cdf(u) - log_p) / (u + 1 / u)
    return u


def pdf(double u):
    return normal_pdf(u)


def cdf(double u):
    return normal_cdf(u)


def log_cdf(double u):
    return normal_log_cdf(u)


def quantile(double p):
    return normal_quantile(p)


def quantile_of_log(double log_p):
    return normal_quantile_of_log(log_p)


cdef object each(double (*function)(double) noexcept nogil, values):
    result = np.array(values, dtype=float, order="C")
    cdef double[::1] flat = result.reshape(-1)
    cdef Py_ssize_t i
    with nogil:
        for i in range(flat.shape[0]):
            flat[i] = function(flat[i])
    return result


def cdfs(u):
    """`cdf` of an array."""
    return each(normal_cdf, u)


def quantiles(p):
    """`quantile` of an array."""
    return each(normal_quantile, p)
