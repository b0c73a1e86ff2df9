from libc.stdint cimport int32_t, uint64_t


# vector/kernels.h documents each of these.
cdef extern from "vector/kernels.h" nogil:
    enum:
        BP_PAD
        BP_LANES
        BP_SHUFFLE_ROUNDS
        BP_CELL_TERMS
        BP_TYPE_IV_NODES

    ctypedef struct Instruction "bp_instruction":
        int32_t op, out, a, b, c

    ctypedef struct Borrowed "bp_borrowed":
        void* loop
        void* data

    ctypedef struct Generator "bp_generator":
        uint64_t word[4][BP_LANES]

    ctypedef struct Slice "bp_slice":
        uint64_t total, groups, replicates, replicate, spare, member_key
        uint64_t order_key[BP_SHUFFLE_ROUNDS]

    ctypedef struct Cells "bp_cells":
        const double* coefficients
        int cells
        double reach

    ctypedef struct Ending "bp_ending":
        double gain, offset, weight

    ctypedef struct TypeIV "bp_type_iv":
        double z, half_slope, power, frequency, end, span

    ctypedef struct Kernels "bp_kernels":
        const char* name
        void (*run)(const Instruction*, size_t, double*, size_t, const double*, size_t,
                    const Borrowed*) noexcept nogil
        void (*bits)(Generator*, uint64_t*, size_t) noexcept nogil
        void (*uniforms)(Generator*, double*, size_t) noexcept nogil
        void (*normals)(Generator*, double*, size_t) noexcept nogil
        void (*strata)(const Slice*, uint64_t, const double*, double*, size_t) noexcept nogil
        void (*quantiles)(const double*, double*, size_t,
                          double (*)(double) noexcept nogil) noexcept nogil
        void (*affine)(const double*, double*, size_t, double, double) noexcept nogil
        void (*exponential)(const double*, double*, size_t, double, double, double) noexcept nogil
        void (*piecewise)(const double*, double*, size_t, double, double, const Cells*,
                          double (*)(const void*, double) noexcept nogil,
                          const void*) noexcept nogil
        void (*accumulate)(const double*, double*, size_t, double) noexcept nogil
        void (*power_sums)(const double*, const double*, size_t, double, double,
                           double*) noexcept nogil
        void (*final_sums)(const double*, const double*, size_t, const Ending*, size_t, int,
                           double, double*) noexcept nogil
        double (*cross_sum)(const double**, const double*, size_t, const double*,
                            const double*) noexcept nogil
        size_t (*beyond)(const double*, size_t, double, double, uint64_t*) noexcept nogil
        double (*type_iv_sum)(const TypeIV*, const double*, const double*) noexcept nogil


cdef const Kernels* kernels() noexcept nogil


cdef class Rows:
    # Zeroed, aligned working memory: `count` rows, `stride` doubles apart.
    cdef double* data
    cdef Py_ssize_t count, stride
    cdef void* allocation


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + BP_PAD - 1) // BP_PAD * BP_PAD
