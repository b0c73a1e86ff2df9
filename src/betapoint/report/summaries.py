"""Tables about a whole study, rather than one result."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

from betapoint.elements import expanded, split, whole
from betapoint.model.measured import Measured
from betapoint.model.problem import Problem
from betapoint.results import LimitResult, ResponseResult, Result
from betapoint.study.runs import PlannedRun
from betapoint.tables import MOST_ROWS, Table, merged, table


def _written(value: object) -> str:
    """A value as a study file has it."""
    if isinstance(value, Mapping):
        return f"{{ {_assignments(value)} }}"
    return json.dumps(value, ensure_ascii=False, default=str).removesuffix(".0")


def _assignments(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {_written(value)}" for key, value in values.items())


def heading(run: PlannedRun) -> str:
    options = f" ({_assignments(run.options)})" if run.options else ""
    return f"Run {run.number}: {run.method.__name__}{options}"


def inputs(
    problem: Problem, at: Mapping[str, float] | None = None, most: int = MOST_ROWS
) -> list[Table]:
    """The problem as it was understood, at the design's start unless `at` says otherwise."""
    variables = [
        (name, item.family, marginal.mean, marginal.std)
        for (name, item), marginal in zip(
            problem.variables.items(), problem._at(at).marginals, strict=True
        )
    ]
    design = [
        (name, item.start, item.lower, item.upper, ", ".join(map(_written, item.choices or ())))
        for name, item in problem.design.items()
    ]
    limits = [(name, item.lower, item.upper) for name, item in problem.limits.items()]
    fits = [
        (name, len(item._values), curve.family, *measures, "poor" if poor else "acceptable")
        for name, item in problem.variables.items()
        if isinstance(item, Measured)
        and not (split(name)[1] and item is problem.variables[f"{whole(name)}[0]"])
        for curve, *measures, poor in item._fits
    ]
    judged = ("variable", "values", "curve", "Anderson-Darling", "CDF miss", "fit")
    return [
        table("Variables", ("variable", "distribution", "mean", "std"), merged(variables), most),
        table("Fits to measurements (the first of each is used)", judged, fits, most),
        table("Design", ("variable", "start", "lower", "upper", "choices"), merged(design), most),
        table("Limits", ("response", "lower", "upper"), merged(limits), most),
    ]


def comparison(made: Sequence[tuple[PlannedRun, Result]]) -> Table | None:
    """The analyses side by side, if there are several. Design runs answer another question."""
    analyses = [pair for pair in made if pair[1].design is None]
    if len(analyses) < 2:
        return None
    named = [name for run, _ in analyses for name in run.options.get("at", {})]
    # A long array would leave no room for the answers.
    moved = list(dict.fromkeys(expanded(named, made[0][0].problem._model.sizes)))[: MOST_ROWS // 2]
    columns = [_column(run, result, moved) for run, result in analyses]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [
        (label, *(column.get((rank, label)) for column in columns))
        for rank, label in sorted(names, key=lambda name: name[0])
    ]
    header = ("run", *(f"{run.number}: {result.method}" for run, result in analyses))
    return table("Comparison", header, [row for row in rows if set(row[1:]) != {None}])


def _column(run: PlannedRun, result: Result, moved: list[str]) -> dict[tuple[int, str], object]:
    """One run's entries, each under the rank of its group of rows and its label."""
    values = run.problem._at(run.options.get("at")).parameters.tolist()
    at = dict(zip(run.problem._model.parameters, values, strict=True))
    found: dict[tuple[int, str], object] = {(0, name): at[name] for name in moved}
    overall = {
        "status": result.status,
        "warnings": len(result.warnings) or None,
        "evaluations": result.evaluations,
        "pf": result.pf,
        "95% interval": result.pf_interval,
        "beta": result.beta,
        "sigma level": result.sigma_level,
    }
    found |= {(1, label): value for label, value in overall.items()}
    if len(run.problem._limits) > 1:
        for limit in run.problem._limits:
            found[2, f"pf of {limit.name}"] = result.limits.get(limit.name, LimitResult()).pf
    for name in run.problem.responses:
        moments = result.responses.get(name, ResponseResult())
        found |= {(3, f"mean of {name}"): moments.mean, (3, f"std of {name}"): moments.std}
    return found
