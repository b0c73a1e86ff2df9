"""The evaluator for a compiled model with state equations.

A block takes full Newton steps for all its points at once, by the programs of
model/newton_code.py. A point for which those do not plainly converge is left to `Newton`.
Derivatives follow from the implicit function theorem, by adjoints (Kwak & Haug 1976).
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcmp, memset

from betapoint._core.cpu cimport Rows
from betapoint._core.evaluator cimport Evaluator, Meter, first, require, tile_size
from betapoint._core.newton cimport Newton, copy, steepening, tolerance
from betapoint._core.program cimport MOST_POINTS, Program, TapeEvaluator
from betapoint._core.tape cimport Tape

cdef enum:
    MOST_STEPS = 12

cdef enum Fate:
    OPEN, SOLVED, HARD


cdef class StateEvaluator(Evaluator):
    cdef Newton newton
    cdef TapeEvaluator outer  # the responses, from the variables and then the states
    cdef TapeEvaluator setup, stepper  # None if the block's steps have no code
    cdef Py_ssize_t size, tile
    cdef Rows work, coupling
    cdef double* inputs  # the variables and the parameters
    cdef double* last  # the variables and the states at the last point
    cdef double* multiplier
    cdef bint visited  # there is a last point, and `newton` is still at it
    cdef bint factored  # `newton` has the Jacobian's factors there
    cdef bint coupled  # `coupling` has the residuals' slopes by the inputs there

    def __init__(self, Program outer, Tape residuals, steps, anchor,
                 const double[::1] parameters, double precision, Meter meter):
        self.newton, self.size = Newton(residuals, anchor), residuals.variables
        self.outer, self.meter = TapeEvaluator(outer, parameters, Meter()), meter
        self.variables, self.parameters = self.outer.variables - self.size, self.outer.parameters
        require(residuals.parameters, self.variables + self.parameters)
        self.responses, self.capacity = self.outer.responses, tile_size(self.variables)
        self.exact, self.precision = True, max(precision, tolerance())
        self.tile = self.outer.capacity
        if steps is not None:
            self.setup = TapeEvaluator(steps[0], parameters, Meter())
            self.stepper = TapeEvaluator(steps[1], np.empty(0), Meter())
            self.tile = min(self.tile, self.stepper.capacity)
            self.setup.open_block()
            self.stepper.open_block()
        self.outer.open_block()
        self.work = Rows(3, self.size + residuals.parameters)
        self.coupling = Rows(self.size, residuals.parameters + 1)
        self.inputs, self.last = row(self.work, 0), row(self.work, 1)
        self.multiplier = row(self.work, 2)
        copy(self.inputs + self.variables, first(parameters), self.parameters)

    cdef int block(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t start = 0, now, i, k, m = self.variables
        cdef Fate[MOST_POINTS] fate
        self.meter.charge(count)
        while start < count:
            now = min(self.tile, count - start)
            for i in range(m):
                copy(row(self.outer.rows, i), row(self.rows, i) + start, now)
            if self.stepper is not None:
                self.take_steps(now, fate, False)
            for k in range(now):
                if self.stepper is None or fate[k] != SOLVED:
                    self.visited = False
                    for i in range(m):
                        self.inputs[i] = row(self.outer.rows, i)[k]
                    self.newton.follow(self.inputs)
                    for i in range(self.size):
                        row(self.outer.rows, m + i)[k] = self.newton.slot[i]
            self.outer.block(now)
            for i in range(self.responses):
                copy(row(self.rows, m + i) + start, row(self.outer.rows, m + self.size + i), now)
            start += now
        return 0

    cdef int take_steps(self, Py_ssize_t count, Fate* fate, bint alone) except -1 nogil:
        """Give `outer` the states of each point that converges, as they are when it first does."""
        cdef Py_ssize_t n = self.size, m = self.variables, out = self.stepper.variables
        cdef Py_ssize_t left = count, turn, i, k, fresh
        cdef const double* error = row(self.stepper.rows, out + 3 * n)
        cdef const double* merit = row(self.stepper.rows, out + 3 * n + 1)
        cdef const double* sign = row(self.stepper.rows, out + 3 * n + 2)
        cdef const double* rise = row(self.stepper.rows, out + 3 * n + 3)
        cdef double* states
        cdef double* kept
        cdef double[MOST_POINTS] before
        cdef int[MOST_POINTS] solved
        cdef double now
        for i in range(m):
            copy(row(self.setup.rows, i), row(self.outer.rows, i), count)
        run(self.setup, count, alone)
        for i in range(self.setup.responses):
            copy(row(self.stepper.rows, 3 * n + i), row(self.setup.rows, m + i), count)
        for i in range(n):
            states, now = row(self.stepper.rows, i), self.newton.anchor[i]
            for k in range(count):
                states[k] = now
        for k in range(count):
            fate[k], before[k] = OPEN, INFINITY
        for turn in range(MOST_STEPS):
            run(self.stepper, count, alone)
            fresh = 0
            for k in range(count):
                if fate[k] == OPEN:
                    now = merit[k] if turn else error[k]
                    if turn and rise[k] > steepening() * before[k]:
                        fate[k] = HARD
                    elif error[k] <= tolerance() and sign[k] == self.newton.anchor_sign:
                        fate[k], solved[fresh] = SOLVED, k
                        fresh += 1
                    elif not now < before[k] / 2:
                        fate[k] = HARD
                    before[k] = now
                    left -= fate[k] != OPEN
            for i in range(n):
                states, kept = row(self.stepper.rows, i), row(self.outer.rows, m + i)
                for k in range(fresh):
                    kept[solved[k]] = states[solved[k]]
            if left == 0:
                break
            # The next states, the step to them and, from the first turn, the weights.
            for i in range(2 * n if turn else 3 * n):
                copy(row(self.stepper.rows, i), row(self.stepper.rows, out + i), count)
        return 0

    cdef int visit(self, const double* x) except -1 nogil:
        cdef Py_ssize_t m = self.variables, i
        cdef Fate fate = HARD
        cdef long long invalid = self.outer.meter.invalid
        if self.visited and (m == 0 or memcmp(self.last, x, m * sizeof(double)) == 0):
            return 0
        self.meter.charge(1)
        copy(self.inputs, x, m)
        copy(self.last, x, m)
        if self.stepper is not None:
            for i in range(m):
                row(self.outer.rows, i)[0] = x[i]
            self.take_steps(1, &fate, True)
        self.factored = fate != SOLVED
        if self.factored:
            self.newton.follow(self.inputs)
        for i in range(self.size):
            self.last[m + i] = (
                self.newton.slot[i] if self.factored else row(self.outer.rows, m + i)[0]
            )
        self.outer.visited = False
        self.outer.visit(self.last)
        self.meter.invalid += self.outer.meter.invalid - invalid
        self.visited, self.coupled = True, False
        return 0

    cdef int point(self, const double* x, double* y) except -1 nogil:
        self.visit(x)
        return self.outer.point(self.last, y)

    cdef void couple(self) noexcept nogil:
        cdef Py_ssize_t i
        if not self.factored:
            self.newton.move(self.inputs, 1)
            copy(self.newton.slot, self.last + self.variables, self.size)
            self.newton.linearise()
            self.newton.factor()
            self.factored = True
        if not self.coupled:
            for i in range(self.size):
                self.newton.tape.reverse(self.newton.slot, i, self.newton.adjoint)
                copy(row(self.coupling, i), self.newton.adjoint + self.size, self.newton.inputs)
            self.coupled = True

    cdef void adjoin(self, double* slopes) noexcept nogil:
        """Turn slopes by the states into multipliers of the residuals. Zeros need no solution."""
        cdef Py_ssize_t i
        for i in range(self.size):
            if slopes[i] != 0:
                self.newton.divide_transposed(slopes)
                return

    cdef void find_multipliers(self, Py_ssize_t response) noexcept nogil:
        self.couple()
        self.outer.tape.reverse(self.outer.slot, response, self.outer.adjoint)
        copy(self.multiplier, self.outer.adjoint + self.variables, self.size)
        self.adjoin(self.multiplier)

    cdef void slopes(self, Py_ssize_t response, bint by_parameters, double* out) noexcept nogil:
        cdef Py_ssize_t start = self.variables if by_parameters else 0, i, k
        cdef Py_ssize_t count = self.parameters if by_parameters else self.variables
        self.find_multipliers(response)
        copy(out, self.outer.adjoint + (start + self.size if by_parameters else 0), count)
        for i in range(self.size):
            if self.multiplier[i] != 0:
                for k in range(count):
                    out[k] -= self.multiplier[i] * row(self.coupling, i)[start + k]

    cdef int gradient(self, const double* x, const double* scale, Py_ssize_t response,
                      double* out) except -1 nogil:
        self.visit(x)
        self.slopes(response, False, out)
        return 0

    def _slopes(self, const double[::1] x, bint by_parameters):
        require(x.shape[0], self.variables)
        result = np.empty((self.responses, self.parameters if by_parameters else self.variables))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t j
        self.visit(first(x))
        for j in range(self.responses if out.shape[1] else 0):
            self.slopes(j, by_parameters, &out[j, 0])
        return result

    def jacobian(self, x, scale):
        return self._slopes(x, False)

    def parameter_jacobian(self, x, scale):
        return self._slopes(x, True)

    cdef void aim(self, Py_ssize_t variable, double* inner, double* outer) noexcept nogil:
        """Set each tape's tangent to a unit change of one variable, with the states following."""
        cdef Py_ssize_t n = self.size, m = self.variables, i
        self.couple()
        for i in range(n):
            inner[i] = -row(self.coupling, i)[variable]
        self.newton.divide(inner)
        for i in range(m):
            outer[i] = inner[n + i] = i == variable
        copy(outer + m, inner, n)

    def curvatures(self, x, scale):
        slopes = self.jacobian(x, scale)
        result = np.empty_like(slopes)
        cdef double[:, ::1] out = result
        cdef Rows inner = Rows(2, self.newton.tape.slots), outer = Rows(2, self.outer.tape.slots)
        cdef double* bend = row(outer, 1)
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(self.variables):
                self.aim(i, inner.data, outer.data)
                self.newton.tape.along(self.newton.slot, inner.data, row(inner, 1))
                for j in range(self.size):
                    bend[self.variables + j] = -row(inner, 1)[self.newton.tape.output[j]]
                self.newton.divide(bend + self.variables)
                self.outer.tape.along(self.outer.slot, outer.data, bend)
                for j in range(self.responses):
                    out[j, i] = bend[self.outer.tape.output[j]]
        return slopes, result

    def hessians(self, const double[::1] x, scale, responses):
        """Those of the Lagrangian, along the directions in which the equations still hold."""
        require(x.shape[0], self.variables)
        cdef const Py_ssize_t[::1] wanted = np.arange(self.responses)[list(responses)]
        result = np.empty((len(wanted), self.variables, self.variables))
        cdef double[:, :, ::1] out = result
        self.visit(first(x))
        cdef Tape residuals = self.newton.tape
        cdef Rows inner = Rows(3, residuals.slots), outer = Rows(2, self.outer.tape.slots)
        cdef double* adjoint = row(inner, 2)
        cdef double* direct = row(outer, 1)
        cdef double* held = row(inner, 1)
        cdef Py_ssize_t n = self.size, m = self.variables, i, j, k, s
        with nogil:
            for j in range(wanted.shape[0]):
                self.find_multipliers(wanted[j])
                memset(adjoint, 0, residuals.slots * sizeof(double))
                for s in range(n):
                    if self.multiplier[s] != 0:
                        residuals.reverse(self.newton.slot, s, self.newton.adjoint)
                        for k in range(residuals.slots):
                            adjoint[k] += self.multiplier[s] * self.newton.adjoint[k]
                for i in range(m):
                    self.aim(i, inner.data, outer.data)
                    self.outer.tape.along(self.outer.slot, outer.data, NULL)
                    self.outer.tape.reverse_along(
                        self.outer.slot, outer.data, self.outer.adjoint, direct
                    )
                    residuals.along(self.newton.slot, inner.data, NULL)
                    residuals.reverse_along(self.newton.slot, inner.data, adjoint, held)
                    for k in range(m):
                        out[j, i, k] = direct[k] - held[n + k]
                    for s in range(n):
                        held[s] = direct[m + s] - held[s]
                    self.adjoin(held)
                    for s in range(n):
                        if held[s] != 0:
                            for k in range(m):
                                out[j, i, k] -= held[s] * row(self.coupling, s)[k]
        return result


cdef int run(TapeEvaluator code, Py_ssize_t count, bint alone) except -1 nogil:
    """Fill the responses' rows. A point alone is not worth vectors."""
    cdef Py_ssize_t i
    if not alone:
        return code.block(count)
    for i in range(code.variables):
        code.slot[i] = row(code.rows, i)[0]
    code.tape.forward(code.slot)
    for i in range(code.responses):
        row(code.rows, code.variables + i)[0] = code.slot[code.tape.output[i]]
    return 0


cdef inline double* row(Rows rows, Py_ssize_t index) noexcept nogil:
    return rows.data + index * rows.stride
