"""Random, stratified and quasi-random points.

Philox4x64-10 (Salmon et al. 2011) turns a seed and a position into the state of eight
xoshiro256++ generators, afresh for every segment of tiles. So any chunk of a job can start at its
own place, and the points do not depend on how the job is cut up.
"""

import numpy as np

from libc.string cimport memcpy

from betapoint._core.cpu cimport BP_LANES, Slice, kernels
from betapoint._core.evaluator cimport tile_size
from betapoint._core.normal cimport normal_quantile


cdef extern from *:
    """
    #define bp_high_product(a, b) ((uint64_t)((unsigned __int128)(a) * (b) >> 64))
    """
    uint64_t high_product "bp_high_product" (uint64_t a, uint64_t b) noexcept nogil
    uint64_t swapped_bytes "__builtin_bswap64" (uint64_t) noexcept nogil
    int trailing_zeros "__builtin_ctzll" (uint64_t) noexcept nogil

cdef enum:
    # The last word of a Philox counter: 0 to 7 are the lanes, and these follow.
    SHUFFLE_KEYS = 8
    SLICE_KEYS = 9
    SCRAMBLE_KEYS = 10


cdef void philox(uint64_t seed, uint64_t stream, uint64_t a, uint64_t b, uint64_t c, uint64_t d,
                 uint64_t* out) noexcept nogil:
    cdef uint64_t first = 0xD2E7470EE14C6C93ULL, second = 0xCA5A826395121157ULL
    for _ in range(10):
        a, b, c, d = (high_product(second, c) ^ b ^ seed, second * c,
                      high_product(first, a) ^ d ^ stream, first * a)
        seed += 0x9E3779B97F4A7C15ULL
        stream += 0xBB67AE8584CAA73BULL
    out[0], out[1], out[2], out[3] = a, b, c, d


cdef void key_generator(Generator* generator, uint64_t seed, uint64_t stream, uint64_t major,
                        uint64_t minor) noexcept nogil:
    cdef uint64_t state[4]
    cdef int lane, k
    for lane in range(BP_LANES):
        philox(seed, stream, minor, major, 0, lane, state)
        for k in range(4):
            generator.word[k][lane] = state[k]


def raw_bits(uint64_t seed, uint64_t stream, Py_ssize_t steps):
    """The first (steps, lanes) words of a stream, to hold against the published generators."""
    cdef Generator generator
    result = np.empty((steps, BP_LANES), dtype=np.uint64)
    cdef uint64_t[:, ::1] out = result
    key_generator(&generator, seed, stream, 0, 0)
    kernels().bits(&generator, &out[0, 0], steps * BP_LANES)
    return result


cdef class Points:
    """Independent draws. Different `stream`s of one seed are independent of each other."""

    def __init__(self, Py_ssize_t variables, uint64_t seed, uint64_t stream=0):
        self.variables, self.tile = variables, tile_size(variables)
        self.seed, self.stream = seed, stream
        self.segment = 32 if self.tile > 32 else 16  # a wide model's chunks are short
        self.rows = Rows(variables + 1, self.tile)

    cdef int seek(self, long long start) except -1:
        if start % self.tile:
            raise ValueError(f"{start} is not a multiple of {self.tile}")
        cdef long long target = start // self.tile
        if not target - target % self.segment <= self.position <= target:
            self.position = target - target % self.segment
        while self.position < target:
            self.advance()
        return 0

    cdef void advance(self) noexcept nogil:
        self.draw(self.rows.data)

    cdef void draw(self, double* out) noexcept nogil:
        if self.position & (self.segment - 1) == 0:
            key_generator(&self.generator, self.seed, self.stream, 0, self.position // self.segment)
        self.fill(out)
        self.position += 1

    cdef void fill(self, double* out) noexcept nogil:
        # The rows lie end to end, and one long call is quicker than many short ones.
        kernels().normals(&self.generator, out, self.variables * self.tile)

    def take(self, long long start, Py_ssize_t count):
        """(variables, count) points, from number `start` on."""
        cdef Py_ssize_t skip = start % self.tile, done = 0, now, i
        result = np.empty((self.variables, count))
        cdef double[:, ::1] out = result
        self.seek(start - skip)
        with nogil:
            while done < count:
                self.advance()
                now = min(self.tile - skip, count - done)
                for i in range(self.variables):
                    memcpy(&out[i, done], self.rows.data + i * self.tile + skip,
                           now * sizeof(double))
                done, skip = done + now, 0
        return result


cdef class StratifiedPoints(Points):
    """One replicate of a sliced Latin hypercube (Qian 2012) of `total` points.

    Together the replicates take each of a variable's `total` strata once, and each alone is a
    coarser Latin hypercube, so that their scatter gives an error estimate. `replicates` is a
    power of two. The first `total % replicates` of them have one point more than the others.
    """

    cdef bint centred
    cdef Rows slices

    def __init__(self, Py_ssize_t variables, uint64_t seed, uint64_t stream, uint64_t total,
                 uint64_t replicates, uint64_t replicate, bint centred):
        Points.__init__(self, variables, seed, stream * replicates + replicate)
        cdef uint64_t groups = total // replicates, left_over = total % replicates
        cdef uint64_t words[4]
        cdef Py_ssize_t i
        cdef Slice* part
        if not 0 < groups < 0xFFFFFFFFULL:
            raise ValueError(f"{total} points do not fit {replicates} replicates")
        self.centred = centred
        self.slices = Rows(variables, sizeof(Slice) // sizeof(double))
        for i in range(variables):
            part = <Slice*>(self.slices.data + i * self.slices.stride)
            part.total, part.groups = total, groups
            part.replicates, part.replicate = replicates, replicate
            philox(seed, stream, i, replicate, 0, SHUFFLE_KEYS, part.order_key)
            philox(seed, stream, i, 0, 0, SLICE_KEYS, words)
            part.member_key = words[0]
            part.spare = (
                groups // 2 * replicates + (replicate + (words[1] >> 1)) % max(left_over, 1)
            )

    cdef void fill(self, double* out) noexcept nogil:
        cdef Py_ssize_t i, tile = self.tile
        cdef double* p = self.rows.data + self.variables * tile
        for i in range(self.variables):
            if not self.centred:
                kernels().uniforms(&self.generator, p, tile)
            kernels().strata(<const Slice*>(self.slices.data + i * self.slices.stride),
                             self.position * tile, NULL if self.centred else p, p, tile)
            kernels().quantiles(p, out + i * tile, tile, far_quantile)


cdef double far_quantile(double p) noexcept nogil:
    return normal_quantile(min(p, 1 - 1.2e-16))  # p may have been rounded up to 1


cdef class SobolPoints(Points):
    """Sobol's sequence with Owen's nested scrambling, done by a hash (Burley 2020).

    `directions` has a row of direction numbers for each variable, as fractions of 2^64. Different
    `stream`s are independent scramblings.
    """

    cdef uint64_t[:, ::1] directions  # with their bits reversed, as the hash needs
    cdef uint64_t[:, ::1] keys

    def __init__(self, directions, uint64_t seed, uint64_t stream):
        Points.__init__(self, len(directions), seed, stream)
        self.directions = np.array(directions, dtype=np.uint64)
        self.keys = np.empty((self.variables, 4), dtype=np.uint64)
        cdef Py_ssize_t i, k
        for i in range(self.variables):
            philox(seed, stream, i, 0, 0, SCRAMBLE_KEYS, &self.keys[i, 0])
            for k in range(self.directions.shape[1]):
                self.directions[i, k] = reversed_bits(self.directions[i, k])

    cdef void fill(self, double* out) noexcept nogil:
        cdef Py_ssize_t i, k, tile = self.tile
        cdef double* p = self.rows.data + self.variables * tile
        cdef uint64_t first = self.position * tile, gray = first ^ (first >> 1), plain, x
        cdef const uint64_t* key
        for i in range(self.variables):
            key, plain = &self.keys[i, 0], 0
            for k in range(self.directions.shape[1]):
                if gray >> k & 1:
                    plain ^= self.directions[i, k]
            for k in range(tile):
                if k:
                    plain ^= self.directions[i, trailing_zeros(k)]
                # Each step changes a bit only according to those below it.
                x = plain ^ (plain * 0x9E3779B97F4A7C16ULL)
                x = (x + key[0]) * (key[1] | 1)
                x ^= x * 0xD2E7470EE14C6C92ULL
                x = (x + key[2]) * (key[3] | 1)
                x ^= x * 0xCA5A826395121156ULL
                p[k] = (<double><long long>(reversed_bits(x) >> 12) + 0.5) * 2.0**-52
            kernels().quantiles(p, out + i * tile, tile, far_quantile)


cdef inline uint64_t reversed_bits(uint64_t x) noexcept nogil:
    x = (x >> 1 & 0x5555555555555555ULL) | (x & 0x5555555555555555ULL) << 1
    x = (x >> 2 & 0x3333333333333333ULL) | (x & 0x3333333333333333ULL) << 2
    return swapped_bytes((x >> 4 & 0x0F0F0F0F0F0F0F0FULL) | (x & 0x0F0F0F0F0F0F0F0FULL) << 4)
