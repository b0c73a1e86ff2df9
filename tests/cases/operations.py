"""What each operation of the tape should give, by NumPy, SciPy and mpmath."""

import mpmath
import numpy as np
from scipy import special

from betapoint.compiler.operations import OPERATIONS


def keeping_nan(function):
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, function(a, b))


def polygamma(a, order):
    known = np.isin(order, range(5)) & ~((a <= 0) & (a == np.floor(a)))
    a, order = np.where(known, a, 1), np.where(known, order, 0)
    return np.where(known, special.polygamma(order, a), np.nan)


def lgamma(a):
    """SciPy's overflows for a subnormal number."""
    return np.where(np.abs(a) < 1e-300, -np.log(np.abs(a)), special.gammaln(a))


SAME = "abs sign floor rint square sqrt cbrt exp expm1 log log2 log10 log1p sin cos tan asin acos"
SAME += " atan sinh cosh tanh asinh acosh atanh add pow mod atan2 hypot"
NUMPY = {name: getattr(np, name) for name in SAME.split()} | {
    "copy": np.positive,
    "neg": np.negative,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "min": keeping_nan(lambda a, b: np.where(b < a, b, a)),  # of 0 and -0 the first, as in Python
    "max": keeping_nan(lambda a, b: np.where(b > a, b, a)),
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": lgamma,
    "normal_cdf": special.ndtr,
    "normal_quantile": special.ndtri,
    "polygamma": polygamma,
    "lt": keeping_nan(np.less),
    "le": keeping_nan(np.less_equal),
    "eq": keeping_nan(np.equal),
    "ne": keeping_nan(np.not_equal),
    "where": lambda a, b, c: np.where(np.isnan(a), a, np.where(a, b, c)),
    "fill": lambda a, b: np.where(np.isnan(a), b, a),
    "unless": lambda a, b: np.where(b == 0, a, np.nan),
}
# SciPy's own errors in these are too large for a reference in the tails.
PRECISE = {
    "erf": mpmath.erf,
    "erfc": mpmath.erfc,
    "gamma": mpmath.gamma,
    "lgamma": lambda a: mpmath.log(abs(mpmath.gamma(a))),
    "normal_cdf": mpmath.ncdf,
    "normal_quantile": lambda p: mpmath.findroot(
        lambda u: mpmath.log(mpmath.ncdf(u) / p), special.ndtri(p)
    ),
}
# Operands that must stay at one value for the operation to have any.
HELD = {"polygamma": 1.0, "unless": 0.0}


def arity(op):
    return OPERATIONS[op].arity


def reference(op, *operands):
    with np.errstate(all="ignore"):
        return NUMPY[op](*operands)


def inside(op, apply, literal, operands):
    """The operation where it has a value, given operands between 0 and 1."""
    operands = list(operands[: arity(op)])
    if op == "acosh":
        operands[0] = apply("add", operands[0], literal(1.0))
    if op in HELD:
        operands[1] = apply("add", apply("floor", operands[1]), literal(HELD[op]))
    return apply(op, *operands)
