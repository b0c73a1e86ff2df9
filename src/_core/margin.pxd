from betapoint._core.cpu cimport Rows
from betapoint._core.evaluator cimport Evaluator
from betapoint._core.transform cimport Transform


cdef class Margin:
    # One limit as a function of standard normal u: sign*(y[response] - bound), which fails at 0
    # or less. One for each thread.
    cdef readonly Transform transform
    cdef readonly Evaluator evaluator
    cdef readonly Py_ssize_t size, response
    cdef readonly double bound, sign
    cdef readonly double centre  # the margin at u = 0
    cdef readonly double side  # 1 if that is safe, else -1
    # Of all the points seen: the least of side*margin, and how near the nearest one beyond the
    # limit is (infinite if there was none). `beyond` is that point.
    cdef readonly double least, reach
    cdef double* beyond
    cdef Rows work
    cdef double* x  # the variables at the last point
    cdef double* scale
    cdef double* y

    # Evaluate the centre and forget what was seen. Needed again if the model's parameters change.
    cdef int reset(self) except -1 nogil
    # side*margin, so positive at the centre. NaN where the model has no finite value.
    cdef int value(self, const double* u, double* out) except -1 nogil
    # Its gradient by u, at the last point given to `value`.
    cdef int slope(self, double* out) except -1 nogil


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef double first = 0, second = 0
    cdef Py_ssize_t i
    for i in range(0, size - 1, 2):
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
    return first + second + (a[size - 1] * b[size - 1] if size % 2 else 0)


cdef inline void add(double* out, const double* a, double factor, const double* b,
                     Py_ssize_t size) noexcept nogil:
    """out = a + factor*b"""
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = a[i] + factor * b[i]
