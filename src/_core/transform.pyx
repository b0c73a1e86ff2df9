"""The map between standard normal space and a problem's variables. Points are columns."""

import numpy as np

from libc.math cimport fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from betapoint._core.cpu cimport Rows, kernels, padded
from betapoint._core.evaluator cimport require, tile_size
from betapoint._core.marginal cimport Map, placed_normal, placed_prepare, placed_row, placed_value


cdef class Transform:
    """`placements` has (map, scale, lower, location, upper) for each variable.

    `mixing` is None, or the arrays (start, column, factor) of transform.pxd. A value that rounds
    onto a bound becomes the next number inside, unless the transform is `closed`.
    """

    def __init__(self, placements, mixing=None, bint closed=False):
        cdef Map standard
        cdef Placed* placed
        cdef const int[::1] start, column
        cdef const double[::1] factor
        self.arguments = (tuple(placements), mixing, closed)
        self.size = len(self.arguments[0])
        self.placed = placed = <Placed*>malloc((self.size + 1) * sizeof(Placed))
        if placed == NULL:
            raise MemoryError()
        for item in self.arguments[0]:
            standard, placed.scale, placed.anchor[0], placed.anchor[1], placed.anchor[2] = item
            placed.standard, placed.closed = &standard.standard, closed
            placed += 1
        self.correlated = mixing is not None
        if self.correlated:
            start, column, factor = mixing
            require(start.shape[0], self.size + 1)
            self.start, self.column, self.factor = &start[0], &column[0], &factor[0]

    def __dealloc__(self):
        free(self.placed)

    def __reduce__(self):
        return Transform, self.arguments

    def closed(self):
        return Transform(*self.arguments[:2], True)

    cdef void point(self, const double* u, double* x, double* scale) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double z
        for i in range(self.size):
            z = u[i]
            if self.correlated and self.start[i] < self.start[i + 1]:
                z = 0
                for k in range(self.start[i], self.start[i + 1]):
                    z += self.factor[k] * u[self.column[k]]
            x[i] = placed_value(self.placed + i, z, scale + i)
            if z > 0:
                scale[i] = -scale[i]

    cdef void pull_back(self, const double* scale, double* gradient) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double by_z
        for i in range(self.size):
            by_z = gradient[i] * fabs(scale[i]) if scale[i] != 0 else 0
            if self.correlated and self.start[i] < self.start[i + 1]:
                gradient[i] = 0
                for k in range(self.start[i], self.start[i + 1]):
                    gradient[self.column[k]] += self.factor[k] * by_z
            else:
                gradient[i] = by_z

    cdef int open_block(self) except -1:
        cdef Py_ssize_t i
        if not self.ready:
            for i in range(self.size):
                placed_prepare(self.placed + i)
            for item in self.arguments[0]:
                (<Map>item[0]).prepare_blocks()
            self.ready = True
        return 0

    cdef void block(self, const double* u, Py_ssize_t u_stride, double* x, Py_ssize_t x_stride,
                    Py_ssize_t count, double* spare) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef const double* z
        for i in range(self.size):
            z = u + i * u_stride
            if self.correlated and self.start[i] < self.start[i + 1]:
                memset(spare, 0, padded(count) * sizeof(double))
                for k in range(self.start[i], self.start[i + 1]):
                    kernels().accumulate(u + self.column[k] * u_stride, spare, count,
                                         self.factor[k])
                z = spare
            placed_row(self.placed + i, z, x + i * x_stride, count)

    def at(self, const double[::1] u):
        """x and its signed `scale` at one point."""
        require(u.shape[0], self.size)
        result = np.empty((2, self.size))
        cdef double[:, ::1] out = result
        if self.size:
            self.point(&u[0], &out[0, 0], &out[1, 0])
        return result

    def pulled_back(self, const double[::1] scale, gradients):
        """Rows of derivatives by x, as derivatives by u. `scale` is from `at`."""
        result = np.array(gradients, dtype=float, order="C")
        require(scale.shape[0], self.size)
        require(result.shape[result.ndim - 1], self.size)
        if not self.size:
            return result
        cdef double[:, ::1] out = result.reshape(-1, self.size)
        cdef Py_ssize_t j
        for j in range(out.shape[0]):
            self.pull_back(&scale[0], &out[j, 0])
        return result

    def to_x(self, u):
        """Many points, by the block path."""
        cdef const double[:, ::1] given = np.ascontiguousarray(u, dtype=float)
        require(given.shape[0], self.size)
        result = np.empty_like(given)
        cdef double[:, ::1] x = result
        cdef Py_ssize_t n = self.size, tile = tile_size(n), done = 0, count, i
        cdef Rows rows = Rows(2 * n + 1, tile)
        self.open_block()
        with nogil:
            while done < given.shape[1]:
                count = min(tile, given.shape[1] - done)
                for i in range(n):
                    memcpy(rows.data + i * tile, &given[i, done], count * sizeof(double))
                self.block(rows.data, tile, rows.data + n * tile, tile, count,
                           rows.data + 2 * n * tile)
                for i in range(n):
                    memcpy(&x[i, done], rows.data + (n + i) * tile, count * sizeof(double))
                done += count
        return result

    def to_x_exactly(self, u):
        """Many points, one at a time: x and dx/dz, as accurately as the maps allow."""
        cdef const double[:, ::1] given = np.ascontiguousarray(np.transpose(u), dtype=float)
        require(given.shape[1], self.size)
        result = np.empty((2, given.shape[0], self.size))
        cdef double[:, :, ::1] out = result
        cdef Py_ssize_t j
        for j in range(given.shape[0] if self.size else 0):
            self.point(&given[j, 0], &out[0, j, 0], &out[1, j, 0])
        return result[0].T, np.abs(result[1].T)

    def to_u(self, x):
        """The inverse. A variable without scatter gets u = 0."""
        result = np.array(x, dtype=float, order="C")
        cdef double[:, ::1] u = result
        require(u.shape[0], self.size)
        cdef Py_ssize_t i, j, k
        for i in range(self.size):
            for j in range(u.shape[1]):
                u[i, j] = placed_normal(self.placed + i, u[i, j]) if self.placed[i].scale else 0
                if self.correlated and self.start[i] < self.start[i + 1]:
                    for k in range(self.start[i], self.start[i + 1] - 1):
                        u[i, j] -= self.factor[k] * u[self.column[k], j]
                    u[i, j] /= self.factor[self.start[i + 1] - 1]
        return result
