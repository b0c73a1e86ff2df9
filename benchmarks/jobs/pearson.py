"""A Pearson CDF from new moments each time, as moment methods and their searches need it."""

import math
from itertools import count

from harness import compare
from scipy import stats
from scipy.integrate import quad
from scipy.special import loggamma

import betapoint as bp

AT = -1.5


def beta_in_scipy(skewness, kurtosis):
    """Type I, without freezing a distribution, which would cost far more."""
    total = 6 * (kurtosis - skewness**2 - 1) / (6 + 3 * skewness**2 - 2 * kurtosis)
    root = math.sqrt((total + 2) ** 2 * skewness**2 + 16 * (total + 1))
    a = total / 2 * (1 - (total + 2) * skewness / root)
    return stats.beta.cdf(AT, a, total - a, -root / 2 * a / total, root / 2)


def type_iv(skewness, kurtosis):
    """The parameters of Heinrich (2004), and the point as the tangent of an angle."""
    r = 6 * (kurtosis - skewness**2 - 1) / (2 * kurtosis - 3 * skewness**2 - 6)
    root = math.sqrt(16 * (r - 1) - skewness**2 * (r - 2) ** 2)
    return r, -r * (r - 2) * skewness / root, (AT + (r - 2) * skewness / 4) * 4 / root


def log_norm(r, nu):
    """Of the integral of cos(t)**r * exp(-nu*t)."""
    halves = 2 * loggamma(complex(r / 2 + 1, nu / 2)).real
    return math.log(math.pi) + math.lgamma(r + 1) - r * math.log(2) - halves


def density_by_quad(skewness, kurtosis):
    """The density as it is published, from minus infinity."""
    r, nu, end = type_iv(skewness, kurtosis)
    area = quad(
        lambda x: (1 + x * x) ** (-r / 2 - 1) * math.exp(-nu * math.atan(x)), -math.inf, end
    )
    return area[0] * math.exp(-log_norm(r, nu))


def angle_by_quad(skewness, kurtosis):
    """The quickest that we know: in the angle, where the range is finite and the density smooth."""
    r, nu, end = type_iv(skewness, kurtosis)
    area = quad(lambda t: math.cos(t) ** r * math.exp(-nu * t), -math.pi / 2, math.atan(end))
    return area[0] * math.exp(-log_norm(r, nu))


class Empty:
    """What Python alone charges for making an object and calling it."""

    def __init__(self, mean, std, skewness, kurtosis):
        pass

    def cdf(self, x):
        return x


def fresh(function, kurtosis):
    steps = count()
    return lambda: function(0.5, kurtosis + 1e-13 * next(steps)), 1


def ours(skewness, kurtosis):
    return bp.Pearson(0.0, 1.0, skewness, kurtosis).cdf(AT)


def run():
    peers = {"scipy.stats.beta": fresh(beta_in_scipy, 3)}
    compare("Pearson CDF, type I", fresh(ours, 3), peers, {"scipy.stats.beta": 50})
    peers = {
        "quad on the density": fresh(density_by_quad, 4),
        "quad in the angle": fresh(angle_by_quad, 4),
    }
    targets = dict.fromkeys(peers, 100)
    peers["A class that does nothing"] = fresh(lambda *shape: Empty(0.0, 1.0, *shape).cdf(AT), 4)
    compare("Pearson CDF, type IV", fresh(ours, 4), peers, targets)
