from betapoint._core.cpu cimport Instruction


cdef class Tape:
    # A model as straight-line code. Every value has its own slot: first the variables, then the
    # parameters, then the literals, then one for each instruction. Immutable once built.
    cdef readonly Py_ssize_t variables, parameters, responses, slots, length
    cdef readonly Py_ssize_t fixed  # this many leading instructions depend on no variable
    cdef readonly object instructions, literals, outputs  # the arrays behind the pointers below
    cdef const Instruction* code
    cdef const int* output  # the slot of each response
    cdef const double* literal

    # `value`, `adjoint` and the like have one entry for each slot.
    # Fill in the literals and run the fixed instructions; the parameters are in place.
    cdef void prepare(self, double* value) noexcept nogil
    # Run the other instructions; the variables are in place.
    cdef void forward(self, double* value) noexcept nogil
    # adjoint[s] = d(response)/d(slot s), for variables and parameters alike.
    cdef void reverse(self, const double* value, Py_ssize_t response,
                      double* adjoint) noexcept nogil
    # First and second derivatives of every slot along the direction given in the leading slots
    # of `tangent`. `bend` may be NULL.
    cdef void along(self, const double* value, double* tangent, double* bend) noexcept nogil
    # product[s] = d(adjoint[s]) along that direction: a Hessian-vector product.
    cdef void reverse_along(self, const double* value, const double* tangent,
                            const double* adjoint, double* product) noexcept nogil


cdef double apply(int op, double a, double b, double c) noexcept nogil
