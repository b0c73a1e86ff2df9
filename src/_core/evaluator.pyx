"""The one interface between methods and models. evaluator.pxd has the kernels' side of it.

In the Python side, points are columns: `x` is (variables, points) and `y` (responses, points).
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.limits cimport LLONG_MAX
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from betapoint.errors import BudgetSpentError


cdef class Meter:
    def __init__(self, limit=None):
        self.limit = LLONG_MAX if limit is None else limit

    def spend(self, points):
        """`charge`, for Python."""
        self.charge(points)

    cdef int charge(self, long long points) except -1 nogil:
        cdef timespec clock
        if self.watch is not None:
            clock_gettime(CLOCK_MONOTONIC, &clock)
            if clock.tv_sec + 1e-9 * clock.tv_nsec >= self.due:
                with gil:
                    self.watch()
                self.due = clock.tv_sec + 1e-9 * clock.tv_nsec + 1e-3
        if points > self.limit - self.evaluations:
            with gil:
                raise BudgetSpentError(
                    f"max_evaluations = {self.limit} is not enough: {self.evaluations} are spent "
                    f"and the next step takes {points}."
                )
        self.evaluations += points
        return 0


cdef class Evaluator:
    cdef int open_block(self) except -1:
        if self.rows is None:
            self.rows = Rows(self.variables + self.responses, self.capacity)
        return 0

    cdef int block(self, Py_ssize_t count) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int point(self, const double* x, double* y) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int gradient(self, const double* x, const double* scale, Py_ssize_t response,
                      double* out) except -1 nogil:
        with gil:
            raise NotImplementedError

    def values(self, x):
        """The responses at many points."""
        cdef const double[:, ::1] given = np.ascontiguousarray(x, dtype=float)
        require(given.shape[0], self.variables)
        result = np.empty((self.responses, given.shape[1]))
        cdef double[:, ::1] y = result
        cdef Py_ssize_t start = 0, count, i
        self.open_block()
        cdef double* rows = self.rows.data
        with nogil:
            while start < given.shape[1]:
                count = min(self.capacity, given.shape[1] - start)
                for i in range(self.variables):
                    memcpy(rows + i * self.rows.stride, &given[i, start], count * sizeof(double))
                self.block(count)
                for i in range(self.responses):
                    memcpy(&y[i, start], rows + (self.variables + i) * self.rows.stride,
                           count * sizeof(double))
                start += count
        self.meter.invalid += np.count_nonzero(~np.isfinite(result).all(axis=0))
        return result

    def value(self, const double[::1] x):
        """The responses at one point."""
        require(x.shape[0], self.variables)
        result = np.empty(self.responses)
        cdef double[::1] y = result
        self.point(first(x), &y[0])
        return result

    def jacobian(self, x, scale):
        """(responses, variables) first derivatives. evaluator.pxd explains `scale`."""
        raise NotImplementedError

    def parameter_jacobian(self, x, scale):
        """(responses, parameters) first derivatives; here `scale` is by parameter."""
        raise NotImplementedError

    def curvatures(self, x, scale):
        """First derivatives and the Hessian's diagonal, each (responses, variables)."""
        raise NotImplementedError

    def hessians(self, x, scale, responses):
        """(len(responses), variables, variables) second derivatives."""
        raise NotImplementedError


cdef class PythonEvaluator(Evaluator):
    """Base of evaluators written in Python: kernels call `values`, `stream` and `jacobian`."""

    def __init__(self, variables, parameters, responses, Meter meter, precision=DBL_EPSILON,
                 exact=False, tiles=16):
        self.variables, self.parameters, self.responses = variables, parameters, responses
        self.meter, self.precision, self.exact = meter, precision, exact
        self.capacity = tiles * tile_size(variables)
        self.support = np.full((variables, 2), (-np.inf, np.inf))

    def values(self, x):
        raise NotImplementedError

    def stream(self, x):
        """As `values`, for points that will not come again. Leaves `meter.invalid` alone."""
        raise NotImplementedError

    cdef int block(self, Py_ssize_t count) except -1 nogil:
        with gil:
            rows = copy_free_view(self.rows.data, self.rows.count * self.rows.stride)
            rows = rows.reshape(self.rows.count, -1)[:, :count]
            rows[self.variables:] = self.stream(rows[:self.variables].copy())
        return 0

    cdef int point(self, const double* x, double* y) except -1 nogil:
        with gil:
            at = copy_free_view(x, self.variables).copy()
            copy_free_view(y, self.responses)[:] = self.values(at[:, None])[:, 0]
        return 0

    cdef int gradient(self, const double* x, const double* scale, Py_ssize_t response,
                      double* out) except -1 nogil:
        with gil:
            at = copy_free_view(x, self.variables).copy()
            slopes = self.jacobian(at, copy_free_view(scale, self.variables).copy())
            copy_free_view(out, self.variables)[:] = slopes[response]
        return 0


cdef object copy_free_view(const double* data, Py_ssize_t size):
    return np.asarray(<double[:size]><double*>data) if size else np.empty(0)
