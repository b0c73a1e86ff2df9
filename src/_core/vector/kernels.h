/* What the vector kernels offer. level.c fills in one table for each instruction-set level.
 *
 * A "row" holds one quantity for many points. Rows are aligned to 64 bytes and padded to a
 * multiple of BP_PAD values, and a kernel may read and write that padding.
 */
#ifndef BP_KERNELS_H
#define BP_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#define BP_PAD 16
#define BP_LANES 8 /* generators run side by side, at every level, so that streams agree */

/* out = op(a, b, c). Operands that the operation does not take repeat `a`. In a block program
 * an operand r >= 0 is row r, and r < 0 is the scalar ~r. */
typedef struct { int32_t op, out, a, b, c; } bp_instruction;

/* A loop in the form of NumPy's inner loops, for the operations that have no kernel here. */
typedef struct {
    void (*loop)(char **, const intptr_t *, const intptr_t *, void *);
    void *data;
} bp_borrowed;

/* xoshiro256++ in BP_LANES lanes: word[k][lane]. */
typedef struct { uint64_t word[4][BP_LANES]; } bp_generator;

/* One replicate's share of `total` equal strata of (0, 1). The strata form `groups` groups, fewer
 * than 2^32 - 1, of `replicates`, a power of two. The replicate takes one from each group:
 * `member_key` decides which, and `order_key` in what order. The few strata left over lie in the
 * middle, and the first replicates take one each: the stratum `spare`. */
#define BP_SHUFFLE_ROUNDS 4
typedef struct {
    uint64_t total, groups, replicates, replicate, spare, member_key, order_key[BP_SHUFFLE_ROUNDS];
} bp_slice;

/* Polynomials of BP_CELL_TERMS coefficients on equal cells of [-reach, reach]. */
#define BP_CELL_TERMS 8
typedef struct {
    const double *coefficients; /* cells + 2 rows; the first and last, for outside, are NaN */
    int cells;
    double reach;
} bp_cells;

/* The values gain*row + offset, with a further weight. */
typedef struct { double gain, offset, weight; } bp_ending;

/* A tail of Pearson's type IV, in the terms of pearson_iv.pyx. */
#define BP_TYPE_IV_NODES 32
typedef struct { double z, half_slope, power, frequency, end, span; } bp_type_iv;

typedef struct {
    const char *name;

    void (*run)(const bp_instruction *code, size_t length, double *rows, size_t stride,
                const double *scalars, size_t count, const bp_borrowed *borrowed);

    void (*bits)(bp_generator *, uint64_t *out, size_t count);
    void (*uniforms)(bp_generator *, double *out, size_t count); /* never 0 or 1 */
    void (*normals)(bp_generator *, double *out, size_t count);
    /* The probabilities of a slice's points from number `first` on, each at a position `within` its
     * stratum, or at the middle if that is NULL. */
    void (*strata)(const bp_slice *, uint64_t first, const double *within, double *p, size_t count);

    /* Standard normal quantiles. It asks `far` for those in the far tails. */
    void (*quantiles)(const double *p, double *out, size_t count, double (*far)(double));
    /* out = offset + scale*u, and out = offset + scale*exp(rate*u), in which a term that is lost
     * beside the offset gives the next number above it. */
    void (*affine)(const double *u, double *out, size_t count, double offset, double scale);
    void (*exponential)(const double *u, double *out, size_t count, double offset, double scale,
                        double rate);
    /* out = offset + scale*cells(u). Where no cell serves u, out = singly(map, u). `map` starts with
     * two doubles: the least and the greatest value that may be given out. */
    void (*piecewise)(const double *u, double *out, size_t count, double offset, double scale,
                      const bp_cells *, double (*singly)(const void *, double), const void *map);
    /* out += factor*row */
    void (*accumulate)(const double *row, double *out, size_t count, double factor);

    /* The next ones ignore the padding. */
    /* sums[k] = sum of weight * d^(k + 1) with d = (y - centre)*scale; weight may be NULL. */
    void (*power_sums)(const double *y, const double *weight, size_t count, double centre,
                       double scale, double sums[4]);
    /* As power_sums with scale 1, added up over several endings of one row, or over their square
     * roots, which are never stored. `count` is a multiple of 2*BP_PAD. Where it cannot cope, the
     * sums are not finite. */
    void (*final_sums)(const double *row, const double *weight, size_t count, const bp_ending *,
                       size_t endings, int rooted, double centre, double sums[4]);
    /* The sum of weight * d[0]*d[1], with d[k] = (y[k] - centre[k])*scale[k]. */
    double (*cross_sum)(const double *const y[2], const double *weight, size_t count,
                        const double centre[2], const double scale[2]);
    /* Bit i of `bits` is set where sign*y[i] <= sign*bound. Returns how many are. */
    size_t (*beyond)(const double *y, size_t count, double bound, double sign, uint64_t *bits);

    /* The weighted sum of the tail's integrand over a rule on [0, 1]. */
    double (*type_iv_sum)(const bp_type_iv *, const double *nodes, const double *weights);
} bp_kernels;

#endif
