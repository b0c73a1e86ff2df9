"""Runs a tape on blocks of points, and offers it to the methods as an evaluator."""

import threading

import numpy as np

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite
from libc.string cimport memcmp, memcpy, memset

from betapoint._core cimport cpu
from betapoint._core.evaluator cimport Meter, first, require, tile_size
from betapoint._core.operations cimport OP_COUNT, arity_of
from betapoint._core.schedule cimport schedule
from betapoint._core.tape cimport apply

from betapoint._core.tape import UFUNCS

cnp.import_array()

# Rows of 256 points fill a first-level cache of 32 KiB at this many. Beyond it a block is run in
# strips, which are one gang of a chain wide.
cdef enum:
    MOST_WIDE_ROWS = 16
    STRIP = 64
    # Copying a row to a strip or back takes about as long as two instructions, and must be repaid.
    WORK_FOR_EACH_COPY = 8

cdef Borrowed loops[<int>OP_COUNT]


cdef void each_value(char** places, const cnp.npy_intp* size, const cnp.npy_intp* strides,
                     void* code) noexcept nogil:
    """An operation's scalar value, as one of NumPy's inner loops."""
    cdef int op = <int><size_t>code, arity = arity_of(op), k
    cdef double[3] x = [0, 0, 0]
    cdef Py_ssize_t i
    for i in range(size[0]):
        for k in range(arity):
            x[k] = (<double*>(places[k] + i * strides[k]))[0]
        (<double*>places[arity])[i] = apply(op, x[0], x[1], x[2])


cdef int borrow(int op, name) except -1:
    """NumPy's loop if it has one. SciPy's would take long to import."""
    cdef cnp.ufunc function = vars(np).get(name)
    cdef int index
    signature = "d" * arity_of(op) + "->d"
    loops[op] = Borrowed(<void*>each_value, <void*><size_t>op)
    if function is not None and signature in (types := (<object>function).types):
        index = types.index(signature)
        loops[op].loop = <void*>function.functions[index]
        loops[op].data = function.data[index] if function.data != NULL else NULL
    return 0


for _op, _name in enumerate(UFUNCS.values()):
    borrow(_op, _name)


cdef const Borrowed* borrowed() noexcept nogil:
    return loops


cdef class Program:
    """A tape, with its code for blocks.

    With `careful`, the tape has one more output, which is positive at the points where the others
    can be trusted. `careful()` makes a tape for the rest.
    """

    def __init__(self, Tape tape, careful=None):
        self.quick, self.block = tape, schedule(tape)
        self.length = tape.length - tape.fixed + self.block.copies
        self.make_careful, self.lock = careful, careful and threading.Lock()

    def __reduce__(self):
        return Program, (self.quick, self.make_careful)

    cdef Program careful(self):
        if self.make_careful is None:
            return self
        with self.lock:
            if self.made is None:
                self.made = Program(self.make_careful())
        return self.made

    @property
    def tape(self):
        """Code that is right at every point."""
        return self.careful().quick


cdef class TapeEvaluator(Evaluator):
    def __init__(self, Program program, parameters, Meter meter, double precision=DBL_EPSILON):
        cdef Tape tape = program.quick
        # Not a memoryview, which takes longer to make than all the rest.
        cdef cnp.ndarray given = cnp.PyArray_FROM_OTF(
            parameters, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY
        )
        require(cnp.PyArray_SIZE(given), tape.parameters)
        self.program, self.tape, self.meter = program, tape, meter
        self.variables, self.parameters = tape.variables, tape.parameters
        self.checked = program.make_careful is not None
        self.responses, self.capacity = tape.responses - self.checked, tile_size(tape.variables)
        self.exact, self.precision = True, precision
        self.work = Rows(2, tape.slots)
        self.bind(<const double*>cnp.PyArray_DATA(given))

    cdef void bind(self, const double* parameters) noexcept nogil:
        self.read_from(self)
        if self.parameters:
            memcpy(self.slot + self.variables, parameters, self.parameters * sizeof(double))
        self.tape.prepare(self.slot)
        self.visited = False
        if self.second is not None:
            self.second.bind(parameters)

    cdef void read_from(self, TapeEvaluator source) noexcept nogil:
        if <void*>self.tape != <void*>source.program.quick:
            with gil:
                self.tape = source.program.quick
        self.slot, self.adjoint = source.work.data, source.work.data + source.work.stride

    cdef int open_second(self) except -1 nogil:
        if self.second is None:
            with gil:
                given = [self.work.data[self.variables + i] for i in range(self.parameters)]
                self.second = TapeEvaluator(self.program.careful(), given, Meter())
        return 0

    cdef int open_block(self) except -1:
        cdef Py_ssize_t count = self.program.block.row_count
        cdef Py_ssize_t ends = self.variables + self.program.quick.responses
        if self.rows is None:
            if count > MOST_WIDE_ROWS and self.capacity > STRIP and (
                self.program.length > WORK_FOR_EACH_COPY * ends
            ):
                self.strip, count = Rows(count, STRIP), ends
            self.rows = Rows(count, self.capacity)
        return 0

    cdef void run(self, Rows rows, Py_ssize_t count) noexcept nogil:
        cpu.kernels().run(self.program.block.code, self.program.block.length, rows.data,
                          rows.stride, self.work.data, count, loops)

    cdef void run_strips(self, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t stride = self.rows.stride, start, i, k
        cdef double* wide
        for k in range((count + STRIP - 1) // STRIP):
            start = k * STRIP
            wide = self.rows.data + start
            for i in range(self.variables):
                memcpy(self.strip.data + i * STRIP, wide + i * stride, STRIP * sizeof(double))
            self.run(self.strip, min(<Py_ssize_t>STRIP, count - start))
            for i in range(self.variables, self.rows.count):
                memcpy(wide + i * stride, self.strip.data + i * STRIP, STRIP * sizeof(double))

    cdef int block(self, Py_ssize_t count) except -1 nogil:
        self.meter.charge(count)
        if self.strip is None:
            self.run(self.rows, count)
        else:
            self.run_strips(count)
        return self.redo_doubtful(count) if self.checked else 0

    cdef int redo_doubtful(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t n = self.variables, stride = self.rows.stride, found = 0, i, k
        cdef const double* margin = self.rows.data + (n + self.responses) * stride
        cdef int[MOST_POINTS] points
        for k in range(count):
            if not margin[k] > 0:
                points[found] = k
                found += 1
        if found == 0:
            return 0
        self.open_second()
        if self.second.rows is None:
            with gil:
                self.second.open_block()
        cdef double* gathered = self.second.rows.data
        for i in range(n):
            for k in range(found):
                gathered[i * stride + k] = self.rows.data[i * stride + points[k]]
        self.second.block(found)
        for i in range(n, n + self.responses):
            for k in range(found):
                self.rows.data[i * stride + points[k]] = gathered[i * stride + k]
        return 0

    cdef int visit(self, const double* x) except -1 nogil:
        cdef Py_ssize_t size = self.variables * sizeof(double), j
        if self.visited and (size == 0 or memcmp(self.slot, x, size) == 0):
            return 0
        self.meter.charge(1)
        self.visited = False
        if self.checked:
            self.read_from(self)
        if size:
            memcpy(self.slot, x, size)
        self.tape.forward(self.slot)
        if self.checked and not self.slot[self.tape.output[self.responses]] > 0:
            self.open_second()
            self.second.visit(x)
            self.read_from(self.second)
        self.visited = True
        for j in range(self.responses):
            if not isfinite(self.slot[self.tape.output[j]]):
                self.meter.invalid += 1
                break
        return 0

    cdef int point(self, const double* x, double* y) except -1 nogil:
        cdef Py_ssize_t j
        self.visit(x)
        for j in range(self.responses):
            y[j] = self.slot[self.tape.output[j]]
        return 0

    cdef int gradient(self, const double* x, const double* scale, Py_ssize_t response,
                      double* out) except -1 nogil:
        self.visit(x)
        self.tape.reverse(self.slot, response, self.adjoint)
        memcpy(out, self.adjoint, self.variables * sizeof(double))
        return 0

    def _slopes(self, const double[::1] x, Py_ssize_t start, Py_ssize_t count):
        cdef Py_ssize_t i, j
        require(x.shape[0], self.variables)
        result = np.empty((self.responses, count))
        cdef double[:, ::1] out = result
        self.visit(first(x))
        for j in range(self.responses):
            self.tape.reverse(self.slot, j, self.adjoint)
            for i in range(count):
                out[j, i] = self.adjoint[start + i]
        return result

    def jacobian(self, x, scale):
        return self._slopes(x, 0, self.variables)

    def parameter_jacobian(self, x, scale):
        return self._slopes(x, self.variables, self.parameters)

    def curvatures(self, x, scale):
        slopes = self.jacobian(x, scale)
        result = np.empty_like(slopes)
        cdef double[:, ::1] out = result
        cdef Rows work = Rows(2, self.tape.slots)
        cdef double* bend = work.data + work.stride
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(self.variables):
                work.data[i] = 1
                self.tape.along(self.slot, work.data, bend)
                work.data[i] = 0
                for j in range(self.responses):
                    out[j, i] = bend[self.tape.output[j]]
        return slopes, result

    def hessians(self, const double[::1] x, scale, responses):
        require(x.shape[0], self.variables)
        cdef const Py_ssize_t[::1] wanted = np.arange(self.responses)[list(responses)]
        result = np.empty((len(wanted), self.variables, self.variables))
        cdef double[:, :, ::1] out = result
        self.visit(first(x))
        cdef Rows work = Rows(2, self.tape.slots)
        cdef double* product = work.data + work.stride
        cdef Py_ssize_t i, j
        with nogil:
            for j in range(wanted.shape[0]):
                self.tape.reverse(self.slot, wanted[j], self.adjoint)
                for i in range(self.variables):
                    memset(work.data, 0, self.variables * sizeof(double))
                    work.data[i] = 1
                    self.tape.along(self.slot, work.data, NULL)
                    self.tape.reverse_along(self.slot, work.data, self.adjoint, product)
                    memcpy(&out[j, i, 0], product, self.variables * sizeof(double))
        return result
