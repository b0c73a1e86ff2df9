"""What a design method minimises or maximises."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.compiler.formula import mentioned, read_formula
from betapoint.compiler.graph import Graph, plain_evaluator
from betapoint.elements import ArrayExpectedError, expanded, sizes_of, whole
from betapoint.errors import ProblemError, located, unknown
from betapoint.model.problem import Problem

_STATISTIC = re.compile(r"\b(mean|std|beta)\s*\(([^()]*)\)")
_PART = re.compile(r"\w+\s*\[[^\]]*\]")


class Objective:
    """A formula of responses and parameters, negated if it is to be maximised.

    With `statistics` it may also use mean(y), std(y) and beta(y) of a response y. Their values
    then follow the parameters, in the order of `self.statistics`. `option` is the formula's name
    in messages, if that is not minimize or maximize.
    """

    def __init__(
        self,
        problem: Problem,
        minimize: object,
        maximize: object,
        statistics: bool = False,
        option: str | None = None,
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise ProblemError("give exactly one of minimize and maximize.")
        usual, text = ("minimize", minimize) if maximize is None else ("maximize", maximize)
        self.sign = 1.0 if maximize is None else -1.0
        model = problem._model
        names = model.responses + model.parameters
        stand_ins: dict[tuple[str, int], str] = {}

        sizes = sizes_of("", names + model.variables)
        with located(option or usual):
            if not isinstance(text, str):
                raise ProblemError(
                    f"give a response's name or a formula, in quotes; got {checks.shown(text)}."
                )
            if statistics:
                text = _STATISTIC.sub(partial(_stand_in, problem, sizes, stand_ins), text)
            names += tuple(stand_ins.values())
            try:
                expression = read_formula(text, sizes).number()
            except ArrayExpectedError as error:  # it is the response behind a statistic
                behind = {name: model.responses[j] for (_, j), name in stand_ins.items()}
                error.names = tuple(behind.get(name, name) for name in error.names)
                raise
            for name in expression.inputs:
                if name in problem.variables:
                    raise ProblemError(
                        "an objective may use responses, design variables and constants, and "
                        f'"{name}" is a random variable. Put the formula among the responses.'
                    )
        self.inputs, self.statistics = expression.inputs, list(stand_ins)
        self._responses = [j for j, name in enumerate(model.responses) if name in self.inputs]
        graph = Graph()
        nodes = {name: graph.input(name) for name in names}
        root = graph.include(expression, nodes)
        self._plain = root in nodes.values()
        self._evaluator = plain_evaluator(graph.program(list(nodes.values()), [], [root]))

    def value(self, responses: Array, parameters: Array) -> float:
        return self.sign * float(self._evaluator.value(np.concatenate([responses, parameters]))[0])

    def slopes(self, responses: Array, parameters: Array, by_free: Array, free: Array) -> Array:
        """By the parameters `free`, given the responses' derivatives by them."""
        point, used = np.concatenate([responses, parameters]), self._responses
        slopes = self.sign * self._evaluator.jacobian(point, point)[0]
        return slopes[used] @ by_free[used] + slopes[len(responses) + free]

    def mean(
        self, means: Array, parameters: Array, covariance: Callable[[Sequence[int]], Array]
    ) -> float:
        """Exact for a formula that is quadratic in the responses, as a loss `(y - target)**2`."""
        mean = self.value(means, parameters)
        if self._plain or not self._responses:
            return mean
        point, used = np.concatenate([means, parameters]), self._responses
        bends = self._evaluator.hessians(point, point, [0])[0][np.ix_(used, used)]
        between = covariance(used)
        return mean + self.sign * float(bends[between != 0] @ between[between != 0]) / 2


def _stand_in(
    problem: Problem,
    sizes: dict[str, int | None],
    stand_ins: dict[tuple[str, int], str],
    match: re.Match[str],
) -> str:
    """A new name for a statistic, or a list of them for an array's. Both tables get those names.

    The mean of an array of parameters is left to the formula.
    """
    kind, inside, responses = match[1], match[2].strip(), problem._model.responses
    used = [whole(name) for name in mentioned(inside)]
    scatters = any(name in problem.responses for name in expanded(used, sizes))
    if kind == "mean" and any(map(sizes.get, used)) and not scatters:
        return match[0]
    chosen = read_formula(inside, sizes).graph.inputs if _PART.fullmatch(inside) else [inside]
    found = []
    for name in expanded(chosen, sizes):
        if name not in problem.responses:
            raise ProblemError(unknown("response", name, responses))
        if kind == "beta" and name not in problem.limits:
            raise ProblemError(f"beta({name}) needs limits on {name}.")
        unused = f"{kind}_of_{name}".replace("[", "_").replace("]", "")
        while unused in sizes:
            unused += "_"
        found.append(stand_ins.setdefault((kind, responses.index(name)), unused))
        sizes[found[-1]] = None
    if len(found) == 1 and (sizes.get(inside) or ":" in inside):
        return f"[{found[0]}, 0][:1]"  # a list has two items or more
    return f"[{', '.join(found)}]" if len(found) > 1 else found[0]


def read_target(target: object) -> float | str:
    """The value that a response should have, or the way that is better."""
    if target is None:
        raise ProblemError('target is missing. Give a number, "smaller" or "larger".')
    if isinstance(target, str):
        return checks.one_of("target", target, ("smaller", "larger"))
    return checks.number("target", target)
