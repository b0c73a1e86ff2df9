from betapoint._core.cpu cimport Cells


cdef enum:
    NORMAL, LOGNORMAL, UNIFORM, TRIANGULAR, TRUNCATED, GAPPED, WEIBULL, GUMBEL, GUMBEL_MIN, TABLE


cdef struct Standard:
    # A distribution without its location and scale, as a map z(u) from the standard normal.
    int kind
    double lower, upper  # the support of z
    double first, second  # what `kind` needs; Map lists them
    # TABLE: polynomials, lowest power first, on the cells between `edges` in u
    Py_ssize_t cells, terms
    const double* edges
    const double* coefficients
    Cells fast  # for blocks; no coefficients until Map.prepare_blocks has run


cdef struct Placed:
    # x = anchor[1] + scale*z. Near a bound, x is measured from that bound, anchor[0] or
    # anchor[2], so that its distance from it keeps relative precision.
    double inner[2]  # the least and greatest x in a block; first, as vector/maps.h reads them
    const Standard* standard
    double scale
    double anchor[3]
    bint closed  # a value that rounds onto a bound stays there


cdef class Map:
    cdef Standard standard
    cdef tuple arguments
    cdef object fast_coefficients

    cpdef prepare_blocks(self)


# Set `inner` from the anchors. Needed once, before `placed_row`.
cdef void placed_prepare(Placed* placed) noexcept nogil
# Unless it is closed, these two give an x strictly between the bounds, if there is such a number.
cdef double placed_value(const Placed* placed, double u, double* slope) noexcept nogil
# `x` may be `u`.
cdef void placed_row(const Placed* placed, const double* u, double* x,
                     Py_ssize_t count) noexcept nogil
cdef double placed_normal(const Placed* placed, double x) noexcept nogil
