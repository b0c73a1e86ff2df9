"""What plots and reports read from a result, whichever method made it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from betapoint import checks
from betapoint.errors import ProblemError, listing
from betapoint.model.limits import response_of
from betapoint.model.problem import Problem
from betapoint.results import Result


def one_result(result: object) -> Result:
    if not isinstance(result, Result):
        raise ProblemError(f"this needs the result of a method, got {checks.shown(result)}.")
    if isinstance(result.pf, np.ndarray):
        raise ProblemError("this is a batch of results. Give one of them, as result[0].")
    return result


def several_results(results: object) -> list[Result]:
    listed = list(results) if isinstance(results, list | tuple) else [results]
    if not listed:
        raise ProblemError("give at least one result.")
    return [one_result(result) for result in listed]


def belonging(problem: object, result: Result) -> Problem:
    if not isinstance(problem, Problem):
        raise ProblemError(f"this needs the result's Problem, got {checks.shown(problem)}.")
    known = {*problem.responses, *(limit.name for limit in problem._limits)}
    if strange := [name for name in (*result.responses, *result.limits) if name not in known]:
        raise ProblemError(f"the result is of another problem: this one has no {listing(strange)}.")
    return problem


def settings(result: Result) -> dict[str, float]:
    """The parameters that a result is for: those given, and the design that it found."""
    return {**result.at, **(result.design or {})}


def evidence(result: Result) -> Result:
    """The independent check of a design if there is one, or else the result itself."""
    return result.check if result.check and result.check.pf is not None else result


def worst_first(result: Result) -> list[str]:
    """The limits that have a probability, from the likeliest to break."""
    betas = {name: item.beta for name, item in result.limits.items() if item.beta is not None}
    return sorted(betas, key=betas.__getitem__)


def with_moments(result: Result) -> list[str]:
    """The responses that scatter by a known amount, from the likeliest to break a limit."""
    names = dict.fromkeys([*map(response_of, worst_first(result)), *result.responses])
    known = {k for k, item in result.responses.items() if item.mean is not None and item.std}
    return [name for name in names if name in known]


class Shares(NamedTuple):
    """Each input's part in one response's variance, or in one limit's risk, largest first."""

    of: str
    measure: str
    parts: Mapping[str, float]


def shares(result: Result) -> dict[str, Shares]:
    """By response or by limit, with the likeliest to break first."""
    found: dict[str, Shares] = {}

    def add(name: str, measure: str, parts: Mapping[str, float | None]) -> None:
        known = [(key, part) for key, part in parts.items() if part is not None]
        if any(part for _, part in known):
            ranked = dict(sorted(known, key=lambda pair: -pair[1]))
            found.setdefault(name, Shares(name, measure, ranked))

    for name, row in getattr(result, "indices", {}).items():
        add(name, "share of variance, with interactions", {k: v.total for k, v in row.items()})
    for name, stack in getattr(result, "stacks", {}).items():
        add(name, "share of variance, by slopes", stack.shares)
    for name, row in getattr(result, "effects", {}).items():
        add(name, "share of variance, by main effects", {k: v.share for k, v in row.items()})
    for source in (evidence(result), result):
        for name in worst_first(source):
            alpha = source.limits[name].alpha or {}
            add(name, "importance at the design point", {k: a * a for k, a in alpha.items()})
    first = [key for name in worst_first(evidence(result)) for key in (name, response_of(name))]
    return {name: found[name] for name in [*first, *found] if name in found}
