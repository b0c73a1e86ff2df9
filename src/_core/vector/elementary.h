/* Vector versions of the functions that sampling spends its time in. Each turns a gang of arguments
 * into its results. The errors of the tape's functions, the *_of, are tested. */
#ifndef BP_ELEMENTARY_H
#define BP_ELEMENTARY_H

#include <float.h>

#include "coefficients.h"
#include "simd.h"

/* log 2 in two parts. The first has 32 bits, so its product with an exponent is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define HALF_PI_LOW 0x1.1a62633145c07p-54

/* Recomputes with `f` the lanes outside a fast path's range: rare, so kept out of line. */
static __attribute__((noinline, cold)) vd mend(vd result, vd x, unsigned good, double (*f)(double))
{
    EACH_LANE if (!(good >> lane & 1)) result[lane] = f(x[lane]);
    return result;
}

/* `quick` on the gang x, and then libm's `f` wherever `good`, a mask of x[k], does not hold. */
#define MENDED(quick, good, f)                                       \
    {                                                                \
        unsigned served = ALL_LANES;                                 \
        vd y[GANG];                                                  \
        ALL(served &= lanes(good));                                  \
        if (__builtin_expect(served == ALL_LANES, 1))                \
            quick(x, n);                                             \
        else {                                                       \
            ALL(y[k] = x[k]);                                        \
            quick(y, n);                                             \
            ALL(x[k] = mend(y[k], x[k], lanes(good), f));            \
        }                                                            \
    }

/* Positive normal x; within 1 ulp. The divider takes some 25 cycles for an AVX-512 vector, and
 * refining the 14-bit estimate takes five. The last step makes perfect squares exact. */
INLINE void root_of_positive(vd *x, const int n)
{
#if W == 8
    vd half[GANG], value[GANG], miss[GANG], series[GANG];
    ALL(half[k] = _mm512_rsqrt14_pd(x[k]));
    ALL((value[k] = x[k] * half[k], half[k] *= 0.5));
    ALL(miss[k] = fused(-value[k], half[k], splat(0.5)));
    ALL(series[k] = 1.5 * miss[k]);
    ALL(series[k] = fused(series[k], miss[k], miss[k]));
    ALL(value[k] = fused(value[k], series[k], value[k]));
    ALL(x[k] = fused(-value[k], value[k], x[k]));
    ALL(x[k] = fused(x[k], half[k], value[k]));
#else
    ALL(x[k] = root(x[k]));
#endif
}

/* Any x; within 1 ulp. */
INLINE void root_of(vd *x, const int n)
{
#if W == 8
    mask good[GANG], every = ALL_LANES;
    ALL(every &= good[k] = BELOW(splat(1e-250), x[k]) & BELOW(x[k], splat(INFINITY)));
    if (__builtin_expect(every != ALL_LANES, 0)) {
        vd quick[GANG];
        ALL(quick[k] = x[k]);
        root_of_positive(quick, n);
        ALL(x[k] = choose(good[k], quick[k], root(x[k])));
        return;
    }
#endif
    root_of_positive(x, n);
}

/* A root within 2 ulp in fewer steps: an estimate of 1/sqrt(x), mended by the series of
 * 1/sqrt(1 - miss). NaN at 0 and outside the estimate's range.
 * The divider takes the first `divided` vectors, and works while the multipliers take the rest.
 * It comes in two halves, so that other work can fill the wait between them. */
#define OTHERS(...) UNROLL for (int k = divided; k < n; k++) __VA_ARGS__

INLINE void begin_root(vd *x, vd *estimate, const int n, const int divided)
{
#if W == 8
    OTHERS(estimate[k] = _mm512_rsqrt14_pd(x[k]));
#elif W == 4
    OTHERS({
        __m128 single = _mm256_cvtpd_ps(x[k]); /* times 0, so that an overflow here gives NaN */
        estimate[k] = _mm256_cvtps_pd(_mm_fmadd_ps(single, _mm_setzero_ps(), _mm_rsqrt_ps(single)));
    });
#endif
    ALL(x[k] = k < divided ? root(x[k]) : x[k] * estimate[k]);
}

/* Leaves the root less `centre` in x. */
INLINE void finish_root(vd *x, vd *estimate, const int n, const int divided, vd centre)
{
    static const double series[] = {1, 1. / 2, 3. / 8, 5. / 16, 35. / 128};
    vd factor[GANG];
    OTHERS(estimate[k] = fused(-x[k], estimate[k], splat(1.0)));
    polynomial(factor + divided, estimate + divided, n - divided, series, W == 8 ? 4 : 5);
    ALL(x[k] = k < divided ? x[k] - centre : fused(x[k], factor[k], -centre));
}

INLINE void exp_of_moderate(vd *x, const int n)
{
    vd shifted[GANG], whole[GANG], rest[GANG];
    ALL(shifted[k] = fused(x[k], splat(M_LOG2E), splat(ROUNDER)));
    ALL(whole[k] = shifted[k] - ROUNDER);
    ALL(x[k] = fused(whole[k], splat(-LN2_HIGH), x[k]));
    ALL(x[k] = fused(whole[k], splat(-LN2_LOW), x[k]));
    POLYNOMIAL(rest, x, EXP_REST);
    ALL(x[k] = fused(x[k] * x[k], rest[k], x[k]));
    ALL(x[k] = (vd)((vu)(1.0 + x[k]) + ((vu)shifted[k] << 52)));
}

/* Any x; within 1 ulp. */
INLINE void exp_of(vd *x, const int n)
    MENDED(exp_of_moderate, BELOW(magnitude(x[k]), splat(707.0)), exp)

/* The power of two that is nearest to x by ratio. */
INLINE vd nearest_power(vd x)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcdu;
    return (vd)(((vu)x + (ONE_BITS - root_half)) & ~FRACTION_BITS);
}

INLINE vd exponent_of(vd power)
{
#if W == 8
    return _mm512_getexp_pd(power);
#else
    return (vd)(((vu)power >> 52) | (vu)splat(0x1p52)) - (0x1p52 + 1023);
#endif
}

/* With x = 2^e*(1 + f) and s = f/(2 + f), the logarithm of 1 + f is 2*atanh(s), and
 * 2*s = f - s*f. */
INLINE void log_of_positive(vd *x, const int n)
{
    vd e[GANG], f[GANG], s[GANG], z[GANG];
    ALL(e[k] = nearest_power(x[k]));
    ALL(f[k] = (vd)((vu)x[k] - (vu)e[k] + ONE_BITS) - 1.0);
    ALL((s[k] = f[k] / (2.0 + f[k]), e[k] = exponent_of(e[k])));
    ALL(z[k] = s[k] * s[k]);
    POLYNOMIAL(x, z, LOG_REST);
    ALL(x[k] = fused(z[k], x[k], -f[k]));
    ALL(x[k] = fused(s[k], x[k], e[k] * LN2_LOW));
    ALL(x[k] = fused(e[k], splat(LN2_HIGH), f[k] + x[k]));
}

/* Any x; within 2 ulp. */
INLINE void log_of(vd *x, const int n)
    MENDED(log_of_positive, AT_MOST(splat(DBL_MIN), x[k]) & BELOW(x[k], splat(1e308)), log)

/* -log(x) for a probability, within 3 ulp, in two halves. The first waits on the divider, and so
 * is best done in a pass of its own beside other work. */
INLINE vd begin_minus_log(vd x, vd *exponent)
{
    vd power = nearest_power(x);
    *exponent = exponent_of(power);
    return (power - x) / (power + x);
}

INLINE void finish_minus_log(vd *s, const vd *exponent, const int n)
{
    vd z[GANG], rest[GANG];
    ALL(z[k] = s[k] * s[k]);
    POLYNOMIAL(rest, z, LOG_REST);
    ALL(rest[k] = fused(z[k], rest[k], splat(2.0)));
    ALL(s[k] = fused(s[k], rest[k], exponent[k] * -M_LN2));
}

/* Where the lanes of a gang lie: all within 1/2 of 0, all between there and 1, or anywhere. An
 * input's scatter is mostly narrow, and the first two save steps with the same results. */
enum { INNER, OUTER, ANYWHERE };

/* asin within 3 ulp, or acos within 2. Beyond 1/2 they come from acos(|x|) = 2*asin(sqrt(z)), with
 * z = (1 - |x|)/2. */
INLINE void arc_in(vd *x, const int n, const int cosine, const int where)
{
#define BY_SIDE(outer, inner)                             \
    (where == OUTER ? outer : where == INNER ? inner      \
     : choose(BELOW(splat(0.5), magnitude(x[k])), outer, inner))
    vd z[GANG], s[GANG], rest[GANG];
    ALL(s[k] = z[k] = BY_SIDE(fused(magnitude(x[k]), splat(-0.5), splat(0.5)), x[k] * x[k]));
    if (where != INNER) root_of_positive(s, n);
    if (where == ANYWHERE && W == 8) ALL(s[k] = choose(EQUAL(z[k], splat(0.0)), z[k], s[k]));
    POLYNOMIAL(rest, z, ASIN_REST);
    ALL(s[k] = BY_SIDE(s[k], magnitude(x[k])));
    ALL(s[k] = fused(s[k] * z[k], rest[k], s[k]));
    ALL({
        vu sign = (vu)x[k] & SIGN_BIT;
        vd turned = (vd)((vu)s[k] ^ sign), start = choose(negative((vu)x[k]), splat(M_PI), splat(0.0));
        vd far = M_PI_2 - fused(s[k], splat(2.0), splat(-HALF_PI_LOW));
        x[k] = cosine ? BY_SIDE(fused(turned, splat(2.0), start), M_PI_2 - (turned - HALF_PI_LOW))
                      : (vd)((vu)BY_SIDE(far, s[k]) | sign);
    });
}

INLINE void arc_of(vd *x, const int n, const int cosine)
{
    mask outer = BELOW(splat(0.0), splat(1.0)), inner = outer;
    ALL(outer &= BELOW(splat(0.5), magnitude(x[k])) & BELOW(magnitude(x[k]), splat(1.0)));
    if (lanes(outer) == ALL_LANES) {
        arc_in(x, n, cosine, OUTER);
        return;
    }
    ALL(inner &= AT_MOST(magnitude(x[k]), splat(0.5)));
    if (lanes(inner) == ALL_LANES)
        arc_in(x, n, cosine, INNER);
    else
        arc_in(x, n, cosine, ANYWHERE);
}

INLINE void asin_of(vd *x, const int n) { arc_of(x, n, 0); }
INLINE void acos_of(vd *x, const int n) { arc_of(x, n, 1); }

/* pi/2 in three parts. The first two have 37 bits, so their products with a number of quarter turns
 * below 2^16 are exact (Cody & Waite 1980). Larger angles go to libm. */
#define HALF_PI_1 0x1.921fb5444p+0
#define HALF_PI_2 0x1.68c234c4cp-39
#define HALF_PI_3 0x1.98a2e03707345p-77
#define MODERATE_ANGLE(x) BELOW(magnitude(x), splat(1e5))

/* With |x| = q*pi/2 + r and |r| <= pi/4: the sine and cosine of r, and q in the low bits of
 * `quarters`. `low` carries what rounding took from r. */
INLINE void reduce_angle(const vd *x, const int n, vd *sine, vd *cosine, vu *quarters)
{
    vd q[GANG], r[GANG], low[GANG], z[GANG];
    ALL(q[k] = fused(magnitude(x[k]), splat(M_2_PI), splat(ROUNDER)));
    ALL((quarters[k] = (vu)q[k], q[k] -= ROUNDER));
    ALL(low[k] = fused(q[k], splat(-HALF_PI_1), magnitude(x[k])));
    ALL(z[k] = fused(q[k], splat(-HALF_PI_2), low[k]));
    ALL(low[k] = fused(q[k], splat(-HALF_PI_2), low[k] - z[k]));
    ALL(low[k] = fused(q[k], splat(-HALF_PI_3), low[k]));
    ALL(r[k] = z[k] + low[k]);
    ALL((low[k] += z[k] - r[k], z[k] = r[k] * r[k]));
    POLYNOMIAL(sine, z, NEAR_SINE_REST);
    POLYNOMIAL(cosine, z, NEAR_COSINE_REST);
    ALL(sine[k] = r[k] + fused(r[k] * z[k], sine[k], low[k]));
    ALL(cosine[k] = fused(z[k] * z[k], cosine[k], -r[k] * low[k]));
    ALL(cosine[k] = 1.0 + fused(z[k], splat(-0.5), cosine[k]));
}

enum { OF_SINE, OF_COSINE, OF_TANGENT };

INLINE void circular(vd *x, const int n, const int function)
{
    vd sine[GANG], cosine[GANG];
    vu quarters[GANG];
    reduce_angle(x, n, sine, cosine, quarters);
    ALL({
        vu q = quarters[k] + (uint64_t)(function == OF_COSINE); /* a sine, a quarter turn on */
        mask odd = negative(q << 63);
        vd y = choose(odd, cosine[k], sine[k]);
        vu sign = function == OF_TANGENT ? q << 63 : q << 62;
        if (function == OF_TANGENT) y /= choose(odd, sine[k], cosine[k]);
        if (function != OF_COSINE) sign ^= (vu)x[k];
        x[k] = (vd)((vu)y ^ (sign & SIGN_BIT));
    });
}

INLINE void sin_of_moderate(vd *x, const int n) { circular(x, n, OF_SINE); }
INLINE void cos_of_moderate(vd *x, const int n) { circular(x, n, OF_COSINE); }
INLINE void tan_of_moderate(vd *x, const int n) { circular(x, n, OF_TANGENT); }

/* Any x; sin and cos within 1.5 ulp, and tan within 3. */
INLINE void sin_of(vd *x, const int n) MENDED(sin_of_moderate, MODERATE_ANGLE(x[k]), sin)
INLINE void cos_of(vd *x, const int n) MENDED(cos_of_moderate, MODERATE_ANGLE(x[k]), cos)
INLINE void tan_of(vd *x, const int n) MENDED(tan_of_moderate, MODERATE_ANGLE(x[k]), tan)

#endif
