"""Calls a user's C functions, and runs a model that has only such calls, without the GIL."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, fabs, isfinite, pow, sqrt
from libc.string cimport memcmp, memcpy

from betapoint._core.cpu cimport Rows, kernels
from betapoint._core.evaluator cimport Evaluator, PythonEvaluator

ctypedef double D
MOST_SCALARS = 8


cdef inline double by_value(void* f, const double* x, Py_ssize_t count) noexcept nogil:
    if count == 1:
        return (<D (*)(D) noexcept nogil>f)(x[0])
    elif count == 2:
        return (<D (*)(D, D) noexcept nogil>f)(x[0], x[1])
    elif count == 3:
        return (<D (*)(D, D, D) noexcept nogil>f)(x[0], x[1], x[2])
    elif count == 4:
        return (<D (*)(D, D, D, D) noexcept nogil>f)(x[0], x[1], x[2], x[3])
    elif count == 5:
        return (<D (*)(D, D, D, D, D) noexcept nogil>f)(x[0], x[1], x[2], x[3], x[4])
    elif count == 6:
        return (<D (*)(D, D, D, D, D, D) noexcept nogil>f)(x[0], x[1], x[2], x[3], x[4], x[5])
    elif count == 7:
        return (<D (*)(D, D, D, D, D, D, D) noexcept nogil>f)(
            x[0], x[1], x[2], x[3], x[4], x[5], x[6]
        )
    return (<D (*)(D, D, D, D, D, D, D, D) noexcept nogil>f)(
        x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
    )


cdef class Function:
    """`capsule` is a LowLevelCallable's, and `form` is "values", "array" or "array and data"."""

    cdef void* pointer
    cdef void* data
    cdef int form

    def __init__(self, capsule, str form):
        self.pointer = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.data = PyCapsule_GetContext(capsule)
        self.form = ("values", "array", "array and data").index(form)

    cdef void call(self, const double* rows, Py_ssize_t stride, Py_ssize_t size, Py_ssize_t count,
                   double* x, double* out) noexcept nogil:
        """At the columns of `size` rows, but for any with a value that is not finite."""
        cdef Py_ssize_t i, j
        cdef double nothing
        for j in range(count):
            nothing = 0
            for i in range(size):
                x[i] = rows[i * stride + j]
                nothing += 0 * x[i]
            if nothing != 0:
                out[j] = NAN
            elif self.form == 0:
                out[j] = by_value(self.pointer, x, size)
            elif self.form == 1:
                out[j] = (<D (*)(int, D*) noexcept nogil>self.pointer)(size, x)
            else:
                out[j] = (<D (*)(int, D*, void*) noexcept nogil>self.pointer)(size, x, self.data)

    def __call__(self, arguments):
        """At each column."""
        cdef const double[:, ::1] given = np.ascontiguousarray(arguments, dtype=float)
        cdef Py_ssize_t size = given.shape[0], count = given.shape[1]
        result = np.empty(count)
        cdef double[::1] out = result, x = np.empty(size + 1)
        if count:
            with nogil:
                self.call(&given[0, 0] if size else NULL, count, size, count, &x[0], &out[0])
        return result


cdef class Link:
    """A tape, whose outputs go to a function if there is one, and the links after it."""

    cdef Evaluator tape
    cdef Function function
    cdef Link next

    def __init__(self, Evaluator tape not None, Function function, Link next):
        self.tape, self.function, self.next = tape, function, next

    cdef int point(self, double* leaves, double* spare, double* y) except -1 nogil:
        """`leaves` has the inputs, and gets each function's value after them."""
        cdef Py_ssize_t size = self.tape.responses
        if self.function is None:
            return self.tape.point(leaves, y)
        self.tape.point(leaves, spare)
        self.function.call(spare, 1, size, 1, spare + size, leaves + self.tape.variables)
        return self.next.point(leaves, spare, y)

    cdef int block(self, double* leaves, Py_ssize_t stride, Py_ssize_t count, double* spare,
                   double* y) except -1 nogil:
        """The same for rows."""
        cdef Py_ssize_t n = self.tape.variables, inner = self.tape.rows.stride, start = 0, now, i
        cdef double* rows = self.tape.rows.data
        while start < count:
            now = min(self.tape.capacity, count - start)
            for i in range(n):
                memcpy(rows + i * inner, leaves + i * stride + start, now * sizeof(double))
            self.tape.block(now)
            if self.function is None:
                for i in range(self.tape.responses):
                    memcpy(y + i * stride + start, rows + (n + i) * inner, now * sizeof(double))
            else:
                self.function.call(rows + n * inner, inner, self.tape.responses, now, spare,
                                   leaves + n * stride + start)
            start += now
        return 0 if self.function is None else self.next.block(leaves, stride, count, spare, y)


cdef class Chain(PythonEvaluator):
    """The kernels' side of an evaluator whose calls are all C functions.

    Its subclass has the careful differences, which take over where a plain one is in doubt.
    """

    cdef Link first
    cdef Rows leaves, work
    cdef double* inputs  # the leaves at the last point
    cdef double* last  # the responses there
    cdef double* spare
    cdef const unsigned char[::1] used
    cdef bint visited

    def _join(self, tapes, functions, const double[::1] parameters, used):
        """There is one more tape than functions: the last gives the responses."""
        cdef Py_ssize_t i
        for tape, function in reversed(list(zip(tapes, [*functions, None]))):
            self.first = Link(tape, function, self.first)
        self.work = Rows(5, max([max(tape.variables, tape.responses) for tape in tapes]))
        self.inputs, self.last = self.work.data, self.work.data + self.work.stride
        self.spare, self.used = self.work.data + 3 * self.work.stride, used.view(np.uint8)
        for i in range(self.parameters):
            self.inputs[self.variables + i] = parameters[i]

    cdef int open_block(self) except -1:
        cdef Link link = self.first
        cdef Py_ssize_t i, leaves = 0
        if self.rows is not None:
            return 0
        while link is not None:
            link.tape.open_block()
            leaves, link = link.tape.variables, link.next
        self.rows = Rows(self.variables + self.responses, self.capacity)
        self.leaves = Rows(leaves, self.capacity)
        for i in range(self.variables, self.variables + self.parameters):
            kernels().affine(self.rows.data, self.leaves.data + i * self.leaves.stride,
                             self.capacity, self.inputs[i], 0)
        return 0

    cdef int block(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t stride = self.rows.stride
        self.meter.charge(count)
        memcpy(self.leaves.data, self.rows.data, self.variables * stride * sizeof(double))
        return self.first.block(self.leaves.data, stride, count, self.spare,
                                self.rows.data + self.variables * stride)

    cdef int point(self, const double* x, double* y) except -1 nogil:
        cdef Py_ssize_t size = self.variables * sizeof(double), j
        if not self.visited or (size and memcmp(self.inputs, x, size)):
            self.meter.charge(1)
            if size:
                memcpy(self.inputs, x, size)
            self.first.point(self.inputs, self.spare, self.last)
            self.visited = True
            for j in range(self.responses):
                if not isfinite(self.last[j]):
                    self.meter.invalid += 1
                    break
        memcpy(y, self.last, self.responses * sizeof(double))
        return 0

    cdef int gradient(self, const double* x, const double* scale, Py_ssize_t response,
                      double* out) except -1 nogil:
        cdef double* y = self.last + self.work.stride
        cdef double centre, share, moved, change, largest = 0, nothing = 0
        cdef Py_ssize_t i
        self.point(x, y)
        centre = y[response]
        for i in range(self.variables):
            out[i] = 0
            if self.used[i] and scale[i] != 0 and isfinite(scale[i]):
                share = min(4 * sqrt(self.precision * max(1.0, fabs(x[i] / scale[i]))), 0.5)
                moved = x[i] + share * scale[i]
                if not self.support[i, 0] < moved < self.support[i, 1]:
                    return PythonEvaluator.gradient(self, x, scale, response, out)
                self.meter.charge(1)
                self.inputs[i] = moved
                self.first.point(self.inputs, self.spare, y)
                change = y[response] - centre
                out[i], self.inputs[i] = change / (self.inputs[i] - x[i]), x[i]
                largest, nothing = max(largest, fabs(change)), nothing + 0 * out[i]
        if nothing == 0 and largest > pow(self.precision, 0.75) * fabs(centre):
            return 0
        return PythonEvaluator.gradient(self, x, scale, response, out)
