from betapoint._core.cpu cimport Borrowed, Rows
from betapoint._core.evaluator cimport Evaluator
from betapoint._core.schedule cimport BlockCode
from betapoint._core.tape cimport Tape


cdef enum:
    MOST_POINTS = 256  # the largest tile


cdef const Borrowed* borrowed() noexcept nogil  # by operation, for those without a kernel


cdef class Program:
    cdef readonly Tape quick
    cdef readonly BlockCode block
    cdef readonly Py_ssize_t length  # the operations that a point of a block takes
    cdef object make_careful, lock
    cdef Program made

    # The program that is right at every point. It is made when it is first needed.
    cdef Program careful(self)


cdef class TapeEvaluator(Evaluator):
    cdef readonly Program program
    cdef Rows work
    cdef Rows strip  # narrow rows on which the code runs, or None if it runs on `rows`
    cdef bint checked  # the program has a margin, and `second` takes the points that fail it
    cdef TapeEvaluator second  # None until there is one
    cdef bint visited  # there is a last point
    # The tape that served the last point, and its values there. A visit may change all three.
    cdef Tape tape
    cdef double* slot
    cdef double* adjoint

    cdef int visit(self, const double* x) except -1 nogil
    # Change the parameters.
    cdef void bind(self, const double* parameters) noexcept nogil

    cdef void run(self, Rows rows, Py_ssize_t count) noexcept nogil
    cdef void run_strips(self, Py_ssize_t count) noexcept nogil
    cdef void read_from(self, TapeEvaluator source) noexcept nogil
    cdef int open_second(self) except -1 nogil
    cdef int redo_doubtful(self, Py_ssize_t count) except -1 nogil
