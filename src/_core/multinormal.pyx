"""The chance that correlated standard normals all pass their thresholds.

Genz's (1992) sequential conditioning, least likely condition first, so that the error is relative
however small the answer. A condition that adds no dimension becomes a bound on an earlier one
(Genz & Kwong 2000). The points are fixed: the answer is a smooth function of its arguments.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cosh, exp, fabs, floor, sinh, sqrt

from betapoint._core.normal cimport normal_cdf, normal_pdf, normal_quantile

# A standard deviation below this is rounding in a singular matrix.
cdef double SINGULAR = 1e-6


cdef Py_ssize_t factorise(const double[:, ::1] correlation, const double[::1] threshold,
                          double[:, ::1] factor, Py_ssize_t[::1] stage,
                          double[::1] typical) noexcept nogil:
    """Pivoted Cholesky. stage[i] is the last column that row i uses. Returns the rank."""
    cdef Py_ssize_t size = threshold.shape[0], rank, i, j, best
    cdef double rest, reach, farthest = 0, pivot = 1
    for rank in range(size + 1):
        best = -1
        for i in range(size):
            if stage[i] >= 0:
                continue
            rest, reach = 1, threshold[i]
            for j in range(rank):
                rest -= factor[i, j] * factor[i, j]
                reach -= factor[i, j] * typical[j]
            if rest < SINGULAR * SINGULAR:
                stage[i] = rank - 1
            elif best < 0 or reach / sqrt(rest) > farthest:
                best, farthest, pivot = i, reach / sqrt(rest), sqrt(rest)
        if best < 0:
            return rank
        for i in range(size):
            if stage[i] < 0:
                rest = correlation[i, best]
                for j in range(rank):
                    rest -= factor[i, j] * factor[best, j]
                factor[i, rank] = rest / pivot
        stage[best] = rank
        typical[rank] = normal_pdf(farthest) / normal_cdf(-farthest) if farthest < 30 else farthest
    return size


cdef double conditioned(const double[:, ::1] factor, const double[::1] threshold,
                        const Py_ssize_t[::1] stage, Py_ssize_t rank, const double[::1] share,
                        double[::1] z) noexcept nogil:
    """The integrand: each z takes that `share` of the room that the earlier ones leave it."""
    cdef Py_ssize_t column, i, j
    cdef double low, high, edge, sign, start, room, product = 1
    for column in range(rank):
        low, high, sign = -INFINITY, INFINITY, 1
        for i in range(threshold.shape[0]):
            if stage[i] == column:
                edge = threshold[i]
                for j in range(column):
                    edge -= factor[i, j] * z[j]
                if factor[i, column] > 0:
                    low = max(low, edge / factor[i, column])
                else:
                    high = min(high, edge / factor[i, column])
        if low > -high:  # work in the lower tail, where probabilities are precise
            low, high, sign = -high, -low, -1
        start = normal_cdf(low) if low > -INFINITY else 0
        room = normal_cdf(high) - start
        if not room > 0:
            return 0
        product *= room
        if column < rank - 1:
            edge = share[column] if sign > 0 else 1 - share[column]
            z[column] = sign * min(max(normal_quantile(start + edge * room), -39), 9)
    return product


def orthant(correlation, threshold, Py_ssize_t points=2048):
    """P(z[i] >= threshold[i] for all i). The thresholds are finite."""
    cdef const double[:, ::1] matrix = np.ascontiguousarray(correlation, dtype=float)
    cdef const double[::1] bound = np.ascontiguousarray(threshold, dtype=float)
    cdef Py_ssize_t size = bound.shape[0], rank, k, j
    cdef double[:, ::1] factor = np.zeros((size, size))
    cdef Py_ssize_t[::1] stage = np.full(size, -1, dtype=np.intp)
    cdef double[::1] z = np.zeros(size), share = np.zeros(size), stride = np.zeros(size)
    cdef double total = 0, t, weight
    with nogil:
        rank = factorise(matrix, bound, factor, stage, z)
        if rank <= 1:
            total = conditioned(factor, bound, stage, rank, share, z)
        elif rank == 2:  # one dimension is left: the tanh-sinh rule
            for k in range(-points // 16, points // 16 + 1):
                t = k * 48.0 / points
                share[0] = 1 / (1 + exp(-M_PI * sinh(t)))
                weight = 48.0 / points * M_PI * cosh(t) * share[0] * (1 - share[0])
                total += weight * conditioned(factor, bound, stage, rank, share, z)
        else:  # Richtmyer's points, folded to make the integrand periodic
            roots_of_primes(stride)
            for k in range(points):
                share[0] = (k + 0.5) / points
                for j in range(1, rank - 1):
                    t = (k + 0.5) * stride[j - 1]
                    share[j] = fabs(2 * (t - floor(t)) - 1)
                total += conditioned(factor, bound, stage, rank, share, z) / points
    return total


cdef void roots_of_primes(double[::1] out) noexcept nogil:
    cdef Py_ssize_t found = 0, candidate = 1, divisor
    while found < out.shape[0]:
        candidate, divisor = candidate + 1, 2
        while divisor * divisor <= candidate and candidate % divisor:
            divisor += 1
        if divisor * divisor > candidate:
            out[found] = sqrt(candidate)
            found += 1
