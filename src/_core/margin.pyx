"""A limit seen from standard normal space, which is where design points are sought.

Python sees the margin turned so that it is positive at the centre, as the searches do.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from betapoint._core.evaluator cimport first, require


cdef class Margin:
    def __init__(self, Transform transform, Evaluator evaluator, Py_ssize_t response,
                 double bound, double sign):
        require(transform.size, evaluator.variables)
        if not 0 <= response < evaluator.responses:
            raise IndexError(response)
        self.transform, self.evaluator, self.size = transform, evaluator, transform.size
        self.response, self.bound, self.sign = response, bound, sign
        self.work = Rows(5, max(self.size, evaluator.responses))
        self.x, self.scale = self.work.data, self.work.data + self.work.stride
        self.y, self.beyond = self.scale + self.work.stride, self.scale + 2 * self.work.stride
        self.reset()

    cdef int reset(self) except -1 nogil:
        self.side = 1
        memset(self.beyond, 0, self.size * sizeof(double))
        self.value(self.beyond, &self.centre)
        self.side = 1 if self.centre > 0 else -1
        self.least, self.reach = fabs(self.centre), INFINITY
        return 0

    cdef int value(self, const double* u, double* out) except -1 nogil:
        cdef double margin, distance
        self.transform.point(u, self.x, self.scale)
        self.evaluator.point(self.x, self.y)
        margin = self.sign * (self.y[self.response] - self.bound)
        if not isfinite(margin):
            out[0] = NAN
            return 0
        out[0] = self.side * margin
        self.least = min(self.least, out[0])
        if (margin > 0) != (self.side > 0):
            distance = sqrt(dot(u, u, self.size))
            if distance < self.reach:
                self.reach = distance
                if u != self.beyond:
                    memcpy(self.beyond, u, self.size * sizeof(double))
        return 0

    cdef int slope(self, double* out) except -1 nogil:
        cdef Py_ssize_t i
        self.evaluator.gradient(self.x, self.scale, self.response, out)
        self.transform.pull_back(self.scale, out)
        for i in range(self.size):
            out[i] *= self.side * self.sign
        return 0

    def at(self, const double[::1] u):
        """The turned margin at one point."""
        cdef double found
        require(u.shape[0], self.size)
        self.value(first(u), &found)
        return found

    def linearised(self, u):
        """The turned margin and its gradient."""
        found = self.at(u)
        gradient = np.zeros(self.size)
        cdef double[::1] out = gradient
        if self.size and isfinite(found):
            self.slope(&out[0])
        return found, gradient

    def values(self, u):
        """The turned margin at many points, as one batch. They do not count as seen."""
        y = self.evaluator.values(self.transform.to_x(u))[self.response]
        return np.where(np.isfinite(y), self.side * self.sign * (y - self.bound), np.nan)

    def nearest_beyond(self):
        """The nearest point seen on the other side of the limit, or None."""
        return np.array(<double[:self.size]>self.beyond) if isfinite(self.reach) else None

    def crossing(self, const double[::1] u, double low=0, double high=1, double rtol=1e-12):
        """The t in (low, high] at which t*u first lies beyond the limit, to `rtol`.

        NaN unless `high` is beyond it. A point with no value counts as on the centre's side.
        Regula falsi with the Illinois rule, and halving where that is slow, as at a jump.
        """
        require(u.shape[0], self.size)
        cdef double* point = self.work.data + 4 * self.work.stride
        cdef double near = fabs(self.centre), far, found, t, width = INFINITY
        cdef int last = 0, step
        cdef bint slow
        with nogil:
            far = along(self, &u[0], high, point)
            if not far <= 0:
                high = NAN
            elif low > 0:
                found = along(self, &u[0], low, point)
                low, near = (0.0, near) if found <= 0 else (low, found)
            for step in range(200):
                if not high - low > rtol * high:
                    break
                t = low + (high - low) * near / (near - far)
                t = min(max(t, low + 0.4 * rtol * high), high - 0.4 * rtol * high)
                slow = step % 3 == 2 and high - low > width
                if slow or not (isfinite(near) and low < t < high):
                    t = (low + high) / 2
                if step % 3 == 2:
                    width = (high - low) / 4
                found = along(self, &u[0], t, point)
                if found <= 0:
                    high, far, near, last = t, found, near / 2 if last < 0 else near, -1
                else:
                    low, near, far, last = t, found, far / 2 if last > 0 else far, 1
        return high


cdef double along(Margin margin, const double* u, double t, double* point) except? -1 nogil:
    cdef Py_ssize_t i
    cdef double found
    for i in range(margin.size):
        point[i] = t * u[i]
    margin.value(point, &found)
    return found
