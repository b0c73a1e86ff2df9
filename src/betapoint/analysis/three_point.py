"""Three levels and weights that stand for a variable (Seo & Kwak 2002), and what else the
methods on their grid share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.errors import ProblemError, listing
from betapoint.model import nataf
from betapoint.model.responses import Model
from betapoint.model.shapes import NORMAL, Marginal, ShapeMoments, placed
from betapoint.model.space import Instance
from betapoint.results import ResponseResult, existing
from betapoint.runner.run import Run

RULES = ("mean_centred", "gauss")
_ROUNDING = 1e-15  # a std below this share of the mean is the model's rounding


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


def rule_for(note: Callable[[str, str], None], name: str, marginal: Marginal, kind: str) -> Rule:
    """A variable's rule of this kind; Gauss's, with a `note`, if that would leave its support."""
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
        note(f"gauss {name}", f"{name} takes the Gauss rule, because {why}.")
        way_out = f"It needs that rule because {why}. Use form or monte_carlo."
    if not math.isfinite(fifth):
        raise ProblemError(
            f"variables.{name}: the Gauss rule needs a finite fifth moment, and it has none. "
            + way_out
        )
    return gauss(skewness, kurtosis, fifth).placed(marginal.mean, marginal.std)


def axes_of(model: Model, instance: Instance) -> list[int]:
    """The variables that a grid spans: those that scatter and are used."""
    used = model.used.tolist()
    return [i for i, marginal in enumerate(instance.marginals) if used[i] and marginal.scale]


def groups_among(groups: Sequence[nataf.Group], variables: Sequence[int]) -> list[nataf.Group]:
    """The groups that are left when all other variables are taken out."""
    if not groups:
        return []
    kept = set(variables)
    pairs = {
        (str(members[a]), str(members[b])): correlation[a, b]
        for members, correlation in groups
        for a, b in np.argwhere(np.triu(correlation, 1))
        if members[a] in kept and members[b] in kept
    }
    return nataf.find_groups(pairs, [str(i) for i in range(max(variables, default=0) + 1)])


def transform_for(instance: Instance, groups: Sequence[nataf.Group]) -> Transform:
    """From a grid's levels to the variables: it maps these groups, and leaves the rest alone."""
    mapped, same = {i for group in groups for i in group.members}, placed(NORMAL, 0.0, 1.0)
    maps = [item if i in mapped else same for i, item in enumerate(instance.marginals)]
    mixing = nataf.mixing(groups, instance.marginals, instance.space.names)
    return Transform([item.placement for item in maps], mixing)


def warn_if_distorted(run: Run, name: str, marginal: Marginal, on_grid: Sequence[float]) -> None:
    """Levels in normal space match a variable's own std, skewness and kurtosis only if it is
    nearly normal."""
    exact = moments_of(name, marginal)
    for moment, found, wanted, allowed in zip(
        ("std", "skewness", "kurtosis"),
        on_grid,
        (marginal.std, exact.skewness, exact.kurtosis),
        (0.01 * marginal.std, 0.1, 0.1 * exact.kurtosis),
        strict=True,
    ):
        if not abs(found - wanted) <= allowed:
            run.note(
                f"mapped {name}",
                f"{name} is correlated and far from normal: its {moment} is {found:.3g} "
                f"on the grid and should be {wanted:.3g}. Check with monte_carlo.",
            )


def warn_of_responses(run: Run, stds: Mapping[str, float | None]) -> None:
    """Of those responses, among these that depend on an axis, that a grid may describe poorly."""
    doubts = {
        "a kink or a jump within the scatter makes three levels unreliable": [
            name for name in stds if name in run.problem._model.rough
        ],
        "it was constant at the points evaluated, but may change elsewhere": [
            name for name, std in stds.items() if not std
        ],
    }
    for doubt, names in doubts.items():
        if names:
            run.warn(f"{listing(names)}: {doubt}. Check with monte_carlo.")


def without_value(model: Model, response: int, x: Array) -> str:
    """The sentence for a response that has no value at a point of the grid."""
    name = model.responses[response]
    used = np.flatnonzero(model.uses([name])[: len(x)])
    where = listing((f"{model.variables[i]} = {x[i]:.8g}" for i in used), 40)
    return (
        f"{name} has no finite value at {where or 'these constants'}, so it has no moments. "
        "Mend the model there, or use monte_carlo, which counts such points as failures."
    )


def response_of(
    nominal: float | None, mean: float, std: float, skewness: float, kurtosis: float
) -> ResponseResult:
    """A response with these moments, or a constant one if its std is only rounding."""
    if std <= _ROUNDING * abs(mean):
        return ResponseResult(nominal=nominal, mean=mean, std=0.0)
    return ResponseResult(
        nominal=nominal,
        mean=mean,
        std=std,
        skewness=existing(skewness),
        kurtosis=existing(kurtosis),
    )
