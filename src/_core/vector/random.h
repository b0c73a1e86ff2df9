/* xoshiro256++ (Blackman & Vigna 2021), and uniform and normal numbers from it. */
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

/* Runs `body` for each step of each group of W lanes; `at` is where those lanes' values go. The
 * empty statement stops GCC from cutting the loop in two, each running the generator. */
#define EACH_STEP(generator, count, body)                                                     \
    for (int first = 0; first < BP_LANES; first += W) {                                       \
        uint64_t(*word)[BP_LANES] = (generator)->word;                                        \
        lanes_state s = {load_bits(word[0] + first), load_bits(word[1] + first),              \
                         load_bits(word[2] + first), load_bits(word[3] + first)};             \
        for (size_t at = first; at < (count); at += BP_LANES) { body; __asm__ volatile(""); } \
        store_bits(word[0] + first, s.a), store_bits(word[1] + first, s.b);                   \
        store_bits(word[2] + first, s.c), store_bits(word[3] + first, s.d);                   \
    }

/* In [1, 2), from the low 52 bits. */
INLINE vd one_to_two(vu word) { return (vd)((word & FRACTION_BITS) | ONE_BITS); }
/* The middle of one of 2^52 equal parts of (0, 1). */
INLINE vd open_unit(vu word) { return one_to_two(word) - (1.0 - 0x1p-53); }

static void bits(bp_generator *generator, uint64_t *out, size_t count)
{
    EACH_STEP(generator, count, store_bits(out + at, next_bits(&s)))
}

static void uniforms(bp_generator *generator, double *out, size_t count)
{
    EACH_STEP(generator, count, store(out + at, open_unit(next_bits(&s))))
}

/* Box & Muller (1958), out to 8.57 standard deviations. With an angle a within 45 degrees of 0,
 * cos(a) + sin(a) and cos(a) - sin(a) span the first quadrant at the radius sqrt(2), and two spare
 * bits give the signs. `count` is a multiple of 2*BP_LANES. */
static void normals(bp_generator *generator, double *out, size_t count)
{
    enum { STRETCH = 256 };
    double exponents[STRETCH] __attribute__((aligned(64)));
    for (size_t half; count; count -= 2 * half, out += 2 * half) {
        half = count / 2 < STRETCH ? count / 2 : STRETCH;
        double *words = out + half;
        EACH_STEP(generator, half, {
            vd exponent;
            store(out + at, begin_minus_log(open_unit(next_bits(&s)), &exponent));
            store(exponents + at, exponent);
            store(words + at, (vd)next_bits(&s));
        })
        EACH_GANG(half, {
            vd radius[n], exponent[n], estimate[n];
            ALL((radius[k] = load(AT(out)), exponent[k] = load(AT(exponents))));
            finish_minus_log(radius, exponent, n);
            begin_root(radius, estimate, n, W == 8 ? 0 : n);
            finish_root(radius, estimate, n, W == 8 ? 0 : n, splat(0.0));
            ALL(store(AT(out), radius[k]));
        })
        EACH_GANG(half, {
            vd t[n], z[n], cosine[n], sine[n];
            ALL(t[k] = one_to_two((vu)load(AT(words))) - 1.5);
            ALL(z[k] = t[k] * t[k]);
            POLYNOMIAL(cosine, z, COSINE);
            POLYNOMIAL(sine, z, SINE);
            ALL({
                vu word = (vu)load(AT(words)), radius = (vu)load(AT(out));
                vd first = (vd)(radius ^ (word & SIGN_BIT));
                vd second = (vd)(radius ^ ((word + word) & SIGN_BIT));
                store(AT(out), first * fused(t[k], sine[k], cosine[k]));
                store(AT(words), second * fused(-t[k], sine[k], cosine[k]));
            });
        })
    }
}
