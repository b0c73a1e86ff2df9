"""Shares of the variance, by sampling."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._core.evaluator import Evaluator, PythonEvaluator
from betapoint._core.points import Points
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.analysis.estimator import Z95
from betapoint.analysis.monte_carlo import usual_samples
from betapoint.checks import read_seed
from betapoint.errors import ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import NOTHING, Record, ResponseResult, Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, brief, table

_FEWEST = 32  # samples: with fewer, the intervals mean nothing
_WIDE = 0.1  # half of an interval


@dataclass(frozen=True, kw_only=True)
class SobolIndex(Record):
    """The share of the variance due to an input alone, and with all its interactions."""

    first: float
    total: float
    first_interval: tuple[float, float]
    total_interval: tuple[float, float]


@dataclass(frozen=True, kw_only=True, repr=False)
class SobolResult(Result):
    """`indices` is by response, then by variable, or by correlated group as "a+b"."""

    indices: Mapping[str, Mapping[str, SobolIndex]] = NOTHING

    def _tables(self) -> list[Table]:
        found = super()._tables()
        for name, indices in self.indices.items():
            rows = [
                (
                    brief(key),
                    round(v.first, 4),
                    v.first_interval,
                    round(v.total, 4),
                    v.total_interval,
                )
                for key, v in sorted(indices.items(), key=lambda pair: -pair[1].total)
            ]
            header = ("variable", "first order", "95% interval", "total", "95% interval")
            found.append(table(f"Sobol indices of {name}", header, rows))
        return found


@restartable
def sobol_indices(
    problem: Problem,
    *,
    samples: int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> SobolResult:
    """Share each response's variance among the variables, with 95% intervals (Sobol 1993).

    Each of the `samples` costs two evaluations and one for each variable (Saltelli et al. 2010).
    Correlated variables have no shares of their own, so each such group counts as one input.
    Variance speaks for the bulk of the distribution: for what drives a rare failure, use `form`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(0, 1), "b": bp.Normal(0, 2)}, responses={"y": "a + b"}
    ... )
    >>> round(bp.sobol_indices(problem).indices["y"]["b"].first, 1)
    0.8
    """
    run = Run(problem, sobol_indices, options)
    seed, groups = read_seed(seed), _groups(run)
    used, marginals = problem._model.used, run.instance.marginals
    active = {k: v for k, v in groups.items() if any(used[i] and marginals[i].scale for i in v)}
    cost = len(active) + 2
    if samples is None:
        usual = usual_samples(problem)
        samples = max(min(max(usual // cost, usual // 200), run.remaining // cost), _FEWEST)
    samples = checks.whole("samples", samples, _FEWEST)
    if samples * cost > run.remaining:
        raise ProblemError(
            f"{samples:,} samples take {samples * cost:,} evaluations, which is more than "
            f"max_evaluations = {run.budget}."
        )
    with run:
        count = len(problem.responses)
        size = min(max(2**20 // (4 * len(marginals) + count * cost) // 256, 1), 32) * 256
        chunks = ((k, min(size, samples - at)) for k, at in enumerate(range(0, samples, size)))
        run.expect(samples * cost)
        whole, parts = np.zeros((4, count)), np.zeros((3, 2, len(active), count))
        task = _Task(seed, run.instance.transform, list(active.values()))
        for more_whole, more_parts in run.chunks(task, chunks):
            whole += more_whole
            parts += more_parts
        responses, indices, status = {}, {}, "converged"
        for j, name in enumerate(problem.responses):
            kept, level, variance, _ = whole[:, j]
            if kept < samples:
                status = "invalid" if kept < 0.99 * samples else status
                run.warn(
                    f"{name} had no finite value in {samples - kept:,.0f} of {samples:,} samples. "
                    "They are left out, which biases its indices."
                )
            if kept:
                responses[name] = ResponseResult(
                    mean=float(level / kept), std=math.sqrt(variance / kept)
                )
            found = {}
            if variance:
                found = dict.fromkeys(groups, _index(np.zeros(2), np.zeros(2)))
                found |= zip(active, _indices(run, name, whole[:, j], parts[..., j]), strict=True)
            elif kept:
                run.warn(f"{name} did not vary, so it has no indices.")
            indices[name] = Frozen(found)
        return run.result(
            SobolResult,
            status=status,
            responses=Frozen(responses),
            indices=Frozen(indices),
            seed=seed,
        )


def _groups(run: Run) -> dict[str, list[int]]:
    space = run.instance.space
    linked = {i: group.members for group in space.groups for i in group.members}
    for members, _ in space.groups:
        run.warn(
            f"{listing(space.names[i] for i in members)} are correlated, so they share one index."
        )
    groups = [linked.get(i, [i]) for i in range(len(space.names))]
    return {"+".join(space.names[i] for i in members): members for members in groups}


@dataclass(frozen=True)
class _Task:
    """Sums over a chunk of pairs of points, and of the first with each group from the second."""

    seed: int
    transform: Transform
    groups: list[list[int]]

    def __call__(self, evaluator: Evaluator, chunk: tuple[int, int]) -> tuple[Array, Array]:
        def values(x: Array) -> Array:
            if not isinstance(evaluator, PythonEvaluator):
                return evaluator.values(x)
            y = evaluator.stream(x)
            evaluator.meter.invalid += int((~np.isfinite(y)).any(axis=0).sum())
            return y

        u = Points(2 * evaluator.variables, self.seed, chunk[0]).take(0, chunk[1])
        first, second = map(self.transform.to_x, np.split(u, 2))
        a, b = values(first), values(second)
        mixed = np.empty((len(self.groups), *a.shape))
        for k, members in enumerate(self.groups):
            own = first[members]
            first[members] = second[members]
            mixed[k] = values(first)
            first[members] = own
        with np.errstate(all="ignore"):
            lost = ~np.isfinite(a + b + mixed.sum(axis=0))
            a[lost] = b[lost] = mixed[:, lost] = 0
            # Only differences enter, so a large mean adds no noise. The totals are Jansen's (1999).
            change, apart = mixed - a, b - a
            variance, terms = apart**2 / 2, np.empty((2, *mixed.shape))
            terms[1] = change * change / 2
            terms[0] = change * apart - terms[1]
            whole = np.array([~lost, (a + b) / 2, variance, variance**2]).sum(axis=-1)
            products = [np.einsum("...k,...k", terms, other) for other in (terms, variance)]
            return whole, np.array([terms.sum(axis=-1), *products])


def _indices(run: Run, name: str, whole: Array, parts: Array) -> list[SobolIndex]:
    """Each index is a ratio of two means, and its error follows by the delta method."""
    kept, _, variance, squares = whole
    share = parts[0] / variance
    half = Z95 * np.sqrt((parts[1] - 2 * share * parts[2] + share**2 * squares).clip(0)) / variance
    if squares / variance**2 - 1 / kept > _WIDE**2:
        run.warn(
            f"A few samples make up much of the variance of {name}, so its intervals may be too "
            "narrow. Take more samples."
        )
    if half.max(initial=0) > _WIDE:
        run.warn(f"The indices of {name} are good only to {half.max():.2g}. Take more samples.")
    return [_index(*pair) for pair in zip(share.T, half.T, strict=True)]


def _index(share: Array, half: Array) -> SobolIndex:
    first, total = np.clip([share, share - half, share + half], 0, 1).T.tolist()
    return SobolIndex(
        first=first[0],
        total=total[0],
        first_interval=(first[1], first[2]),
        total_interval=(total[1], total[2]),
    )
