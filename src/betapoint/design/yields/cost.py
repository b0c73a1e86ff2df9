"""What a design costs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.taylor import needs_moments
from betapoint.compiler.formula import read_formula
from betapoint.design.nominal import nominal_slopes, nominal_values
from betapoint.design.objective import Objective
from betapoint.elements import common_size, listed, names_of, picked
from betapoint.errors import ProblemError, located, unknown
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.runner.run import Run

# Each model's own parameter, and its formula. Both also have `factor` and an optional `fixed`.
_MODELS = {"power": ("exponent", "{t}**(-{p!r})"), "exponential": ("rate", "exp(-{p!r}*{t})")}


class Cost:
    """A formula, or a table with a term for each of some design variables."""

    def __init__(self, run: Run, given: object) -> None:
        self._run, problem = run, run.problem
        self._terms: dict[str, Objective] = {}
        if isinstance(given, Mapping):
            if not given:
                raise ProblemError("cost: the table is empty. Give a term for each tolerance.")
            texts = _terms(problem, given)
            self._terms = {k: _compiled(problem, f"cost.{k}", text) for k, text in texts.items()}
            given = " + ".join(f"({text})" for text in texts.values())
        self.formula = _compiled(problem, "cost", given)
        responses = [name for name in self.formula.inputs if name in problem.responses]
        self._calls, means = bool(responses), run.instance.means
        if not np.isfinite(means[problem._model.uses(responses)[: len(means)]]).all():
            needs_moments(run, 1)

    def _responses(self, instance: Instance) -> Array:
        """With the variables at their means. The model is left alone if the cost uses none."""
        if self._calls:
            return nominal_values(self._run, instance)
        return np.zeros(len(self._run.problem.responses))

    def value(self, instance: Instance) -> float:
        return self.formula.value(self._responses(instance), instance.parameters)

    def slopes(self, instance: Instance, free: Array, scale: Array) -> Array:
        y = self._responses(instance)
        by_free = np.zeros((len(y), len(free)))
        if self._calls:
            by_free = nominal_slopes(self._run.evaluator(instance), instance, free, scale)
        return self.formula.slopes(y, instance.parameters, by_free, free)

    def terms(self, instance: Instance) -> Mapping[str, float]:
        y = self._responses(instance)
        return Frozen((k, term.value(y, instance.parameters)) for k, term in self._terms.items())


def _compiled(problem: Problem, place: str, text: object) -> Objective:
    if not isinstance(text, str):
        raise ProblemError(
            f"{place} must be a formula or a table by design variable, got {checks.shown(text)}."
        )
    return Objective(problem, text, None, option=place)


def _terms(problem: Problem, given: Mapping[str, object]) -> dict[str, str]:
    """By element, but for a formula that gives a whole array one cost."""
    texts, sizes = {}, problem._model.sizes
    for name, term in given.items():
        size = sizes.get(name) if f"{name}[0]" in problem.design else None
        if size is None:
            texts[name] = _term(problem, name, term)
            continue
        each: list[object]
        with located(f"cost.{name}"):
            if isinstance(term, Mapping):  # a model's numbers may be lists
                lists = {k: listed(k, v) for k, v in term.items() if checks.is_many(v)}
                common_size(lists, size)
                each = [{**term, **picked(lists, i)} for i in range(size)]
            elif not isinstance(term, str):
                each = [term] * size
            elif (count := read_formula(term, sizes).size) is None:
                texts[name] = term
                continue
            elif count == size:
                each = [f"({term})[{i}]" for i in range(size)]
            else:
                raise ProblemError(f"the formula gives {count} costs for {size} elements.")
        for item, one in zip(names_of(name, size), each, strict=True):
            texts[item] = _term(problem, item, given.get(item, one))
    return texts


def _term(problem: Problem, name: str, term: object) -> str:
    """One design variable's cost, as a formula."""
    if name not in problem.design:
        raise ProblemError(f"cost: {unknown('design variable', name, problem.design)}")
    place = f"cost.{name}"
    if isinstance(term, str):
        return term
    if isinstance(term, Mapping):
        with located(place):
            own, shape = _MODELS[checks.one_of("model", term.get("model"), _MODELS)]
        checks.table(place, term, ("model", "fixed", "factor", own))
        for key in ("factor", own):
            if key not in term:
                raise ProblemError(f'{place}: the {term["model"]} model needs "{key}".')
        fixed = checks.number(f"{place}.fixed", term.get("fixed", 0))
        factor, p = (checks.positive(f"{place}.{key}", term[key]) for key in ("factor", own))
        return f"{fixed!r} + {factor!r}*{shape.format(t=name, p=p)}"
    choices = problem.design[name].choices
    if not choices:
        raise ProblemError(
            f"{place} must be a formula or a table with a model, got {checks.shown(term)}. "
            "A list of prices is for a design variable with choices."
        )
    prices = [checks.number(place, price) for price in checks.sequence(place, term)]
    if len(prices) != len(choices):
        raise ProblemError(
            f"{place} needs a price for each of the {len(choices)} choices, got {len(prices)}."
        )
    # A value that is not among the choices has no price.
    branches = "".join(
        f"where({name} == {c!r}, {p!r}, " for c, p in zip(choices, prices, strict=True)
    )
    return branches + "sqrt(-1)" + ")" * len(prices)
