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

#define TIME(name, work)                                            \
    {                                                               \
        double best = INFINITY;                                     \
        for (int turn = 0; turn < 300; turn++) {                    \
            double start = now();                                   \
            for (int k = 0; k < REPEATS; k++) {                     \
                work;                                               \
                __asm__ volatile("" : : "r"(rows) : "memory");      \
            }                                                       \
            best = fmin(best, (now() - start) / REPEATS / COUNT);   \
        }                                                           \
        printf("%s %f\n", name, best);                              \
    }
#define VECTOR(name, result) \
    TIME(name, EACH_VECTOR(i, COUNT) { vd x = load(rows[0] + i); store(rows[1] + i, result); })
#define SCALAR(name, function) TIME(name, for (int i = 0; i < COUNT; i++) rows[1][i] = function(rows[0][i]))

int main(void)
{
    bp_generator generator;
    for (int i = 0; i < 4 * BP_LANES; i++)
        generator.word[i / BP_LANES][i % BP_LANES] = i * 0x9e3779b97f4a7c15u + 1;
    uniforms(&generator, rows[0], COUNT);
    TIME("bits", bits(&generator, (uint64_t *)rows[1], COUNT))
    VECTOR("log", log_of_positive(x))
    VECTOR("exp", exp_of(x))
    VECTOR("sqrt", root_of_positive(x))
    VECTOR("acos", acos_of(x))
    VECTOR("div", 3.0 / x)
    VECTOR("sincos", POLYNOMIAL(x, COSINE) + x * POLYNOMIAL(x, SINE))
    SCALAR("scalar_exp", exp)
    SCALAR("scalar_log", log)
    SCALAR("scalar_lgamma", lgamma)
    TIME("normals", normals(&generator, rows[1], COUNT))
    TIME("lognormal", exponential(rows[0], rows[1], COUNT, 1, 2, 0.1))
    const bp_cells table = {cells, 128, 8};
    TIME("table", piecewise(rows[0], rows[1], COUNT, 0, 1, &table))
    /* The clutch's tape, with row 0 for every variable. */
    const double half = 0.5;
    const bp_instruction clutch[] = {
        {OP_ADD, 1, 0, 0, 0}, {OP_MUL, 1, 1, -1, 1}, {OP_ADD, 2, 0, 1, 0},
        {OP_SUB, 1, -1, 1, 1}, {OP_DIV, 1, 1, 2, 1}, {OP_ACOS, 3, 0, 0, 0},
    };
    TIME("tape", run(clutch, 6, rows[0], COUNT, &half, COUNT, NULL))
    return 0;
}
