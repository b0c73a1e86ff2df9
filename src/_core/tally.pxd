from libc.stdint cimport uint64_t

from betapoint._core.moments cimport Moments


cdef class Criteria:
    # What counts as failure. Limit k is broken where sign[k]*y[response[k]] <= sign[k]*bound[k].
    # The system fails where all the limits of some cut set are; set c is
    # member[start[c]:start[c + 1]]. Immutable.
    cdef readonly Py_ssize_t size, sets
    cdef const int[::1] response, start, member
    cdef const double[::1] bound, sign
    cdef tuple arguments

    # `flags` has a row of `words` words for each limit, one bit a point. Fills the row after
    # them with the system's, and returns how many are set.
    cdef Py_ssize_t combine(self, uint64_t* flags, Py_ssize_t words) noexcept nogil


cdef class Tally:
    # What sampling keeps of the points that it has seen. The counts have one entry for each
    # limit, then one for the system.
    cdef readonly Moments moments
    cdef readonly long long points, invalid
    cdef long long[::1] surely  # failed with finite values
    cdef long long[::1] possibly  # failed, or gave no value to tell by

    cdef void add(self, Criteria criteria, const double* y, Py_ssize_t stride, Py_ssize_t count,
                  uint64_t* flags) noexcept nogil
