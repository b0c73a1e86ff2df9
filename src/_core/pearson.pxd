# The Pearson system, standardised to mean 0 and standard deviation 1.
# Skewness is signed, and the normal's kurtosis is 3.
from betapoint._core.pearson_moments cimport PearsonCurve


# False, with `curve` untouched, unless the moments are finite and kurtosis > skewness**2 + 1.
cdef bint pearson_fit(PearsonCurve* curve, double skewness, double kurtosis) noexcept nogil

# NaN gives NaN, and so does a probability outside [0, 1].
cdef double pearson_pdf(const PearsonCurve* curve, double z) noexcept nogil
cdef double pearson_cdf(const PearsonCurve* curve, double z) noexcept nogil
cdef double pearson_sf(const PearsonCurve* curve, double z) noexcept nogil
cdef double pearson_quantile(const PearsonCurve* curve, double p) noexcept nogil
cdef double pearson_upper_quantile(const PearsonCurve* curve, double p) noexcept nogil


cdef class Curve:
    cdef PearsonCurve curve
