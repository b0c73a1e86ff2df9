from libc.stdint cimport uint64_t

from betapoint._core.cpu cimport Generator, Rows


cdef class Points:
    # A reproducible sequence of points in standard normal space, made a tile at a time. Point k
    # depends only on the constructor's arguments and k. One for each thread.
    cdef readonly Py_ssize_t variables, tile
    cdef uint64_t seed, stream
    cdef long long segment  # tiles from one keying of the generator
    cdef long long position  # the number of the next tile
    cdef Generator generator
    cdef Rows rows  # the tile: one row for each variable, then a working row

    # Make `start`, a multiple of `tile`, the next point.
    cdef int seek(self, long long start) except -1
    # Put the next tile in `rows`.
    cdef void advance(self) noexcept nogil
    # Put it in other rows, which lie end to end.
    cdef void draw(self, double* out) noexcept nogil
    # The same, for subclasses to define; `generator` is ready and `position` is this tile's.
    cdef void fill(self, double* out) noexcept nogil


# Start `generator` on the sequence that these four numbers name.
cdef void key_generator(Generator* generator, uint64_t seed, uint64_t stream, uint64_t major,
                        uint64_t minor) noexcept nogil
