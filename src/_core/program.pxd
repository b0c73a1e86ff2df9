from betapoint._core.cpu cimport Borrowed, Instruction, Rows
from betapoint._core.evaluator cimport Evaluator
from betapoint._core.tape cimport Tape


cdef const Borrowed* borrowed() noexcept nogil  # by operation, for those without a kernel


cdef class Program:
    # A tape's varying instructions, on rows: the variables', the responses', then spare ones.
    # Scalar operands are tape slots.
    cdef readonly Tape tape
    cdef readonly Py_ssize_t row_count, length
    cdef object instructions
    cdef const Instruction* code


cdef class TapeEvaluator(Evaluator):
    cdef readonly Program program
    cdef Tape tape
    cdef Rows work
    cdef double* slot  # the tape's values at the last point
    cdef double* adjoint
    cdef bint visited  # there is a last point

    cdef int visit(self, const double* x) except -1 nogil
    # Change the parameters.
    cdef void bind(self, const double* parameters) noexcept nogil
