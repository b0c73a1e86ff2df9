"""The tape's operations and their derivatives on intervals.

The table of operations names a rule here for each operation that is not simply monotone. A rule
returns the enclosure, and adds DOUBT or KINK to `x.found`. A rule for chords gives, for each
operand, an interval that holds the slope of every chord, which is infinite across a jump.
"""

from libc.float cimport DBL_MIN
from libc.math cimport (
    INFINITY, M_PI, atan2, cbrt, cosh, exp, floor, fmod, hypot, isfinite, isnan, rint, tan, tgamma,
)

from betapoint._core.operations cimport *
from betapoint._core.special cimport log_gamma, polygamma
from betapoint._core.tape cimport apply

include "outward.pxi"


cdef struct Operands:
    Interval a, b, c
    int[3] flags  # of each operand
    int found  # the result's flags: at first, those of all the operands


cdef inline Interval truth(bint always, bint never) noexcept nogil:
    return ONE if always else ZERO if never else EITHER


cdef inline void kink_where_equal(Operands* x) noexcept nogil:
    x.found |= KINK * (x.a.lo <= x.b.hi and x.b.lo <= x.a.hi)


cdef Interval monotone(int op, Operands* x, Interval domain, Interval image,
                       double ulps) noexcept nogil:
    cdef Interval a = within(x.a, domain)
    cdef double first = apply(op, a.lo, 0, 0), last = apply(op, a.hi, 0, 0)
    cdef Interval v = widened(first, last, ulps)
    x.found |= DOUBT * (x.a.lo < domain.lo or x.a.hi > domain.hi)
    if isfinite(domain.lo) and a.lo == domain.lo:
        x.found |= KINK if isfinite(first) else DOUBT
    if isfinite(domain.hi) and a.hi == domain.hi:
        x.found |= KINK if isfinite(last) else DOUBT
    if image.lo == 0:  # the value may have underflowed
        v = Interval(0 if v.lo < DBL_MIN else v.lo, v.hi + DBL_MIN)
    return within(v, image)


cdef inline Interval same(Operands* x) noexcept nogil:
    return x.a


cdef inline Interval opposite(Operands* x) noexcept nogil:
    return negated(x.a)


cdef inline Interval addition(Operands* x) noexcept nogil:
    return plus(x.a, x.b)


cdef inline Interval subtraction(Operands* x) noexcept nogil:
    return minus(x.a, x.b)


cdef inline Interval product(Operands* x) noexcept nogil:
    return times(x.a, x.b)


cdef inline Interval second_power(Operands* x) noexcept nogil:
    return squared(x.a)


cdef inline Interval sine(Operands* x) noexcept nogil:
    return wave(x.a, True)


cdef inline Interval cosine(Operands* x) noexcept nogil:
    return wave(x.a, False)


cdef inline Interval catenary(Operands* x) noexcept nogil:
    return within(library(cosh(size(x.a).lo), cosh(size(x.a).hi)), Interval(1, INFINITY))


cdef inline Interval quotient(Operands* x) noexcept nogil:
    x.found |= DOUBT * holds(x.b, 0)
    return over(x.a, x.b)


cdef inline Interval square_root(Operands* x) noexcept nogil:
    x.found |= DOUBT if x.a.lo < 0 else KINK * (x.a.lo == 0)
    return root(x.a)


cdef inline Interval cube_root(Operands* x) noexcept nogil:
    x.found |= KINK * holds(x.a, 0)
    return library(cbrt(x.a.lo), cbrt(x.a.hi))


cdef inline Interval tangent(Operands* x) noexcept nogil:
    cdef Interval poles = half_turns(x.a, 0.5)
    x.found |= DOUBT * (poles.lo <= poles.hi)
    return library(tan(x.a.lo), tan(x.a.hi)) if poles.lo > poles.hi else ALL


cdef inline Interval general_power(Operands* x) noexcept nogil:
    if whole(x.b):
        x.found |= DOUBT * (x.b.lo < 0 and holds(x.a, 0))
    else:
        x.found |= DOUBT if x.a.lo < 0 or (x.a.lo == 0 and x.b.lo <= 0) else KINK * (x.a.lo == 0)
    return power(x.a, x.b)


cdef inline void power_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[0] = times(x.b, power(x.a, minus(x.b, ONE)))
    if x.b.lo < x.b.hi:  # few exponents vary, and the logarithm is slow
        by[1] = times(v, bound_log(x.a, x.a, x.a))


cdef inline Interval absolute(Operands* x) noexcept nogil:
    x.found |= KINK * holds(x.a, 0)
    return size(x.a)


cdef inline void absolute_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[0] = ONE if x.a.lo >= 0 else negated(ONE) if x.a.hi <= 0 else UNIT


cdef inline Interval signum(Operands* x) noexcept nogil:
    x.found |= KINK * holds(x.a, 0)
    return Interval((x.a.lo > 0) - (x.a.lo < 0), (x.a.hi > 0) - (x.a.hi < 0))


cdef inline Interval rounded_down(Operands* x) noexcept nogil:
    x.found |= KINK * (floor(x.a.hi) >= x.a.lo)
    return Interval(floor(x.a.lo), floor(x.a.hi))


cdef inline Interval rounded(Operands* x) noexcept nogil:
    x.found |= KINK * (floor(x.a.hi + 0.5) >= x.a.lo + 0.5)
    return Interval(rint(x.a.lo), rint(x.a.hi))


cdef inline void step_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[0] = ZERO if v.lo == v.hi else RISING


cdef inline Interval modulus(Operands* x) noexcept nogil:
    """a - floor(a/b)*b, which lies between 0 and b."""
    cdef Interval ratio = over(x.a, x.b), widest = hull(ZERO, x.b)
    cdef double turns = floor(ratio.lo)
    x.found |= DOUBT * holds(x.b, 0) | KINK * (floor(ratio.hi) >= ratio.lo)
    if turns != floor(ratio.hi):
        return widest
    return within(minus(x.a, times(Interval(turns, turns), x.b)), widest)


cdef inline void modulus_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    cdef Interval ratio = over(x.a, x.b)
    by[0] = by[1] = ALL
    if floor(ratio.lo) == floor(ratio.hi):
        by[0], by[1] = ONE, Interval(-floor(ratio.lo), -floor(ratio.lo))


cdef inline bint on_cut(Operands* x) noexcept nogil:
    return holds(x.a, 0) and x.b.lo <= 0


cdef inline Interval angle(Operands* x) noexcept nogil:
    if on_cut(x):
        x.found |= KINK
        return library(-M_PI, M_PI)
    return hull(library(atan2(x.a.lo, x.b.lo), atan2(x.a.hi, x.b.lo)),
                library(atan2(x.a.lo, x.b.hi), atan2(x.a.hi, x.b.hi)))


cdef inline void angle_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    cdef Interval square = plus(squared(x.a), squared(x.b))
    by[0] = ALL if on_cut(x) else over(x.b, square)
    by[1] = ALL if on_cut(x) else over(negated(x.a), square)


cdef inline Interval distance(Operands* x) noexcept nogil:
    x.found |= KINK * (holds(x.a, 0) and holds(x.b, 0))
    return library(hypot(size(x.a).lo, size(x.b).lo), hypot(size(x.a).hi, size(x.b).hi))


cdef inline void distance_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[0], by[1] = within(over(x.a, v), UNIT), within(over(x.b, v), UNIT)


cdef inline bint at_gamma_pole(Operands* x) noexcept nogil:
    cdef bint found = x.a.lo <= min(floor(x.a.hi), 0.0)
    x.found |= DOUBT * found
    return found


cdef inline Interval near_zeros(double a, double b, double scale) noexcept nogil:
    """All between two sums of terms of this scale, whose error does not vanish where they do."""
    return plus(widened(a, b, 500), Interval(-1e-13 * scale, 1e-13 * scale))


cdef inline Interval log_gamma_function(Operands* x) noexcept nogil:
    """It is convex between poles, so it lies above its tangents."""
    if at_gamma_pole(x):
        return ALL
    cdef Interval v = near_zeros(log_gamma(x.a.lo), log_gamma(x.a.hi), 1)
    cdef double descent = -polygamma(x.a.lo, 0)
    if descent > 0 and polygamma(x.a.hi, 0) > 0:
        # The least value for a > 0, at 1.4616, is -0.12148629053584961.
        v.lo = max(v.lo - descent * (x.a.hi - x.a.lo), -0.12148629053585 if x.a.lo > 0 else ALL.lo)
    return v


cdef inline Interval gamma_function(Operands* x) noexcept nogil:
    if at_gamma_pole(x):
        return ALL
    cdef Interval v = size(widened(tgamma(x.a.lo), tgamma(x.a.hi), 32))
    if polygamma(x.a.lo, 0) < 0 < polygamma(x.a.hi, 0):
        v.lo = exp(log_gamma_function(x).lo)
    v = Interval(0 if v.lo < DBL_MIN else v.lo, v.hi + DBL_MIN)
    return negated(v) if x.a.lo < 0 and fmod(floor(x.a.lo), 2) else v


cdef inline Interval polygamma_function(Operands* x) noexcept nogil:
    """Between poles an even order increases. An odd one is positive, convex, falling for a > 0."""
    if at_gamma_pole(x) or not (whole(x.b) and 0 <= x.b.lo <= 4):
        x.found |= DOUBT
        return ALL
    cdef double order = x.b.lo
    cdef Interval v = near_zeros(polygamma(x.a.lo, order), polygamma(x.a.hi, order), 4**order)
    return hull(v, ZERO) if fmod(order, 2) and x.a.lo < min(x.a.hi, 0.0) else v


cdef inline Interval least(Operands* x) noexcept nogil:
    kink_where_equal(x)
    return Interval(min(x.a.lo, x.b.lo), min(x.a.hi, x.b.hi))


cdef inline void least_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[0] = truth(x.a.hi <= x.b.lo, x.a.lo >= x.b.hi)
    by[1] = minus(ONE, by[0])


cdef inline Interval greatest(Operands* x) noexcept nogil:
    kink_where_equal(x)
    return Interval(max(x.a.lo, x.b.lo), max(x.a.hi, x.b.hi))


cdef inline void greatest_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[0] = truth(x.b.hi <= x.a.lo, x.b.lo >= x.a.hi)
    by[1] = minus(ONE, by[0])


cdef inline Interval less(Operands* x) noexcept nogil:
    kink_where_equal(x)
    return truth(x.a.hi < x.b.lo, x.a.lo >= x.b.hi)


cdef inline Interval at_most(Operands* x) noexcept nogil:
    kink_where_equal(x)
    return truth(x.a.hi <= x.b.lo, x.a.lo > x.b.hi)


cdef inline void order_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[1] = ZERO if v.lo == v.hi else RISING
    by[0] = negated(by[1])


cdef inline Interval equal(Operands* x) noexcept nogil:
    kink_where_equal(x)
    return truth(x.a.lo == x.a.hi == x.b.lo == x.b.hi, x.a.hi < x.b.lo or x.b.hi < x.a.lo)


cdef inline Interval unequal(Operands* x) noexcept nogil:
    return minus(ONE, equal(x))


cdef inline void equality_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[0] = by[1] = ZERO if v.lo == v.hi else ALL


cdef inline Interval selection(Operands* x) noexcept nogil:
    if isnan(x.a.lo):
        return EMPTY
    if not holds(x.a, 0):
        x.found = x.flags[0] | x.flags[1]
        return x.b
    if x.a.lo == x.a.hi:
        x.found = x.flags[0] | x.flags[2]
        return x.c
    x.found |= KINK
    return hull(x.b, x.c)


cdef inline void selection_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[1] = truth(not holds(x.a, 0), x.a.lo == 0 == x.a.hi)
    by[0], by[2] = ZERO if by[1].lo == by[1].hi else ALL, minus(ONE, by[1])


cdef inline Interval filled(Operands* x) noexcept nogil:
    """It stays in doubt where `a` is, as no chord can follow the jump from `a` to `b`."""
    if isnan(x.a.lo):
        x.found = x.flags[1] | KINK
        return x.b
    if x.flags[0] & DOUBT:
        return hull(x.a, x.b)
    x.found = x.flags[0]
    return x.a


cdef inline void filled_chords(Operands* x, Interval v, Interval* by) noexcept nogil:
    by[1 if isnan(x.a.lo) else 0] = ONE


cdef inline Interval guarded(Operands* x) noexcept nogil:
    x.found |= DOUBT * (x.b.lo != 0 or x.b.hi != 0)
    return x.a if holds(x.b, 0) else EMPTY


# `by_rule` and `chords_of`, from the table of operations.
include "interval_rules.pxi"


cdef inline bint lacks_operand(int op, Operands* x) noexcept nogil:
    return (isnan(x.a.lo) or isnan(x.b.lo)) and not absorbs_nan(op)


cdef inline Interval enclosure(int op, Operands* x) noexcept nogil:
    cdef Interval v
    x.found = x.flags[0] | x.flags[1] | x.flags[2]
    if lacks_operand(op, x):
        v = ONE if op == OP_POW and (holds(x.a, 1) or holds(x.b, 0)) else EMPTY
    else:
        v = by_rule(op, x)
    x.found |= DOUBT * isnan(v.lo)
    return v


cdef inline Operands unflagged(Interval a, Interval b, Interval c) noexcept nogil:
    cdef Operands x
    x.a, x.b, x.c = a, b, c
    x.flags[0] = x.flags[1] = x.flags[2] = x.found = 0
    return x


cdef void step_forward(const Instruction* step, Interval* value, int* flags) noexcept nogil:
    cdef Operands x = unflagged(value[step.a], value[step.b], value[step.c])
    x.flags[0], x.flags[1], x.flags[2] = flags[step.a], flags[step.b], flags[step.c]
    value[step.out] = enclosure(step.op, &x)
    flags[step.out] = x.found


cdef inline void give(Interval* adjoint, Interval weight, Interval derivative) noexcept nogil:
    if derivative.lo == 1 == derivative.hi:
        adjoint[0] = plus(adjoint[0], weight)
    elif derivative.lo != 0 or derivative.hi != 0:
        adjoint[0] = plus(adjoint[0], times(weight, ALL if isnan(derivative.lo) else derivative))


cdef void step_back(const Instruction* step, const Interval* value,
                    Interval* adjoint) noexcept nogil:
    cdef Interval weight = adjoint[step.out]
    if weight.lo == 0 == weight.hi:
        return
    cdef Operands x = unflagged(value[step.a], value[step.b], value[step.c])
    cdef Interval[3] by
    by[0] = by[1] = by[2] = ZERO
    chords_of(step.op, &x, value[step.out], by)
    give(adjoint + step.a, weight, by[0])
    give(adjoint + step.b, weight, by[1])
    give(adjoint + step.c, weight, by[2])


def in_doubt(int op, a, b):
    """Whether operands between these pairs of ends may leave an operation's domain."""
    cdef Operands x = unflagged(Interval(a[0], a[1]), Interval(b[0], b[1]), ZERO)
    by_rule(op, &x)
    return bool(x.found & DOUBT)


def enclose(int op, a, b=None, c=None):
    """(lo, hi, doubtful): bounds on an operation's value, and whether it may be NaN or infinite.

    An operand is (lo, hi), or such a result itself. An infinite end counts as a value that the
    operand may take. Ends that are NaN say that there is never a value.
    """
    cdef Interval[3] ends
    cdef int k, arity = arity_of(op)
    cdef Operands x
    for k, operand in enumerate((a, b if arity > 1 else a, c if arity > 2 else a)):
        ends[k] = Interval(operand[0], operand[1])
        x.flags[k] = DOUBT * (len(operand) > 2 and bool(operand[2]))
    x.a, x.b, x.c = ends[0], ends[1], ends[2]
    cdef Interval v = enclosure(op, &x)
    if op == OP_FILL and not x.flags[1] and not isnan(x.b.lo):
        x.found = 0
    elif not absorbs_nan(op) and not isfinite(size(x.a).hi + size(x.b).hi):
        for k in range(4):  # such as 0*inf and sin(inf)
            if isnan(apply(op, x.a.hi if k & 1 else x.a.lo, x.b.hi if k & 2 else x.b.lo, 0)):
                x.found |= DOUBT
    return v.lo, v.hi, bool(x.found & DOUBT) or not (isfinite(v.lo) and isfinite(v.hi))
