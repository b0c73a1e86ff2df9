"""Design-point searches. All their tests are on distances in u, so units never enter.

`nearest` is the method of Hasofer & Lind (1974) and Rackwitz & Fiessler (1978), with the merit
function of Zhang & Der Kiureghian (1995) as its step-size rule. With `learn` it is sequential
quadratic programming on a limited-memory BFGS matrix, which starts from HLRF's identity.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN, copysign, fabs, fmax, fmin, isfinite, sqrt
from libc.string cimport memcpy, memset

from betapoint._core.evaluator cimport require
from betapoint._core.margin cimport add, dot

cnp.import_array()

STATUSES = ("converged", "flat", "stalled", "unfinished")

cdef enum:
    HALVINGS = 24
    COSTLY_HALVINGS = 10


cdef class Search:
    def __init__(self, Margin margin):
        self.margin, self.size = margin, margin.size
        self.work = Rows(7, self.size)
        cdef Py_ssize_t stride = self.work.stride
        self.u = self.work.data
        self.x, self.normal, self.trial = self.u + stride, self.u + 2 * stride, self.u + 3 * stride
        self.step, self.spare = self.u + 4 * stride, self.u + 5 * stride
        self.before = self.u + 6 * stride
        # Beta's error is about the square of this. Differences cannot tell a direction any
        # better than the root of the model's precision.
        self.tolerance = 1e-6
        if not margin.evaluator.exact:
            self.tolerance = fmin(fmax(1e-4, 10 * sqrt(margin.evaluator.precision)), 0.03)

    cdef int linearise(self) except -1 nogil:
        """At the margin's last point. Returns whether there is a slope to follow."""
        cdef Py_ssize_t i
        cdef double largest = 0
        memcpy(self.x, self.margin.x, self.size * sizeof(double))
        self.length = 0
        if not isfinite(self.value):
            return False
        self.margin.slope(self.normal)
        for i in range(self.size):
            largest = max(largest, fabs(self.normal[i]))
        if not 1e-300 < largest < 1e300:
            return False
        for i in range(self.size):
            self.normal[i] *= 1 / largest
        self.length = sqrt(dot(self.normal, self.normal, self.size))
        for i in range(self.size):
            self.normal[i] *= 1 / self.length
        self.length *= largest
        return isfinite(self.length)

    cdef void remember(self, const double* step, const double* change) noexcept nogil:
        cdef double* pair = self.history.data + self.pairs % PAIRS * 2 * self.history.stride
        cdef double square = dot(step, step, self.size)
        if square > 0:
            memcpy(pair, step, self.size * sizeof(double))
            # Where the curvature is negative, as on leaving a saddle, keep a little of it.
            add(pair + self.history.stride, change,
                fmax(0.05 - dot(step, change, self.size) / square, 0), step, self.size)
            self.pairs += 1

    cdef void unbend(self, double* vector) noexcept nogil:
        """Multiply by the inverse of the quasi-Newton matrix (Nocedal 1980)."""
        cdef double shares[PAIRS]
        cdef double products[PAIRS]
        cdef double* step
        cdef double* change
        cdef int k, slot, oldest = max(self.pairs - PAIRS, 0)
        for k in range(self.pairs - 1, oldest - 1, -1):
            slot = k % PAIRS
            step = self.history.data + slot * 2 * self.history.stride
            change = step + self.history.stride
            products[slot] = dot(step, change, self.size)
            shares[slot] = dot(step, vector, self.size) / products[slot]
            add(vector, vector, -shares[slot], change, self.size)
        for k in range(oldest, self.pairs):
            slot = k % PAIRS
            step = self.history.data + slot * 2 * self.history.stride
            change = step + self.history.stride
            add(vector, vector, shares[slot] - dot(change, vector, self.size) / products[slot],
                step, self.size)

    cdef int restore(self, double* value, double enough) except -1 nogil:
        """Bring the trial point back towards the limit with no new gradient.

        Broyden's update corrects the old one's length along the way. A step costs one point.
        """
        cdef double length = self.length, move, found
        for _ in range(3):
            move = -value[0] / length
            if not enough < fabs(move) < 4:
                break
            add(self.spare, self.trial, move, self.normal, self.size)
            self.margin.value(self.spare, &found)
            if not fabs(found) < fabs(value[0]):
                return self.margin.value(self.trial, value)
            memcpy(self.trial, self.spare, self.size * sizeof(double))
            length, value[0] = (found - value[0]) / move, found
        return 0

    cdef int nearest(self, bint learn, int most) except -1 nogil:
        cdef Py_ssize_t n = self.size, i
        cdef bint exact = self.margin.evaluator.exact, accepted
        cdef double square, along, gap, off, room, pull, weight, stride, share, slope, found
        self.pairs = 0
        self.margin.value(self.u, &self.value)
        for self.iterations in range(most + 1):
            if not self.linearise():
                return FLAT
            square, along = dot(self.u, self.u, n), dot(self.u, self.normal, n)
            gap, room = self.value / self.length, fmax(1, sqrt(square))
            add(self.spare, self.u, -along, self.normal, n)
            off = sqrt(dot(self.spare, self.spare, n))
            # The gap also shrinks where the slope grows without bound, short of the limit.
            if not (fabs(self.value) <= 0.01 * fabs(self.margin.centre) or square < 1e-4):
                off = fmax(off, room)
            if off <= self.tolerance * room and fabs(gap) <= 0.1 * self.tolerance * room:
                return CONVERGED
            if self.iterations == most:
                break
            if learn and self.iterations:
                # The constraint is taken as a distance, so a monotone distortion of the margin
                # leaves the matrix alone.
                for i in range(n):
                    self.before[i] = self.step[i] + fabs(along) * (self.normal[i] - self.before[i])
                self.remember(self.step, self.before)
            memcpy(self.before, self.normal, n * sizeof(double))
            memcpy(self.step, self.u, n * sizeof(double))
            memcpy(self.spare, self.normal, n * sizeof(double))
            if self.pairs:
                self.unbend(self.step)
                self.unbend(self.spare)
            pull = (gap - dot(self.normal, self.step, n)) / dot(self.normal, self.spare, n)
            for i in range(n):
                self.step[i] = -self.step[i] - pull * self.spare[i]
            stride = sqrt(dot(self.step, self.step, n))
            weight = 2 * fmax(fabs(pull), sqrt(square))
            slope = dot(self.u, self.step, n) - weight * fabs(gap)
            share, accepted = fmin(1, (8 + sqrt(square)) / stride), False
            for i in range(HALVINGS if exact else COSTLY_HALVINGS):
                add(self.trial, self.u, share, self.step, n)
                self.margin.value(self.trial, &found)
                if learn and share * stride > fabs(gap) / 2 and i < 4:
                    self.restore(&found, fmax(0.02 * share * stride, 0.05 * self.tolerance))
                accepted = (
                    (dot(self.trial, self.trial, n) - square) / 2
                    + weight * (fabs(found) / self.length - fabs(gap))
                    <= (1e-4 if learn else 0.1) * share * slope
                )
                if accepted or share * stride < 0.01 * self.tolerance:
                    break
                share *= 0.5 if exact else 0.35
            if not accepted:
                # Rounding in the model can stop the last small steps.
                if off <= 30 * self.tolerance * room and fabs(gap) <= self.tolerance * room:
                    return CONVERGED
                return STALLED
            add(self.step, self.trial, -1, self.u, n)
            memcpy(self.u, self.trial, n * sizeof(double))
            self.value = found
        return UNFINISHED

    cdef int lowest(self, double radius, double direction, bint learn, int most) except -1 nogil:
        cdef Py_ssize_t n = self.size, i
        cdef bint exact = self.margin.evaluator.exact, accepted
        cdef double along, off, share, slope, found, stride, room = fmax(1, radius)
        self.pairs = self.iterations = 0
        if radius == 0 or dot(self.u, self.u, n) == 0:
            memset(self.u, 0, n * sizeof(double))
            self.margin.value(self.u, &self.value)
            if not self.linearise():
                return FLAT
            if radius == 0:
                return CONVERGED
            add(self.u, self.u, -direction, self.normal, n)
        rescale(self.u, radius, n)
        self.margin.value(self.u, &self.value)
        for self.iterations in range(most + 1):
            if not self.linearise():
                return FLAT
            # The gradient along the sphere, scaled so that a plane's is the way to its answer.
            along = dot(self.u, self.normal, n) / radius
            for i in range(n):
                self.spare[i] = direction * (radius * self.normal[i] - along * self.u[i])
            off = sqrt(dot(self.spare, self.spare, n))
            if off <= self.tolerance * room:
                return CONVERGED
            if self.iterations == most:
                break
            if learn and self.iterations:
                add(self.before, self.spare, -1, self.before, n)
                self.remember(self.step, self.before)
            memcpy(self.before, self.spare, n * sizeof(double))
            memcpy(self.step, self.spare, n * sizeof(double))
            self.unbend(self.step)
            add(self.step, self.step, -dot(self.step, self.u, n) / radius / radius, self.u, n)
            slope = -dot(self.step, self.spare, n) * self.length / radius
            stride = sqrt(dot(self.step, self.step, n))
            share = 1 if self.pairs else 1 / fmax(-direction * along, 0.2)
            share, accepted = fmin(share, 5 * radius / stride), False
            for _ in range(HALVINGS if exact else COSTLY_HALVINGS):
                add(self.trial, self.u, -share, self.step, n)
                rescale(self.trial, radius, n)
                self.margin.value(self.trial, &found)
                accepted = direction * (found - self.value) <= (
                    (1e-4 if self.pairs else 0.05) * share * slope
                )
                if accepted or share * stride < 0.01 * self.tolerance:
                    break
                share *= 0.5 if exact else 0.35
            if not accepted:
                return CONVERGED if off <= 30 * self.tolerance * room else STALLED
            add(self.step, self.trial, -1, self.u, n)
            memcpy(self.u, self.trial, n * sizeof(double))
            self.value = found
        return UNFINISHED

    cdef double distance(self) noexcept nogil:
        cdef double along = dot(self.u, self.normal, self.size)
        if along > 1e-3:
            return NAN
        return copysign(sqrt(dot(self.u, self.u, self.size)), -along) + self.value / self.length

    cdef int prepare_to_learn(self) except -1:
        if self.history is None:
            self.history = Rows(2 * PAIRS, self.size)
        return 0

    def _begin(self, start, bint learn):
        cdef const double[::1] given
        if learn:
            self.prepare_to_learn()
        memset(self.u, 0, self.size * sizeof(double))
        if start is not None and self.size:
            given = np.ascontiguousarray(start, dtype=float)
            require(given.shape[0], self.size)
            memcpy(self.u, &given[0], self.size * sizeof(double))

    def to_limit(self, start=None, bint learn=False, int iterations=100):
        """Run `nearest` from `start` or the centre. Returns (status, u, x, alpha, beta, slope, 0).

        Beta has the sign of the margin at the centre, and `slope` is |d(margin)/du|. The status
        is "far_side" at a point where the limit is left and not entered, going outwards.
        """
        cdef int status
        self._begin(start, learn)
        with nogil:
            status = self.nearest(learn, iterations)
        cdef double distance = self.distance()
        name = STATUSES[status]
        if status != CONVERGED or not isfinite(distance):
            name = "far_side" if status == CONVERGED else name
            distance = sqrt(dot(self.u, self.u, self.size))
        return (name, *vectors(self), self.margin.side * distance + 0.0, self.length, 0.0)

    def on_sphere(self, double beta, start=None, bint learn=True, int iterations=100):
        """Run `lowest`: the least margin at the distance beta, or the greatest if beta < 0.

        Returns as `to_limit` does, with that margin last. The status is "far_side" where the
        margin would be more extreme still inside the sphere.
        """
        cdef int status
        cdef double direction = self.margin.side * copysign(1, beta)
        self._begin(start, learn)
        with nogil:
            status = self.lowest(fabs(beta), direction, learn, iterations)
        name = STATUSES[status]
        if status == CONVERGED and direction * dot(self.u, self.normal, self.size) > 0:
            name = "far_side"
        return (name, *vectors(self), beta, self.length, self.margin.side * self.value)


cdef inline void rescale(double* u, double radius, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    cdef double factor = radius / sqrt(dot(u, u, size))
    for i in range(size):
        u[i] *= factor


cdef tuple vectors(Search search):
    """u, x and alpha at the search's last point."""
    cdef cnp.npy_intp size = search.size, i
    cdef cnp.ndarray u = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
    cdef cnp.ndarray x = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
    cdef cnp.ndarray alpha = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
    memcpy(cnp.PyArray_DATA(u), search.u, size * sizeof(double))
    memcpy(cnp.PyArray_DATA(x), search.x, size * sizeof(double))
    for i in range(size):
        (<double*>cnp.PyArray_DATA(alpha))[i] = 0.0 - search.margin.side * search.normal[i]
    return u, x, alpha
