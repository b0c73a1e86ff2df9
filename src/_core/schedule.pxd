from betapoint._core.cpu cimport Instruction, Rows
from betapoint._core.tape cimport Tape


cdef class BlockCode:
    # A tape's varying instructions, on rows: the variables', the outputs', then spare ones.
    # Scalar operands are tape slots.
    cdef readonly Py_ssize_t row_count
    cdef readonly Py_ssize_t length  # of `code`, in which a step of a chain is an instruction
    cdef Py_ssize_t copies  # of outputs that are inputs, scalars or repeats
    cdef Instruction* code
    cdef Rows memory


cdef BlockCode schedule(Tape tape)
