"""FORM for many parameter sets in one call."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._core.batch import search_each
from betapoint._core.evaluator import Evaluator
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.analysis.design_point.planes import facing_apart
from betapoint.analysis.system import system_chance
from betapoint.elements import Sizes, spread
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError, located
from betapoint.frozen import Frozen
from betapoint.model.limits import Limit
from betapoint.model.space import Instance
from betapoint.results import LimitResult, Result, chance_of_beta, existing
from betapoint.runner.run import Run
from betapoint.tables import Table, table

# FORM at one instance, with all its fall-backs: the values for a Result.
Solve = Callable[[Instance], dict[str, Any]]
_SPOT_CHECKS = 5
_MOST_SHOWN = 6  # parameters in the table, which then fits a terminal


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BatchResult(Result):
    """Each number is a read-only array with an entry for each set, and `result[i]` is one set's.

    A set whose search failed has NaN, and its entry in `statuses` says why.
    """

    statuses: tuple[str, ...] = field(default=())

    def __len__(self) -> int:
        return len(self.statuses)

    def __getitem__(self, index: int) -> Result:
        def one(values: Any) -> Any:
            if isinstance(values, Mapping):
                return Frozen((name, float(column[index])) for name, column in values.items())
            return None if math.isnan(values[index]) else float(values[index])

        def chance(record: Any) -> dict[str, Any]:
            return {key: one(getattr(record, key)) for key in ("pf", "beta", "sigma_level")}

        def limit(item: Any) -> LimitResult:
            there = existing(item.beta[index]) is not None
            point = {key: one(getattr(item, key)) for key in ("design_point", "alpha") if there}
            return LimitResult(**chance(item), **point)

        return Result(
            method=self.method,
            status=self.statuses[index],
            limits=Frozen((name, limit(item)) for name, item in self.limits.items()),
            at=one(self.at),
            evaluated_as=self.evaluated_as,
            warnings=self.warnings,
            **chance(self),
        )

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def _headline(self) -> str:
        return f"{self.method}: {self.status}, {len(self):,} sets, {self.evaluations:,} evaluations"

    def _tables(self) -> list[Table]:
        varied = sorted(
            self.at, key=lambda name: len(self.at) > _MOST_SHOWN and not np.ptp(self.at[name])
        )
        shown = {name: self.at[name] for name in varied[:_MOST_SHOWN]}
        columns: dict[str, Any] = {**shown, "pf": self.pf, "beta": self.beta}
        rows = zip(*(column.tolist() for column in columns.values()), self.statuses, strict=True)
        return [table("Sets", (*columns, "status"), rows)]


def read_sets(at: Mapping[str, Any], sizes: Sizes) -> dict[str, Array] | None:
    """Each element's values, as columns of one length; None if there is just one value of each.

    An array's values are a row for each set.
    """
    by_element = dict(at)
    for name, rows in at.items():
        if (
            sizes.get(name)
            and checks.is_many(rows)
            and len(rows)
            and all(map(checks.is_many, rows))
        ):
            if wrong := {len(row) for row in rows} - {sizes[name]}:
                raise ProblemError(
                    f"at.{name} needs {sizes[name]} values in each row, got {min(wrong)}."
                )
            by_element[name] = list(zip(*rows, strict=True))
    at = spread("at", by_element, sizes)
    if not any(map(checks.is_many, at.values())):
        return None
    columns = {}
    for name, values in at.items():
        try:
            column = np.array(values)
        except ValueError:  # lists of unequal length inside it
            column = np.empty(0)
        if column.dtype.kind not in "fiu" or column.ndim > 1 or not column.size:
            raise ProblemError(f"at.{name} must be a number, or one list of numbers.")
        for i in np.flatnonzero(~np.isfinite(column))[:1]:
            raise ProblemError(f"at.{name}[{i}] must be finite, got {column.flat[i]}.")
        columns[name] = column.astype(float)
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    if len(set(lengths.values())) > 1:
        raise ProblemError(f"at: the lists must be equally long, got {lengths}.")
    return {name: np.resize(column, max(lengths.values())) for name, column in columns.items()}


@dataclass(frozen=True)
class _Task:
    transform: Transform
    limits: Sequence[Limit]
    followers: Array

    def __call__(self, evaluator: Evaluator, chunk: tuple[Array, Array]) -> list[Any]:
        return [
            search_each(self.transform, evaluator, limit[1:], chunk[0], self.followers, chunk[1])
            for limit in self.limits
        ]


class Batch:
    def __init__(self, run: Run, sets: Mapping[str, Array], solve: Solve) -> None:
        self._run, self._sets, self._solve = run, sets, solve
        problem = run.problem
        count = len(next(iter(sets.values())))
        self._parameters = np.tile(run.instance.parameters, (count, 1))
        for name, column in sets.items():
            self._parameters[:, problem._model.parameters.index(name)] = column
        # Over the limits and then the system: beta, and that of the pf if it is another.
        self._beta, self._overall = np.full((2, len(problem._limits) + 1, count), math.nan)
        shape = (2, len(problem._limits), count, len(problem.variables))
        self._x, self._alpha = np.full(shape, math.nan)
        self._statuses = ["converged"] * count

    def result(self, compiled: bool, check: bool) -> BatchResult:
        """`compiled` allows plain searches in the kernel, and `check` tries a few sets in full."""
        slow = np.ones(len(self._statuses), dtype=bool)
        if compiled and self._search_all():
            slow = np.isnan(self._beta[:-1]).any(axis=0)
            self._join(np.flatnonzero(~slow))
            if check and not self._spot_check(np.flatnonzero(~slow)):
                slow[:] = True
        for index in np.flatnonzero(slow).tolist():
            self._one(index)
        return self._assembled()

    def _search_all(self) -> bool:
        run = self._run
        found = run.problem._space.placements(self._parameters, run.instance)
        if found is None or not run.problem.variables:
            return False
        followers, placements = found
        model, count = run.problem._model, len(self._statuses)
        size = max(model.chunk // (64 * len(run.problem._limits)), 1)
        spans = [slice(start, start + size) for start in range(0, count, size)]
        chunks = ((self._parameters[span], placements[span]) for span in spans)
        task = _Task(run.instance.transform, run.problem._limits, followers)
        for span, limits in zip(spans, run.chunks(task, chunks), strict=True):
            for k, values in enumerate(limits):
                self._beta[k, span], self._x[k, span], self._alpha[k, span] = values
        self._overall[:] = self._beta
        return True

    def _join(self, indices: Array) -> None:
        cut_sets = self._run.problem._cut_sets
        if len(self._x) == 1:
            self._beta[-1] = self._overall[-1] = self._beta[0]
            return
        for i in indices:
            betas = self._beta[:-1, i].tolist()
            alphas = facing_apart(self._alpha[:, i], betas, self._run.problem._limits)
            beta = system_chance(betas, alphas @ alphas.T, cut_sets)["beta"]
            self._beta[-1, i] = self._overall[-1, i] = beta

    def _spot_check(self, indices: Array) -> bool:
        """Whether the full method agrees, on sets across the range of beta."""
        ranked = indices[np.argsort(self._beta[-1, indices], kind="stable")]
        for place in np.unique(
            np.linspace(0, len(ranked) - 1, _SPOT_CHECKS).round()[: len(ranked)]
        ):
            index = int(ranked[int(place)])
            plain = self._overall[:, index].copy()
            self._one(index)
            if not np.allclose(plain, self._overall[:, index], rtol=0, atol=1e-3):
                return False
        return True

    def _one(self, index: int) -> None:
        run = self._run
        self._beta[:, index] = self._overall[:, index] = math.nan
        self._x[:, index] = self._alpha[:, index] = math.nan
        try:
            with run.aside() as notes, located(f"at, set {index}"):
                found = self._solve(run.problem._space.at(self._parameters[index], run.instance))
        except BudgetSpentError:
            raise
        except ConvergenceError as error:
            self._statuses[index] = error.result.status
            return
        finally:
            for sentence in notes.values():  # the first of each kind stands for all
                kind = "".join(letter for letter in sentence if letter.isalpha())[:40]
                run.note(kind, f"In set {index}, and perhaps in others: {sentence}")
        self._beta[-1, index] = self._overall[-1, index] = found["beta"]
        for k, limit in enumerate(found["limits"].values()):
            self._beta[k, index] = self._overall[k, index] = limit.beta
            if len(limit.design_points) > 1:
                self._overall[k, index] = -normal.quantile(limit.pf)
            if limit.design_point:
                self._x[k, index] = list(limit.design_point.values())
                self._alpha[k, index] = list(limit.alpha.values())

    def _assembled(self) -> BatchResult:
        problem = self._run.problem
        pf = normal.cdfs(-self._overall)
        level = -normal.quantiles(pf / 2)
        for k, i in np.argwhere((pf < 1e-300) & np.isfinite(self._overall)):
            level[k, i] = chance_of_beta(self._overall[k, i])["sigma_level"]
        for array in (pf, level, self._beta, self._x, self._alpha, *self._sets.values()):
            array.flags.writeable = False
        chances: list[dict[str, Any]] = [
            {"pf": p, "beta": beta, "sigma_level": s}
            for p, beta, s in zip(pf, self._beta, level, strict=True)
        ]
        limits = Frozen(
            (
                limit.name,
                LimitResult(
                    **chances[k],
                    design_point=Frozen(zip(problem.variables, self._x[k].T, strict=True)),
                    alpha=Frozen(zip(problem.variables, self._alpha[k].T, strict=True)),
                ),
            )
            for k, limit in enumerate(problem._limits)
        )
        failed = len(self._statuses) - self._statuses.count("converged")
        if failed:
            self._run.warn(f"{failed:,} of the sets have no answer, and NaN in its place.")
        return self._run.result(
            BatchResult,
            status="not_converged" if failed else "converged",
            statuses=tuple(self._statuses),
            at=Frozen(self._sets),
            limits=limits,
            **chances[-1],
        )
