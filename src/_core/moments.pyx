"""Four moments from streamed rows, in pieces that can be merged."""

import numpy as np

from libc.math cimport NAN, fabs, fmax, ilogb, isfinite, ldexp, sqrt

from betapoint._core.cpu cimport kernels


cdef void move(Sums* s, double centre, double scale) noexcept nogil:
    """The same sums about another centre and in another scale."""
    cdef double shift = s.centre * scale - centre * scale, ratio = scale / s.scale
    cdef int i, k
    for i in range(1, 5):
        for k in range(i, 5):
            s.power[k] *= ratio
    for i in range(1, 5):
        for k in range(4, i - 1, -1):
            s.power[k] += shift * s.power[k - 1]
    s.centre, s.scale = centre, scale


cdef void combine(Sums* s, Sums other) noexcept nogil:
    cdef double centre, scale, gap
    cdef int k
    if s.power[0] == 0:
        s[0] = other
    elif other.power[0] != 0:
        # Centres are scaled before any other step, which near the largest double would overflow.
        scale = min(s.scale, other.scale)
        gap = other.centre * scale - s.centre * scale
        centre = (s.centre * scale + gap * other.power[0] / (s.power[0] + other.power[0])) / scale
        move(s, centre, scale)
        move(&other, centre, scale)
        for k in range(5):
            s.power[k] += other.power[k]


cdef Py_ssize_t add_singly(Sums* s, const double* y, Py_ssize_t count, const double* weight,
                           double factor) noexcept nogil:
    """The careful way: for a row with values that are not finite, or of very different sizes."""
    cdef Sums row = Sums(0, 1, [0, 0, 0, 0, 0])
    cdef Py_ssize_t i, k, finite = 0
    cdef double largest = 1e-290, term
    for i in range(count):
        if isfinite(y[i]):
            finite += 1
            largest = fmax(largest, fabs(y[i]))
            row.centre += y[i] / finite - row.centre / finite
    row.scale = ldexp(1, -ilogb(largest))
    for i in range(count):
        if isfinite(y[i]):
            term = factor * weight[i] if weight != NULL else factor
            for k in range(5):
                row.power[k] += term
                term *= y[i] * row.scale - row.centre * row.scale
    combine(s, row)
    return count - finite


cdef class Moments:
    def __init__(self, Py_ssize_t size, state=None):
        cdef const double[::1] saved = state
        cdef Py_ssize_t i
        self.size = size
        self.memory = Rows(1, size * sizeof(Sums) // sizeof(double))
        self.sums = <Sums*>self.memory.data
        if state is not None:
            for i in range(self.memory.stride):
                self.memory.data[i] = saved[i]

    def __reduce__(self):
        return Moments, (self.size, np.array(<double[:self.memory.stride]>self.memory.data))

    cdef Py_ssize_t add(self, Py_ssize_t response, const double* y, Py_ssize_t count,
                        const double* weight, double total, double factor) noexcept nogil:
        cdef Sums* s = self.sums + response
        cdef double sums[4]
        cdef int k
        cdef bint started = s.power[0] != 0
        if s.power[0] == 0 and 1e-290 < fabs(y[0]) < 1e290:
            # A first row's mean is the centre for all that follow.
            s.scale = ldexp(1, -ilogb(y[0]))
            kernels().power_sums(y, NULL, count, y[0], s.scale, sums)
            s.centre = y[0] + sums[0] / count / s.scale
            started = sums[3] < 1e40
        if started:
            kernels().power_sums(y, weight, count, s.centre, s.scale, sums)
            if sums[3] < 1e200:
                s.power[0] += factor * total
                for k in range(4):
                    s.power[k + 1] += factor * sums[k]
                return 0
        return add_singly(s, y, count, weight, factor)

    cpdef merge(self, Moments other):
        cdef Py_ssize_t j
        for j in range(self.size):
            combine(self.sums + j, other.sums[j])

    def summary(self):
        """(weight, mean, std, skewness, kurtosis) of each response; NaN where there is none."""
        cdef Py_ssize_t j
        cdef Sums s
        cdef double weight, variance
        found = []
        for j in range(self.size):
            s = self.sums[j]
            weight = s.power[0]
            if weight == 0:
                found.append((0.0, NAN, NAN, NAN, NAN))
                continue
            move(&s, (s.centre * s.scale + s.power[1] / weight) / s.scale, s.scale)
            variance = fmax(s.power[2] / weight, 0)
            found.append((
                weight, s.centre, sqrt(variance) / s.scale,
                s.power[3] / weight / variance / sqrt(variance) if variance > 0 else NAN,
                s.power[4] / weight / variance / variance if variance > 0 else NAN,
            ))
        return found
