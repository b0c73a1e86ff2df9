"""Calls a user's C function at many points, without the GIL."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

ctypedef double D
MOST_SCALARS = 8


cdef inline double by_value(void* f, const double* x, Py_ssize_t count) noexcept nogil:
    if count == 1:
        return (<D (*)(D) noexcept nogil>f)(x[0])
    elif count == 2:
        return (<D (*)(D, D) noexcept nogil>f)(x[0], x[1])
    elif count == 3:
        return (<D (*)(D, D, D) noexcept nogil>f)(x[0], x[1], x[2])
    elif count == 4:
        return (<D (*)(D, D, D, D) noexcept nogil>f)(x[0], x[1], x[2], x[3])
    elif count == 5:
        return (<D (*)(D, D, D, D, D) noexcept nogil>f)(x[0], x[1], x[2], x[3], x[4])
    elif count == 6:
        return (<D (*)(D, D, D, D, D, D) noexcept nogil>f)(x[0], x[1], x[2], x[3], x[4], x[5])
    elif count == 7:
        return (<D (*)(D, D, D, D, D, D, D) noexcept nogil>f)(
            x[0], x[1], x[2], x[3], x[4], x[5], x[6]
        )
    return (<D (*)(D, D, D, D, D, D, D, D) noexcept nogil>f)(
        x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
    )


def call_each(capsule, str form, const double[:, :] arguments):
    """`capsule` is a LowLevelCallable's, and `form` is "values", "array" or "array and data"."""
    cdef void* f = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    cdef void* data = PyCapsule_GetContext(capsule)
    cdef Py_ssize_t size = arguments.shape[0], i, j
    cdef int kind = ("values", "array", "array and data").index(form)
    result = np.empty(arguments.shape[1])
    cdef double[::1] out = result, x = np.empty(size + 1)
    with nogil:
        for j in range(arguments.shape[1]):
            for i in range(size):
                x[i] = arguments[i, j]
            if kind == 0:
                out[j] = by_value(f, &x[0], size)
            elif kind == 1:
                out[j] = (<D (*)(int, D*) noexcept nogil>f)(size, &x[0])
            else:
                out[j] = (<D (*)(int, D*, void*) noexcept nogil>f)(size, &x[0], data)
    return result
