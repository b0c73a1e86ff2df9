"""The tape's operations and their slopes on intervals, rounded outwards (Moore 1966).

The rounding mode is never changed. For + - * / and sqrt the rounding error is worked out exactly,
so an exact result stays exact and sqrt(x - 1) is seen to have a value from x = 1. The C library's
other functions are taken to be within 8 ulp.
"""

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport (
    INFINITY, M_PI, NAN, acos, asin, atan, atan2, ceil, cos, cosh, exp, fabs, floor, fma, fmod,
    hypot, isfinite, isinf, isnan, log, log10, pow, sin, sinh, sqrt, tan, tanh,
)

from betapoint._core cimport cpu as c

cdef double SMALL = 1e-290  # below this, a product's rounding error may itself underflow
cdef Interval ZERO = Interval(0, 0), ONE = Interval(1, 1), EITHER = Interval(0, 1)
cdef Interval UNIT = Interval(-1, 1), RISING = Interval(0, INFINITY)
cdef Interval ALL = Interval(-INFINITY, INFINITY), EMPTY = Interval(NAN, NAN)


cdef inline double below(double x) noexcept nogil:
    return DBL_MAX if x == INFINITY else x - (fabs(x) * DBL_EPSILON + DBL_MIN)


cdef inline double sum_down(double a, double b) noexcept nogil:
    cdef double s = a + b, part = s - a
    if not isfinite(s):
        return DBL_MAX if s > 0 else -INFINITY
    return below(s) if (a - (s - part)) + (b - part) < 0 else s


cdef inline double product_down(double a, double b) noexcept nogil:
    cdef double p = a * b
    if a == 0 or b == 0:
        return 0
    if fabs(p) < SMALL:
        return 0 if (a > 0) == (b > 0) else below(p)
    return below(p) if isinf(p) or fma(a, b, -p) < 0 else p


cdef inline double quotient_down(double a, double b) noexcept nogil:
    """For b >= 0."""
    cdef double q = a / fabs(b)
    if a == 0:
        return 0
    if fabs(q) < SMALL or fabs(a) < SMALL:
        return max(below(q), 0.0) if a > 0 else below(q)
    return below(q) if isinf(q) or fma(-q, b, a) < 0 else q


cdef inline Interval negated(Interval a) noexcept nogil:
    return Interval(-a.hi, -a.lo)


cdef Interval plus(Interval a, Interval b) noexcept nogil:
    return Interval(sum_down(a.lo, b.lo), -sum_down(-a.hi, -b.hi))


cdef Interval minus(Interval a, Interval b) noexcept nogil:
    return plus(a, negated(b))


cdef inline double least_product(Interval a, Interval b) noexcept nogil:
    if a.lo >= 0:
        return product_down(a.lo if b.lo >= 0 else a.hi, b.lo)
    if a.hi <= 0:
        return product_down(a.lo if b.hi >= 0 else a.hi, b.hi)
    return min(product_down(a.lo, b.hi), product_down(a.hi, b.lo))


cdef Interval times(Interval a, Interval b) noexcept nogil:
    return Interval(least_product(a, b), -least_product(a, negated(b)))


cdef Interval over(Interval a, Interval b) noexcept nogil:
    if b.lo < 0:
        a, b = negated(a), negated(b)
    if b.lo < 0 or b.hi == 0:
        return ALL
    return Interval(quotient_down(a.lo, b.hi if a.lo >= 0 else b.lo),
                    -quotient_down(-a.hi, b.lo if a.hi >= 0 else b.hi))


cdef inline bint holds(Interval a, double x) noexcept nogil:
    return a.lo <= x <= a.hi


cdef inline Interval hull(Interval a, Interval b) noexcept nogil:
    if isnan(a.lo) or isnan(b.lo):
        return b if isnan(a.lo) else a
    return Interval(min(a.lo, b.lo), max(a.hi, b.hi))


cdef inline Interval within(Interval a, Interval b) noexcept nogil:
    return Interval(max(a.lo, b.lo), min(a.hi, b.hi)) if a.lo <= b.hi and b.lo <= a.hi else EMPTY


cdef inline Interval size(Interval a) noexcept nogil:
    return Interval(max(a.lo, -a.hi, 0.0), max(-a.lo, a.hi))


cdef inline Interval squared(Interval a) noexcept nogil:
    return times(size(a), size(a))


cdef Interval root(Interval a) noexcept nogil:
    a = within(a, RISING)
    cdef double lo = sqrt(a.lo), hi = sqrt(a.hi)
    return Interval(below(lo) if product_down(-lo, lo) < -a.lo else lo,
                    -below(-hi) if product_down(hi, hi) < a.hi else hi)


cdef inline Interval library(double a, double b) noexcept nogil:
    """All between two results of the C library."""
    cdef double lo = min(a, b, DBL_MAX), hi = max(a, b, -DBL_MAX)
    if isnan(a) or isnan(b):
        return EMPTY
    return Interval(lo - 8 * DBL_EPSILON * fabs(lo), hi + 8 * DBL_EPSILON * fabs(hi))


cdef inline Interval half_turns(Interval a, double shift) noexcept nogil:
    """The first and last whole k for which (k + shift)*pi may be in `a`."""
    cdef double slack = 4 * DBL_EPSILON * (size(a).hi + 1)
    return Interval(ceil(a.lo / M_PI - shift - slack), floor(a.hi / M_PI - shift + slack))


cdef Interval wave(Interval a, bint sine) noexcept nogil:
    cdef Interval peaks = half_turns(a, 0.5 * sine), v
    if not peaks.lo >= peaks.hi:
        return UNIT
    v = library(sin(a.lo), sin(a.hi)) if sine else library(cos(a.lo), cos(a.hi))
    if peaks.lo == peaks.hi:
        v = hull(v, negated(ONE) if fmod(peaks.lo, 2) else ONE)
    return within(v, UNIT)


cdef inline bint whole(Interval a) noexcept nogil:
    return a.lo == a.hi == floor(a.lo)


cdef Interval power(Interval a, Interval b) noexcept nogil:
    if whole(b):
        if b.lo < 0:
            return over(ONE, power(a, negated(b)))
        if fmod(b.lo, 2) == 0:
            a = size(a)
    elif a.lo < 0 and b.lo < b.hi:
        return ALL
    else:
        a = within(a, RISING)
        a.lo, a.hi = fabs(a.lo), fabs(a.hi)
    return hull(library(pow(a.lo, b.lo), pow(a.hi, b.lo)),
                library(pow(a.lo, b.hi), pow(a.hi, b.hi)))


cdef inline Interval truth(bint always, bint never) noexcept nogil:
    return ONE if always else ZERO if never else EITHER


cdef inline bint on_cut(Interval y, Interval x) noexcept nogil:
    return holds(y, 0) and x.lo <= 0


cdef Interval value_of(int op, Interval a, Interval b) noexcept nogil:
    cdef Interval v
    if op == c.OP_ADD:
        return plus(a, b)
    elif op == c.OP_SUB:
        return minus(a, b)
    elif op == c.OP_MUL:
        return times(a, b)
    elif op == c.OP_DIV:
        return over(a, b)
    elif op == c.OP_SQUARE:
        return squared(a)
    elif op == c.OP_COPY:
        return a
    elif op == c.OP_NEG:
        return negated(a)
    elif op == c.OP_ABS:
        return size(a)
    elif op == c.OP_SIGN:
        return Interval((a.lo > 0) - (a.lo < 0), (a.hi > 0) - (a.hi < 0))
    elif op == c.OP_FLOOR:
        return Interval(floor(a.lo), floor(a.hi))
    elif op == c.OP_SQRT:
        return root(a)
    elif op == c.OP_EXP:
        return library(exp(a.lo), exp(a.hi) + DBL_MIN)
    elif op == c.OP_LOG:
        return library(log(max(a.lo, 0.0)), log(a.hi))
    elif op == c.OP_LOG10:
        return library(log10(max(a.lo, 0.0)), log10(a.hi))
    elif op == c.OP_SIN or op == c.OP_COS:
        return wave(a, op == c.OP_SIN)
    elif op == c.OP_TAN:
        v = half_turns(a, 0.5)
        return library(tan(a.lo), tan(a.hi)) if v.lo > v.hi else ALL
    elif op == c.OP_ASIN:
        return library(asin(max(a.lo, -1.0)), asin(min(a.hi, 1.0)))
    elif op == c.OP_ACOS:
        return library(acos(max(a.lo, -1.0)), acos(min(a.hi, 1.0)))
    elif op == c.OP_ATAN:
        return library(atan(a.lo), atan(a.hi))
    elif op == c.OP_SINH:
        return library(sinh(a.lo), sinh(a.hi))
    elif op == c.OP_COSH:
        return within(library(cosh(size(a).lo), cosh(size(a).hi)), Interval(1, INFINITY))
    elif op == c.OP_TANH:
        return within(library(tanh(a.lo), tanh(a.hi)), UNIT)
    elif op == c.OP_POW:
        return power(a, b)
    elif op == c.OP_MIN:
        return Interval(min(a.lo, b.lo), min(a.hi, b.hi))
    elif op == c.OP_MAX:
        return Interval(max(a.lo, b.lo), max(a.hi, b.hi))
    elif op == c.OP_ATAN2:
        if on_cut(a, b):
            return library(-M_PI, M_PI)
        return hull(library(atan2(a.lo, b.lo), atan2(a.hi, b.lo)),
                    library(atan2(a.lo, b.hi), atan2(a.hi, b.hi)))
    elif op == c.OP_HYPOT:
        return library(hypot(size(a).lo, size(b).lo), hypot(size(a).hi, size(b).hi))
    elif op == c.OP_LT:
        return truth(a.hi < b.lo, a.lo >= b.hi)
    elif op == c.OP_LE:
        return truth(a.hi <= b.lo, a.lo > b.hi)
    v = truth(a.lo == a.hi == b.lo == b.hi, a.hi < b.lo or b.hi < a.lo)
    return v if op == c.OP_EQ else minus(ONE, v)


cdef int flags_of(int op, Interval a, Interval b) noexcept nogil:
    cdef Interval poles
    if op == c.OP_DIV:
        return DOUBT * holds(b, 0)
    elif op == c.OP_SQRT:
        return DOUBT if a.lo < 0 else KINK * (a.lo == 0)
    elif op == c.OP_LOG or op == c.OP_LOG10:
        return DOUBT * (a.lo <= 0)
    elif op == c.OP_ASIN or op == c.OP_ACOS:
        return DOUBT if size(a).hi > 1 else KINK * (size(a).hi == 1)
    elif op == c.OP_TAN:
        poles = half_turns(a, 0.5)
        return DOUBT * (poles.lo <= poles.hi)
    elif op == c.OP_POW:
        if whole(b):
            return DOUBT * (b.lo < 0 and holds(a, 0))
        return DOUBT if a.lo < 0 or (a.lo == 0 and b.lo <= 0) else KINK * (a.lo == 0)
    elif op == c.OP_ABS or op == c.OP_SIGN:
        return KINK * holds(a, 0)
    elif op == c.OP_FLOOR:
        return KINK * (floor(a.hi) >= a.lo)
    elif op == c.OP_ATAN2:
        return KINK * on_cut(a, b)
    elif op == c.OP_HYPOT:
        return KINK * (holds(a, 0) and holds(b, 0))
    elif op == c.OP_MIN or op == c.OP_MAX or op >= c.OP_LT:
        return KINK * (a.lo <= b.hi and b.lo <= a.hi)
    return 0


cdef void step_forward(const Instruction* step, Interval* value, int* flags) noexcept nogil:
    cdef Interval a = value[step.a], b = value[step.b], v
    cdef int found = flags[step.a] | flags[step.b]
    if step.op == c.OP_WHERE:
        if isnan(a.lo):
            v = EMPTY
        elif not holds(a, 0):
            v = b
        elif a.lo == a.hi:
            v, found = value[step.c], flags[step.a] | flags[step.c]
        else:
            v, found = hull(b, value[step.c]), found | flags[step.c] | KINK
    elif isnan(a.lo) or isnan(b.lo):
        v = ONE if step.op == c.OP_POW and (holds(a, 1) or holds(b, 0)) else EMPTY
    else:
        v, found = value_of(step.op, a, b), found | flags_of(step.op, a, b)
    value[step.out], flags[step.out] = v, found | DOUBT * isnan(v.lo)


cdef inline void give(Interval* adjoint, Interval weight, Interval slope) noexcept nogil:
    adjoint[0] = plus(adjoint[0], times(weight, ALL if isnan(slope.lo) else slope))


cdef void step_back(const Instruction* step, const Interval* value,
                    Interval* adjoint) noexcept nogil:
    cdef int op = step.op
    cdef Interval a = value[step.a], b = value[step.b], v = value[step.out]
    cdef Interval weight = adjoint[step.out], by_a = ONE, by_b = ZERO, t
    if weight.lo == 0 == weight.hi:
        return
    if op == c.OP_ADD:
        by_b = ONE
    elif op == c.OP_SUB:
        by_b = negated(ONE)
    elif op == c.OP_MUL:
        by_a, by_b = b, a
    elif op == c.OP_DIV:
        by_a, by_b = over(ONE, b), negated(over(v, b))
    elif op == c.OP_SQUARE:
        by_a = plus(a, a)
    elif op == c.OP_NEG:
        by_a = negated(ONE)
    elif op == c.OP_ABS:
        by_a = ONE if a.lo >= 0 else negated(ONE) if a.hi <= 0 else UNIT
    elif op == c.OP_SIGN or op == c.OP_FLOOR:
        by_a = ZERO if v.lo == v.hi else RISING
    elif op == c.OP_SQRT:
        by_a = over(ONE, plus(v, v))
    elif op == c.OP_EXP:
        by_a = v
    elif op == c.OP_LOG:
        by_a = over(ONE, a)
    elif op == c.OP_LOG10:
        by_a = over(library(1 / log(10), 1 / log(10)), a)
    elif op == c.OP_SIN:
        by_a = wave(a, False)
    elif op == c.OP_COS:
        by_a = negated(wave(a, True))
    elif op == c.OP_TAN:
        by_a = plus(ONE, squared(v))
    elif op == c.OP_ASIN or op == c.OP_ACOS:
        by_a = over(ONE if op == c.OP_ASIN else negated(ONE), root(minus(ONE, squared(a))))
    elif op == c.OP_ATAN:
        by_a = over(ONE, plus(ONE, squared(a)))
    elif op == c.OP_SINH or op == c.OP_COSH:
        by_a = value_of(c.OP_COSH if op == c.OP_SINH else c.OP_SINH, a, a)
    elif op == c.OP_TANH:
        by_a = minus(ONE, squared(v))
    elif op == c.OP_POW:
        by_a = times(b, power(a, minus(b, ONE)))
        if b.lo < b.hi:
            by_b = times(v, value_of(c.OP_LOG, a, a))
    elif op == c.OP_MIN or op == c.OP_MAX:
        t = minus(a, b) if op == c.OP_MIN else minus(b, a)
        by_a = truth(t.hi <= 0, t.lo >= 0)
        by_b = minus(ONE, by_a)
    elif op == c.OP_ATAN2:
        t = plus(squared(a), squared(b))
        by_a, by_b = over(b, t), over(negated(a), t)
        if on_cut(a, b):
            by_a = by_b = ALL
    elif op == c.OP_HYPOT:
        by_a, by_b = within(over(a, v), UNIT), within(over(b, v), UNIT)
    elif op == c.OP_WHERE:
        by_b = truth(not holds(a, 0), a.lo == 0 == a.hi)
        by_a = ZERO if by_b.lo == by_b.hi else ALL
        give(adjoint + step.c, weight, minus(ONE, by_b))
    elif op >= c.OP_LT:
        by_b = ZERO if v.lo == v.hi else RISING if op <= c.OP_LE else ALL
        by_a = negated(by_b)
    give(adjoint + step.a, weight, by_a)
    if op >= c.OP_ADD:
        give(adjoint + step.b, weight, by_b)


def in_doubt(int op, a, b):
    """Whether an operation may lack a finite value, for operands between these pairs of ends."""
    return bool(flags_of(op, Interval(a[0], a[1]), Interval(b[0], b[1])) & DOUBT)
