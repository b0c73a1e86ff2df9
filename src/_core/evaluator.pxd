from betapoint._core.cpu cimport Rows


cdef class Meter:
    # Counts the model points of one run, over all its evaluators. Not for use across threads.
    cdef public long long evaluations, invalid, limit
    cdef public object watch  # None, or called about once a millisecond; it may raise
    cdef double due

    # Raises BudgetSpentError, and counts nothing, if the points would pass the limit.
    cdef int charge(self, long long points) except -1 nogil


cdef class Evaluator:
    # A model at fixed parameter values, with working memory: one for each thread.
    cdef readonly Py_ssize_t variables, parameters, responses
    cdef readonly Meter meter
    cdef readonly bint exact  # derivatives are exact and cost no further evaluations
    cdef readonly double precision  # relative precision of the model's values
    cdef readonly Py_ssize_t capacity  # points in a block; a multiple of tile_size(variables)
    cdef Rows rows  # the variables' rows, then the responses', then any of the evaluator's own

    # Make `rows` ready. Needed once, before `block`.
    cdef int open_block(self) except -1
    # Fill the responses' rows from the first `count` points of the variables' rows, which it
    # leaves as they are. The caller counts invalid points.
    cdef int block(self, Py_ssize_t count) except -1 nogil
    # All responses at one point. The same point twice running costs one evaluation.
    cdef int point(self, const double* x, double* y) except -1 nogil
    # d(response)/dx at x. scale[i] is a typical change of x[i], signed towards where a
    # difference may safely step. Where it is 0 the derivative is not needed and may be left 0.
    cdef int gradient(self, const double* x, const double* scale, Py_ssize_t response,
                      double* out) except -1 nogil


cdef inline Py_ssize_t tile_size(Py_ssize_t variables) noexcept nogil:
    """Points handled together: fewer for a wide model, so that its rows stay in cache."""
    return 256 if variables <= 64 else 64 if variables <= 1024 else 32


cdef class PythonEvaluator(Evaluator):
    # Each variable's lower and upper bound, which the steps of differences stay between.
    cdef public const double[:, ::1] support


cdef inline int require(Py_ssize_t given, Py_ssize_t needed) except -1:
    if given != needed:
        raise ValueError(f"expected {needed} values, got {given}")
    return 0


cdef inline const double* first(const double[::1] values) noexcept nogil:
    return &values[0] if values.shape[0] else NULL
