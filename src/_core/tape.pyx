"""A model as straight-line code, evaluated and differentiated at one point.

At a kink, min, max and where follow the branch that they return, and abs has derivative 0.
"""

import numpy as np

from libc.string cimport memcpy, memset

from betapoint._core.operations cimport OP_ADD, OP_DIV, OP_MUL, OP_SQUARE, OP_SUB


cdef struct First:
    # The slots that an instruction's value follows, and its derivatives by them. A branch that
    # was not taken is left out, so that a NaN in it does no harm.
    int count, slot_a, slot_b
    double a, b


cdef struct Second:
    double aa, ab, bb


# `apply`, `first_of`, `second_of` and UFUNCS, from the table of operations.
include "scalar_rules.pxi"


cdef inline double value_of(int op, double a, double b, double c) noexcept nogil:
    """`apply`, without a call for the commonest operations."""
    if op == OP_ADD:
        return a + b
    elif op == OP_SUB:
        return a - b
    elif op == OP_MUL:
        return a * b
    elif op == OP_DIV:
        return a / b
    elif op == OP_SQUARE:
        return a * a
    return apply(op, a, b, c)


def fold(int op, double a, double b, double other):
    """One operation on numbers, exactly as the tape does it."""
    return apply(op, a, b, other)


cdef inline double times(double factor, double other) noexcept nogil:
    """A product that is 0 when `factor` is, even if `other` does not exist."""
    return factor * other if factor != 0 else 0


cdef class Tape:
    """`instructions` has a row (op, out, a, b, c) of slots for each step, in slot order."""

    def __init__(self, variables, parameters, literals, instructions, fixed, outputs):
        self.variables, self.parameters, self.fixed = variables, parameters, fixed
        self.literals = np.array(literals, dtype=float)
        self.instructions = np.array(instructions, dtype=np.int32).reshape(-1, 5)
        self.outputs = np.array(outputs, dtype=np.intc)
        self.length, self.responses = len(self.instructions), len(self.outputs)
        self.slots = variables + parameters + len(self.literals) + self.length
        self.code = <const Instruction*><size_t>self.instructions.ctypes.data
        self.output = <const int*><size_t>self.outputs.ctypes.data
        self.literal = <const double*><size_t>self.literals.ctypes.data

    def __reduce__(self):
        return Tape, (
            self.variables, self.parameters, self.literals, self.instructions, self.fixed,
            self.outputs,
        )

    cdef void prepare(self, double* value) noexcept nogil:
        cdef Py_ssize_t first = self.variables + self.parameters
        memcpy(value + first, self.literal, (self.slots - self.length - first) * sizeof(double))
        run(self.code, self.code + self.fixed, value)

    cdef void forward(self, double* value) noexcept nogil:
        run(self.code + self.fixed, self.code + self.length, value)

    cdef void reverse(self, const double* value, Py_ssize_t response,
                      double* adjoint) noexcept nogil:
        cdef Py_ssize_t last = self.output[response], k
        cdef double weight
        cdef First s
        memset(adjoint, 0, self.slots * sizeof(double))
        adjoint[last] = 1
        for k in range(last - (self.slots - self.length), -1, -1):
            weight = adjoint[self.code[k].out]
            if weight != 0:
                s = first_of(self.code + k, value)
                if s.count:
                    adjoint[s.slot_a] += weight * s.a
                if s.count == 2:
                    adjoint[s.slot_b] += weight * s.b

    cdef void along(self, const double* value, double* tangent, double* bend) noexcept nogil:
        cdef Py_ssize_t k
        cdef const Instruction* step
        cdef First s
        cdef Second d
        cdef double ta, tb
        for k in range(self.length):
            step = self.code + k
            s = first_of(step, value)
            ta = tangent[s.slot_a] if s.count else 0
            tb = tangent[s.slot_b] if s.count == 2 else 0
            tangent[step.out] = times(ta, s.a) + times(tb, s.b)
            if bend != NULL:
                d = second_of(step, value, s)
                bend[step.out] = (
                    times(ta * ta, d.aa) + times(2 * ta * tb, d.ab) + times(tb * tb, d.bb)
                    + times(bend[s.slot_a] if s.count else 0, s.a)
                    + times(bend[s.slot_b] if s.count == 2 else 0, s.b)
                )

    cdef void reverse_along(self, const double* value, const double* tangent,
                            const double* adjoint, double* product) noexcept nogil:
        cdef Py_ssize_t k
        cdef const Instruction* step
        cdef First s
        cdef Second d
        cdef double ta, tb, weight, change
        memset(product, 0, self.slots * sizeof(double))
        for k in range(self.length - 1, -1, -1):
            step = self.code + k
            weight, change = adjoint[step.out], product[step.out]
            if weight == 0 and change == 0:
                continue
            s = first_of(step, value)
            if s.count:
                d = second_of(step, value, s)
                ta = weight * tangent[s.slot_a]
                tb = weight * tangent[s.slot_b] if s.count == 2 else 0
                product[s.slot_a] += times(change, s.a) + times(ta, d.aa) + times(tb, d.ab)
                if s.count == 2:
                    product[s.slot_b] += times(change, s.b) + times(ta, d.ab) + times(tb, d.bb)


cdef inline void run(const Instruction* step, const Instruction* end, double* value) noexcept nogil:
    while step < end:
        value[step.out] = value_of(step.op, value[step.a], value[step.b], value[step.c])
        step += 1
