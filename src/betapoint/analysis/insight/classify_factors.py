"""Sorts the inputs by whether their nominal value and their scatter matter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis import motion
from betapoint.analysis.design_point.located import Plan, locate_all
from betapoint.elements import expanded
from betapoint.errors import ProblemError, unknown
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import NOTHING, Record, Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

_USUAL_REACH = 0.1  # of a nominal value that has no design range
_KINDS = (("neutral", "variance_only"), ("adjustment", "control"))  # [nominal][scatter] matters


@dataclass(frozen=True, kw_only=True)
class Factor(Record):
    """Both effects are in units of the largest effect that one variable's scatter has."""

    kind: str
    nominal_effect: float
    scatter_effect: float


@dataclass(frozen=True, kw_only=True, repr=False)
class FactorsResult(Result):
    factors: Mapping[str, Factor] = NOTHING

    def _tables(self) -> list[Table]:
        rows = [
            (name, item.kind, f"{item.nominal_effect:.3g}", f"{item.scatter_effect:.3g}")
            for name, item in self.factors.items()
        ]
        return [table("Factors", ("factor", "kind", "nominal effect", "scatter effect"), rows)]


@restartable
def classify_factors(
    problem: Problem,
    *,
    noise: Sequence[str] = (),
    signal: Sequence[str] = (),
    threshold: float = 0.1,
    **options: Unpack[Options],
) -> FactorsResult:
    """Class each variable, and each design variable in the model, as Swan (1997) does.

    It is "control" if both its nominal value and its scatter matter, "adjustment" if only the
    first does, "variance_only" if only the second, and otherwise "neutral". Those listed in `noise`
    and `signal` keep that name. An effect matters from `threshold` times the largest scatter's.

    A nominal value is moved across its design range, or else by 10%. The effects are slopes at
    the design points, or at the medians without limits, so they can differ at another design.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(10, 1), "b": bp.Normal(10, 0.01), "c": bp.Normal(0, 1)},
    ...     responses={"y": "a + b + c"},
    ... )
    >>> [factor.kind for factor in bp.classify_factors(problem).factors.values()]
    ['control', 'adjustment', 'variance_only']
    """
    run = Run(problem, classify_factors, options)
    threshold = checks.fraction("threshold", threshold)
    model, count = problem._model, len(problem.variables)
    rows = {
        name: i
        for i, name in enumerate([*problem.variables, *problem.design])
        if i < count or model.used[i] or not run.instance.space.followers[name]
    }
    marked: dict[str, str] = {}
    for kind, names in (("noise", noise), ("signal", signal)):
        for name in expanded(checks.sequence(kind, names), model.sizes):
            if not isinstance(name, str) or name not in rows:
                raise ProblemError(f"{kind}: {unknown('factor', name, rows)}")
            if marked.setdefault(name, kind) != kind:
                raise ProblemError(f"{name} is listed as both noise and signal. Choose one.")
    with run:
        nominal, scatter = _effects(run).tolist()
        factors = {}
        for name, i in rows.items():
            kind = marked.get(name, _KINDS[nominal[i] >= threshold][scatter[i] >= threshold])
            factors[name] = Factor(kind=kind, nominal_effect=nominal[i], scatter_effect=scatter[i])
        return run.result(FactorsResult, factors=Frozen(factors))


def _places(run: Run) -> list[tuple[int, Array]]:
    """Each response that counts, with a point of normal space at which to judge it."""
    centre = np.zeros(len(run.problem.variables))
    if not run.problem._limits:
        return [(j, centre) for j in range(len(run.problem.responses))]
    places = []
    for found in locate_all(run, Plan()):
        places += [(found.limit.response, u) for u in [p.u for p in found.points] or [centre]]
        if any(point.corner for point in found.points):
            run.warn(
                f"A design point of {found.limit.name} is on a corner, where the slopes are those "
                "of one side. A factor of the other side may be classed as neutral."
            )
    return places


def _effects(run: Run) -> Array:
    """[nominal or scatter, variable then design variable], the largest over the places."""
    problem, instance, evaluator = run.problem, run.instance, run.evaluator()
    designs = len(problem.design)
    scales = motion.parameter_scales(problem, instance)
    scales[designs:] = 0
    reach = _reach(run, scales)
    found = []
    for j, u in _places(run):
        x, scale = instance.transform.at(u)
        slopes = np.r_[
            evaluator.jacobian(x, motion.variable_scales(x, scale))[j],
            evaluator.parameter_jacobian(x, scales)[j, :designs],
        ]
        with np.errstate(all="ignore"):
            effects = np.abs(slopes * [reach, np.r_[scale, np.zeros(designs)]])
            effects /= effects[1].max(initial=0)
        if np.isfinite(effects).all() and effects.size:
            found.append(effects)
        else:
            run.warn(f"{problem._model.responses[j]} has no slope by any scatter, and is left out.")
    if not found:
        raise run.failure(
            "no response has a slope by a variable with scatter, so there is nothing to compare. "
            "Use sobol_indices, which needs none.",
            "invalid" if run.meter.invalid else "not_converged",
        )
    return np.max(found, axis=0)


def _reach(run: Run, scales: Array) -> Array:
    """How far the nominal value of each variable, then of each design variable, may move."""
    instance, design = run.instance, run.problem.design
    designed, spans = np.zeros(len(instance.marginals)), np.zeros(len(design))
    for k, (name, item) in enumerate(design.items()):
        ends = item._range
        spans[k] = ends[1] - ends[0] if ends else _USUAL_REACH * abs(instance.parameters[k])
        if instance.space.followers[name]:
            moves = motion.by_parameter(instance, k, scales[k], lambda moved: moved.means)
            designed += np.abs(np.nan_to_num(moves)) * spans[k]
    # A design variable that sets only a tolerance moves a mean by no more than rounding.
    usual = _USUAL_REACH * np.abs(np.nan_to_num(instance.means))
    return np.r_[np.where(designed > 1e-7 * usual, designed, usual), spans]
