# The tail integral of Pearson's type IV.

# The probability above z >= 0, divided by q(z) pdf(z), for a quadratic q without real roots.
# `q` and `half_slope` are q(z) and q'(z)/2, `power` is 1/b2, and `frequency` is
# sqrt(b0 b2 - b1**2/4).
cdef double tail_ratio(
    double z, double q, double half_slope, double power, double frequency
) noexcept nogil
