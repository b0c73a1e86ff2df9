/* From a row of responses to sums and failure flags. */
#include "elementary.h"

INLINE void add_powers(vd sums[4], vd d, vd weight, int weighted)
{
    vd square = d * d, heavy = weighted ? weight * square : square;
    sums[0] = weighted ? fused(weight, d, sums[0]) : sums[0] + d;
    sums[1] += heavy;
    sums[2] = fused(heavy, d, sums[2]);
    sums[3] = fused(heavy, square, sums[3]);
}

INLINE void power_sums_of(const double *y, const double *weight, size_t count, double centre,
                          double scale, double out[4], int weighted)
{
    vd sums[2][4] = {{{0}}}, none = {0}, place;
    size_t i = 0;
#define DEVIATION(at) fused(load(y + (at)), splat(scale), splat(-centre * scale))
#define WEIGHT(at) (weighted ? load(weight + (at)) : none)
    for (; i + 2 * W <= count; i += 2 * W) {
        add_powers(sums[0], DEVIATION(i), WEIGHT(i), weighted);
        add_powers(sums[1], DEVIATION(i + W), WEIGHT(i + W), weighted);
    }
    EACH_LANE place[lane] = lane;
    for (; i < count; i += W) {
        mask real = BELOW(place, splat(count - i));
        add_powers(sums[0], choose(real, DEVIATION(i), none), choose(real, WEIGHT(i), none), weighted);
    }
    UNROLL for (int k = 0; k < 4; k++) out[k] = total(sums[0][k] + sums[1][k]);
}

/* `scale` is a power of two, so that the deviation is rounded only once. */
static void power_sums(const double *y, const double *weight, size_t count, double centre,
                       double scale, double sums[4])
{
    if (weight)
        power_sums_of(y, weight, count, centre, scale, sums, 1);
    else
        power_sums_of(y, NULL, count, centre, scale, sums, 0);
}

/* A gang's sums are taken while the next one's roots are on their way. */
INLINE void final_sums_of(const double *row, const double *weight, size_t count, const bp_ending *ending,
                          size_t endings, int rooted, int gained, vd centre, double out[4])
{
    enum { n = GANG, DIVIDED = W == 8 ? 0 : W == 4 ? n / 2 : n, STEP = n * W };
    vd totals[4] = {{0}};
    for (const bp_ending *last = ending + endings; ending < last; ending++) {
        const vd gain = splat(ending->gain), offset = splat(ending->offset);
        vd sums[2][4] = {{{0}}}, d[n], next[n], estimate[n];
#define BEGIN(x) \
    ALL(x[k] = gained ? fused(load(AT(row)), gain, offset) : load(AT(row)) + offset); \
    if (rooted) begin_root(x, estimate, n, DIVIDED);
#define FINISH(x) if (rooted) finish_root(x, estimate, n, DIVIDED, centre); else ALL(x[k] -= centre);
#define ADD_LAST ALL(add_powers(sums[k % 2], d[k], load(AT(weight) - STEP), 1));
        size_t i = 0;
        BEGIN(d) FINISH(d)
        for (i = STEP; i < count; i += STEP) {
            BEGIN(next) ADD_LAST FINISH(next)
            ALL(d[k] = next[k]);
        }
        ADD_LAST
        UNROLL for (int k = 0; k < 4; k++)
            totals[k] = fused(sums[0][k] + sums[1][k], splat(ending->weight), totals[k]);
    }
    UNROLL for (int k = 0; k < 4; k++) out[k] = total(totals[k]);
}

static void final_sums(const double *row, const double *weight, size_t count, const bp_ending *ending,
                       size_t endings, int rooted, double centre, double sums[4])
{
    int gained = 0;
    for (size_t k = 0; k < endings; k++) gained |= ending[k].gain != 1;
#define FINAL_SUMS(...) final_sums_of(row, weight, count, ending, endings, __VA_ARGS__, splat(centre), sums)
    if (!rooted) FINAL_SUMS(0, 1);
    else if (gained) FINAL_SUMS(1, 1);
    else FINAL_SUMS(1, 0);
}

static double cross_sum(const double *const y[2], const double *weight, size_t count,
                        const double centre[2], const double scale[2])
{
    vd sums[4] = {{0}};
    double rest = 0;
    size_t i = 0;
#define FACTOR(k, at) fused(load(y[k] + (at)), splat(scale[k]), splat(-centre[k] * scale[k]))
    for (; i + 4 * W <= count; i += 4 * W)
        UNROLL for (size_t k = 0, at = i; k < 4; k++, at += W)
            sums[k] = fused(load(weight + at) * FACTOR(0, at), FACTOR(1, at), sums[k]);
    for (; i + W <= count; i += W)
        sums[0] = fused(load(weight + i) * FACTOR(0, i), FACTOR(1, i), sums[0]);
    for (; i < count; i++)
        rest += weight[i] * ((y[0][i] - centre[0]) * scale[0]) * ((y[1][i] - centre[1]) * scale[1]);
    return total(sums[0] + sums[1] + (sums[2] + sums[3])) + rest;
}

INLINE size_t beyond_of(const double *y, size_t count, vd bound, uint64_t *bits, int lower)
{
    size_t set = 0;
#define FLAGS(at) \
    ((uint64_t)lanes(lower ? AT_MOST(load(y + (at)), bound) : AT_MOST(bound, load(y + (at)))) << (at))
    for (; count >= 64; count -= 64, y += 64) {
        uint64_t word = 0;
        UNROLL for (int i = 0; i < 64; i += W) word |= FLAGS(i);
        set += __builtin_popcountll(*bits++ = word);
    }
    if (count) {
        uint64_t word = 0;
        EACH_VECTOR(i, count) word |= FLAGS(i);
        set += __builtin_popcountll(*bits = word & (((uint64_t)1 << count) - 1));
    }
    return set;
}

static size_t beyond(const double *y, size_t count, double bound, double sign, uint64_t *bits)
{
    return sign > 0 ? beyond_of(y, count, splat(bound), bits, 1)
                    : beyond_of(y, count, splat(bound), bits, 0);
}
