"""A Pearson CDF from new moments each time, as moment methods and their searches need it."""

import math
from itertools import count

from harness import compare
from scipy import stats
from scipy.integrate import quad

import betapoint as bp

AT = -1.5


def beta_in_scipy(skewness, kurtosis):
    """Type I, without freezing a distribution, which would cost far more."""
    total = 6 * (kurtosis - skewness**2 - 1) / (6 + 3 * skewness**2 - 2 * kurtosis)
    root = math.sqrt((total + 2) ** 2 * skewness**2 + 16 * (total + 1))
    a = total / 2 * (1 - (total + 2) * skewness / root)
    return stats.beta.cdf(AT, a, total - a, -root / 2 * a / total, root / 2)


def type_iv_by_quad(skewness, kurtosis):
    """In the angle whose tangent is the variable (Heinrich 2004), with the norm by quad too."""
    r = 6 * (kurtosis - skewness**2 - 1) / (2 * kurtosis - 3 * skewness**2 - 6)
    root = math.sqrt(16 * (r - 1) - skewness**2 * (r - 2) ** 2)
    nu, angle = -r * (r - 2) * skewness / root, math.atan((AT + (r - 2) * skewness / 4) * 4 / root)

    def density(t):
        return math.cos(t) ** r * math.exp(-nu * t)

    below = quad(density, -math.pi / 2, angle)[0]
    return below / (below + quad(density, angle, math.pi / 2)[0])


def fresh(function, kurtosis):
    steps = count()
    return lambda: function(0.5, kurtosis + 1e-13 * next(steps)), 1


def ours(skewness, kurtosis):
    return bp.Pearson(0.0, 1.0, skewness, kurtosis).cdf(AT)


def run():
    for kind, kurtosis, name, peer, target in (
        ("I", 3, "scipy.stats.beta", beta_in_scipy, 50),
        ("IV", 4, "quad", type_iv_by_quad, 100),
    ):
        peers = {name: fresh(peer, kurtosis)}
        compare(f"Pearson CDF, type {kind}", fresh(ours, kurtosis), peers, {name: target})
