/* Maps from one row to another: the steps between random numbers and a model's inputs. */
#include "elementary.h"

#define CENTRAL lanes(BELOW(w[k], splat(QUANTILE_REACH / 2)))

/* Its own are those for 0.00062 < p < 0.99938, within 1e-15 of the true quantile, relatively. */
static void quantiles(const double *p, double *out, size_t count, double (*far)(double))
{
    EACH_GANG(count, {
        vd w[n], exponent[n];
        ALL(w[k] = begin_minus_log(4.0 * load(AT(p)) * (1.0 - load(AT(p))), exponent + k));
        finish_minus_log(w, exponent, n);
        ALL(store(AT(out), w[k] - QUANTILE_REACH / 2));
    })
    EACH_GANG(count, {
        vd w[n], u[n];
        unsigned served = ALL_LANES;
        ALL(w[k] = load(AT(out)), served &= CENTRAL);
        POLYNOMIAL(u, w, QUANTILE);
        ALL(u[k] *= fused(load(AT(p)), splat(2.0), splat(-1.0)));
        if (__builtin_expect(served != ALL_LANES, 0))
            ALL(if (CENTRAL != ALL_LANES) u[k] = mend(u[k], load(AT(p)), CENTRAL, far));
        ALL(store(AT(out), u[k]));
    })
}

static void affine(const double *u, double *out, size_t count, double offset, double scale)
{
    EACH_GANG(count, ALL(store(AT(out), offset + scale * load(AT(u)))))
}

/* For a positive scale. A term that is lost beside the offset gives the next number above it. */
static void exponential(const double *u, double *out, size_t count, double offset, double scale,
                        double rate)
{
    /* Adding just over half a unit of the last place does what nextafter does, without a call. */
    const vd least = splat(offset + fabs(offset) * 0x1.0000000000001p-53);
    EACH_GANG(count, {
        vd x[n];
        ALL(x[k] = rate * load(AT(u)));
        exp_of(x, n);
        ALL(store(AT(out), no_less(offset + scale * x[k], least)));
    })
}

static void accumulate(const double *row, double *out, size_t count, double factor)
{
    EACH_VECTOR(i, count) store(out + i, fused(load(row + i), splat(factor), load(out + i)));
}

/* Coefficients k to k + 3 of each lane's cell. Loads and shuffles cost less than the gather
 * instructions, which some processors run from microcode. */
INLINE void fetch_four(const double *const cell[W], int k, vd c[4])
{
#if W == 8
#define TWO(lane) \
    _mm512_insertf64x4(_mm512_castpd256_pd512(_mm256_loadu_pd(cell[lane] + k)), \
                       _mm256_loadu_pd(cell[lane + 2] + k), 1)
    vd first = TWO(0), second = TWO(1), third = TWO(4), fourth = TWO(5);
    UNROLL for (int odd = 0; odd < 2; odd++) {
        vd low = odd ? _mm512_unpackhi_pd(first, second) : _mm512_unpacklo_pd(first, second);
        vd high = odd ? _mm512_unpackhi_pd(third, fourth) : _mm512_unpacklo_pd(third, fourth);
        c[odd] = _mm512_shuffle_f64x2(low, high, 0x88), c[odd + 2] = _mm512_shuffle_f64x2(low, high, 0xdd);
    }
#elif W == 4
    UNROLL for (int j = 0; j < 4; j += 2) {
        vd even = _mm256_loadu2_m128d(cell[2] + k + j, cell[0] + k + j);
        vd odd = _mm256_loadu2_m128d(cell[3] + k + j, cell[1] + k + j);
        c[j] = _mm256_unpacklo_pd(even, odd), c[j + 1] = _mm256_unpackhi_pd(even, odd);
    }
#else
    UNROLL for (int j = 0; j < 4; j++) c[j] = (vd){cell[0][k + j], cell[1][k + j]};
#endif
}

static __attribute__((noinline, cold)) vd mend_singly(vd x, const double *u, size_t count,
                                                      double (*singly)(const void *, double), const void *map)
{
    EACH_LANE if ((size_t)lane < count && isnan(x[lane])) x[lane] = singly(map, u[lane]);
    return x;
}

/* `map` starts with two doubles, the least and the greatest value that may be given out. */
static void piecewise(const double *u, double *out, size_t count, double offset, double scale,
                      const bp_cells *table, double (*singly)(const void *, double), const void *map)
{
    enum { STRETCH = 128 };
    const double density = table->cells / (2 * table->reach), middle = (table->cells + 1) / 2.0;
    const vd least = splat(((const double *)map)[0]), greatest = splat(((const double *)map)[1]);
    const double *starts[STRETCH] __attribute__((aligned(64)));
    double within[STRETCH] __attribute__((aligned(64)));
    for (size_t done = 0; done < count; done += STRETCH, u += STRETCH, out += STRETCH) {
        size_t now = count - done < STRETCH ? count - done : STRETCH;
        EACH_VECTOR(i, now) {
            vd at = load(u + i);
            mask inside = BELOW(magnitude(at), splat(table->reach));
            vd place = choose(inside, fused(at, splat(density), splat(middle)), splat(0.0));
            vd rounded = place + ROUNDER;
            store(within + i, fused(at, splat(density), middle - (rounded - ROUNDER)));
            vu start = ((vu)rounded & 0xffffffffu) * sizeof(double[BP_CELL_TERMS]);
            start += (uintptr_t)table->coefficients;
            memcpy(starts + i, &start, sizeof start);
        }
        EACH_VECTOR(i, now) {
            const double *const *cell = starts + i;
            vd t = load(within + i), square = t * t, sum = {0}, c[4];
            UNROLL for (int k = BP_CELL_TERMS - 4; k >= 0; k -= 4) {
                fetch_four(cell, k, c);
                vd cubic = fused(fused(c[3], t, c[2]), square, fused(c[1], t, c[0]));
                sum = k == BP_CELL_TERMS - 4 ? cubic : fused(sum, square * square, cubic);
            }
            store(within + i, sum);
        }
        /* A loop of its own, so that the one above stays short enough to overlap its turns. */
        EACH_VECTOR(i, now) {
            vd sum = load(within + i), x = no_more(no_less(offset + scale * sum, least), greatest);
            if (__builtin_expect(lanes(UNORDERED(sum, sum)), 0))
                x = mend_singly(x, u + i, count - done - i, singly, map);
            store(out + i, x);
        }
    }
}
