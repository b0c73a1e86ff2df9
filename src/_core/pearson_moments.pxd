# A fitted Pearson curve. Kernels reach it through pearson.pxd.
#
# Skewness is signed and the normal's kurtosis is 3. The density f solves (q f)' = -z f, where
#     q(z) = b0 + b1 z + b2 z**2 = b0 (1 + near z)(1 + far z).

cdef enum PearsonType:
    PEARSON_NORMAL
    PEARSON_I
    PEARSON_II
    PEARSON_III
    PEARSON_IV
    PEARSON_V
    PEARSON_VI
    PEARSON_VII

cdef enum:
    PEARSON_TERMS = 24


cdef struct PearsonCurve:
    # Plain data: copy it freely, and read it from any number of threads.
    double skewness, kurtosis
    PearsonType type     # a label: III and V allow for rounding, and no value depends on that
    double lower, upper  # the support; infinite where it is unbounded

    # The rest is private, and describes the mirror image if the skewness is negative.
    double sign          # -1 for a mirror image, else 1
    double b0, b1, b2
    bint real_roots      # of q
    double gap           # |near - far|, never zero
    double near, far     # near >= |far| for real roots; else both hold the real part
    double left, right   # the support
    double a, b          # for real roots, the shapes of the beta or beta prime distribution
    double peak          # q f at the mean, where it is greatest
    int terms            # of the series about the normal; zero where that does not apply
    double series[PEARSON_TERMS]


cdef inline double moment_rounding() noexcept nogil:
    """The relative error, 32 units, allowed in moments computed from a family's parameters."""
    return 7.1e-15


cdef bint fit_moments(PearsonCurve* curve, double skewness, double kurtosis) noexcept nogil
