/* Prints the nanoseconds that random bits and each elementary function take for one value, and
 * those of the kernels that can be timed alone. jobs/floors.py compiles it for each level. */
#include <stdio.h>
#include <time.h>

#include "level.c"

enum { COUNT = 256, REPEATS = 100 };
static double rows[4][COUNT] __attribute__((aligned(64)));
static double cells[130 * BP_CELL_TERMS];

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1e9 + t.tv_nsec;
}

#define TIME(name, ...)                                             \
    {                                                               \
        double best = INFINITY;                                     \
        for (int turn = 0; turn < 300; turn++) {                    \
            double start = now();                                   \
            for (int k = 0; k < REPEATS; k++) {                     \
                __VA_ARGS__;                                        \
                __asm__ volatile("" : : "r"(rows) : "memory");      \
            }                                                       \
            best = fmin(best, (now() - start) / REPEATS / COUNT);   \
        }                                                           \
        printf("%s %f\n", name, best);                              \
    }
#define VECTOR(name, ...)                                                                  \
    TIME(name, EACH_GANG(COUNT, vd x[n], y[n]; ALL(x[k] = y[k] = load(AT(rows[0]))); __VA_ARGS__; \
                         ALL(store(AT(rows[1]), x[k])); (void)y))
#define SCALAR(name, function) TIME(name, for (int i = 0; i < COUNT; i++) rows[1][i] = function(rows[0][i]))

int main(void)
{
    bp_generator generator;
    for (int i = 0; i < 4 * BP_LANES; i++)
        generator.word[i / BP_LANES][i % BP_LANES] = i * 0x9e3779b97f4a7c15u + 1;
    uniforms(&generator, rows[0], COUNT);
    affine(rows[0], rows[0], COUNT, 0.6, 0.3);
    TIME("bits", bits(&generator, (uint64_t *)rows[1], COUNT))
    VECTOR("log", ALL(x[k] = begin_minus_log(x[k], y + k)); finish_minus_log(x, y, n))
    VECTOR("exp", exp_of_moderate(x, n))
    VECTOR("sqrt", begin_root(x, y, n, W == 8 ? 0 : n); finish_root(x, y, n, W == 8 ? 0 : n, splat(0.0)))
    VECTOR("acos", arc_in(x, n, 1, OUTER))
    VECTOR("div", ALL(x[k] = 3.0 / x[k]))
    VECTOR("sincos", vd z[n]; POLYNOMIAL(z, y, COSINE); POLYNOMIAL(x, y, SINE); ALL(x[k] += z[k]))
    SCALAR("scalar_exp", exp)
    SCALAR("scalar_log", log)
    SCALAR("scalar_lgamma", lgamma)
    TIME("normals", normals(&generator, rows[1], COUNT))
    TIME("lognormal", exponential(rows[0], rows[1], COUNT, 1, 2, 0.1))
    const bp_cells table = {cells, 128, 8};
    const double unbounded[2] = {-INFINITY, INFINITY};
    TIME("table", piecewise(rows[0], rows[1], COUNT, 0, 1, &table, NULL, unbounded))
    TIME("quantiles", quantiles(rows[0], rows[1], COUNT, NULL))
    /* The clutch's tape, with row 0 for every variable. */
    const double half = 0.5;
    const bp_instruction clutch[] = {
        {OP_ADD, 1, 0, 0, 0}, {OP_MUL, 1, 1, -1, 1}, {OP_ADD, 2, 0, 1, 0},
        {OP_SUB, 1, -1, 1, 1}, {OP_DIV, 1, 1, 2, 1}, {OP_ACOS, 3, 0, 0, 0},
    };
    TIME("tape", run(clutch, 6, rows[0], COUNT, &half, COUNT, NULL))
    return 0;
}
