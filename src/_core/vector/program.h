/* Runs a block program: one pass over the points for each instruction or chain. */
#include "chain.h"
#include "elementary.h"

/* The cheap operations take two vectors a turn, which BP_PAD allows. */
#define LOOP(first, second, result)                                        \
    for (size_t pair = 0; pair < count; pair += 2 * W)                     \
        UNROLL for (size_t i = pair; i < pair + 2 * W; i += W) {           \
            vd a = first, b = second;                                      \
            (void)b;                                                       \
            store(out + i, result);                                        \
        }

#define UNARY(op, result) \
    case op: LOOP(load(left + i), a, result) break;

#define GANGED(op, function)                                                \
    case op:                                                                \
        EACH_GANG(count, {                                                  \
            vd x[n];                                                        \
            ALL(x[k] = load(AT(left)));                                     \
            function(x, n);                                                 \
            ALL(store(AT(out), x[k]));                                      \
        })                                                                  \
        break;

#define BINARY(op, result)                                                          \
    case op:                                                                        \
        if (step->a < 0) { vd fixed = splat(*left); LOOP(fixed, load(right + i), result) }       \
        else if (step->b < 0) { vd fixed = splat(*right); LOOP(load(left + i), fixed, result) }  \
        else LOOP(load(left + i), load(right + i), result)                          \
        break;

/* Only COPY may have no row among its operands. */
static void run(const bp_instruction *code, size_t length, double *rows, size_t stride,
                const double *scalars, size_t count, const bp_borrowed *borrowed)
{
#define OPERAND(r) ((r) < 0 ? scalars + ~(r) : rows + (r) * stride)
#define FETCH(r, p) ((r) < 0 ? splat(*(p)) : load((p) + i))
    for (const bp_instruction *step = code; step < code + length; step++) {
        if (step->op == OP_CHAIN) {
            run_chain(step + 1, step->a, rows, stride, scalars, count);
            step += step->a;
            continue;
        }
        const double *left = OPERAND(step->a), *right = OPERAND(step->b);
        double *out = rows + step->out * stride;
        switch (step->op) {
        case OP_COPY: LOOP(FETCH(step->a, left), a, a) break;
        BP_UNARIES(UNARY)
        BP_BINARIES(BINARY)
        GANGED(OP_SQRT, root_of)
        GANGED(OP_EXP, exp_of)
        GANGED(OP_LOG, log_of)
        GANGED(OP_ASIN, asin_of)
        GANGED(OP_ACOS, acos_of)
        GANGED(OP_SIN, sin_of)
        GANGED(OP_COS, cos_of)
        GANGED(OP_TAN, tan_of)
        case OP_WHERE: {
            const double *other = OPERAND(step->c);
            LOOP(FETCH(step->a, left), FETCH(step->b, right),
                 keep_nan(a, a, select_by(a, b, FETCH(step->c, other))))
            break;
        }
        default: {
            static const char arities[] = BP_ARITIES;
            const int arity = arities[step->op];
            const intptr_t size = count, width = sizeof(double);
            char *places[4] = {(char *)left, (char *)right, (char *)OPERAND(step->c)};
            intptr_t strides[4] = {width * (step->a >= 0), width * (step->b >= 0),
                                   width * (step->c >= 0)};
            places[arity] = (char *)out, strides[arity] = width;
            borrowed[step->op].loop(places, &size, strides, borrowed[step->op].data);
        }
        }
    }
}
