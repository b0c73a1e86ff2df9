"""A study's runs: checked first, all of them, and then made one by one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from betapoint import checks
from betapoint.errors import ConvergenceError, ProblemError, located
from betapoint.model.problem import Problem
from betapoint.results import Result
from betapoint.runner.run import check_options
from betapoint.study.exports import methods
from betapoint.study.file import Study


@dataclass(frozen=True)
class PlannedRun:
    number: int
    method: Callable[..., Result]
    problem: Problem
    options: Mapping[str, Any]
    executor: Any = None

    def make(self, progress: bool) -> Result:
        """The result. If the method gave up it is the partial one, and its status says so."""
        try:
            with located(f"run {self.number}"):
                shared = {"progress": progress, "executor": self.executor}
                return self.method(self.problem, **{**shared, **self.options})
        except ConvergenceError as error:
            partial: Result = error.result or Result(method=self.method.__name__)
            if partial.status == "converged":
                partial = replace(partial, status="failed")
            if not any(warning in str(error) for warning in partial.warnings):
                partial = replace(partial, warnings=(*partial.warnings, str(error)))
            return partial


def plan(study: Study) -> list[PlannedRun]:
    """Refuses what any of the methods would, without evaluating the model."""
    known = methods()
    planned = []
    for number, entry in enumerate(study.runs or [{"method": "analyze"}], 1):
        with located(f"run {number}"):
            options = dict(entry)
            if "method" not in options:
                raise ProblemError('"method" is missing. Add one, as method = "monte_carlo".')
            method = known[checks.one_of("method", options.pop("method"), known)]
            check_options(method, study.problem, options)
        planned.append(PlannedRun(number, method, study.problem, options))
    return planned
