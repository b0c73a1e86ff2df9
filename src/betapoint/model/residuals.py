"""Compiles each state equation into its residual, which is 0 where the equation holds."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.compiler.formula import read_formula
from betapoint.compiler.graph import Expression
from betapoint.elements import Sizes, names_of
from betapoint.errors import ProblemError, located
from betapoint.model.compiled import Compiled
from betapoint.model.equations import Equations, sides
from betapoint.model.fastest import fastest_form
from betapoint.model.functions import function_call

Probes = Callable[[], dict[str, Array]]


def read_residuals(
    equations: Equations, sizes: Sizes, plain: Collection[str], probes: Probes
) -> dict[str, Expression]:
    """By place. An equation of arrays gives one for each element."""
    found: dict[str, Expression] = {}
    for place, given in equations.given.items():
        with located(place):
            each = _read(given, sizes, plain, probes)
        places = names_of(place, len(each) if len(each) > 1 else None)
        found.update(zip(places, each, strict=True))
    if len(found) != len(equations.starts):
        raise ProblemError(
            "equations: there must be one for each state, got "
            f"{len(found) - equations.stamped} for {len(equations.starts) - equations.stamped}."
        )
    return found


def _read(given: object, sizes: Sizes, plain: Collection[str], probes: Probes) -> list[Expression]:
    if isinstance(given, Expression):
        return [given]
    if isinstance(given, str):
        left, *right = texts = [text.strip() for text in sides(given)]
        formula, *_ = [read_formula(text, sizes) for text in texts]
        if right:
            formula = read_formula(f"({left}) - ({right[0]})", sizes)
        return [Expression(formula.graph, root) for root in formula.roots]
    if not callable(given):
        raise ProblemError(
            "an equation is a formula in quotes or a function that can be traced, got "
            f"{checks.shown(given)}."
        )
    call = function_call([""], given, sizes, plain)
    known = probes()
    values = with_guesses(lambda: known, dict.fromkeys(set(call.inputs) - set(known), 0.0))
    arguments = np.array([values[name] for name in call.inputs or values])[: len(call.inputs)]
    try:
        traced = fastest_form(call.sized_at(arguments), arguments, lambda _: None)[0]
    except ProblemError as error:
        raise ProblemError(str(error).removeprefix("responses.: ")) from error.__cause__
    if not isinstance(traced, Compiled):
        why = traced.obstacle or "it gave two values at one point."
        raise ProblemError(f"the function cannot be traced: {why}")
    return [Expression(traced.graph, root) for root in traced.roots]


def with_guesses(probes: Probes, starts: Mapping[str, float | str]) -> dict[str, Array]:
    """The probes, and values near its start for each state, or near 1 if that says nothing."""
    values = probes()
    shifts = np.arange(len(next(iter(values.values()), [0.0])))
    return values | {
        name: (1 if isinstance(start, str) else start or 1) * (1 + np.sin(shifts * (k + 1)) / 2)
        for k, (name, start) in enumerate(sorted(starts.items()))
    }
