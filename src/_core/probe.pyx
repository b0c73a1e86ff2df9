"""The margins at points that a rare-event method chooses."""

import numpy as np

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from betapoint._core.evaluator cimport require


cdef class Probe:
    def __init__(self, Transform transform, Evaluator evaluator, Criteria criteria, scales):
        require(transform.size, evaluator.variables)
        require(len(scales), criteria.size)
        self.transform, self.evaluator, self.criteria = transform, evaluator, criteria
        self.size, self.limits = transform.size, criteria.size
        self.scales = np.array(scales, dtype=float)
        self.spare = Rows(1, evaluator.capacity)
        transform.open_block()
        evaluator.open_block()

    cdef int evaluate(self, double* rows, Py_ssize_t stride, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t now, i, k, cut, inner = self.evaluator.rows.stride
        cdef double* x = self.evaluator.rows.data
        cdef double* worst = self.spare.data
        cdef double* out
        cdef double* system
        cdef const double* y
        cdef double factor, bound, zero
        while count > 0:
            now = min(count, self.evaluator.capacity)
            self.transform.block(rows, stride, x, inner, now, self.spare.data)
            self.evaluator.block(now)
            zero = 0
            for k in range(self.limits):
                y = x + (self.size + self.criteria.response[k]) * inner
                out = rows + (self.size + k) * stride
                factor, bound = self.criteria.sign[k] * self.scales[k], self.criteria.bound[k]
                for i in range(now):
                    out[i] = factor * (y[i] - bound)
                    if not isfinite(y[i]):
                        out[i] = zero = -INFINITY
            system = rows + (self.size + self.limits) * stride
            for cut in range(self.criteria.sets):
                for k in range(self.criteria.start[cut], self.criteria.start[cut + 1]):
                    y = rows + (self.size + self.criteria.member[k]) * stride
                    if k == self.criteria.start[cut]:
                        memcpy(worst, y, now * sizeof(double))
                    else:
                        for i in range(now):
                            worst[i] = max(worst[i], y[i])
                for i in range(now):
                    system[i] = min(system[i], worst[i]) if cut else worst[i]
            for i in range(now if zero else 0):
                for k in range(self.limits):
                    if rows[(self.size + k) * stride + i] == -INFINITY:
                        self.evaluator.meter.invalid += 1
                        break
            rows, count = rows + now, count - now
        return 0

    cdef bint surely_fails(self, const double* margins, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t cut, k
        for cut in range(self.criteria.sets):
            for k in range(self.criteria.start[cut], self.criteria.start[cut + 1]):
                if not -INFINITY < margins[self.criteria.member[k] * stride] <= 0:
                    break
            else:
                return True
        return False

    def margins(self, u):
        """(limits + 1, points)"""
        require(len(u), self.size)
        cdef Py_ssize_t count = u.shape[1]
        cdef Rows rows = Rows(self.size + self.limits + 1, count)
        view = as_array(rows)[:, :count]
        view[:self.size] = u
        with nogil:
            self.evaluate(rows.data, rows.stride, count)
        return view[self.size:].copy()


cdef object as_array(Rows rows):
    """A view that is good while `rows` lives."""
    if not rows.count * rows.stride:
        return np.empty((rows.count, rows.stride))
    return np.asarray(<double[:rows.count, :rows.stride]>rows.data)
