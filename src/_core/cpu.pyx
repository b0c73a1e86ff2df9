"""Chooses the vector kernels for this processor, and owns the memory that they work on."""

import os

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.stdint cimport uintptr_t

from betapoint.errors import BetapointError


cdef extern from "vector/dispatch.h":
    int bp_supported(const Kernels** found)

cdef const Kernels* supported[3]
cdef int supported_count = bp_supported(supported)
cdef const Kernels* chosen = supported[supported_count - 1]


cdef const Kernels* kernels() noexcept nogil:
    return chosen


def levels():
    """The instruction-set levels that this processor can run, narrowest first."""
    return tuple([supported[i].name.decode() for i in range(supported_count)])


def level():
    """The level in use."""
    return chosen.name.decode()


def force(name):
    """Use another level from now on. For tests and benchmarks, between runs."""
    global chosen
    if name not in levels():
        raise BetapointError(
            f'BETAPOINT_SIMD: this processor runs {", ".join(levels())}, not "{name}".'
        )
    chosen = supported[<int>levels().index(name)]


if os.environ.get("BETAPOINT_SIMD"):
    force(os.environ["BETAPOINT_SIMD"])


cdef class Rows:
    def __cinit__(self, Py_ssize_t count, Py_ssize_t length):
        self.count = count
        self.stride = padded(length)
        # Python's allocator, so that tracemalloc counts it.
        self.allocation = PyMem_RawCalloc(count * self.stride + 8, sizeof(double))
        if self.allocation == NULL:
            raise MemoryError()
        self.data = <double*>((<uintptr_t>self.allocation + 63) & ~<uintptr_t>63)

    def __dealloc__(self):
        PyMem_RawFree(self.allocation)
