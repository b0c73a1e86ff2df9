# The standard normal distribution. scipy.special has it too, but takes longer to import than
# NumPy does, and every analysis needs these.
from libc.math cimport M_SQRT1_2, erfc, exp


cdef inline double normal_pdf(double u) noexcept nogil:
    return 0.3989422804014327 * exp(-0.5 * u * u)


cdef inline double normal_cdf(double u) noexcept nogil:
    return 0.5 * erfc(-u * M_SQRT1_2)


cdef double normal_log_cdf(double u) noexcept nogil
cdef double normal_quantile(double p) noexcept nogil
cdef double normal_quantile_of_log(double log_p) noexcept nogil
