"""Newton's method for state equations, one point at a time.

Each residual is measured against its own rounding error, and pivots are chosen on rows scaled the
same way (Skeel 1979), so nothing depends on the units of a state or of an equation.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

from betapoint._core.operations cimport absorbs_nan
from betapoint._core.evaluator cimport first, require

# A residual that no step improves is still accepted below this share of its scale.
cdef double STALLED = 1e-12
cdef double SHORTEST_STRIDE = 1.0 / 64


cdef class Newton:
    def __init__(self, Tape tape, const double[::1] anchor):
        """`anchor` holds states and then inputs: a solution, or a start for `search`."""
        self.tape, self.size, self.inputs = tape, tape.variables, tape.parameters
        require(tape.responses, self.size)
        require(anchor.shape[0], self.size + self.inputs)
        self.work, self.small = Rows(4, tape.slots), Rows(6, self.size)
        self.jacobian, self.matrix = Rows(self.size, self.size), Rows(self.size, self.size)
        self.order = np.empty(self.size, dtype=np.intp)
        cdef double* row = self.work.data
        cdef Py_ssize_t gap = self.work.stride
        self.slot, self.adjoint = row, row + gap
        self.anchor, self.known = row + 2 * gap, row + 3 * gap
        row, gap = self.small.data, self.small.stride
        self.base, self.step, self.found = row, row + gap, row + 2 * gap
        self.scale, self.weight, self.spare = row + 3 * gap, row + 4 * gap, row + 5 * gap
        copy(self.anchor, &anchor[0], anchor.shape[0])
        copy(self.slot, self.anchor, anchor.shape[0])
        tape.prepare(self.slot)
        self.linearise()
        self.factor()
        self.anchor_sign = self.sign

    def search(self):
        """Whether damped steps from the anchor reach a solution, on any branch."""
        return self.iterate(100)

    def reach(self, const double[::1] inputs):
        """Whether the anchor's branch has a solution at these inputs."""
        require(inputs.shape[0], self.inputs)
        return self.follow(first(inputs))

    def last(self):
        """Where it stopped: the states, the residuals, their scales and the Jacobian."""
        cdef Py_ssize_t n = self.size, i, j
        result = np.empty((3 + n, n))
        cdef double[:, ::1] out = result
        self.linearise()
        for i in range(n):
            out[0, i], out[1, i] = self.slot[i], self.slot[self.tape.output[i]]
            out[2, i] = self.scale[i]
            for j in range(n):
                out[3 + i, j] = self.jacobian.data[i * self.jacobian.stride + j]
        return result[0], result[1], result[2], result[3:]

    cdef void move(self, const double* inputs, double share) noexcept nogil:
        """Go this share of the way from the anchor's inputs, with the states last known."""
        cdef Py_ssize_t i
        cdef const double* start = self.anchor + self.size
        copy(self.slot, self.known, self.size)
        for i in range(self.inputs):
            self.slot[self.size + i] = (
                inputs[i] if share == 1 else start[i] + share * (inputs[i] - start[i])
            )
        self.tape.prepare(self.slot)

    cdef bint hopeless(self) noexcept nogil:
        """The inputs alone make a NaN, and no choice of branches could leave it out."""
        cdef Py_ssize_t k
        cdef bint lost = False
        for k in range(self.tape.length):
            if absorbs_nan(self.tape.code[k].op):
                return False
            lost |= k < self.tape.fixed and isnan(self.slot[self.tape.code[k].out])
        return lost

    cdef bint give_up(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            self.slot[j] = NAN
        self.sign = 0
        return False

    cdef double linearise(self) noexcept nogil:
        """Fill in the scales and the Jacobian. Returns the largest residual over its scale."""
        cdef Py_ssize_t n = self.size, i, k
        cdef Py_ssize_t moving = self.tape.slots - self.tape.length + self.tape.fixed
        cdef double error = 0, total, residual
        self.tape.forward(self.slot)
        for i in range(n):
            self.tape.reverse(self.slot, i, self.adjoint)
            copy(self.jacobian.data + i * self.jacobian.stride, self.adjoint, n)
            total = 0
            for k in range(n):
                total += magnitude(self.adjoint[k] * self.slot[k])
            for k in range(moving, self.tape.output[i] + 1):
                if self.adjoint[k] != 0:
                    total += magnitude(self.adjoint[k] * self.slot[k])
            self.scale[i], residual = total, fabs(self.slot[self.tape.output[i]])
            if not (isfinite(residual) and isfinite(total)):
                error = INFINITY
            elif residual > error * total:
                error = residual / total
        return error

    cdef void factor(self) noexcept nogil:
        """Factor the Jacobian, and set `sign`."""
        cdef Py_ssize_t n = self.size, gap = self.matrix.stride, i, j, k, best
        cdef double* a = self.matrix.data
        cdef double* top
        cdef double* row
        cdef double largest, size, multiple
        copy(a, self.jacobian.data, n * gap)
        self.sign = 1
        for i in range(n):
            self.order[i] = i
        for k in range(n):
            best, largest = k, 0
            for i in range(k, n):
                size = fabs(a[self.order[i] * gap + k]) / (self.scale[self.order[i]] + 1e-200)
                if size > largest:
                    best, largest = i, size
            self.order[k], self.order[best] = self.order[best], self.order[k]
            top = a + self.order[k] * gap
            if largest == 0 or not isfinite(top[k]):
                self.sign = 0
                return
            if (best != k) != (top[k] < 0):
                self.sign = -self.sign
            for i in range(k + 1, n):
                row = a + self.order[i] * gap
                if row[k] != 0:
                    multiple = row[k] / top[k]
                    row[k] = multiple
                    for j in range(k + 1, n):
                        row[j] -= multiple * top[j]

    cdef void divide(self, double* b) noexcept nogil:
        cdef Py_ssize_t n = self.size, i, j
        cdef const double* row
        cdef double total
        for i in range(n):
            row, total = self.matrix.data + self.order[i] * self.matrix.stride, b[self.order[i]]
            for j in range(i):
                total -= row[j] * self.spare[j]
            self.spare[i] = total
        for i in range(n - 1, -1, -1):
            row, total = self.matrix.data + self.order[i] * self.matrix.stride, self.spare[i]
            for j in range(i + 1, n):
                total -= row[j] * b[j]
            b[i] = total / row[i] if self.sign else NAN

    cdef void divide_transposed(self, double* b) noexcept nogil:
        cdef Py_ssize_t n = self.size, i, j
        cdef const double* row
        cdef double* y = self.spare
        copy(y, b, n)
        for i in range(n):
            row = self.matrix.data + self.order[i] * self.matrix.stride
            y[i] /= row[i]
            for j in range(i + 1, n):
                y[j] -= row[j] * y[i]
        for i in range(n - 1, -1, -1):
            row = self.matrix.data + self.order[i] * self.matrix.stride
            b[self.order[i]] = y[i] if self.sign else NAN
            for j in range(i):
                y[j] -= row[j] * y[i]

    cdef double merit(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0, term
        for i in range(self.size):
            term = self.weight[i] * self.slot[self.tape.output[i]]
            total += term * term
        return sqrt(total)

    cdef double rise(self) noexcept nogil:
        """The merit of the Jacobian times the last step."""
        cdef Py_ssize_t i, j
        cdef double total = 0, term
        for i in range(self.size):
            term = 0
            for j in range(self.size):
                term += self.jacobian.data[i * self.jacobian.stride + j] * self.step[j]
            total += (self.weight[i] * term) ** 2
        return sqrt(total)

    cdef bint iterate(self, int patience) noexcept nogil:
        """Newton's steps from the states in place, damped if there is any `patience`.

        That is the number of steps that may gain next to nothing. Without it each full step must
        halve the residuals and end on much the same slope, as it does only near a solution.
        """
        cdef Py_ssize_t n = self.size, i, j, _
        cdef double error, before = 0, after, length
        cdef bint damped = patience > 0
        for _ in range(60 + 10 * patience):
            error = self.linearise()
            if not damped and before > STALLED and self.rise() > steepening() * before:
                return False
            self.factor()
            if error <= tolerance():
                return True
            if error == INFINITY or self.sign == 0:
                return error <= STALLED
            copy(self.base, self.slot, n)
            for i in range(n):
                self.step[i] = self.slot[self.tape.output[i]]
            self.divide(self.step)
            # A residual is weighed against its terms, both as they are and as they will change.
            for i in range(n):
                length = self.scale[i]
                for j in range(n):
                    length += fabs(self.jacobian.data[i * self.jacobian.stride + j] * self.step[j])
                self.weight[i] = 1 / length if length > 1e-300 else 0
            before, length = self.merit(), 1
            while True:
                for j in range(n):
                    self.slot[j] = self.base[j] - length * self.step[j]
                    if fabs(self.slot[j]) <= 4 * DBL_EPSILON * fabs(self.base[j]):
                        self.slot[j] = 0  # all that is left is rounding
                self.tape.forward(self.slot)
                after = self.merit()
                if after <= max(before * (1 - 0.1 * length if damped else 0.5), tolerance()):
                    break
                if error <= STALLED or not damped or length < 1e-100:
                    copy(self.slot, self.base, n)
                    self.tape.forward(self.slot)
                    return error <= STALLED
                length *= 0.5 if length > 1e-3 else 0.1
            if damped and after > 0.99 * before:
                patience -= 1
                if patience == 0:
                    break
        return False

    cdef bint leap(self, const double* inputs, double share) noexcept nogil:
        """Damped steps over a kink or a jump. They count only if the way back is open too.

        Past the end of a branch they may find another, and from that there is no way back.
        """
        cdef Py_ssize_t n = self.size, j
        self.move(inputs, share)
        if not self.iterate(8):
            return False
        copy(self.found, self.slot, n)
        copy(self.slot + n, self.known + n, self.inputs)
        self.tape.prepare(self.slot)
        if not self.iterate(8):
            return False
        # Two solutions are one if a point between them is a solution too.
        for j in range(n):
            self.slot[j] += 0.382 * (self.known[j] - self.slot[j])
        if self.linearise() > 1e-9:
            return False
        self.move(inputs, share)
        copy(self.slot, self.found, n)
        return self.iterate(0)

    cdef bint follow(self, const double* inputs) noexcept nogil:
        cdef double done = 0, stride = 1, share
        cdef int sign = self.anchor_sign
        copy(self.known, self.anchor, self.size + self.inputs)
        while done < 1:
            share = min(done + stride, 1)
            self.move(inputs, share)
            if share == 1 and self.hopeless():
                return self.give_up()
            # Neighbouring branches have determinants of opposite signs.
            if not (self.iterate(0) and self.sign * sign >= 0):
                if stride > SHORTEST_STRIDE:
                    stride = (share - done) / 2
                    continue
                if not self.leap(inputs, share):
                    return (share < 1 and self.leap(inputs, 1)) or self.give_up()
            copy(self.known, self.slot, self.size + self.inputs)
            done, stride, sign = share, 2 * stride, self.sign
        return True


cdef inline double magnitude(double term) noexcept nogil:
    """An infinite slope, as of a root at 0, excuses no residual."""
    return fabs(term) if isfinite(term) else 0
