/* The cheap operations of a block program, and the steps of a chain. schedule.pyx writes chains
 * and chain.h runs them. */
#ifndef BP_STEPS_H
#define BP_STEPS_H

#include "operations.h"

enum {
    /* {OP_CHAIN, a = n}: the next n instructions are steps. A step replaces the accumulator, and
     * stores it in the row `out` unless that is negative. */
    OP_CHAIN = OP_COUNT,
    OP_LOAD,                        /* a */
    OP_ADD_PRODUCT, OP_SUB_PRODUCT, /* accumulator +- a*b, rounded twice as written; a is a row */
    OP_CHOOSE,                      /* as OP_WHERE, for an accumulator that is never NaN */
    /* An operation and the fill that gives it Python's meaning for NaN. */
    OP_FILLED_LT, OP_FILLED_LE, OP_FILLED_EQ, OP_FILLED_NE, OP_FILLED_MIN, OP_FILLED_MAX,
};

/* A step's `op` is BP_FORMS*operation + form. The accumulator is the first operand, and the step's
 * own a and b are the others. */
enum {
    BP_SCALAR = 1,      /* the last operand is a scalar */
    BP_REVERSED = 2,    /* of two operands, the accumulator is the second */
    BP_SCALAR_TRUE = 2, /* of a selection's three, the middle one is a scalar */
    BP_FORMS = 4,
};

#define BP_UNARIES(X)                                                                       \
    X(OP_NEG, -a)                                                                           \
    X(OP_ABS, magnitude(a))                                                                 \
    X(OP_SIGN, keep_nan(a, a, truth(BELOW(splat(0.0), a)) - truth(BELOW(a, splat(0.0)))))   \
    X(OP_FLOOR, round_down(a))                                                              \
    X(OP_SQUARE, a * a)

#define BP_BINARIES(X)                                          \
    X(OP_ADD, a + b)                                            \
    X(OP_SUB, a - b)                                            \
    X(OP_MUL, a * b)                                            \
    X(OP_DIV, a / b)                                            \
    X(OP_MIN, keep_nan(a, b, choose(AT_MOST(a, b), a, b)))      \
    X(OP_MAX, keep_nan(a, b, choose(AT_MOST(b, a), a, b)))      \
    X(OP_LT, keep_nan(a, b, truth(BELOW(a, b))))                \
    X(OP_LE, keep_nan(a, b, truth(AT_MOST(a, b))))              \
    X(OP_EQ, keep_nan(a, b, truth(EQUAL(a, b))))                \
    X(OP_NE, keep_nan(a, b, 1.0 - truth(EQUAL(a, b))))          \
    X(OP_FILL, choose(UNORDERED(a, a), b, a))                   \
    X(OP_UNLESS, choose(EQUAL(b, splat(0.0)), a, splat(NAN)))

#define BP_FILLED(X)                                                \
    X(OP_FILLED_LT, truth(BELOW(a, b)))                             \
    X(OP_FILLED_LE, truth(AT_MOST(a, b)))                           \
    X(OP_FILLED_EQ, truth(EQUAL(a, b)))                             \
    X(OP_FILLED_NE, choose(EQUAL(a, b), splat(0.0), splat(1.0)))    \
    X(OP_FILLED_MIN, choose(BELOW(b, a), b, a))                     \
    X(OP_FILLED_MAX, choose(BELOW(a, b), b, a))

/* How many operands the operation has as a step of a chain, or 0 if it cannot be one. */
static inline int bp_step_arity(int op)
{
#define BP_CASE(op, result) case op:
    switch (op) {
    BP_UNARIES(BP_CASE) return 1;
    BP_BINARIES(BP_CASE) BP_FILLED(BP_CASE) return 2;
    case OP_WHERE: case OP_CHOOSE: return 3;
    default: return 0;
    }
}

#endif
