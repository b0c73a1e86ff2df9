"""Starts a method afresh when a call's outputs are not as assumed. See `betapoint.outputs`."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from betapoint.checks import read_seed
from betapoint.elements import ArrayExpectedError
from betapoint.errors import ProblemError
from betapoint.model.problem import Problem
from betapoint.outputs import OutputsLearned
from betapoint.runner.run import AFRESH

M = TypeVar("M", bound=Callable[..., Any])


def restartable(method: M) -> M:
    """For every function that evaluates a problem, its first argument."""

    @wraps(method)
    def wrapper(problem: Problem, *more: Any, **options: Any) -> Any:
        if not (isinstance(problem, Problem) and problem._model.unsized):
            return method(problem, *more, **options)
        if options.get("seed", 0) is None:  # both starts must draw the same points
            options["seed"] = read_seed(None)
        while True:
            model = problem._model
            try:
                result = method(problem, *more, **options)
            except OutputsLearned as learned:
                problem._expand(learned)
                if before := options.get(AFRESH):
                    learned.earlier = before.earlier | learned.earlier
                options[AFRESH] = learned
                if learned.watch:
                    options["cancel"] = learned.watch
            except Exception as error:
                if problem._model is model and isinstance(error, ProblemError):
                    problem._ask(_used_as_arrays(error))
                if problem._model is model:
                    raise
            else:
                if problem._model is model:  # or another thread changed it under this run
                    return result

    return cast(M, wrapper)


def _used_as_arrays(error: ProblemError) -> list[str]:
    """The names that an option, which was refused, takes for arrays."""
    if isinstance(error, ArrayExpectedError):
        return list(error.names)
    return re.findall(r'unknown \w+ "(\w+)\[', str(error))
