/* Runs a chain: cheap operations that hand their result on in registers, the accumulator.
 *
 * A pass over a row for each operation is bound by its stores. Here a few vectors go through all
 * the steps together, and a value is stored only if a later step reads it. Every operation rounds
 * as it does alone. */
#ifndef BP_CHAIN_H
#define BP_CHAIN_H

#include "simd.h"
#include "steps.h"

/* Eight vectors repay the jump to a step, and leave half of AVX2's registers for its operands. */
#define LONGEST_GANG 8

INLINE vd keep_nan(vd a, vd b, vd result) { return choose(UNORDERED(a, b), a + b, result); }
INLINE vd truth(mask m) { return choose(m, splat(1.0), splat(0.0)); }
INLINE vd select_by(vd test, vd yes, vd no) { return choose(EQUAL(test, splat(0.0)), no, yes); }

/* Declares x, the step's operand `field`, which IN(x) gives for vector k. */
#define ON_ROW(x, field)                                                       \
    const double *x = rows + step->field * stride;                             \
    const vd x##_all = {0};                                                    \
    enum { x##_is_row = 1 };
#define ON_SCALAR(x, field)                                                    \
    const double *x = rows;                                                    \
    const vd x##_all = splat(scalars[~step->field]);                           \
    enum { x##_is_row = 0 };
#define IN(x) (x##_is_row ? load(x + k * W) : x##_all)

#define STEP(op, form, operands, first, second, result)                        \
    case BP_FORMS * op + (form): {                                             \
        operands                                                               \
        ALL({ vd a = first, b = second; (void)a, (void)b; held[k] = result; }) \
        break;                                                                 \
    }

#define UNARY_STEP(op, result) STEP(op, 0, , held[k], a, result)

#define BINARY_STEP(op, result)                                                \
    STEP(op, 0, ON_ROW(x, a), held[k], IN(x), result)                          \
    STEP(op, BP_SCALAR, ON_SCALAR(x, a), held[k], IN(x), result)               \
    STEP(op, BP_REVERSED, ON_ROW(x, a), IN(x), held[k], result)                \
    STEP(op, BP_REVERSED + BP_SCALAR, ON_SCALAR(x, a), IN(x), held[k], result)

/* For a step with two operands of its own, the first of which is of this kind. */
#define TERNARY_STEP(op, form, KIND, result)                                   \
    STEP(op, form, KIND(x, a) ON_ROW(y, b), IN(x), IN(y), result)              \
    STEP(op, form + BP_SCALAR, KIND(x, a) ON_SCALAR(y, b), IN(x), IN(y), result)

#define SELECTION_STEP(op, result)                                             \
    TERNARY_STEP(op, 0, ON_ROW, result) TERNARY_STEP(op, BP_SCALAR_TRUE, ON_SCALAR, result)

/* The first n vectors of the rows. */
INLINE void run_gang(const bp_instruction *step, const bp_instruction *end, double *rows,
                     size_t stride, const double *scalars, const int n)
{
    vd held[LONGEST_GANG];
    ALL(held[k] = splat(0.0));
    for (; step < end; step++) {
        switch (step->op) {
        STEP(OP_LOAD, 0, ON_ROW(x, a), IN(x), a, a)
        STEP(OP_LOAD, BP_SCALAR, ON_SCALAR(x, a), IN(x), a, a)
        BP_UNARIES(UNARY_STEP)
        BP_BINARIES(BINARY_STEP)
        BP_FILLED(BINARY_STEP)
        TERNARY_STEP(OP_ADD_PRODUCT, 0, ON_ROW, held[k] + a * b)
        TERNARY_STEP(OP_SUB_PRODUCT, 0, ON_ROW, held[k] - a * b)
        SELECTION_STEP(OP_WHERE, keep_nan(held[k], held[k], select_by(held[k], a, b)))
        SELECTION_STEP(OP_CHOOSE, select_by(held[k], a, b))
        default: __builtin_unreachable();
        }
        if (step->out >= 0) {
            double *out = rows + step->out * stride;
            ALL(store(out + k * W, held[k]));
        }
    }
}

static __attribute__((noinline)) void run_chain(const bp_instruction *step, size_t length,
                                                double *rows, size_t stride, const double *scalars,
                                                size_t count)
{
    size_t i = 0;
    for (; i + (LONGEST_GANG - 2) * W < count; i += LONGEST_GANG * W)
        run_gang(step, step + length, rows + i, stride, scalars, LONGEST_GANG);
    for (; i + 2 * W < count; i += 4 * W)
        run_gang(step, step + length, rows + i, stride, scalars, 4);
    for (; i < count; i += 2 * W) /* BP_PAD allows two */
        run_gang(step, step + length, rows + i, stride, scalars, 2);
}

#endif
