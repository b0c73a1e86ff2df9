# The gamma and incomplete beta functions, in the forms that the Pearson system needs.

cdef struct BetaPoint:
    # A point of the beta distribution. Each field is computed without cancellation by the caller,
    # because none can be recovered from the others when a shape is huge.
    double a, b    # shapes, positive and finite
    double x, y    # the point and 1 - x, both positive
    double offset  # a - (a + b) x
    double front   # x**a y**b / B(a, b)


# The real part of log Gamma(w) - (w - 1/2) log w + w - log(2 pi)/2, at w = x + iy with x > 0.
cdef double stirling_remainder(double x, double y) noexcept nogil

# The probability above the point if `upper`, else below it.
cdef double beta_tail(BetaPoint point, bint upper) noexcept nogil
