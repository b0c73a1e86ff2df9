"""The loop over a Python function that is called one point at a time."""

cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.ref cimport PyObject
from cpython.sequence cimport PySequence_Fast_ITEMS
from cpython.time cimport monotonic

import numpy as np

cnp.import_array()


cdef extern from "Python.h":
    object PyObject_Vectorcall(object function, PyObject** args, size_t count, PyObject* names)


cdef object FLOAT64 = np.float64


cdef inline bint stored_number(part, double* out) except -1:
    kind = type(part)
    if kind is float or kind is FLOAT64:
        out[0] = PyFloat_AS_DOUBLE(part)
    elif kind is bool or (kind is int and abs(part) < 1e300):
        out[0] = part
    else:
        return False
    return True


cdef bint stored_array(part, Py_ssize_t size, double* out) except -1:
    cdef Py_ssize_t i
    cdef cnp.ndarray array
    if type(part) is list and len(<list>part) == size:
        for i in range(size):
            if not stored_number((<list>part)[i], out + i):
                return False
        return True
    if not cnp.PyArray_CheckExact(part):
        return False
    array = part
    if not (
        cnp.PyArray_NDIM(array) == 1
        and cnp.PyArray_DIM(array, 0) == size
        and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISBEHAVED_RO(array)
    ):
        return False
    for i in range(size):
        out[i] = (<double*>cnp.PyArray_GETPTR1(array, i))[0]
    return True


cdef class Loop:
    """`takes` and `gives` map the arguments and outputs to their sizes, with None for a number.

    The last arguments are passed under `keywords`. If the outputs are `in_order`, the function
    returns a sequence of them, and if `shared`, one value for them all. A dict always serves.
    """

    cdef object function
    cdef tuple keywords, names
    cdef const cnp.intp_t[::1] takes, gives  # 0 for a number
    cdef Py_ssize_t inputs, outputs
    cdef bint in_order, shared, all_numbers

    def __init__(self, function, takes, tuple keywords not None, gives, bint in_order, bint shared):
        self.function, self.keywords, self.names = function, keywords, tuple(gives)
        self.takes = np.array([size or 0 for size in takes.values()], np.intp)
        self.gives = np.array([size or 0 for size in gives.values()], np.intp)
        self.inputs = sum([size or 1 for size in takes.values()])
        self.outputs = sum([size or 1 for size in gives.values()])
        self.in_order, self.shared, self.all_numbers = in_order, shared, not any(gives.values())

    def run(
        self,
        const double[:, :] arguments,
        double[:, ::1] values,
        Py_ssize_t k,
        double seconds,
        cancelled,
        raised,
        unusual,
    ):
        """Fill rows of `values` from the k-th, for at least one call. Returns the next to fill.

        `arguments` has a column for each point. `raised(k, error)`, and `unusual(k, returned)` for
        anything but floats and arrays of doubles in the expected sizes, must fill that row.
        """
        cdef double due = monotonic() + seconds
        cdef Py_ssize_t count = arguments.shape[1]
        cdef list point = [None] * self.takes.shape[0]
        cdef size_t by_place = len(point) - len(self.keywords)
        cdef PyObject* names = <PyObject*>self.keywords if self.keywords else NULL
        if (arguments.shape[0], count, self.outputs) != (
            self.inputs, values.shape[0], values.shape[1]
        ) or k < 0:
            raise ValueError("the arrays do not fit the function")
        while k < count:
            self.fill(point, arguments, k)
            try:
                returned = PyObject_Vectorcall(
                    self.function, PySequence_Fast_ITEMS(point), by_place, names
                )
            except Exception as error:
                raised(k, error)
            else:
                if not self.stored(returned, &values[k, 0]):
                    unusual(k, returned)
            k += 1
            if monotonic() >= due or (cancelled is not None and cancelled()):
                break
        return k

    cdef int fill(self, list point, const double[:, :] arguments, Py_ssize_t k) except -1:
        """Each array is new, so the function may keep it or change it."""
        cdef Py_ssize_t i, j, row = 0
        cdef cnp.npy_intp size
        cdef cnp.ndarray array
        for i in range(self.takes.shape[0]):
            size = self.takes[i]
            if size:
                point[i] = array = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
                for j in range(size):
                    (<double*>cnp.PyArray_DATA(array))[j] = arguments[row + j, k]
            else:
                point[i] = arguments[row, k]
            row += size or 1
        return 0

    cdef bint stored(self, returned, double* out) except -1:
        cdef Py_ssize_t i, size, count = self.gives.shape[0]
        kind = type(returned)
        if kind is not dict and not self.shared:
            if self.in_order and cnp.PyArray_CheckExact(returned):
                return self.all_numbers and stored_array(returned, count, out)
            if not (self.in_order and (kind is tuple or kind is list) and len(returned) == count):
                return False
        for i in range(count):
            if kind is dict:
                part = (<dict>returned).get(self.names[i])
            else:
                part = returned if self.shared else returned[i]
            size = self.gives[i]
            if not (stored_array(part, size, out) if size else stored_number(part, out)):
                return False
            out += size or 1
        return True
