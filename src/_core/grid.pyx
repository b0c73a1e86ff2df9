"""Streams a 3^n grid, block by block, into weighted moments. grid.pxd has the layout."""

import numpy as np

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from betapoint._core.cpu cimport BP_PAD, Ending, kernels
from betapoint._core.evaluator cimport Evaluator, require
from betapoint._core.moments cimport Moments, Sums
from betapoint._core.operations cimport OP_ADD, OP_MUL, OP_SQRT, OP_SUB
from betapoint._core.program cimport borrowed
from betapoint._core.tape cimport apply
from betapoint._core.transform cimport Transform


cdef extern from *:
    int lowest_bit "__builtin_ctzll"(uint64_t) noexcept nogil

# An operation on a scalar, as a share of one on a block's row.
cdef double SCALAR_COST = 0.05

cdef enum:
    MOST_ENDINGS = 81  # blocks that are summed in one call


cdef const Instruction* code_of(const int[:, ::1] code):
    return <const Instruction*>&code[0, 0] if code.shape[0] else NULL


cdef class Grid:
    """Each of `on_scalars` and `on_rows` is a pair of arrays: the code, and its starts."""

    def __init__(self, levels, weights, inner, outputs, row_count, scalars, on_scalars, on_rows):
        cdef Py_ssize_t axis, i, size = 1, digit
        self.arguments = (levels, weights, inner, outputs, row_count, scalars, on_scalars, on_rows)
        self.levels, self.weights, self.scalars = levels, weights, scalars
        self.inner, self.outer, self.block = inner, len(levels) - inner, 3**inner
        self.outputs, self.row_count = outputs, row_count
        self.scalar_code, self.scalar_start = code_of(on_scalars[0]), on_scalars[1]
        self.row_code, self.row_start = code_of(on_rows[0]), on_rows[1]
        require(min(len(levels), MOST_AXES), len(weights))
        self.pattern = Rows(inner + 1, (self.block // (2 * BP_PAD) + 1) * 2 * BP_PAD)
        cdef double* row = self.pattern.data
        cdef double* weight = row + self.inner * self.pattern.stride
        weight[0] = 1
        for axis in range(self.inner):
            for digit in range(2, -1, -1):
                for i in range(size):
                    row[digit * size + i] = self.levels[axis, digit]
                    weight[digit * size + i] = weight[i] * self.weights[axis, digit]
            size *= 3
            # The padding too gets real points, which keep the kernels on their fast paths.
            for i in range(size, self.pattern.stride):
                row[i] = row[i - size]
            row += self.pattern.stride
        self.find_ending()

    cdef void find_ending(self) noexcept:
        cdef const Instruction* step
        cdef Py_ssize_t k
        self.ending = self.row_start[0]
        if self.outputs != 1:
            return
        for k in range(self.row_start[0] - 1, self.row_start[1] - 1, -1):
            step = self.row_code + k
            if step.out != self.source:
                return
            if step.op == OP_SQRT and not self.rooted:
                self.rooted, self.ending, self.source = True, k, step.a
                continue
            if step.op in (OP_ADD, OP_SUB, OP_MUL) and min(step.a, step.b) < 0:
                self.affine, self.ending, self.source = step, k, max(step.a, step.b)
            return

    def __reduce__(self):
        return Grid, self.arguments


@cython.final
cdef class Odometer:
    """A place on a grid, with the outputs of the block there."""

    cdef Grid grid
    cdef Rows rows, scalars
    cdef int digit[MOST_AXES + 1]  # one more, for the turn after the last block
    cdef double weight[MOST_AXES + 1]  # weight[k] is that of the outer axes from k on
    cdef Py_ssize_t turned
    cdef const double* levels  # of the outer axes, three each
    cdef const double* weights

    def __init__(self, Grid grid, long long block):
        cdef Py_ssize_t k
        self.grid = grid
        self.rows = Rows(grid.row_count, grid.pattern.stride)
        self.scalars = Rows(1, len(grid.scalars))
        memcpy(self.rows.data + grid.outputs * self.rows.stride, grid.pattern.data,
               grid.inner * self.rows.stride * sizeof(double))
        for k in range(grid.scalars.shape[0]):
            self.scalars.data[k] = grid.scalars[k]
        self.weight[grid.outer] = 1
        if grid.outer:
            self.levels, self.weights = &grid.levels[grid.inner, 0], &grid.weights[grid.inner, 0]
        self.seek(block)

    cdef void seek(self, long long block) noexcept nogil:
        cdef Py_ssize_t k
        self.turned = self.grid.outer + 1
        for k in range(self.grid.outer):
            self.digit[k] = block % 3
            block //= 3

    cdef inline void evaluate_scalars(self) noexcept nogil:
        cdef double* value = self.scalars.data
        cdef double a, b
        cdef Py_ssize_t k
        for k in range(min(self.turned, self.grid.outer) - 1, -1, -1):
            value[k] = self.levels[3 * k + self.digit[k]]
            self.weight[k] = self.weight[k + 1] * self.weights[3 * k + self.digit[k]]
        cdef const Instruction* step = self.grid.scalar_code + self.grid.scalar_start[self.turned]
        cdef const Instruction* end = self.grid.scalar_code + self.grid.scalar_start[0]
        while step < end:
            a, b = value[step.a], value[step.b]
            value[step.out] = (a + b if step.op == OP_ADD else a * b if step.op == OP_MUL
                               else apply(step.op, a, b, value[step.c]))
            step += 1

    cdef inline void evaluate(self) noexcept nogil:
        """Bring everything up to date but for the grid's ending."""
        self.evaluate_scalars()
        self.run(self.grid.row_start[self.turned], self.grid.ending)

    cdef inline void run(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        if start < stop:
            kernels().run(self.grid.row_code + start, stop - start, self.rows.data,
                          self.rows.stride, self.scalars.data, self.rows.stride, borrowed())

    cdef inline Ending ending(self) noexcept nogil:
        cdef const Instruction* step = self.grid.affine
        cdef double scalar = 0 if step == NULL else self.scalars.data[~min(step.a, step.b)]
        if step == NULL or step.op == OP_ADD:
            return Ending(1, scalar, self.weight[0])
        if step.op == OP_MUL:
            return Ending(scalar, 0, self.weight[0])
        if step.a < 0:
            return Ending(-1, scalar, self.weight[0])
        return Ending(1, -scalar, self.weight[0])

    cdef Py_ssize_t end_in(self, Sums* s, const double* weight, long long most) noexcept nogil:
        """Do the ending and the sums in one pass, for this block and those next ones that differ
        only in their endings. Returns how many that was, and is then at the block after them. If
        that pass will not do, it returns minus their number, and has added nothing."""
        cdef Ending endings[MOST_ENDINGS]
        cdef double sums[4]
        cdef double factor = 1
        cdef Py_ssize_t count = 0, k
        while True:
            endings[count] = self.ending()
            count += 1
            self.advance()
            if (count == min(most, MOST_ENDINGS)
                    or self.grid.row_start[self.turned] < self.grid.ending):
                break
            self.evaluate_scalars()
        kernels().final_sums(self.rows.data + self.grid.source * self.rows.stride, weight,
                             self.rows.stride, endings, count, self.grid.rooted, s.centre, sums)
        if not sums[3] * (s.scale * s.scale) * (s.scale * s.scale) < 1e200:
            return -count
        for k in range(count):
            s.power[0] += endings[k].weight
        for k in range(4):
            factor *= s.scale
            s.power[k + 1] += factor * sums[k]
        return count

    cdef inline void advance(self) noexcept nogil:
        cdef Py_ssize_t k = 0
        while self.digit[k] == 2:
            self.digit[k] = 0
            k += 1
        self.digit[k] += 1
        self.turned = k + 1


cdef class Products:
    """Weighted sums of products of some rows' deviations from their first values."""

    cdef const Py_ssize_t[::1] chosen
    cdef double[::1] centre, scale
    cdef double[:, ::1] sums  # below the diagonal

    def __init__(self, chosen):
        self.chosen = np.array(chosen, dtype=np.intp)
        self.centre, self.scale = np.zeros((2, len(chosen)))
        self.sums = np.zeros((len(chosen), len(chosen)))

    cdef void add(self, const double* y, Py_ssize_t stride, Py_ssize_t count, const double* weight,
                  double factor, Moments moments) noexcept nogil:
        """`moments` has seen these rows, and has chosen scales that suit them."""
        cdef Py_ssize_t size = self.chosen.shape[0], i, j
        cdef const double* pair[2]
        cdef double centre[2]
        cdef double scale[2]
        for i in range(size):
            pair[0], scale[0] = y + self.chosen[i] * stride, moments.sums[self.chosen[i]].scale
            if self.scale[i] == 0:
                self.centre[i] = pair[0][0]
            elif self.scale[i] != scale[0]:
                for j in range(size):
                    self.sums[max(i, j), min(i, j)] *= scale[0] / self.scale[i]
            self.scale[i], centre[0] = scale[0], self.centre[i]
            for j in range(i):
                pair[1] = y + self.chosen[j] * stride
                centre[1], scale[1] = self.centre[j], self.scale[j]
                self.sums[i, j] += factor * kernels().cross_sum(pair, weight, count, centre, scale)

    cdef object correlation(self, Moments moments):
        weight, mean, std = np.array(moments.summary())[self.chosen, :3].T
        shift, spread = (mean - self.centre) * self.scale, np.where(std, std * self.scale, np.inf)
        covariance = np.tril(self.sums / weight - np.outer(shift, shift), -1)
        below = covariance / spread / spread[:, None]
        return below + below.T + np.eye(len(std))


cdef class Sweep:
    """What a stretch of the grid gave.

    `first` has the responses at its first point. `correlation` is between the paired responses.
    If `broken` is not None, it is (point, response) of a value that was not finite, and the
    sweep stopped there.
    """

    cdef public Moments moments
    cdef public object first, correlation, broken

    def __init__(self, moments, first, correlation, broken):
        self.moments, self.first = moments, first
        self.correlation, self.broken = correlation, broken

    def __reduce__(self):
        return Sweep, (self.moments, self.first, self.correlation, self.broken)

    def merge(self, Sweep other, paired):
        if self.correlation is None:
            self.moments.merge(other.moments)
            return
        parts = [(np.array(s.moments.summary())[paired], s.correlation) for s in (self, other)]
        self.moments.merge(other.moments)
        weight, mean, std = np.array(self.moments.summary())[paired, :3].T
        std[std == 0] = np.inf
        self.correlation = 0
        for part, correlation in parts:
            spread, shift = part[:, 2] / std, (part[:, 1] - mean) / std
            about_all = correlation * np.outer(spread, spread) + np.outer(shift, shift)
            self.correlation += part[:, 0] / weight * about_all


def sweep(Grid grid, Transform transform, paired, Evaluator evaluator, blocks):
    """Go through a range of blocks.

    Without a transform the grid's outputs are the responses. With one they are mapped to the
    evaluator's variables, and if it has correlation their moments follow the responses'.
    """
    cdef Odometer place = Odometer(grid, blocks.start)
    cdef Py_ssize_t count = grid.block, stride = place.rows.stride, responses = evaluator.responses
    cdef Py_ssize_t watched = 0, invalid = 0, j
    cdef long long start = blocks.start, wanted = len(blocks), done = 0, careful_until = 1
    cdef double* y = place.rows.data
    cdef double* x = NULL
    cdef const double* weight = grid.pattern.data + grid.inner * stride
    cdef Rows spare = Rows(1, count)
    require(grid.outputs, responses if transform is None else transform.size)
    if transform is not None:
        require(transform.size, evaluator.variables)
        require(min(count, evaluator.capacity), count)
        transform.open_block()
        evaluator.open_block()
        x, stride = evaluator.rows.data, evaluator.rows.stride
        y = x + transform.size * stride
        watched = transform.size if transform.correlated else 0
    cdef Moments moments = Moments(responses + watched)
    cdef Products products = Products(paired) if len(paired) > 1 else None
    cdef double[::1] first = np.empty(responses)
    cdef bint alone = transform is None and responses == 1
    with nogil:
        while done < wanted:
            place.evaluate()
            # The one pass needs a centre, and does not scale its fourth powers.
            if alone and done >= careful_until and 1e-40 < moments.sums.scale < 1e40:
                j = place.end_in(moments.sums, weight, wanted - done)
                if j > 0:
                    done += j
                else:
                    careful_until = done - j
                    place.seek(start + done)
                continue
            place.run(grid.ending, grid.row_start[0])
            if transform is not None:
                transform.block(place.rows.data, place.rows.stride, x, stride, count, spare.data)
                evaluator.block(count)
            for j in range(responses):
                invalid += moments.add(j, y + j * stride, count, weight, 1, place.weight[0])
                if done == 0:
                    first[j] = y[j * stride]
            if invalid:
                break
            for j in range(watched):
                moments.add(responses + j, x + j * stride, count, weight, 1, place.weight[0])
            if products is not None:
                products.add(y, stride, count, weight, place.weight[0], moments)
            place.advance()
            done += 1
    if transform is None:
        evaluator.meter.charge((done + (invalid > 0)) * count)
    if invalid:
        lost = ~np.isfinite(np.asarray(<double[:responses, :stride]>y)[:, :count])
        evaluator.meter.invalid += lost.any(axis=0).sum()
        point, response = np.argwhere(lost.T)[0].tolist()
        return Sweep(moments, None, None, ((start + done) * count + point, response))
    correlation = None if products is None else products.correlation(moments)
    return Sweep(moments, list(first), correlation, None)


cdef double cost_of(const uint64_t[::1] masks, const double[::1] work, const double* rate,
                    int inner) noexcept nogil:
    cdef double cost = 0, each
    cdef Py_ssize_t k
    for k in range(masks.shape[0]):
        each = work[k] * rate[lowest_bit(masks[k] >> inner | <uint64_t>1 << MOST_AXES)]
        cost += each if masks[k] & ((<uint64_t>1 << inner) - 1) else SCALAR_COST * each
    return cost


cdef void exchange(uint64_t[::1] masks, int a, int b) noexcept nogil:
    cdef uint64_t differs
    cdef Py_ssize_t k
    for k in range(masks.shape[0]):
        differs = (masks[k] >> a ^ masks[k] >> b) & 1
        masks[k] ^= differs << a | differs << b


def arrange(dict work_by_mask, int axes, int inner):
    """An order of the axes, fastest first, that no exchange of two makes cheaper.

    Bit k of a mask is set for work that depends on axis k.
    """
    cdef uint64_t[::1] masks = np.array(list(work_by_mask), dtype=np.uint64)
    cdef const double[::1] work = np.array(list(work_by_mask.values()), dtype=float)
    cdef double rate[MOST_AXES + 1]
    cdef int a, b
    cdef bint improved = True
    order = list(range(axes))
    rate[0] = 1
    for a in range(MOST_AXES):
        rate[a + 1] = rate[a] / 3
    cdef double best = cost_of(masks, work, rate, inner), cost
    while improved:
        improved = False
        for b in range(inner, axes):
            for a in range(b):
                exchange(masks, a, b)
                cost = cost_of(masks, work, rate, inner)
                if cost < 0.999 * best:
                    best, improved = cost, True
                    order[a], order[b] = order[b], order[a]
                else:
                    exchange(masks, a, b)
    return order
