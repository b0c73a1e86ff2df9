"""Importance sampling's inner loop, for a mixture of normals with independent coordinates."""

import numpy as np

from libc.math cimport INFINITY

from betapoint._core.cpu cimport Rows, kernels
from betapoint._core.evaluator cimport require
from betapoint._core.points cimport Points
from betapoint._core.probe cimport Probe, as_array


cdef class Density:
    """The mixture's density over the standard normal one: the reciprocal of a point's weight.

    `shares` has an entry for each component, and `means` and `stds` a row.
    """

    cdef const double[:, ::1] means, stds, linear, square
    cdef const double[::1] constant
    cdef tuple arguments

    def __init__(self, shares, means, stds):
        self.arguments = (shares, means, stds)
        self.means, self.stds = np.ascontiguousarray(means), np.ascontiguousarray(stds)
        self.linear = np.ascontiguousarray(means / stds**2)
        self.square = np.ascontiguousarray((1 - stds**-2) / 2)
        self.constant = np.log(shares) - (np.log(stds) + (means / stds) ** 2 / 2).sum(axis=1)

    def __reduce__(self):
        return Density, self.arguments

    cdef void ratios(self, const double* u, Py_ssize_t stride, Py_ssize_t count,
                     double* work) noexcept nogil:
        """Leaves them in the first row of `work`, which has two more than `u`."""
        cdef Py_ssize_t n = self.means.shape[1], i, k
        cdef double* term = work + stride
        cdef double* squares = work + 2 * stride
        for i in range(n):
            for k in range(count):
                squares[i * stride + k] = u[i * stride + k] * u[i * stride + k]
        kernels().affine(u, work, count, 0, 0)
        for k in range(self.means.shape[0]):
            kernels().affine(u, term, count, self.constant[k], 0)
            for i in range(n):
                if self.linear[k, i] != 0:
                    kernels().accumulate(u + i * stride, term, count, self.linear[k, i])
                if self.square[k, i] != 0:
                    kernels().accumulate(squares + i * stride, term, count, self.square[k, i])
            for i in range(count):
                term[i] = min(max(term[i], -700), 700)
            kernels().exponential(term, term, count, 0, 1, 1)
            kernels().accumulate(term, work, count, 1)

    def sample(self, Probe probe, Points points, Py_ssize_t component, long long start,
               long long count, bint keep):
        """Draw from one component, and sum the weights of the points that fail.

        Returns [sum, sum of squares, largest] by [sure, possible] by [limits, then the system],
        and with `keep` the points where the system possibly failed.
        """
        cdef Py_ssize_t n = probe.size, size = probe.limits + 1, tile = points.tile, i, k, now, done
        require(self.means.shape[1], n)
        cdef Rows rows = Rows(n + size, probe.evaluator.capacity)
        cdef Rows work = Rows(n + 2, rows.stride)
        cdef Py_ssize_t stride = rows.stride
        cdef double* margins = rows.data + n * stride
        cdef double weight, margin
        result = np.zeros((3, 2, size))
        cdef double[:, :, ::1] sums = result
        kept = [np.empty((n, 0))]
        points.seek(start)
        with nogil:
            while count > 0:
                now, done = min(count, stride), 0
                while done < now:
                    points.advance()
                    for i in range(n):
                        kernels().affine(points.rows.data + i * tile, rows.data + i * stride + done,
                                         tile, self.means[component, i], self.stds[component, i])
                    done += tile
                probe.evaluate(rows.data, stride, now)
                self.ratios(rows.data, stride, now, work.data)
                for k in range(size):
                    for i in range(now):
                        margin = margins[k * stride + i]
                        if margin <= 0:
                            weight = 1 / work.data[i]
                            count_in(sums, 1, k, weight)
                            if margin > -INFINITY if k < size - 1 else probe.surely_fails(
                                margins + i, stride
                            ):
                                count_in(sums, 0, k, weight)
                if keep:
                    with gil:
                        view = as_array(rows)[:, :now]
                        kept.append(view[:n, view[n + size - 1] <= 0])
                count -= now
        return result, np.hstack(kept)


cdef inline void count_in(double[:, :, ::1] sums, int reading, Py_ssize_t k,
                          double weight) noexcept nogil:
    sums[0, reading, k] += weight
    sums[1, reading, k] += weight * weight
    sums[2, reading, k] = max(sums[2, reading, k], weight)
