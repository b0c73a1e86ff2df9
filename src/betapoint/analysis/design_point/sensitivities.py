"""Derivatives of FORM's answers, from its design points (Hohenbichler & Rackwitz 1986).

A design point is a minimum, so its own movement adds nothing: beta changes by the margin's change
at that point of standard normal space, over the margin's slope.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from betapoint._core import normal
from betapoint._types import Array
from betapoint.analysis import motion
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.located import Located
from betapoint.analysis.design_point.planes import chance_of_planes
from betapoint.frozen import Frozen
from betapoint.results import NOTHING, Record, Result, existing
from betapoint.runner.run import Run
from betapoint.tables import Table, table

_OVERLAP = 0.05  # of a plane's probability density, beyond which the planes' turning can matter


@dataclass(frozen=True, kw_only=True)
class Derivatives(Record):
    """By each variable's mean and std, and by each design variable and constant."""

    mean: Mapping[str, float | None]
    std: Mapping[str, float | None]
    design: Mapping[str, float | None]
    constants: Mapping[str, float | None]


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Record):
    beta: Derivatives
    pf: Derivatives


@dataclass(frozen=True, kw_only=True, repr=False)
class SensitivityResult(Result):
    """`sensitivities` has each limit, and "system" for the result's own beta and pf."""

    sensitivities: Mapping[str, Sensitivity] = NOTHING

    def _tables(self) -> list[Table]:
        beta, pf = self.sensitivities["system"].beta, self.sensitivities["system"].pf
        variables = [(k, v, beta.std[k], pf.mean[k], pf.std[k]) for k, v in beta.mean.items()]
        by_parameter = {**pf.design, **pf.constants}
        parameters = [(k, v, by_parameter[k]) for k, v in {**beta.design, **beta.constants}.items()]
        header = ("variable", "beta by mean", "beta by std", "pf by mean", "pf by std")
        return [
            *super()._tables(),
            table("Derivatives", header, variables),
            table("Derivatives by parameters", ("parameter", "of beta", "of pf"), parameters),
        ]


def sensitivities_of(run: Run, located: Sequence[Located]) -> Mapping[str, Sensitivity]:
    """For each limit, and for the system."""
    slopes = beta_slopes(run, located)
    found, first = {}, 0
    for item in located:
        own = slopes[first : first + len(item.points)]
        first += len(own)
        beta, pf = _joined(run, [item], ((0,),), own)
        found[item.limit.name] = _named(run, own[0] if len(own) else beta, pf)
        if any(point.corner or math.isinf(point.slope) for point in item.points):
            run.warn(
                f"A design point of {item.limit.name} is on a corner or a jump. The derivatives "
                "there are rough, and those by parameters of the model itself are left out."
            )
    found["system"] = _named(run, *_joined(run, located, run.problem._cut_sets, slopes))
    return Frozen(found)


def beta_slopes(run: Run, located: Sequence[Located]) -> Array:
    """[design point, means then stds then parameters] derivatives of each point's beta."""
    problem, instance = run.problem, run.instance
    count, scales = len(instance.marginals), motion.parameter_scales(problem, instance)
    points = [(item, point) for item in located for point in item.points]
    slopes = np.zeros((len(points), 2 * count + len(scales)))
    wanted = (np.arange(len(scales)) < len(problem.design)) | problem._model.compiled
    by_x = np.zeros((count, len(points)))
    for k, (item, point) in enumerate(points):
        by_x[:, k], slopes[k, 2 * count :] = _at_point(run, item, point, scales * wanted)
    u = np.reshape([point.u for _, point in points], (len(points), count)).T
    x = instance.transform.to_x_exactly(u)[0]

    def change(members: list[int] | slice, moves: Array) -> Array:
        with np.errstate(invalid="ignore"):
            still = (moves == 0) | (by_x[members] == 0)
            return np.where(still, 0, moves * by_x[members]).sum(axis=-2).T

    for i, given in enumerate(problem.variables.values()):
        slopes[:, [i, count + i]] = change(*motion.by_moments(given, instance, i, u, x))
    for k, followers in enumerate(instance.space.followers.values()):
        if followers and wanted[k]:
            moves = motion.by_parameter(
                instance, k, scales[k], lambda moved: moved.transform.to_x_exactly(u)[0]
            )
            slopes[:, 2 * count + k] += change(slice(None), moves)
    return slopes[:, : 2 * count + wanted.sum()]


def _at_point(run: Run, item: Located, point: Found, scales: Array) -> tuple[Array, Array]:
    """The margin's derivatives by the variables and by the parameters, over its slope."""
    margin, model = item.margin, run.problem._model
    x, scale = margin.transform.at(point.u)
    if point.corner or math.isinf(point.slope):
        # The model's gradient is that of one side; alpha is the right blend of them all.
        unknown = np.where(model.uses([model.responses[margin.response]]), np.nan, 0)
        by_x, moving = unknown[: len(x)], scale != 0
        by_u = margin.transform.pulled_back(scale, np.eye(len(x))[moving])
        by_x[moving] = np.linalg.solve(by_u[:, moving].T, -point.alpha[moving])
        return by_x, unknown[len(x) :]
    by_x = margin.evaluator.jacobian(x, motion.variable_scales(x, scale))[margin.response]
    direct = margin.evaluator.parameter_jacobian(x, scales)[margin.response]
    slope = margin.sign * math.hypot(*margin.transform.pulled_back(scale, by_x))
    return by_x / slope, direct / slope


def _joined(
    run: Run, limits: Sequence[Located], cut_sets: Sequence[Sequence[int]], slopes: Array
) -> tuple[Array, Array]:
    """Derivatives of the beta and the pf of several planes, which move but do not turn."""
    beta = chance_of_planes(limits, cut_sets)["beta"]
    if not math.isfinite(beta):
        return np.full(slopes.shape[1], np.nan), np.zeros(slopes.shape[1])
    planes = [point for item in limits for point in item.points]
    total = np.zeros(slopes.shape[1])
    for k, plane in enumerate(planes):
        density = math.exp(min((beta**2 - plane.beta**2) / 2, 700))  # beside the system's
        if density > 1e-12:
            decisive = 1.0 if len(planes) == 1 else _decisive(limits, cut_sets, planes, k)
            if decisive:
                total += density * decisive * slopes[k]
            if density * min(decisive, 1 - decisive) > _OVERLAP:
                run.warn(
                    "Failure regions overlap, and the derivatives of their joint pf take the "
                    "angles between the design points as fixed, so they are approximate."
                )
    return total, -total * math.exp(-(beta**2) / 2) / math.sqrt(math.tau)


def _decisive(
    limits: Sequence[Located], cut_sets: Sequence[Sequence[int]], planes: list[Found], k: int
) -> float:
    """The chance that, on plane k, crossing it is what makes the system fail."""
    given = []
    for j, other in enumerate(planes):
        cosine = float(other.alpha @ planes[k].alpha)
        across, gap = other.alpha - cosine * planes[k].alpha, other.beta - cosine * planes[k].beta
        sine = math.hypot(*across)
        if sine > 1e-6:
            given.append(other._replace(alpha=across / sine, beta=gap / sine))
        else:  # parallel; of two that are the same plane, one decides
            given.append(other._replace(beta=math.copysign(math.inf, gap or j - k)))
    betas = []
    for state in (-math.inf, math.inf):
        given[k] = planes[k]._replace(beta=state)
        rest = iter(given)
        moved = [item._replace(points=list(islice(rest, len(item.points)))) for item in limits]
        betas.append(chance_of_planes(moved, cut_sets)["beta"])
    broken, whole = betas
    if whole < 0:
        return normal.cdf(whole) - normal.cdf(broken)
    return normal.cdf(-broken) - normal.cdf(-whole)


def _named(run: Run, beta: Array, pf: Array) -> Sensitivity:
    problem = run.problem
    constants = problem.constants if problem._model.compiled else ()

    def derivatives(row: Array) -> Derivatives:
        values = map(existing, row + 0.0)
        mean, std, design, fixed = (
            Frozen(zip(names, values, strict=False))
            for names in (problem.variables, problem.variables, problem.design, constants)
        )
        return Derivatives(mean=mean, std=std, design=design, constants=fixed)

    return Sensitivity(beta=derivatives(beta), pf=derivatives(pf))
