"""Sampling's inner loop: draw, transform, evaluate and count, one block at a time."""

import numpy as np

from libc.math cimport isfinite
from libc.string cimport memset

from betapoint._core.cpu cimport Rows, kernels
from betapoint._core.evaluator cimport Evaluator, require
from betapoint._core.points cimport Points
from betapoint._core.transform cimport Transform


cdef inline Py_ssize_t popcount(uint64_t x) noexcept nogil:
    """The built-in one is a library call at the baseline level."""
    x -= x >> 1 & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + (x >> 2 & 0x3333333333333333ULL)
    return ((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


cdef class Criteria:
    """`limits` has (response, bound, sign) for each limit; `cut_sets` lists limits' numbers."""

    def __init__(self, limits, cut_sets):
        self.arguments = (limits, cut_sets)
        self.size, self.sets = len(limits), len(cut_sets)
        self.response = np.array([limit[0] for limit in limits], dtype=np.intc)
        self.bound = np.array([limit[1] for limit in limits], dtype=float)
        self.sign = np.array([limit[2] for limit in limits], dtype=float)
        self.start = np.cumsum([0] + [len(cut) for cut in cut_sets], dtype=np.intc)
        self.member = np.array([k for cut in cut_sets for k in cut], dtype=np.intc)

    def __reduce__(self):
        return Criteria, self.arguments

    cdef Py_ssize_t combine(self, uint64_t* flags, Py_ssize_t words) noexcept nogil:
        cdef Py_ssize_t w, cut, k, failed = 0
        cdef uint64_t some, every
        cdef const int* start = &self.start[0]
        cdef const int* member = &self.member[0] if self.sets else NULL
        for w in range(words):
            some, k = 0, 0
            for cut in range(1, self.sets + 1):
                every = ~<uint64_t>0
                while k < start[cut]:
                    every &= flags[member[k] * words + w]
                    k += 1
                some |= every
            flags[self.size * words + w] = some
            failed += popcount(some)
        return failed


cdef class Tally:
    def __init__(self, Py_ssize_t responses, Py_ssize_t limits):
        self.moments = Moments(responses)
        self.surely, self.possibly = np.zeros((2, limits + 1), dtype=np.longlong)

    def __reduce__(self):
        state = (self.moments, self.points, self.invalid, *self.failures())
        return Tally, (self.moments.size, len(self.surely) - 1), state

    def __setstate__(self, state):
        self.moments, self.points, self.invalid, self.surely, self.possibly = state

    def failures(self):
        """The counts `surely` and `possibly` of tally.pxd."""
        return np.array(self.surely), np.array(self.possibly)

    def merge(self, Tally other):
        cdef Py_ssize_t k
        self.moments.merge(other.moments)
        self.points += other.points
        self.invalid += other.invalid
        for k in range(self.surely.shape[0]):
            self.surely[k] += other.surely[k]
            self.possibly[k] += other.possibly[k]

    cdef void add(self, Criteria criteria, const double* y, Py_ssize_t stride, Py_ssize_t count,
                  uint64_t* flags) noexcept nogil:
        """Leaves in `flags` the points that possibly failed."""
        cdef Py_ssize_t words = (count + 63) // 64, size = criteria.size
        cdef Py_ssize_t i, j, k, failed, missing = 0
        cdef const double* row
        cdef bint assumed
        self.points += count
        for j in range(self.moments.size):
            missing += self.moments.add(j, y + j * stride, count, NULL, count, 1)
        if not missing:
            for k in range(size + 1):
                failed = criteria.combine(flags, words) if k == size else kernels().beyond(
                    y + criteria.response[k] * stride, count, criteria.bound[k],
                    criteria.sign[k], flags + k * words,
                )
                self.surely[k] += failed
                self.possibly[k] += failed
            return
        for i in range(count):
            for j in range(self.moments.size):
                if not isfinite(y[j * stride + i]):
                    self.invalid += 1
                    break
        for j in range(2):
            assumed = j == 1
            memset(flags, 0, size * words * sizeof(uint64_t))
            for k in range(size + 1):
                failed = 0
                if k == size:
                    failed = criteria.combine(flags, words)
                else:
                    row = y + criteria.response[k] * stride
                    for i in range(count):
                        if (criteria.sign[k] * (row[i] - criteria.bound[k]) <= 0
                                if isfinite(row[i]) else assumed):
                            flags[k * words + i // 64] |= <uint64_t>1 << (i % 64)
                            failed += 1
                if assumed:
                    self.possibly[k] += failed
                else:
                    self.surely[k] += failed


def sample(Points points, long long start, long long count, Transform transform,
           Evaluator evaluator, Criteria criteria):
    """The tally of `count` points from number `start` on."""
    require(points.variables, evaluator.variables)
    require(transform.size, evaluator.variables)
    cdef Tally tally = Tally(evaluator.responses, criteria.size)
    cdef Rows flags = Rows(criteria.size + 1, (evaluator.capacity + 63) // 64)
    cdef Py_ssize_t n = points.variables, tile = points.tile, now, done
    points.seek(start)
    transform.open_block()
    evaluator.open_block()
    cdef double* x = evaluator.rows.data
    cdef double* spare = points.rows.data + n * tile
    cdef Py_ssize_t stride = evaluator.rows.stride
    # Where it can, it draws into the evaluator's rows, which halves the memory in use.
    cdef double* u = x if stride == tile and not transform.correlated else points.rows.data
    with nogil:
        while count > 0:
            now, done = min(count, evaluator.capacity), 0
            while done < now:
                points.draw(u)
                transform.block(u, tile, x + done, stride, tile, spare)
                done += tile
            evaluator.block(now)
            tally.add(criteria, x + n * stride, stride, now, <uint64_t*>flags.data)
            count -= now
    return tally
