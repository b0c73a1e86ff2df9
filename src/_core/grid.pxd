from betapoint._core.cpu cimport Instruction, Rows


cdef enum:
    MOST_AXES = 39  # so that points can be numbered in 62 bits


cdef class Grid:
    # Code that works out some outputs at every point of a 3^n grid. Immutable.
    #
    # Point p has digit k of p, in base 3, as its level on axis k. The first `inner` axes span a
    # block, and are the rows after the outputs' own. The others form an odometer, and are the
    # first scalars. Both kinds of code are sorted so that what must run again, once the odometer's
    # first k wheels have turned, is the part from start[k] on; start[outer + 1] is 0.
    cdef readonly Py_ssize_t inner, outer, outputs, block
    cdef tuple arguments
    cdef Py_ssize_t row_count
    cdef Rows pattern  # the inner axes' levels over a block, then the block's weights
    cdef const double[:, ::1] levels, weights
    cdef const double[::1] scalars
    cdef const Instruction* scalar_code
    cdef const Instruction* row_code
    cdef const int[::1] scalar_start, row_start  # entry 0 is the length of the code
    # The row code from `ending` on may be done within the sums instead: an operation between a
    # row and a scalar (`affine`, or NULL), then a square root if `rooted`. It reads `source`.
    cdef Py_ssize_t ending, source
    cdef const Instruction* affine
    cdef bint rooted

    cdef void find_ending(self) noexcept
