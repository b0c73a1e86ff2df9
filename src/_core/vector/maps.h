/* Maps from one row to another: the steps between random numbers and a model's inputs. */
#include "elementary.h"

/* Within 1e-15 of the true quantile, relatively, for 0.00062 < p < 0.99938. */
static int quantiles(const double *p, double *out, size_t count)
{
    unsigned served = ALL_LANES;
    EACH_VECTOR(i, count) {
        vd share = load(p + i);
        store(out + i, log_of_positive(4.0 * share * (1.0 - share)));
    }
    EACH_VECTOR(i, count) {
        vd w = -load(out + i);
        mask central = BELOW(w, splat(QUANTILE_REACH));
        vd u = fused(load(p + i), splat(2.0), splat(-1.0)) * POLYNOMIAL(w - QUANTILE_REACH / 2, QUANTILE);
        store(out + i, choose(central, u, splat(NAN)));
        served &= lanes(central);
    }
    return served != ALL_LANES;
}

static void affine(const double *u, double *out, size_t count, double offset, double scale)
{
    EACH_VECTOR(i, count) store(out + i, offset + scale * load(u + i));
}

static void exponential(const double *u, double *out, size_t count, double offset, double scale,
                        double rate)
{
    EACH_VECTOR(i, count) store(out + i, offset + scale * exp_of(rate * load(u + i)));
}

static void accumulate(const double *row, double *out, size_t count, double factor)
{
    EACH_VECTOR(i, count) store(out + i, fused(load(row + i), splat(factor), load(out + i)));
}

/* Coefficients k and k + 1 of each lane's cell. Pairs loaded straight into place cost less than
 * the gather instructions, which some processors run from microcode. */
INLINE void fetch_pair(const double *const cell[W], int k, vd *first, vd *second)
{
#if W == 8
#define QUARTER(lane) _mm_loadu_pd(cell[lane] + k)
#define HALVES(lane) _mm512_insertf64x2(_mm512_insertf64x2(_mm512_insertf64x2(               \
    _mm512_castpd128_pd512(QUARTER(lane)), QUARTER(lane + 2), 1), QUARTER(lane + 4), 2),      \
    QUARTER(lane + 6), 3)
    vd even = HALVES(0), odd = HALVES(1);
    *first = _mm512_unpacklo_pd(even, odd), *second = _mm512_unpackhi_pd(even, odd);
#elif W == 4
    vd even = _mm256_loadu2_m128d(cell[2] + k, cell[0] + k);
    vd odd = _mm256_loadu2_m128d(cell[3] + k, cell[1] + k);
    *first = _mm256_unpacklo_pd(even, odd), *second = _mm256_unpackhi_pd(even, odd);
#else
    *first = (vd){cell[0][k], cell[1][k]}, *second = (vd){cell[0][k + 1], cell[1][k + 1]};
#endif
}

static int piecewise(const double *u, double *out, size_t count, double offset, double scale,
                     const bp_cells *table)
{
    enum { STRETCH = 128 };
    const double density = table->cells / (2 * table->reach), middle = (table->cells + 1) / 2.0;
    uint64_t start[STRETCH];
    unsigned missed = 0;
    for (size_t done = 0; done < count; done += STRETCH, u += STRETCH, out += STRETCH) {
        size_t now = count - done < STRETCH ? count - done : STRETCH;
        EACH_VECTOR(i, now) {
            vd at = load(u + i);
            mask inside = BELOW(magnitude(at), splat(table->reach));
            vd place = choose(inside, fused(at, splat(density), splat(middle)), splat(0.0));
            vd rounded = place + ROUNDER;
            store(out + i, fused(at, splat(density), middle - (rounded - ROUNDER)));
            store_bits(start + i, ((vu)rounded & 0xffffffffu) * BP_CELL_TERMS);
        }
        EACH_VECTOR(i, now) {
            const double *cell[W];
            EACH_LANE cell[lane] = table->coefficients + start[i + lane];
            vd t = load(out + i), square = t * t, sum = {0}, low, high;
            UNROLL for (int k = BP_CELL_TERMS - 2; k >= 0; k -= 2) {
                fetch_pair(cell, k, &low, &high);
                low = fused(high, t, low);
                sum = k == BP_CELL_TERMS - 2 ? low : fused(sum, square, low);
            }
            missed |= lanes(UNORDERED(sum, sum));
            store(out + i, offset + scale * sum);
        }
    }
    return missed != 0;
}
