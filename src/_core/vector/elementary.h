/* Vector versions of the functions that sampling spends its time in. Errors are tested. */
#ifndef BP_ELEMENTARY_H
#define BP_ELEMENTARY_H

#include <float.h>

#include "coefficients.h"
#include "simd.h"

/* log 2 in two parts. The first has 32 bits, so its product with an exponent is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define HALF_PI_LOW 0x1.1a62633145c07p-54

/* Recomputes with libm the lanes outside a fast path's range: rare, so kept out of line. */
static __attribute__((noinline, cold)) vd mend(vd result, vd x, unsigned good, double (*f)(double))
{
    EACH_LANE if (!(good >> lane & 1)) result[lane] = f(x[lane]);
    return result;
}

INLINE vd mended(vd result, vd x, mask good, double (*f)(double))
{
    return __builtin_expect(lanes(good) == ALL_LANES, 1) ? result : mend(result, x, lanes(good), f);
}

/* Positive normal x; within 1 ulp. The divider takes some 30 cycles for an AVX-512 vector, and
 * refining the 14-bit estimate takes five. The last step makes perfect squares exact. */
INLINE vd root_of_positive(vd x)
{
#if W == 8
    vd estimate = _mm512_rsqrt14_pd(x);
    vd value = x * estimate, half = 0.5 * estimate;
    vd miss = fused(-value, half, splat(0.5));
    value = fused(value, fused(1.5 * miss, miss, miss), value);
    return fused(fused(-value, value, x), half, value);
#else
    return root(x);
#endif
}

/* Any x; within 1 ulp. */
INLINE vd square_root(vd x)
{
#if W == 8
    if (__builtin_expect(!(AT_MOST(x, splat(1e-250)) | _mm512_fpclass_pd_mask(x, 0x89)), 1))
        return root_of_positive(x); /* 0x89: NaN and +infinity */
    return choose(BELOW(splat(1e-250), x) & BELOW(x, splat(INFINITY)), root_of_positive(x), root(x));
#else
    return root(x);
#endif
}

/* Any x; within 1 ulp. */
INLINE vd exp_of(vd x)
{
    vd shifted = fused(x, splat(M_LOG2E), splat(ROUNDER)), k = shifted - ROUNDER;
    vd r = fused(k, splat(-LN2_LOW), fused(k, splat(-LN2_HIGH), x));
    vd unit = 1.0 + fused(r * r, POLYNOMIAL(r, EXP_REST), r);
    vd result = (vd)((vu)unit + ((vu)shifted << 52));
    return mended(result, x, BELOW(magnitude(x), splat(707.0)), exp);
}

/* f and k such that x = 2^k*(1 + f), with 1 + f between the roots of 1/2 and 2. */
INLINE vd split_binary(vd x, vd *k)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcdu;
    vu moved = (vu)x + (ONE_BITS - root_half);
    *k = (vd)((moved >> 52) | (vu)splat(0x1p52)) - (0x1p52 + 1023);
    return (vd)((moved & FRACTION_BITS) + root_half) - 1.0;
}

/* Positive normal x; within 2 ulp. With s = f/(2 + f), the logarithm of 1 + f is 2*atanh(s), and
 * 2*s = f - s*f. */
INLINE vd log_of_positive(vd x)
{
    vd k, f = split_binary(x, &k);
    vd s = f / (2.0 + f), z = s * s;
    vd small = fused(s, fused(z, POLYNOMIAL(z, LOG_REST), -f), k * LN2_LOW);
    return fused(k, splat(LN2_HIGH), f + small);
}

/* Any x; within 2 ulp. */
INLINE vd log_of(vd x)
{
    mask good = AT_MOST(splat(DBL_MIN), x) & AT_MOST(x, splat(DBL_MAX));
    return mended(log_of_positive(x), x, good, log);
}

/* asin(|x|) where |x| <= 1/2, and acos(|x|)/2 in the lanes of `outer`; NaN beyond 1. */
INLINE vd folded_arcsine(vd x, mask outer)
{
    vd size = magnitude(x);
    vd z = choose(outer, fused(size, splat(-0.5), splat(0.5)), x * x);
    vd s = choose(outer, root(z), size);
    return fused(s * z, POLYNOMIAL(z, ASIN_REST), s);
}

/* Any x; within 3 ulp. */
INLINE vd asin_of(vd x)
{
    mask outer = BELOW(splat(0.5), magnitude(x));
    vd angle = folded_arcsine(x, outer);
    angle = choose(outer, M_PI_2 - fused(angle, splat(2.0), splat(-HALF_PI_LOW)), angle);
    return (vd)((vu)angle | ((vu)x & SIGN_BIT));
}

/* Any x; within 2 ulp. */
INLINE vd acos_of(vd x)
{
    mask outer = BELOW(splat(0.5), magnitude(x));
    vd angle = (vd)((vu)folded_arcsine(x, outer) ^ ((vu)x & SIGN_BIT));
    vd start = choose(negative((vu)x), splat(M_PI), splat(0.0));
    return choose(outer, fused(angle, splat(2.0), start), M_PI_2 - (angle - HALF_PI_LOW));
}

#endif
