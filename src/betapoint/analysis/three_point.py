"""Three levels and weights that stand for a variable (Seo & Kwak 2002)."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from betapoint.errors import ProblemError
from betapoint.model.shapes import Marginal, ShapeMoments
from betapoint.runner.run import Run

RULES = ("mean_centred", "gauss")


class Rule(NamedTuple):
    """From the lowest level to the highest. The weights add up to 1."""

    levels: tuple[float, ...]
    weights: tuple[float, ...]

    def placed(self, mean: float, std: float) -> Rule:
        low, middle, high = self.levels
        return Rule((mean + std * low, mean + std * middle, mean + std * high), self.weights)


@lru_cache(maxsize=256)
def mean_centred(skewness: float, kurtosis: float) -> Rule:
    """The standardised rule that has a level at the mean and matches four moments."""
    product = kurtosis - skewness**2  # of the outer levels' distances from the mean
    width = math.sqrt(skewness**2 + 4 * product)
    far = (abs(skewness) + width) / 2
    near = product / far if skewness else far
    below, above = (near, far) if skewness > 0 else (far, near)
    return Rule((-below, 0.0, above), (1 / (below * width), 1 - 1 / product, 1 / (above * width)))


@lru_cache(maxsize=256)
def gauss(skewness: float, kurtosis: float, fifth: float) -> Rule:
    """The standardised rule that matches five moments, and so stays inside the support."""
    if skewness == fifth == 0:
        return mean_centred(skewness, kurtosis)
    # The recurrence of the orthogonal polynomials, as a matrix (Golub & Welsch 1969).
    norm = kurtosis - skewness**2 - 1
    last = (fifth - 2 * skewness * kurtosis + skewness**3) / norm
    lower = np.array([[0, 0, 0], [1, skewness, 0], [0, math.sqrt(norm), last]])
    levels, vectors = np.linalg.eigh(lower)
    return Rule(tuple(levels.tolist()), tuple((vectors[0] ** 2).tolist()))


STANDARD_NORMAL = mean_centred(0.0, 3.0)


def moments_of(name: str, marginal: Marginal) -> ShapeMoments:
    """Those of the variable's shape, which must have four."""
    moments = marginal.shape.moments
    if not math.isfinite(sum(moments[:4])):
        missing = next(k for k, v in moments._asdict().items() if not math.isfinite(v))
        raise ProblemError(
            f"variables.{name}: three points need four moments, and it has no finite {missing}. "
            "Use form or monte_carlo, or a distribution with lighter tails."
        )
    return moments


def rule_for(run: Run, name: str, marginal: Marginal, kind: str) -> Rule:
    """A variable's rule of this kind; Gauss's, with a warning, if that would leave its support."""
    mean, std, skewness, kurtosis, fifth = moments_of(name, marginal)
    way_out = 'Use rule = "mean_centred".'
    if kind == "mean_centred":
        standard = mean_centred(skewness, kurtosis)
        rule = standard.placed(marginal.mean, marginal.std)
        # Judged on the shape, where a large location cannot round a level onto a bound.
        shape = marginal.shape
        low, high = mean + std * standard.levels[0], mean + std * standard.levels[2]
        if shape.lower < low and high < shape.upper:
            return rule
        outside = rule.levels[0 if low <= shape.lower else 2]
        why = f"its mean-centred level {outside:.6g} is outside its support"
        run.note(f"gauss {name}", f"{name} takes the Gauss rule, because {why}.")
        way_out = f"It needs that rule because {why}. Use form or monte_carlo."
    if not math.isfinite(fifth):
        raise ProblemError(
            f"variables.{name}: the Gauss rule needs a finite fifth moment, and it has none. "
            + way_out
        )
    return gauss(skewness, kurtosis, fifth).placed(marginal.mean, marginal.std)
