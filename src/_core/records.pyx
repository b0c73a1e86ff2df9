"""Builds results without Python's constructors, which take longer than a small search does."""

cimport numpy as cnp
from cpython.dict cimport PyDict_SetItem

from betapoint._core.evaluator cimport require

cnp.import_array()


cdef extern from "Python.h":
    object PyType_GenericAlloc(type kind, Py_ssize_t items)
    int PyObject_GenericSetAttr(object instance, object name, object value) except -1


def record(type kind not None, dict values not None):
    """An instance of a plain class, with `values` itself as its attributes."""
    instance = PyType_GenericAlloc(kind, 0)
    # Not PyObject_GenericSetDict: after it, Python 3.13.0 still reads the empty inline values.
    PyObject_GenericSetAttr(instance, "__dict__", values)
    return instance


def named(kind, tuple names not None, cnp.ndarray values not None):
    """A dictionary of the class `kind` with these names and values."""
    cdef Py_ssize_t i
    if not (cnp.PyArray_ISCARRAY_RO(values) and cnp.PyArray_TYPE(values) == cnp.NPY_DOUBLE):
        values = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    require(cnp.PyArray_SIZE(values), len(names))
    result = kind()
    for i in range(len(names)):
        PyDict_SetItem(result, names[i], (<double*>cnp.PyArray_DATA(values))[i])
    return result
