/* Vectors of W doubles, and the few operations that differ between levels. */
#ifndef BP_SIMD_H
#define BP_SIMD_H

#include <math.h>
#include <string.h>

#include "kernels.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define W 8
#elif defined(__AVX2__)
#define W 4
#else
#define W 2
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define EACH_LANE UNROLL for (int lane = 0; lane < W; lane++)
#define EACH_VECTOR(i, count) for (size_t i = 0; i < (count); i += W)

typedef double vd __attribute__((vector_size(8 * W)));
typedef uint64_t vu __attribute__((vector_size(8 * W)));
typedef int64_t vi __attribute__((vector_size(8 * W))); /* what a comparison gives: -1 or 0 */

#define SIGN_BIT 0x8000000000000000u
#define ONE_BITS 0x3ff0000000000000u
#define FRACTION_BITS 0x000fffffffffffffu
/* Adding this rounds a small number to an integer and leaves it in the low bits. */
#define ROUNDER 0x1.8p52

INLINE vd load(const double *p) { vd v; memcpy(&v, p, sizeof v); return v; }
INLINE vu load_bits(const uint64_t *p) { vu v; memcpy(&v, p, sizeof v); return v; }
INLINE void store(double *p, vd v) { memcpy(p, &v, sizeof v); }
INLINE void store_bits(uint64_t *p, vu v) { memcpy(p, &v, sizeof v); }
INLINE vd splat(double x) { return x - (vd){0}; }
INLINE vd magnitude(vd x) { return (vd)((vu)x & ~SIGN_BIT); }
INLINE vu rotate(vu x, int k) { return (x << k) | (x >> (64 - k)); }
INLINE double total(vd v) { double sum = 0; EACH_LANE sum += v[lane]; return sum; }

/* A `mask` marks lanes. AT_MOST and the like are false for NaN. */
#if W == 8
typedef __mmask8 mask;
#define BELOW(a, b) _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ)
#define AT_MOST(a, b) _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ)
#define EQUAL(a, b) _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ)
#define UNORDERED(a, b) _mm512_cmp_pd_mask(a, b, _CMP_UNORD_Q)
INLINE vd choose(mask m, vd yes, vd no) { return _mm512_mask_blend_pd(m, no, yes); }
INLINE unsigned lanes(mask m) { return m; }
INLINE mask negative(vu x) { return _mm512_movepi64_mask((__m512i)x); }
INLINE vd fused(vd a, vd b, vd c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vd root(vd x) { return _mm512_sqrt_pd(x); }
INLINE vd round_down(vd x) { return _mm512_roundscale_pd(x, _MM_FROUND_TO_NEG_INF); }
#else
typedef vi mask;
#define BELOW(a, b) ((mask)((a) < (b)))
#define AT_MOST(a, b) ((mask)((a) <= (b)))
#define EQUAL(a, b) ((mask)((a) == (b)))
#define UNORDERED(a, b) ((mask)(((a) != (a)) | ((b) != (b))))
#if W == 4
INLINE vd choose(mask m, vd yes, vd no) { return _mm256_blendv_pd(no, yes, (vd)m); }
INLINE unsigned lanes(mask m) { return _mm256_movemask_pd((vd)m); }
INLINE mask negative(vu x) { return (mask)x; } /* the two above read only the top bit */
INLINE vd fused(vd a, vd b, vd c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vd root(vd x) { return _mm256_sqrt_pd(x); }
INLINE vd round_down(vd x) { return _mm256_floor_pd(x); }
#else
INLINE vd choose(mask m, vd yes, vd no) { return (vd)(((vi)yes & m) | ((vi)no & ~m)); }
INLINE mask negative(vu x) { return (vi)x >> 63; }
INLINE vd fused(vd a, vd b, vd c) { return a * b + c; }
INLINE vd round_down(vd x) { return (vd){floor(x[0]), floor(x[1])}; }
#if defined(__x86_64__)
INLINE unsigned lanes(mask m) { return _mm_movemask_pd((vd)m); }
INLINE vd root(vd x) { return _mm_sqrt_pd(x); }
#else
INLINE unsigned lanes(mask m) { return (m[0] & 1) | (m[1] & 2); }
INLINE vd root(vd x) { return (vd){sqrt(x[0]), sqrt(x[1])}; }
#endif
#endif
#endif

#define ALL_LANES ((1u << W) - 1)

/* A NaN in x passes through these. */
#if W == 8
INLINE vd no_less(vd x, vd least) { return _mm512_max_pd(least, x); }
INLINE vd no_more(vd x, vd greatest) { return _mm512_min_pd(greatest, x); }
#elif W == 4
INLINE vd no_less(vd x, vd least) { return _mm256_max_pd(least, x); }
INLINE vd no_more(vd x, vd greatest) { return _mm256_min_pd(greatest, x); }
#elif defined(__x86_64__)
INLINE vd no_less(vd x, vd least) { return _mm_max_pd(least, x); }
INLINE vd no_more(vd x, vd greatest) { return _mm_min_pd(greatest, x); }
#else
INLINE vd no_less(vd x, vd least) { return choose(BELOW(x, least), least, x); }
INLINE vd no_more(vd x, vd greatest) { return choose(BELOW(greatest, x), greatest, x); }
#endif

INLINE int none_set(vu x)
{
#if W == 8
    return !_mm512_test_epi64_mask((__m512i)x, (__m512i)x);
#elif W == 4
    return _mm256_testz_si256((__m256i)x, (__m256i)x);
#else
    return !(x[0] | x[1]);
#endif
}

/* An elementary function is a long chain of dependent steps, and the processor looks too few steps
 * ahead to overlap one vector's chain with the next. So such functions work on a "gang", an array
 * of n <= GANG vectors, and ALL takes one step for each vector k of it. n is always a constant. */
#define GANG 4
#define ALL(...) UNROLL for (int k = 0; k < n; k++) __VA_ARGS__

/* Runs `body` for the gangs of a row; each starts at `i`, and AT(row) is its vector k there. */
#define EACH_GANG(count, ...)                                                       \
    {                                                                               \
        size_t i = 0;                                                               \
        for (; i + GANG * W <= (count); i += GANG * W) { enum { n = GANG }; __VA_ARGS__; } \
        for (; i < (count); i += W) { enum { n = 1 }; __VA_ARGS__; }                \
    }
#define AT(row) ((row) + i + k * W)

/* sum = c[0] + c[1]*x + ... */
INLINE void polynomial(vd *sum, const vd *x, const int n, const double *c, const int terms)
{
    ALL(sum[k] = splat(c[terms - 1]));
    UNROLL for (int term = terms - 2; term >= 0; term--)
        ALL(sum[k] = fused(sum[k], x[k], splat(c[term])));
}
#define POLYNOMIAL(sum, x, c) polynomial(sum, x, n, c, sizeof c / sizeof c[0])

#endif
