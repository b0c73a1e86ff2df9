from betapoint._core.cpu cimport Rows
from betapoint._core.margin cimport Margin


cdef enum:
    CONVERGED  # the point passes the first-order test
    FLAT  # the margin has no value there, or no slope
    STALLED  # no step helps, as at a kink
    UNFINISHED  # out of iterations

    PAIRS = 8  # of steps and changes of gradient that the quasi-Newton matrix remembers


cdef class Search:
    # Searches on one margin. Each costs O(size) an iteration, and leaves its last point here.
    cdef readonly Margin margin
    cdef readonly int iterations
    cdef Py_ssize_t size
    cdef double tolerance  # on the distance from the answer, in u, as a share of max(1, |u|)
    cdef Rows work, history
    cdef double* u
    cdef double* x  # the variables there
    cdef double* normal  # the unit gradient there
    cdef double value, length  # the turned margin there, and its gradient's length
    cdef double* trial
    cdef double* step
    cdef double* spare
    cdef double* before  # what `remember` compares with
    cdef int pairs

    # From `u`, find the nearest point of the limit. Without `learn` the steps are HLRF's.
    cdef int nearest(self, bint learn, int most) except -1 nogil
    # From `u`, minimise direction*value on the sphere of this radius. Without `learn` the steps
    # are those of AMV+.
    cdef int lowest(self, double radius, double direction, bint learn, int most) except -1 nogil

    # The converged point's distance, moved onto the limit; NaN if it is on the limit's far side.
    cdef double distance(self) noexcept nogil
    # Needed once, before a search that learns.
    cdef int prepare_to_learn(self) except -1

    cdef int linearise(self) except -1 nogil
    cdef int restore(self, double* value, double enough) except -1 nogil
    cdef void remember(self, const double* step, const double* change) noexcept nogil
    cdef void unbend(self, double* vector) noexcept nogil
