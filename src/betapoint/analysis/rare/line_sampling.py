"""Line sampling along the direction of each design point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._core.lines import along
from betapoint._core.points import Points
from betapoint._core.tally import Criteria
from betapoint._types import Array
from betapoint.analysis.design_point.located import Located, insist, read_plan, survey
from betapoint.analysis.estimator import Estimator, around, read_effort, student
from betapoint.analysis.rare.regions import Target, centres, target_of
from betapoint.checks import read_seed
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run


@restartable
def line_sampling(
    problem: Problem,
    *,
    samples: int | None = None,
    rtol: float | None = None,
    starts: int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> Result:
    """Average the exact chance of failure along random lines (Koutsourelakis et al. 2004).

    The lines run towards a design point; with several, each has its own part of space. A few
    dozen lines suffice where the limit is nearly flat, in any number of dimensions, and very many
    are needed where it is not. Each line is scanned for every crossing, but a model that is
    called point by point is tried at no more than five places, and can miss a thin region.

    `samples` is the number of lines towards each design point: by default 10,000, or 100 for a
    model that is called point by point. `rtol` is as in `monte_carlo`, and `starts` as in `form`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"x": bp.Normal(6, 1)}, responses={"g": "x"}, limits={"g": {"lower": 0}}
    ... )
    >>> round(bp.line_sampling(problem, samples=10).beta, 5)
    6.0
    """
    run = Run(problem, line_sampling, options)
    run.needs_limits()
    seed, plan = read_seed(seed), read_plan(run, starts)
    effort = read_effort(run, samples, rtol, 100 if problem._model.costly else 10_000, 2)
    with run:
        located = survey(run, run.instance, plan)
        insist(run, located)
        return Lines(run, run.instance, seed, located).result(effort)


class _Fan(NamedTuple):
    """An event, and the directions in which to look for it. Each direction gets the points that
    lie further beyond its plane than beyond any other's."""

    target: Target
    directions: Array
    distances: Array
    otherwise: float  # the event's probability if there are no directions


@dataclass(frozen=True)
class _Task:
    fans: Sequence[_Fan]
    seed: int
    stream: int
    costly: bool

    def __call__(self, evaluator: Evaluator, chunk: tuple[int, int]) -> Array:
        """[sure or possible, fan, line]"""
        u = Points(evaluator.variables, self.seed, self.stream).take(*chunk)
        found = np.zeros((2, len(self.fans), chunk[1]))
        for number, (target, directions, distances, otherwise) in enumerate(self.fans):
            probe = target.probe(evaluator)
            found[:, number] = 0 if len(distances) else otherwise
            for k, (direction, distance) in enumerate(zip(directions, distances, strict=True)):
                feet = u - np.outer(direction, direction @ u)
                others = np.arange(len(distances)) != k
                lead = directions[others] @ feet - (distances[others] - distance)[:, None]
                apart = np.maximum(1 - directions[others] @ direction, 1e-12)[:, None]
                starts = (lead / apart).max(axis=0, initial=-math.inf)
                tolerance = (0.005 if self.costly else 1e-7) / max(abs(distance), 1)
                nodes = self._nodes(distance)
                found[:, number] += along(probe, feet, direction, nodes, starts, tolerance, 30)
        return found

    def _nodes(self, distance: float) -> Array:
        far = max(distance, 0)
        if self.costly:
            nodes = [min(-far, distance - 4), distance - 1, distance + 1, far + 4]
            return np.array(sorted({*nodes, 0.0} if abs(distance) > 2 else nodes))
        back = np.arange(-abs(distance) - 3, min(distance, 0) - 1.01, 1.0)
        return np.r_[back, np.linspace(min(distance, 0) - 1, far + 3, 24), far + 4.5, far + 7]


class Lines(Estimator):
    method = "line_sampling"

    def __init__(
        self, run: Run, instance: Instance, seed: int, located: Sequence[Located], stream: int = 3
    ) -> None:
        super().__init__(run, instance, seed, stream)
        self.first = 32 if run.problem._model.costly else 1024
        self._fans = [self._fan_of_limit(found) for found in located]
        if len(located) > 1:
            self._fans.append(self._fan_of_system(located))
        # Of the values' differences from the first line's: the sum, the squares and the cubes.
        self._origin = np.zeros((2, len(self._fans)))
        self._sums = np.zeros((3, 2, len(self._fans)))

    def _fan_of_limit(self, found: Located) -> _Fan:
        target = Target(self.instance.transform, Criteria([found.limit[1:]], [[0]]), np.ones(1))
        points = found.points[: None if found.margin.side > 0 else 1]
        directions = np.array([point.alpha for point in points])
        distances = np.array([point.beta for point in points])
        return _Fan(target, directions, distances, float(found.margin.side < 0))

    def _fan_of_system(self, located: Sequence[Located]) -> _Fan:
        target = target_of(self.run, self.instance, located)
        means = centres(located, self.run.problem._cut_sets)[0]
        distances = np.linalg.norm(means, axis=1)
        if (distances < 1e-9).any():  # it fails at the centre, and any one direction serves
            points = [found.points[0] for found in located if found.points]
            nearest = sorted(points, key=lambda point: abs(point.beta))[:1]
            return _Fan(target, np.array([p.alpha for p in nearest]), np.zeros(len(nearest)), 1.0)
        directions = means / distances[:, None]
        # Of planes that face the same way, the nearest serves for all.
        distinct = ~np.tril(directions @ directions.T > 0.999, -1).any(axis=1)
        return _Fan(target, directions[distinct], distances[distinct], 0.0)

    def _draw(self, count: int) -> None:
        model = self.run.problem._model
        directions = max(sum(len(fan.distances) for fan in self._fans), 1)
        size = 8 if model.costly else min(max(model.chunk // 32 // directions, 16), 256)
        if self.run.budget:
            size = min(size, max(self.run.remaining // (200 * directions), 2))
        task = _Task(self._fans, self.seed, self._streams(1), model.costly)
        chunks = ((start, min(size, count - start)) for start in range(0, count, size))
        for values in self.run.chunks(task, chunks, self.instance):
            if not self.samples:
                self._origin = values[..., 0]
            self._sums += [
                ((values - self._origin[..., None]) ** k).sum(axis=-1) for k in (1, 2, 3)
            ]
            self.samples += values.shape[-1]

    def _moments(self) -> tuple[Array, Array, Array]:
        """Means, their standard errors and their skewness. A lone limit is the system too."""
        columns = [*range(len(self.run.problem._limits)), -1]
        first, second, third = self._sums[..., columns] / self.samples
        variance = np.maximum(second - first**2, 0)
        with np.errstate(all="ignore"):
            skewness = (third - 3 * first * second + 2 * first**3) / variance**1.5
        error = np.sqrt(variance / max(self.samples - 1, 1))
        skewness = np.nan_to_num(skewness, posinf=0, neginf=0) / math.sqrt(self.samples)
        return np.maximum(self._origin[:, columns] + first, 0), error, skewness

    def estimates(self) -> Array:
        estimates: Array = self._moments()[0][1]
        return estimates

    def intervals(self) -> Array:
        means, errors, skewness = self._moments()
        # The lines' values are skewed, so the first Edgeworth term widens the interval. The
        # crossings' own tolerance is its least width.
        least = 0.002 if self.run.problem._model.costly else 1e-6
        errors = np.maximum(
            errors * (1 + 0.75 * np.abs(skewness)), least * np.minimum(means, 1 - means)
        )
        return around(means, errors, min(student(self.samples), 1e3))

    def warn(self) -> None:
        self.warn_of_invalid()
        _, _, skewness = self._moments()
        if len(self._fans[-1].distances) and (
            not self.pf or self.error > 0.5 or skewness[1, -1] > 0.7
        ):
            self.run.warn(
                "A few lines carry the whole estimate, so its interval is itself uncertain: the "
                "limit is far from flat. Use more samples, or importance_sampling."
            )
