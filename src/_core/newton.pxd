from libc.string cimport memcpy

from betapoint._core.cpu cimport Rows
from betapoint._core.tape cimport Tape


cdef class Newton:
    # Solves state equations at one point, with working memory: one for each thread. The tape's
    # variables are the states, its parameters the model's inputs, its responses the residuals.
    cdef Tape tape
    cdef Py_ssize_t size, inputs
    cdef Rows work, small
    cdef Rows jacobian, matrix  # the second holds the first's LU factors
    cdef double* slot  # the tape's values, so the states and then the inputs
    cdef double* adjoint
    cdef double* anchor  # states and inputs of the solution that every point starts from
    cdef double* known  # likewise, of the last solution on the way from there
    cdef double* base  # the states before a step
    cdef double* step
    cdef double* found  # a solution that is being checked
    cdef double* scale  # of each residual: its rounding error over the machine's precision
    cdef double* weight  # of each residual, in judging a step
    cdef double* spare
    cdef Py_ssize_t[::1] order  # the equation in each row of the factors
    cdef int sign, anchor_sign  # of the Jacobian's determinant; 0 where it is singular

    # Solve at these inputs, on the anchor's branch. The states are NaN if that fails.
    cdef bint follow(self, const double* inputs) noexcept nogil
    # Overwrite b with J^-1 b or J^-T b, for the Jacobian at that solution; NaN if it has none.
    cdef void divide(self, double* b) noexcept nogil
    cdef void divide_transposed(self, double* b) noexcept nogil

    cdef void move(self, const double* inputs, double share) noexcept nogil
    cdef bint hopeless(self) noexcept nogil
    cdef bint give_up(self) noexcept nogil
    cdef double linearise(self) noexcept nogil
    cdef void factor(self) noexcept nogil
    cdef double merit(self) noexcept nogil
    cdef double rise(self) noexcept nogil
    cdef bint iterate(self, int patience) noexcept nogil
    cdef bint leap(self, const double* inputs, double share) noexcept nogil


cdef inline double tolerance() noexcept nogil:
    """A residual is 0 below this share of its scale: a few times what rounding alone leaves."""
    return 4e-15


cdef inline double steepening() noexcept nogil:
    """A step that ends on a slope this much steeper than it began may have changed branch."""
    return 1.75


cdef inline void copy(double* to, const double* source, Py_ssize_t count) noexcept nogil:
    if count:
        memcpy(to, source, count * sizeof(double))
