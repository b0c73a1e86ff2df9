"""Runs a tape on blocks of points, and offers it to the methods as an evaluator."""

import threading

import numpy as np

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite
from libc.string cimport memcmp, memcpy, memset

from betapoint._core cimport cpu
from betapoint._core.evaluator cimport Meter, first, require, tile_size
from betapoint._core.operations cimport OP_COPY, OP_COUNT, arity_of
from betapoint._core.tape cimport apply

from betapoint._core.tape import UFUNCS

cnp.import_array()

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
    """Gives each value a row, and hands the row on after the value's last use.

    With `careful`, the tape has one more output, which is positive at the points where the others
    can be trusted. `careful()` makes a tape for the rest.
    """

    def __init__(self, Tape tape, careful=None):
        cdef Py_ssize_t n = tape.variables, k, j, slot, spare_from = n + tape.responses
        cdef int[::1] place = ~np.arange(tape.slots, dtype=np.intc)
        cdef int[::1] last_use = np.zeros(tape.slots, dtype=np.intc)
        cdef int[:, ::1] code = np.empty((tape.length + tape.responses, 5), dtype=np.intc)
        cdef Instruction step
        cdef list unused = []
        self.quick, self.row_count, self.length = tape, spare_from, 0
        self.make_careful, self.lock = careful, careful and threading.Lock()
        for slot in range(n):
            place[slot] = slot
        for k in range(tape.fixed, tape.length):
            step = tape.code[k]
            last_use[step.a] = last_use[step.b] = last_use[step.c] = k
        for j in range(tape.responses):
            if tape.output[j] >= tape.slots - tape.length + tape.fixed:
                place[tape.output[j]] = n + j
        for k in range(tape.fixed, tape.length):
            step = tape.code[k]
            for slot in {step.a, step.b, step.c}:
                if last_use[slot] == k and place[slot] >= spare_from:
                    unused.append(place[slot])
            if place[step.out] < 0:
                if not unused:
                    unused.append(self.row_count)
                    self.row_count += 1
                place[step.out] = unused.pop()
            (<Instruction*>&code[self.length, 0])[0] = Instruction(
                step.op, place[step.out], place[step.a], place[step.b], place[step.c]
            )
            self.length += 1
        for j in range(tape.responses):
            slot = place[tape.output[j]]
            if slot != n + j:
                (<Instruction*>&code[self.length, 0])[0] = Instruction(
                    OP_COPY, n + j, slot, slot, slot
                )
                self.length += 1
        self.instructions = code
        self.code = <const Instruction*>&code[0, 0]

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
        if self.rows is None:
            self.rows = Rows(self.program.row_count, self.capacity)
        return 0

    cdef int block(self, Py_ssize_t count) except -1 nogil:
        self.meter.charge(count)
        cpu.kernels().run(self.program.code, self.program.length, self.rows.data,
                          self.rows.stride, self.work.data, count, loops)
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
