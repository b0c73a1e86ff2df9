"""Starts a method afresh when a call's outputs are not as assumed. See `betapoint.outputs`."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from betapoint import checks
from betapoint.elements import ArrayExpectedError
from betapoint.errors import ProblemError
from betapoint.model.limits import response_of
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
            options["seed"] = checks.read_seed(None)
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
                    problem._ask(_as_about_arrays(error, options))
                if problem._model is model:
                    raise
            else:
                if problem._model is model:  # or another thread changed it under this run
                    return result

    return cast(M, wrapper)


def _as_about_arrays(error: ProblemError, options: Mapping[str, Any]) -> ArrayExpectedError:
    """A refused option takes a response for an array if it names an element, or gives it a list."""
    if isinstance(error, ArrayExpectedError):
        return error
    tables = [option for option in options.values() if isinstance(option, Mapping)]
    listed = [str(key) for table in tables for key in table if checks.is_many(table[key])]
    indexed = re.findall(r'unknown \w+ "(\w+)\[', str(error))
    return ArrayExpectedError(str(error), [*indexed, *map(response_of, listed)])
