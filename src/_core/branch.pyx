"""The least value of a tape's slot over a box, by branch and bound (Hansen & Walster 2004).

A box's bound is the better of the natural one and the mean-value form about Baumann's (1988)
centre. Where the value is monotonic in a variable, the box shrinks to a face; if it is also smooth
there and the face is inside the whole box, no minimum is in it.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, isnan
from libc.string cimport memcpy

from betapoint._core.cpu cimport Instruction, Rows
from betapoint._core.evaluator cimport first, require
from betapoint._core.interval cimport (
    DOUBT, KINK, Interval, minus, plus, step_back, step_forward, times,
)
from betapoint._core.operations cimport OP_WHERE
from betapoint._core.tape cimport Tape

cdef double AIM = 1e-9  # the gap to close, as a share of the value or of its spread if that is less
cdef double FINEST = 1e-14  # a side this much shorter than the whole box's is not cut
# Off centre, or a symmetric problem's minimum would lie on the cut, and so in both halves.
cdef double CUT = 0.4871


cdef struct Waiting:
    double bound
    Py_ssize_t box


cdef inline bint before(Waiting a, Waiting b) noexcept nogil:
    """The newer of equals goes first, so that the search dives to a good point."""
    return a.bound < b.bound or (a.bound == b.bound and a.box > b.box)


cdef class Brancher:
    """For one slot of a tape. What does not depend on the variables is taken as exact."""

    cdef readonly long long evaluations  # on boxes and at points
    cdef readonly Py_ssize_t length  # of the code that the slot needs
    cdef readonly object hole  # a point at which the slot had no finite value, or None
    cdef Tape tape
    cdef Py_ssize_t n, slot, kept, waiting
    cdef long long most
    cdef int[::1] steps, flags
    cdef Rows work
    cdef Interval* value
    cdef Interval* adjoint
    cdef Interval* whole
    cdef Interval* boxes
    cdef Waiting* heap
    cdef double* point
    cdef double* best_point
    cdef double sign, best, worst, floor  # `floor` is the least bound of the boxes given up

    def __init__(self, Tape tape, const double[::1] parameters, Py_ssize_t slot,
                 const double[::1] lower, const double[::1] upper, const double[::1] nominal):
        """A variable that the slot does not need stays at `nominal`."""
        cdef Py_ssize_t n = tape.variables, i
        cdef unsigned char[::1] needed = np.zeros(tape.slots, dtype=np.uint8)
        cdef const Instruction* step
        require(parameters.shape[0], tape.parameters)
        for i in (lower.shape[0], upper.shape[0], nominal.shape[0]):
            require(i, n)
        self.tape, self.n, self.slot = tape, n, slot
        needed[slot] = True
        steps = []
        for i in range(tape.length - 1, tape.fixed - 1, -1):
            step = tape.code + i
            if needed[step.out]:
                needed[step.a] = needed[step.b] = needed[step.c] = True
                steps.append(i)
        self.steps, self.length = np.array(steps[::-1], dtype=np.intc), len(steps)
        self.flags = np.zeros(tape.slots, dtype=np.intc)
        self.work = Rows(4, 2 * tape.slots)
        self.value = <Interval*>self.work.data
        self.adjoint = <Interval*>(self.work.data + self.work.stride)
        self.whole = <Interval*>(self.work.data + 2 * self.work.stride)
        self.point = self.work.data + 3 * self.work.stride
        self.best_point = self.point + tape.slots
        if tape.parameters:
            memcpy(self.point + n, first(parameters), tape.parameters * sizeof(double))
        tape.prepare(self.point)
        for i in range(n, tape.slots):
            self.value[i] = Interval(self.point[i], self.point[i])
            self.flags[i] = DOUBT * isnan(self.point[i])
        for i in range(n):
            self.best_point[i] = nominal[i]
            self.whole[i].lo = lower[i] if needed[i] else nominal[i]
            self.whole[i].hi = upper[i] if needed[i] else nominal[i]

    cdef Interval enclose(self) noexcept nogil:
        """Of sign*slot, for the variables in the leading entries of `value`."""
        cdef Py_ssize_t k
        self.evaluations += 1
        for k in range(self.length):
            step_forward(self.tape.code + self.steps[k], self.value, &self.flags[0])
        cdef Interval v = self.value[self.slot]
        return v if self.sign > 0 else Interval(-v.hi, -v.lo)

    cdef void differentiate(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n):
            self.adjoint[k] = Interval(0, 0)
        for k in range(self.length):
            self.adjoint[self.tape.code[self.steps[k]].out] = Interval(0, 0)
        self.adjoint[self.slot] = Interval(self.sign, self.sign)
        for k in range(self.length - 1, -1, -1):
            step_back(self.tape.code + self.steps[k], self.value, self.adjoint)

    cdef void try_middle(self, const Interval* box) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.point[i] = box[i].lo + (box[i].hi - box[i].lo) / 2
        self.tape.forward(self.point)
        self.evaluations += 1
        cdef double y = self.sign * self.point[self.slot]
        if isfinite(y):
            self.worst = max(self.worst, y)
            if y < self.best:
                self.best = y
                memcpy(self.best_point, self.point, self.n * sizeof(double))
        elif self.hole is None:
            with gil:
                self.hole = np.array([self.point[i] for i in range(self.n)])

    cdef bint settled(self, double bound, double noise) noexcept nogil:
        """Whether a box with this bound is not worth cutting; if so, its bound is kept."""
        cdef double spread = self.worst - self.best
        if bound >= self.best - AIM * (min(spread, fabs(self.best)) + AIM**2 * spread) - noise:
            self.floor = min(self.floor, bound)
            return True
        return False

    cdef int shrink(self, Interval* box, bint smooth) noexcept nogil:
        """The monotonicity test: 1 if the box shrank, and -1 if it holds no minimum."""
        cdef Py_ssize_t i
        cdef int shrank = 0
        cdef Interval slope
        for i in range(self.n):
            slope = self.adjoint[i]
            if box[i].lo == box[i].hi or slope.lo < 0 < slope.hi:
                continue
            if smooth and ((slope.lo > 0 and box[i].lo > self.whole[i].lo)
                           or (slope.hi < 0 and box[i].hi < self.whole[i].hi)):
                return -1
            box[i].lo = box[i].hi = box[i].lo if slope.lo >= 0 else box[i].hi
            shrank = 1
        return shrank

    cdef double mean_value(self, const Interval* box, double* noise) noexcept nogil:
        cdef Py_ssize_t i
        cdef Interval slope, change = Interval(0, 0), centre
        cdef double x
        for i in range(self.n):
            slope, x = self.adjoint[i], box[i].lo
            if slope.lo < 0 and isfinite(slope.hi - slope.lo):
                x += (box[i].hi - x) * (slope.lo / (slope.lo - max(slope.hi, 0.0)))
            x = min(x, box[i].hi)
            self.value[i] = Interval(x, x)
            change = plus(change, times(slope, minus(box[i], self.value[i])))
        centre = self.enclose()
        noise[0] = 2 * (centre.hi - centre.lo) if isfinite(centre.hi - centre.lo) else 0
        return plus(centre, change).lo

    cdef Py_ssize_t side_to_cut(self, const Interval* box, bint by_slope) noexcept nogil:
        """The side that moves the value most, or else the longest; -1 if all are too short."""
        cdef Py_ssize_t i, chosen = -1
        cdef double width, merit, greatest = -1
        for i in range(self.n):
            width, merit = box[i].hi - box[i].lo, self.whole[i].hi - self.whole[i].lo
            if width > FINEST * merit and box[i].lo < box[i].lo + CUT * width < box[i].hi:
                merit = width / merit
                if by_slope:
                    merit = width * (self.adjoint[i].hi - self.adjoint[i].lo)
                    if not isfinite(merit):
                        return self.side_to_cut(box, False)
                if merit > greatest:
                    chosen, greatest = i, merit
        return chosen

    cdef inline Interval* box(self, Py_ssize_t number) noexcept nogil:
        """Its sides, then an entry whose `lo` is the number of the side to cut."""
        return self.boxes + number * (self.n + 1)

    cdef void examine(self, double bound) noexcept nogil:
        """Bound the box after the last one kept, and keep it if it may hold something better."""
        cdef Interval* box = self.box(self.kept)
        cdef Interval natural
        cdef int flags, shrank = 1
        cdef double noise = 0
        while shrank:
            memcpy(self.value, box, self.n * sizeof(Interval))
            natural, flags = self.enclose(), self.flags[self.slot]
            bound = max(bound, natural.lo)
            if isnan(natural.lo) or bound > self.best:
                return
            if flags & DOUBT:
                break
            self.differentiate()
            if self.evaluations + 6 > self.most:
                break
            shrank = self.shrink(box, not flags & KINK)
            if shrank < 0:
                return
        self.try_middle(box)
        if not flags & DOUBT:
            bound = max(bound, self.mean_value(box, &noise))
        box[self.n].lo = self.side_to_cut(box, not flags & DOUBT)
        if box[self.n].lo < 0:
            self.floor = min(self.floor, bound)
        elif not self.settled(bound, noise):
            self.push(Waiting(bound, self.kept))
            self.kept += 1

    cdef void push(self, Waiting item) noexcept nogil:
        cdef Py_ssize_t k = self.waiting
        self.waiting += 1
        while k and before(item, self.heap[(k - 1) // 2]):
            self.heap[k] = self.heap[(k - 1) // 2]
            k = (k - 1) // 2
        self.heap[k] = item

    cdef Waiting pop(self) noexcept nogil:
        self.waiting -= 1
        cdef Waiting top = self.heap[0], item = self.heap[self.waiting]
        cdef Py_ssize_t k = 0, child = 1
        while child < self.waiting:
            child += child + 1 < self.waiting and before(self.heap[child + 1], self.heap[child])
            if not before(self.heap[child], item):
                break
            self.heap[k] = self.heap[child]
            k, child = child, 2 * child + 1
        self.heap[k] = item
        return top

    cdef void search(self) noexcept nogil:
        cdef Waiting top
        cdef Interval* parent
        cdef Py_ssize_t i, half
        cdef double cut
        self.try_middle(self.whole)
        memcpy(self.boxes, self.whole, self.n * sizeof(Interval))
        self.examine(-INFINITY)
        while self.waiting:
            top = self.pop()
            if self.settled(top.bound, 0) or self.evaluations + 6 > self.most:
                self.floor = min(self.floor, top.bound)
                return
            parent = self.box(top.box)
            i = <Py_ssize_t>parent[self.n].lo
            cut = parent[i].lo + CUT * (parent[i].hi - parent[i].lo)
            for half in range(2):
                memcpy(self.box(self.kept), parent, self.n * sizeof(Interval))
                self.box(self.kept)[i] = (
                    Interval(cut, parent[i].hi) if half else Interval(parent[i].lo, cut)
                )
                self.examine(top.bound)

    def least(self, double sign, long long most):
        """The best point found for sign*slot, and a value that it is nowhere below.

        It takes at most `most` evaluations, of which it needs 4.
        """
        cdef double[::1] boxes = np.empty((most // 2 + 2) * (self.n + 1) * 2)
        cdef double[::1] heap = np.empty((most // 2 + 2) * 2)
        self.boxes, self.heap = <Interval*>&boxes[0], <Waiting*>&heap[0]
        self.sign, self.most = sign, most
        self.best = self.floor = INFINITY
        self.worst = -INFINITY
        self.kept = self.waiting = self.evaluations = 0
        with nogil:
            self.search()
        return np.array([self.best_point[i] for i in range(self.n)]), min(self.floor, self.best)

    def rounding(self, const double[::1] x):
        """The width of the slot's enclosure at one point."""
        require(x.shape[0], self.n)
        for i in range(self.n):
            self.value[i] = Interval(x[i], x[i])
        cdef Interval v = self.enclose()
        return v.hi - v.lo

    def doubts(self):
        """(op, a, b) of each step through which the slot may lack a value in the whole box."""
        cdef const Instruction* step
        memcpy(self.value, self.whole, self.n * sizeof(Interval))
        self.enclose()
        found, suspects = [], {self.slot}
        for k in range(self.length - 1, -1, -1):
            step = self.tape.code + self.steps[k]
            if step.out in suspects and self.flags[step.out] & DOUBT:
                suspects.update((step.a, step.b, step.c))
                if step.op != OP_WHERE and own_doubt(step, self.value):
                    found.append((step.op, step.a, step.b))
        return found[::-1]


cdef bint own_doubt(const Instruction* step, const Interval* value) noexcept:
    cdef Instruction alone = Instruction(step.op, 2, 0, 1, 0)
    cdef Interval[3] operands
    cdef int[3] flags = [0, 0, 0]
    operands[0], operands[1] = value[step.a], value[step.b]
    step_forward(&alone, operands, flags)
    return flags[2] & DOUBT
