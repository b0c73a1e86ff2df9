"""Ordinary kriging with Gaussian correlation: the likelihood, its gradient, and prediction."""

import numpy as np

from libc.math cimport INFINITY, log
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from betapoint._core.cpu cimport Rows, kernels
from betapoint._core.evaluator cimport require
from betapoint._core.margin cimport add, dot

cdef enum:
    BLOCK = 128  # points predicted together


cdef class Process:
    """Points `z`, with a row for each input, and their values `y`. Both should be of order 1.

    `condition` comes first. After that, `predict` may be called from any number of threads.
    """

    cdef const double[:, ::1] z
    cdef const double[::1] y
    cdef double[::1] theta
    # In these two, entry [i, j] is set for j <= i. LAPACK sees that as the upper triangle.
    cdef Rows correlation, factor
    cdef double[::1] ones  # a column of ones, divided by the factor
    cdef double[::1] alpha
    cdef int size, count
    cdef readonly double mean, variance, nugget

    def __init__(self, const double[:, ::1] z, const double[::1] y):
        require(y.shape[0], z.shape[1])
        self.z, self.y, self.size, self.count = z, y, z.shape[0], z.shape[1]
        self.correlation, self.factor = Rows(self.count, self.count), Rows(self.count, self.count)
        self.ones, self.alpha = np.empty(self.count), np.empty(self.count)

    @property
    def weights(self):
        """Of each point's correlation, in the predictor."""
        return np.array(self.alpha)

    def condition(self, theta, double nugget):
        """Returns minus the log likelihood, which is infinite if the matrix is singular."""
        self.theta, self.nugget = np.array(theta, dtype=float), nugget
        require(self.theta.shape[0], self.size)
        cdef int n = self.count, stride = self.factor.stride, info, i
        cdef double* ones = &self.ones[0]
        cdef double* alpha = &self.alpha[0]
        cdef double half_log_determinant = 0
        with nogil:
            self.correlate()
            dpotrf("U", &n, self.factor.data, &stride, &info)
        if info:
            return INFINITY
        for i in range(n):
            ones[i], alpha[i] = 1, self.y[i]
            half_log_determinant += log(self.factor.data[i * stride + i])
        self.divide("T", ones)
        self.divide("T", alpha)
        self.mean = dot(ones, alpha, n) / dot(ones, ones, n)
        add(alpha, alpha, -self.mean, ones, n)
        self.variance = max(dot(alpha, alpha, n) / n, 1e-100)
        self.divide("N", alpha)
        return n * log(self.variance) / 2 + half_log_determinant

    cdef void correlate(self) noexcept nogil:
        cdef Py_ssize_t stride = self.factor.stride, i, j, k
        cdef double* row
        cdef const double* z
        cdef double theta
        for i in range(self.count):
            row = self.correlation.data + i * stride
            kernels().affine(row, row, i + 1, 0, 0)
            for k in range(self.size):
                z, theta = &self.z[k, 0], self.theta[k]
                for j in range(i):
                    row[j] += theta * (z[i] - z[j]) * (z[i] - z[j])
            for j in range(i):
                row[j] = min(row[j], 100)  # products of smaller entries would be slow subnormals
            kernels().exponential(row, row, i + 1, 0, 1, -1)
            memcpy(self.factor.data + i * stride, row, i * sizeof(double))
            self.factor.data[i * stride + i] = 1 + self.nugget

    cdef void divide(self, char* transposed, double* column) noexcept nogil:
        cdef int stride = self.factor.stride, step = 1
        dtrsv("U", transposed, "N", &self.count, self.factor.data, &stride, column, &step)

    cdef Rows inverse(self):
        cdef Rows found = Rows(self.count, self.count)
        cdef int stride = found.stride, info
        with nogil:
            memcpy(found.data, self.factor.data, self.count * found.stride * sizeof(double))
            dpotri("U", &self.count, found.data, &stride, &info)
        return found

    def slopes(self):
        """Of what `condition` returned, by the logarithm of each theta and then of the nugget."""
        cdef Rows inverse = self.inverse()
        result = np.zeros(self.size + 1)
        cdef double[::1] out = result
        cdef Py_ssize_t i, j, k
        cdef double* row
        cdef const double* z
        cdef double total
        with nogil:
            for i in range(self.count):
                row = inverse.data + i * inverse.stride
                add(row, row, -self.alpha[i] / self.variance, &self.alpha[0], i + 1)
                out[self.size] += self.nugget * row[i] / 2
                for j in range(i):
                    row[j] *= self.correlation.data[i * inverse.stride + j]
                for k in range(self.size):
                    z, total = &self.z[k, 0], 0
                    for j in range(i):
                        total += row[j] * (z[i] - z[j]) * (z[i] - z[j])
                    out[k] -= self.theta[k] * total
        return result

    def left_out(self):
        """Each value less its prediction from the others, and that prediction's variance
        (Dubrule 1983)."""
        cdef Rows inverse = self.inverse()
        cdef double[::1] sums = np.array(self.ones)
        cdef double total = dot(&sums[0], &sums[0], self.count)
        self.divide("N", &sums[0])
        cdef Py_ssize_t i
        precisions = np.array([
            max(inverse.data[i * inverse.stride + i] - sums[i] * sums[i] / total, 1e-100)
            for i in range(self.count)
        ])
        return self.weights / precisions, self.variance / precisions

    def predict(self, const double[:, ::1] z, bint variances):
        """A row of values, and if asked a row of their variances."""
        require(z.shape[0], self.size)
        result = np.empty((1 + variances, z.shape[1]))
        cdef double[:, ::1] out = result
        cdef Rows inputs = Rows(self.size + 3, BLOCK)
        cdef Rows rows = Rows(self.count if variances else 1, BLOCK)
        cdef double* length = inputs.data + self.size * BLOCK
        cdef double* total = length + BLOCK
        cdef double* row = rows.data
        cdef Py_ssize_t start = 0, i, j, k
        cdef int now
        cdef double own
        with nogil:
            while start < z.shape[1]:
                now = min(z.shape[1] - start, BLOCK)
                for i in range(BLOCK):
                    length[i], total[i] = 0, self.mean
                for k in range(self.size):
                    for i in range(now):
                        inputs.data[k * BLOCK + i] = z[k, start + i]
                        length[i] += self.theta[k] * z[k, start + i] * z[k, start + i]
                for j in range(self.count):
                    if variances:
                        row = rows.data + j * BLOCK
                    own = 0
                    for k in range(self.size):
                        own += self.theta[k] * self.z[k, j] * self.z[k, j]
                    kernels().affine(length, row, now, own, 1)
                    for k in range(self.size):
                        kernels().accumulate(inputs.data + k * BLOCK, row, now,
                                             -2 * self.theta[k] * self.z[k, j])
                    kernels().exponential(row, row, now, 0, 1, -1)
                    kernels().accumulate(row, total, now, self.alpha[j])
                memcpy(&out[0, start], total, now * sizeof(double))
                if variances:
                    self.spread(rows.data, now, total, &out[1, start])
                start += now
        return result

    cdef void spread(self, double* rows, int now, double* work, double* out) noexcept nogil:
        """The variances, from `rows` of correlations. `work` has room for two blocks."""
        cdef int stride = self.factor.stride, block = BLOCK, i, j
        cdef double one = 1, total = dot(&self.ones[0], &self.ones[0], self.count)
        cdef double* trend = work + BLOCK
        dtrsm("R", "U", "N", "N", &now, &self.count, &one, self.factor.data, &stride, rows, &block)
        for i in range(BLOCK):
            work[i] = trend[i] = 1
        for j in range(self.count):
            kernels().accumulate(rows + j * BLOCK, trend, now, -self.ones[j])
            for i in range(now):
                work[i] -= rows[j * BLOCK + i] * rows[j * BLOCK + i]
        for i in range(now):
            out[i] = self.variance * max(work[i] + trend[i] * trend[i] / total, 0)
