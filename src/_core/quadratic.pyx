"""A quadratic surface on a grid of three levels an axis, without the grid.

Level 0 of each axis is its heaviest, and the surface is 0 where all axes take it. With axis i at
level l[i], it is

    sum(steps[i, l[i]]) + sum(cross[i, j] * offsets[i, l[i]] * offsets[j, l[j]] for i < j)

Column 0 of `steps` and `offsets` is zero, each row of `offsets` has variance 1 under its
`weights`, and `cross` is symmetric with a zero diagonal.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int8_t, uint64_t

# Indices this close are a tie, which the first point keeps whatever the rounding.
cdef double TIE = 1 + 1e-12


cdef struct Axis:
    # z is the axis standardised, and u its main effect. kPQ is the joint cumulant of P copies of
    # u and Q of z.
    double mean, k11, k21, k12, k22, k13, k03, k04
    double row  # working space: one row of cross @ cross


cdef void add_main_effect(Axis* axis, const double* weights, const double* steps,
                          const double* offsets, double slope, double* total) noexcept nogil:
    """`slope` is what the other axes add through cross terms, on average."""
    cdef double m[5][5]
    cdef double centre = 0, outer, term
    cdef int level, p, q
    for p in range(5):
        for q in range(5):
            m[p][q] = 0
    for level in range(3):
        centre += weights[level] * (steps[level] + slope * offsets[level])
    for level in range(3):
        outer = weights[level]
        for p in range(5):
            term = outer
            for q in range(5 - p):
                m[p][q] += term
                term *= offsets[level] - axis.mean
            outer *= steps[level] + slope * offsets[level] - centre
    axis.k11, axis.k21, axis.k12, axis.k03 = m[1][1], m[2][1], m[1][2], m[0][3]
    axis.k22 = m[2][2] - m[2][0] - 2 * m[1][1] * m[1][1]
    axis.k13 = m[1][3] - 3 * m[1][1]
    axis.k04 = m[0][4] - 3
    total[0] += centre - slope * axis.mean / 2
    total[1] += m[2][0]
    total[2] += m[3][0]
    total[3] += m[4][0] - 3 * m[2][0] * m[2][0]


cdef void add_cross_terms(Axis* axes, const double[:, ::1] cross, Py_ssize_t i,
                          double* total) noexcept nogil:
    """The share of axis i. A cumulant of order r is a sum over the connected graphs of r terms,
    with a joint cumulant at each vertex (Leonov & Shiryaev 1959)."""
    cdef Py_ssize_t size = cross.shape[0], j, k
    cdef const Axis* a = &axes[i]
    cdef const Axis* b
    cdef double edge, twice, squares = 0, leaves = 0, triangles = 0
    for j in range(size):
        axes[j].row = 0
    for k in range(size):
        if cross[i, k] != 0:
            for j in range(size):
                axes[j].row += cross[i, k] * cross[k, j]
    for j in range(size):
        b, edge = &axes[j], cross[i, j]
        total[3] += 3 * b.row * b.row
        if edge == 0:
            continue
        twice = edge * edge
        squares += twice
        leaves += edge * b.k11
        triangles += edge * b.row
        total[2] += a.k03 * b.k03 * twice * edge / 2
        total[3] += twice * (6 * a.k12 * b.k12 + 4 * a.k13 * b.k03 * edge
                             + 6 * a.k03 * b.k03 * b.row + a.k04 * b.k04 * twice / 2)
    total[1] += squares / 2
    total[2] += 3 * a.k11 * leaves + 3 * a.k12 * squares + triangles
    total[3] += (12 * leaves * (a.k21 + leaves + a.k03 * squares) + 12 * a.k12 * triangles
                 + squares * (6 * a.k22 + 3 * a.k04 * squares))


cdef struct Branch:
    # An axis, in the search's order. The arrays are by level, less 1.
    Py_ssize_t axis
    uint64_t key
    double odds[2]  # the level's weight over level 0's
    double steps[2]
    double offsets[2]
    double reach  # the most that moving this axis can change the surface
    double bound[4]  # on (product of odds) * change**p, for moves of this axis and later ones
    double taken  # working space: the offset of the level that the search is in
    int level, best_level
    Branch* previous  # the last axis moved before this one


cdef struct Search:
    Branch* branches
    const double* cross
    const uint64_t* known
    Py_ssize_t size, known_count
    long long visits_left
    double cubic[4]
    double best


cdef void set_bounds(Branch* branches, Py_ssize_t size) noexcept nogil:
    """The branches are in falling order of reach."""
    cdef Py_ssize_t first, k
    cdef double most = 0, odds, change, term
    cdef int p
    for first in range(size - 1, -1, -1):
        most = max(most, branches[first].odds[0], branches[first].odds[1])
        odds, change = 1, 0
        for k in range(first, size):
            odds *= most
            if odds < 1e-100:
                break
            change += branches[k].reach
            term = odds
            for p in range(4):
                branches[first].bound[p] = max(branches[first].bound[p], term)
                term *= change


cdef bint is_known(const Search* s, uint64_t key) noexcept nogil:
    cdef Py_ssize_t low = 0, high = s.known_count, middle
    while low < high:
        middle = (low + high) // 2
        if s.known[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low < s.known_count and s.known[low] == key


cdef void visit(Search* s, Branch* last, double value, double odds, uint64_t key,
                Py_ssize_t moves_left) noexcept nogil:
    """One point, then those that also move axes after `last`, while any of them could win."""
    cdef const double* c = s.cubic
    # The sizes of the cubic's Taylor coefficients here.
    cdef double t0 = odds * fabs(c[0] + value * (c[1] + value * (c[2] + value * c[3])))
    cdef double t1 = odds * fabs(c[1] + value * (2 * c[2] + 3 * value * c[3]))
    cdef double t2 = odds * fabs(c[2] + 3 * value * c[3]), t3 = odds * fabs(c[3]), slope
    cdef Branch* b = last + 1 if last else s.branches
    cdef Branch* moved
    cdef Py_ssize_t k
    s.visits_left -= 1
    if t0 > s.best and not is_known(s, key):
        s.best = t0 * TIE
        for k in range(s.size):
            s.branches[k].best_level = s.branches[k].level
    while moves_left and b < s.branches + s.size and s.visits_left > 0:
        if t0 * b.bound[0] + t1 * b.bound[1] + t2 * b.bound[2] + t3 * b.bound[3] <= s.best:
            return
        slope, moved = 0, last
        while moved:
            slope += s.cross[moved.axis * s.size + b.axis] * moved.taken
            moved = moved.previous
        b.previous = last
        for k in range(2):
            b.level, b.taken = k + 1, b.offsets[k]
            visit(s, b, value + b.steps[k] + slope * b.taken, odds * b.odds[k],
                  key + (k + 1) * b.key, moves_left - 1)
        b.level = 0
        b += 1


cdef class Quadratic:
    cdef const double[:, ::1] weights, steps, offsets, cross
    cdef Py_ssize_t size

    def __init__(self, weights, steps, offsets, cross):
        self.size = len(weights)
        if not (weights.shape == steps.shape == offsets.shape == (self.size, 3)
                and cross.shape == (self.size, self.size)):
            raise ValueError("a surface needs three (n, 3) arrays and an (n, n) one")
        self.weights, self.steps, self.offsets, self.cross = weights, steps, offsets, cross

    def cumulants(self):
        """The first four over the whole grid, in closed form."""
        cdef double[::1] memory = np.zeros((self.size + 1) * sizeof(Axis) // 8)
        cdef Axis* axes = <Axis*>&memory[0]
        cdef double[4] total = [0, 0, 0, 0]
        cdef double slope
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(self.size):
                for j in range(3):
                    axes[i].mean += self.weights[i, j] * self.offsets[i, j]
            for i in range(self.size):
                slope = 0
                for j in range(self.size):
                    slope += self.cross[i, j] * axes[j].mean
                add_main_effect(&axes[i], &self.weights[i, 0], &self.steps[i, 0],
                                &self.offsets[i, 0], slope, total)
            for i in range(self.size):
                add_cross_terms(axes, self.cross, i, total)
        return total[0], total[1], total[2], total[3]

    def most_influential(self, cubic, const int8_t[:, ::1] known, long long visits=3**14):
        """The levels and the value of the largest weight * |cubic(surface)|, by branch and bound.

        `cubic` starts with its constant. The rows of `known` are left out, and if they are the
        whole grid the answer is None. It is exact unless the search uses up its `visits`, which
        by default cannot happen with up to 13 axes.
        """
        if known.shape[1] != self.size:
            raise ValueError("a known point needs a level for each axis")
        cdef double[::1] memory = np.zeros((self.size + 1) * sizeof(Branch) // 8)
        # A point's key is its number in base 3. Beyond 40 axes that wraps, and serves as a hash.
        keys = np.zeros(known.shape[0] + 1, dtype=np.uint64)
        cdef uint64_t[::1] key = keys
        cdef Search s
        cdef Py_ssize_t i, k
        s.branches, s.size, s.best = <Branch*>&memory[0], self.size, -1
        s.cross = &self.cross[0, 0] if self.size else NULL
        s.known, s.known_count, s.visits_left = &key[0], known.shape[0], visits
        s.cubic = cubic
        cdef double weight = self.lay_out(s.branches)
        for k in range(known.shape[0]):
            for i in range(self.size):
                key[k] += known[k, s.branches[i].axis] * s.branches[i].key
        keys[:s.known_count].sort()
        with nogil:
            # Pairs first: they give a good bound, and a search cut short has seen them all.
            visit(&s, NULL, 0, 1, 0, 2)
            visit(&s, NULL, 0, 1, 0, self.size)
        if s.best < 0:
            return None
        levels = np.zeros(self.size, dtype=np.int8)
        cdef int8_t[::1] found = levels
        for i in range(self.size):
            found[s.branches[i].axis] = s.branches[i].best_level
        return levels, weight * s.best / TIE

    cdef double lay_out(self, Branch* branches) except -1:
        """Returns the weight of the point where all axes take level 0."""
        reaches = np.zeros(self.size)
        cdef double[::1] reach = reaches
        cdef double weight = 1, slope
        cdef uint64_t key = 1
        cdef Py_ssize_t i, j, k
        for i in range(self.size):
            slope = 0
            for j in range(self.size):
                if self.cross[i, j] != 0:
                    slope += fabs(self.cross[i, j]) * max(fabs(self.offsets[j, 1]),
                                                          fabs(self.offsets[j, 2]))
            for k in range(1, 3):
                reach[i] = max(reach[i], fabs(self.steps[i, k]) + slope * fabs(self.offsets[i, k]))
        cdef const Py_ssize_t[::1] order = (-reaches).argsort(kind="stable")
        for j in range(self.size):
            i = order[j]
            branches[j].axis, branches[j].key, branches[j].reach = i, key, reach[i]
            for k in range(2):
                branches[j].odds[k] = self.weights[i, k + 1] / self.weights[i, 0]
                branches[j].steps[k] = self.steps[i, k + 1]
                branches[j].offsets[k] = self.offsets[i, k + 1]
            weight *= self.weights[i, 0]
            key *= 3
        set_bounds(branches, self.size)
        return weight
