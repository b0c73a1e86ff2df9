/* xoshiro256++ (Blackman & Vigna 2021), normals from it, and a shuffle that stores nothing. */
#include "elementary.h"

typedef struct { vu a, b, c, d; } lanes_state;

INLINE vu next_bits(lanes_state *s)
{
    vu result = rotate(s->a + s->d, 23) + s->a, carried = s->b << 17;
    s->c ^= s->a;
    s->d ^= s->b;
    s->b ^= s->c;
    s->a ^= s->d;
    s->c ^= carried;
    s->d = rotate(s->d, 45);
    return result;
}

/* Runs `body` for each step of each group of W lanes; `at` is where those lanes' values go. */
#define EACH_STEP(generator, count, step, body)                                               \
    for (int first = 0; first < BP_LANES; first += W) {                                       \
        uint64_t(*word)[BP_LANES] = (generator)->word;                                        \
        lanes_state s = {load_bits(word[0] + first), load_bits(word[1] + first),              \
                         load_bits(word[2] + first), load_bits(word[3] + first)};             \
        for (size_t at = first; at < (count); at += (step)) { body; }                         \
        store_bits(word[0] + first, s.a), store_bits(word[1] + first, s.b);                   \
        store_bits(word[2] + first, s.c), store_bits(word[3] + first, s.d);                   \
    }

/* The middle of one of 2^52 equal parts of (0, 1). */
INLINE vd open_unit(vu word) { return (vd)((word >> 12) | ONE_BITS) - (1.0 - 0x1p-53); }

static void bits(bp_generator *generator, uint64_t *out, size_t count)
{
    EACH_STEP(generator, count, BP_LANES, store_bits(out + at, next_bits(&s)))
}

static void uniforms(bp_generator *generator, double *out, size_t count)
{
    EACH_STEP(generator, count, BP_LANES, store(out + at, open_unit(next_bits(&s))))
}

/* Box & Muller (1958), out to 8.57 standard deviations. The angle is drawn within 45 degrees of
 * an axis, and two spare bits pick the axis. `count` is a multiple of 2*BP_LANES.
 *
 * The work is cut into passes with short chains of dependent steps, so that the processor can
 * overlap successive vectors. */
static void normals(bp_generator *generator, double *out, size_t count)
{
    enum { STRETCH = 256 };
    double exponents[STRETCH] __attribute__((aligned(64)));
    for (size_t now; count; count -= now, out += now) {
        now = count < STRETCH ? count : STRETCH;
        EACH_STEP(generator, now, 2 * BP_LANES, {
            vd k;
            vd f = split_binary(open_unit(next_bits(&s)), &k);
            store(out + at, f / (2.0 + f));
            store(exponents + at, k);
            store(out + at + BP_LANES, (vd)next_bits(&s));
        })
#define EACH_PAIR(at)                                          \
    for (size_t pair = 0; pair < now; pair += 2 * BP_LANES)    \
        UNROLL for (size_t at = pair; at < pair + BP_LANES; at += W)
        EACH_PAIR(at) {
            vd s = load(out + at), z = s * s;
            vd half_square = fused(-s, fused(z, POLYNOMIAL(z, LOG_REST), splat(2.0)),
                                   load(exponents + at) * -M_LN2);
            store(out + at, half_square + half_square);
        }
        EACH_PAIR(at) store(out + at, root_of_positive(load(out + at)));
        EACH_PAIR(at) {
            vu word = (vu)load(out + at + BP_LANES);
            vd radius = (vd)((vu)load(out + at) ^ (word & SIGN_BIT));
            vd t = (vd)((word & FRACTION_BITS) | ONE_BITS) - 1.5, z = t * t;
            vd along = radius * POLYNOMIAL(z, COSINE), across = radius * t * POLYNOMIAL(z, SINE);
            mask swap = negative(word << 1);
            store(out + at, choose(swap, across, along));
            store(out + at + BP_LANES, choose(swap, along, across));
        }
    }
}

/* 32 well-mixed bits, in the low half, from the low half of x. */
INLINE vu scramble(vu x, uint64_t key)
{
    x = low_product(x ^ key, (vu){0} + 0x9e3779b1u);
    x = low_product(x ^ (x >> 29) ^ (key >> 32), (vu){0} + 0x85ebca6bu);
    return x ^ (x >> 32);
}

/* One round of a Feistel network on (high, low), with low < 2^low_bits and high < highs. */
INLINE vu feistel(vu index, const uint64_t key[2], int low_bits, uint64_t highs)
{
    vu high = index >> low_bits;
    vu low = (index + scramble(high, key[0])) & (((uint64_t)1 << low_bits) - 1);
    high += (low_product(scramble(low, key[1]), (vu){0} + highs) >> 32) - highs;
    high += highs & (high >> 32); /* add it back where the sum went below zero */
    return high << low_bits | low;
}

/* The network permutes a range a little larger than `size`. An image that falls outside is sent
 * through again (Black & Rogaway 2002). */
static void shuffle(const bp_shuffle *self, uint64_t first, uint64_t *out, size_t count)
{
    const uint64_t size = self->size;
    const int low_bits = (64 - __builtin_clzll(size)) / 2;
    const uint64_t highs = ((size - 1) >> low_bits) + 1;
    vu index;
    EACH_LANE index[lane] = (first + lane) % size;
    const uint64_t step = W % size;
    EACH_VECTOR(i, count) {
        store_bits(out + i, index);
        index += step - size;
        index += size & (index >> 32);
    }
    for (int round = 0; round < BP_SHUFFLE_ROUNDS; round++) {
        const uint64_t key[2] = {self->key[2 * round], self->key[2 * round + 1]};
        EACH_VECTOR(i, count) store_bits(out + i, feistel(load_bits(out + i), key, low_bits, highs));
    }
    EACH_VECTOR(i, count) {
        vu image = load_bits(out + i);
        for (mask inside; lanes(inside = negative(image - size)) != ALL_LANES;) {
            vu next = image;
            for (int round = 0; round < BP_SHUFFLE_ROUNDS; round++)
                next = feistel(next, self->key + 2 * round, low_bits, highs);
            image = (vu)choose(inside, (vd)image, (vd)next);
            store_bits(out + i, image);
        }
    }
}

/* `replicates` is a power of two. */
static void stratify(const bp_slice *slice, const uint64_t *group, double *p, size_t count)
{
    const bp_slice s = *slice;
    const uint64_t left_over = s.total - s.groups * s.replicates;
    const double width = 1.0 / s.total;
    EACH_VECTOR(i, count) {
        vu k = load_bits(group + i);
        vu stratum = low_product(k, (vu){0} + s.replicates);
        stratum += (scramble(k, s.key) + s.replicate) & (s.replicates - 1);
        stratum += left_over & ~((k - s.groups / 2) >> 32);
        vd place = (vd)(stratum | (vu)splat(0x1p52)) - 0x1p52;
        place = choose(negative(k - s.groups), place, splat(s.spare));
        store(p + i, (place + load(p + i)) * width);
    }
}
