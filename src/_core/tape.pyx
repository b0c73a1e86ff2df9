"""A model as straight-line code, evaluated and differentiated at one point.

At a kink, min, max and where follow the branch that they return, and abs has slope 0.
"""

import numpy as np

from libc.math cimport (
    M_LN10, NAN, acos, asin, atan, atan2, cos, cosh, exp, fabs, floor, hypot, isnan, log, log10,
    pow, sin, sinh, sqrt, tan, tanh,
)
from libc.string cimport memcpy, memset

from betapoint._core cimport cpu as c

OPERATIONS = {
    "copy": c.OP_COPY, "neg": c.OP_NEG, "abs": c.OP_ABS, "sign": c.OP_SIGN, "floor": c.OP_FLOOR,
    "square": c.OP_SQUARE, "sqrt": c.OP_SQRT, "exp": c.OP_EXP, "log": c.OP_LOG,
    "log10": c.OP_LOG10, "sin": c.OP_SIN, "cos": c.OP_COS, "tan": c.OP_TAN, "asin": c.OP_ASIN,
    "acos": c.OP_ACOS, "atan": c.OP_ATAN, "sinh": c.OP_SINH, "cosh": c.OP_COSH, "tanh": c.OP_TANH,
    "add": c.OP_ADD, "sub": c.OP_SUB, "mul": c.OP_MUL, "div": c.OP_DIV, "pow": c.OP_POW,
    "min": c.OP_MIN, "max": c.OP_MAX, "atan2": c.OP_ATAN2, "hypot": c.OP_HYPOT, "lt": c.OP_LT,
    "le": c.OP_LE, "eq": c.OP_EQ, "ne": c.OP_NE, "where": c.OP_WHERE,
}


cdef inline double value_of(int op, double a, double b, double other) noexcept nogil:
    if op == c.OP_ADD:
        return a + b
    elif op == c.OP_SUB:
        return a - b
    elif op == c.OP_MUL:
        return a * b
    elif op == c.OP_DIV:
        return a / b
    elif op == c.OP_SQUARE:
        return a * a
    return apply(op, a, b, other)


cdef double apply(int op, double a, double b, double other) noexcept nogil:
    if op == c.OP_ADD or op == c.OP_SUB or op == c.OP_MUL or op == c.OP_DIV or op == c.OP_SQUARE:
        return value_of(op, a, b, other)
    elif op == c.OP_COPY:
        return a
    elif op == c.OP_NEG:
        return -a
    elif op == c.OP_ABS:
        return fabs(a)
    elif op == c.OP_SIGN:
        return 1 if a > 0 else -1 if a < 0 else a + 0.0
    elif op == c.OP_FLOOR:
        return floor(a)
    elif op == c.OP_SQRT:
        return sqrt(a)
    elif op == c.OP_EXP:
        return exp(a)
    elif op == c.OP_LOG:
        return log(a)
    elif op == c.OP_LOG10:
        return log10(a)
    elif op == c.OP_SIN:
        return sin(a)
    elif op == c.OP_COS:
        return cos(a)
    elif op == c.OP_TAN:
        return tan(a)
    elif op == c.OP_ASIN:
        return asin(a)
    elif op == c.OP_ACOS:
        return acos(a)
    elif op == c.OP_ATAN:
        return atan(a)
    elif op == c.OP_SINH:
        return sinh(a)
    elif op == c.OP_COSH:
        return cosh(a)
    elif op == c.OP_TANH:
        return tanh(a)
    elif op == c.OP_POW:
        return pow(a, b)
    elif op == c.OP_ATAN2:
        return atan2(a, b)
    elif op == c.OP_HYPOT:
        return hypot(a, b)
    elif op == c.OP_WHERE:
        return a if isnan(a) else b if a != 0 else other
    if isnan(a) or isnan(b):
        return NAN
    if op == c.OP_MIN:
        return a if a <= b else b
    elif op == c.OP_MAX:
        return a if a >= b else b
    elif op == c.OP_LT:
        return a < b
    elif op == c.OP_LE:
        return a <= b
    elif op == c.OP_EQ:
        return a == b
    return a != b


def fold(int op, double a, double b, double other):
    """One operation on numbers, exactly as the tape does it."""
    return apply(op, a, b, other)


cdef struct Slopes:
    # The slots that an instruction's value follows, and its derivatives by them. A branch that
    # was not taken is left out, so that a NaN in it does no harm.
    int count, first, second
    double a, b


cdef struct Bends:
    double aa, ab, bb


cdef inline Slopes slopes_of(const Instruction* step, const double* value) noexcept nogil:
    cdef int op = step.op
    cdef double a = value[step.a], b = value[step.b], v = value[step.out]
    cdef Slopes s
    s.count, s.first, s.second, s.a, s.b = 1, step.a, step.b, 1, 0
    if op == c.OP_ADD:
        s.count, s.b = 2, 1
    elif op == c.OP_SUB:
        s.count, s.b = 2, -1
    elif op == c.OP_MUL:
        s.count, s.a, s.b = 2, b, a
    elif op == c.OP_DIV:
        s.count, s.a, s.b = 2, 1 / b, -v / b
    elif op == c.OP_SQUARE:
        s.a = 2 * a
    elif op == c.OP_NEG:
        s.a = -1
    elif op == c.OP_ABS:
        s.a = (a > 0) - (a < 0)
    elif op == c.OP_SQRT:
        s.a = 0.5 / v
    elif op == c.OP_EXP:
        s.a = v
    elif op == c.OP_LOG:
        s.a = 1 / a
    elif op == c.OP_LOG10:
        s.a = 1 / (a * M_LN10)
    elif op == c.OP_SIN:
        s.a = cos(a)
    elif op == c.OP_COS:
        s.a = -sin(a)
    elif op == c.OP_TAN:
        s.a = 1 + v * v
    elif op == c.OP_ASIN:
        s.a = 1 / sqrt((1 - a) * (1 + a))
    elif op == c.OP_ACOS:
        s.a = -1 / sqrt((1 - a) * (1 + a))
    elif op == c.OP_ATAN:
        s.a = 1 / (1 + a * a)
    elif op == c.OP_SINH:
        s.a = cosh(a)
    elif op == c.OP_COSH:
        s.a = sinh(a)
    elif op == c.OP_TANH:
        s.a = pow(cosh(a), -2)
    elif op == c.OP_POW:
        s.count, s.a, s.b = 2, times(b, pow(a, b - 1)), times(v, log(a))
    elif op == c.OP_ATAN2:
        s.count, s.a, s.b = 2, b / (a * a + b * b), -a / (a * a + b * b)
    elif op == c.OP_HYPOT:
        s.count, s.a, s.b = 2, a / v, b / v
    elif op == c.OP_MIN or op == c.OP_MAX:
        s.first = step.a if v == a else step.b
    elif op == c.OP_WHERE:
        s.first = step.b if a != 0 else step.c
    elif op != c.OP_COPY:
        s.count = 0
    return s


cdef inline Bends bends_of(const Instruction* step, const double* value, Slopes s) noexcept nogil:
    cdef int op = step.op
    cdef double a = value[step.a], b = value[step.b], v = value[step.out]
    cdef Bends d
    d.aa = d.ab = d.bb = 0
    if op == c.OP_MUL:
        d.ab = 1
    elif op == c.OP_DIV:
        d.ab, d.bb = -s.a * s.a, -2 * s.b * s.a
    elif op == c.OP_SQUARE:
        d.aa = 2
    elif op == c.OP_SQRT:
        d.aa = -0.5 * s.a / a
    elif op == c.OP_EXP or op == c.OP_SINH or op == c.OP_COSH:
        d.aa = v
    elif op == c.OP_LOG or op == c.OP_LOG10:
        d.aa = -s.a / a
    elif op == c.OP_SIN or op == c.OP_COS:
        d.aa = -v
    elif op == c.OP_TAN:
        d.aa = 2 * v * s.a
    elif op == c.OP_ASIN or op == c.OP_ACOS:
        d.aa = a * s.a * s.a * s.a
    elif op == c.OP_ATAN:
        d.aa = -2 * a * s.a * s.a
    elif op == c.OP_TANH:
        d.aa = -2 * v * s.a
    elif op == c.OP_POW:
        d.aa = times(b * (b - 1), pow(a, b - 2))
        d.ab = times(pow(a, b - 1), 1 + b * log(a))
        d.bb = times(s.b, log(a))
    elif op == c.OP_ATAN2:
        d.aa, d.ab, d.bb = 2 * s.a * s.b, s.b * s.b - s.a * s.a, -2 * s.a * s.b
    elif op == c.OP_HYPOT:
        d.aa, d.ab, d.bb = s.b * s.b / v, -s.a * s.b / v, s.a * s.a / v
    return d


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
        cdef Slopes s
        memset(adjoint, 0, self.slots * sizeof(double))
        adjoint[last] = 1
        for k in range(last - (self.slots - self.length), -1, -1):
            weight = adjoint[self.code[k].out]
            if weight != 0:
                s = slopes_of(self.code + k, value)
                if s.count:
                    adjoint[s.first] += weight * s.a
                if s.count == 2:
                    adjoint[s.second] += weight * s.b

    cdef void along(self, const double* value, double* tangent, double* bend) noexcept nogil:
        cdef Py_ssize_t k
        cdef const Instruction* step
        cdef Slopes s
        cdef Bends d
        cdef double ta, tb
        for k in range(self.length):
            step = self.code + k
            s = slopes_of(step, value)
            ta = tangent[s.first] if s.count else 0
            tb = tangent[s.second] if s.count == 2 else 0
            tangent[step.out] = times(ta, s.a) + times(tb, s.b)
            if bend != NULL:
                d = bends_of(step, value, s)
                bend[step.out] = (
                    times(ta * ta, d.aa) + times(2 * ta * tb, d.ab) + times(tb * tb, d.bb)
                    + times(bend[s.first] if s.count else 0, s.a)
                    + times(bend[s.second] if s.count == 2 else 0, s.b)
                )

    cdef void reverse_along(self, const double* value, const double* tangent,
                            const double* adjoint, double* product) noexcept nogil:
        cdef Py_ssize_t k
        cdef const Instruction* step
        cdef Slopes s
        cdef Bends d
        cdef double ta, tb, weight, change
        memset(product, 0, self.slots * sizeof(double))
        for k in range(self.length - 1, -1, -1):
            step = self.code + k
            weight, change = adjoint[step.out], product[step.out]
            if weight == 0 and change == 0:
                continue
            s = slopes_of(step, value)
            if s.count:
                d = bends_of(step, value, s)
                ta = weight * tangent[s.first]
                tb = weight * tangent[s.second] if s.count == 2 else 0
                product[s.first] += times(change, s.a) + times(ta, d.aa) + times(tb, d.ab)
                if s.count == 2:
                    product[s.second] += times(change, s.b) + times(ta, d.ab) + times(tb, d.bb)


cdef inline void run(const Instruction* step, const Instruction* end, double* value) noexcept nogil:
    while step < end:
        value[step.out] = value_of(step.op, value[step.a], value[step.b], value[step.c])
        step += 1
