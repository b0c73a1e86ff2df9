from betapoint._core.cpu cimport Rows
from betapoint._core.evaluator cimport Evaluator
from betapoint._core.tally cimport Criteria
from betapoint._core.transform cimport Transform


cdef class Probe:
    # From rows of u to rows of margins: each limit's, times its scale, then the system's, which
    # is the least over the cut sets of their greatest. A margin with no value is -infinity.
    # One for each thread.
    cdef readonly Py_ssize_t size, limits
    cdef readonly Evaluator evaluator
    cdef Transform transform
    cdef Criteria criteria
    cdef const double[::1] scales
    cdef Rows spare

    # `rows` has `size` rows of u, and then room for `limits + 1` rows of margins.
    cdef int evaluate(self, double* rows, Py_ssize_t stride, Py_ssize_t count) except -1 nogil
    # Whether the system fails at a point without counting the margins that have no value.
    cdef bint surely_fails(self, const double* margins, Py_ssize_t stride) noexcept nogil


cdef object as_array(Rows rows)
