/* Strata in a random order that is never stored. The shuffle works on the two halves of an index,
 * in lanes of 16 bits. */
#include "simd.h"

typedef uint16_t vh __attribute__((vector_size(8 * W)));
#define HALVES_IN_VECTOR (4 * W)

INLINE vh high_product(vh a, vh b)
{
#if W == 8
    return (vh)_mm512_mulhi_epu16((__m512i)a, (__m512i)b);
#elif W == 4
    return (vh)_mm256_mulhi_epu16((__m256i)a, (__m256i)b);
#elif defined(__x86_64__)
    return (vh)_mm_mulhi_epu16((__m128i)a, (__m128i)b);
#else
    UNROLL for (int lane = 0; lane < HALVES_IN_VECTOR; lane++) a[lane] = (uint32_t)a[lane] * b[lane] >> 16;
    return a;
#endif
}

INLINE vu widened(const uint16_t *p)
{
#if W == 8
    return (vu)_mm512_cvtepu16_epi64(_mm_loadu_si128((const __m128i *)p));
#elif W == 4
    return (vu)_mm256_cvtepu16_epi64(_mm_loadl_epi64((const __m128i *)p));
#else
    return (vu){p[0], p[1]};
#endif
}

INLINE vh folded_product(vh x, uint16_t factor) { return x * factor ^ high_product(x, (vh){0} + factor); }

/* Well-mixed bits from each lane, by 32 bits of key. */
INLINE vh scramble(vh x, uint32_t key)
{
    return folded_product(folded_product(x ^ (uint16_t)key, 0x9e37) + (uint16_t)(key >> 16), 0xb5ad);
}

/* An index is high*2^low_bits + low, with high < highs. */
typedef struct { uint32_t size, highs; int low_bits; uint16_t low_mask; const uint64_t *key; } halving;

INLINE void feistel(vh *high, vh *low, const int n, halving by)
{
    /* 65536 wraps to 0, which is right for the sum. */
    const vh span = (vh){0} + (uint16_t)(by.highs - (by.highs >> 16)), wrap = (vh){0} + (uint16_t)by.highs;
    for (int round = 0; round < BP_SHUFFLE_ROUNDS; round++) {
        const uint64_t key = by.key[round];
        ALL(low[k] = (low[k] + scramble(high[k], key)) & by.low_mask);
        ALL({
            vh step = high_product(scramble(low[k], key >> 32), span);
            high[k] = high[k] - step + (wrap & (vh)(high[k] < step));
        });
    }
}

/* The halves of the next indices, which start again at 0 after the last. */
INLINE void next_indices(vh *high, vh *low, uint32_t *next, halving by)
{
    vh ramp;
    UNROLL for (int lane = 0; lane < HALVES_IN_VECTOR; lane++) ramp[lane] = lane;
    if (__builtin_expect(by.size - *next > HALVES_IN_VECTOR, 1)) {
        vh sum = ramp + (uint16_t)(*next & by.low_mask);
        vh carry = by.low_bits < 16 ? sum >> by.low_bits : -(vh)(sum < ramp);
        *high = carry + (uint16_t)(*next >> by.low_bits);
        *low = sum & by.low_mask;
        *next += HALVES_IN_VECTOR;
        return;
    }
    uint16_t half[2][HALVES_IN_VECTOR];
    for (int i = 0; i < HALVES_IN_VECTOR; i++, *next = *next + 1 < by.size ? *next + 1 : 0)
        half[0][i] = *next >> by.low_bits, half[1][i] = *next & by.low_mask;
    memcpy(high, half[0], sizeof *high), memcpy(low, half[1], sizeof *low);
}

/* The network permutes a range a little larger than the size. An image that falls outside is sent
 * through again (Black & Rogaway 2002). */
INLINE void next_groups(vh *high, vh *low, const int n, uint32_t *next, halving by)
{
    ALL(next_indices(high + k, low + k, next, by));
    feistel(high, low, n, by);
#define OUTSIDE \
    ((vh)(high[k] == (uint16_t)(by.highs - 1)) & (vh)(low[k] > (uint16_t)((by.size - 1) & by.low_mask)))
    ALL(for (vh outside; __builtin_expect(!none_set((vu)(outside = OUTSIDE)), 0);) {
        vh next_high = high[k], next_low = low[k];
        feistel(&next_high, &next_low, 1, by);
        high[k] ^= (high[k] ^ next_high) & outside;
        low[k] ^= (low[k] ^ next_low) & outside;
    })
}

INLINE void next_strata(const bp_slice *slice, const double *within, double *p, size_t count,
                        const int n, uint32_t *next, halving by)
{
    const uint64_t replicates = slice->replicates, groups = slice->groups;
    const int shift = __builtin_ctzll(replicates);
    /* A stratum's number is the low bits of a double that is 2^52 more. */
    const double left_over = slice->total - groups * replicates, width = 1.0 / slice->total;
    const vd upper = splat(0x1p52 + groups / 2 * replicates), end = splat(0x1p52 + groups * replicates);
    const vd spare = splat(0x1p52 + slice->spare);
    vh high[GANG], low[GANG], member[GANG];
    uint16_t part[3][GANG * HALVES_IN_VECTOR];
    next_groups(high, low, n, next, by);
    ALL(member[k] = low[k] ^ scramble(high[k], slice->member_key >> 32));
    ALL(member[k] = scramble(member[k], slice->member_key) + (uint16_t)slice->replicate);
    ALL(member[k] &= (uint16_t)(replicates - 1));
#define KEEP(row, gang) ALL(memcpy(part[row] + k * HALVES_IN_VECTOR, gang + k, sizeof(vh)))
    KEEP(0, high); KEEP(1, low); KEEP(2, member);
    EACH_VECTOR(i, count) {
        vu group = widened(part[0] + i) << by.low_bits | widened(part[1] + i);
        vd place = (vd)(group << shift | widened(part[2] + i) | (vu)splat(0x1p52));
        place = choose(BELOW(place, end), choose(BELOW(place, upper), place, place + left_over), spare);
        store(p + i, (within ? place - 0x1p52 + load(within + i) : place - (0x1p52 - 0.5)) * width);
    }
}

static void strata(const bp_slice *given, uint64_t first, const double *within, double *p, size_t count)
{
    enum { ONE = HALVES_IN_VECTOR, MANY = GANG * ONE };
    const bp_slice slice = *given;
    const uint32_t size = slice.groups + (slice.replicate < slice.total - slice.groups * slice.replicates);
    const int low_bits = (64 - __builtin_clzll(slice.groups)) / 2; /* the same for every replicate */
    const halving by = {size, ((size - 1) >> low_bits) + 1, low_bits, (1u << low_bits) - 1, slice.order_key};
    uint32_t next = first < size ? first : first % size;
    size_t i = 0;
    for (; i + MANY <= count; i += MANY)
        next_strata(&slice, within ? within + i : NULL, p + i, MANY, GANG, &next, by);
    for (; i < count; i += ONE) {
        const size_t now = count - i < ONE ? count - i : ONE;
        next_strata(&slice, within ? within + i : NULL, p + i, now, 1, &next, by);
    }
}
