from betapoint._core.cpu cimport Rows


cdef struct Sums:
    # power[k] = sum of weight * ((y - centre)*scale)^k. `scale` is a power of two near 1/|y|, so
    # that fourth powers stay in range whatever the units.
    double centre, scale
    double power[5]


cdef class Moments:
    # Running moments of several responses.
    cdef readonly Py_ssize_t size
    cdef Rows memory
    cdef Sums* sums

    # Add the finite values of a row, and return how many were not. The weights are `factor`
    # times `weight`, whose sum is `total`; a NULL `weight` is all ones.
    cdef Py_ssize_t add(self, Py_ssize_t response, const double* y, Py_ssize_t count,
                        const double* weight, double total, double factor) noexcept nogil
    cpdef merge(self, Moments other)
