"""The full searches that start the performance measure off, and verify where it ends."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from betapoint._core.margin import Margin
from betapoint._core.points import Points
from betapoint._types import Array
from betapoint.analysis.design_point.extreme import extreme
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.located import Located, Plan, horizon_of, locate
from betapoint.design.rbdo.measures import Watched
from betapoint.design.scatter import scattered_limits
from betapoint.model.space import Instance
from betapoint.runner.run import Run

_SCATTERED = 256  # directions that a thorough look adds to the axes
_MOST_AXES = 50
_APART = 0.9  # the cosine below which a direction is another one


class Survey:
    """Searches on one design. `radii` has the target of each limit, or NaN."""

    def __init__(self, run: Run, instance: Instance, radii: Array) -> None:
        self._run, self._instance, self._radii = run, instance, radii
        self._evaluator = run.evaluator(instance)
        self._scattered = scattered_limits(run.problem, instance)
        self._margins = [
            Margin(instance.transform, self._evaluator, *limit[1:]) for limit in run.problem._limits
        ]

    def worst(self, limit: int, start: Array | None = None) -> tuple[float, Watched]:
        """The least margin near `start`, in betas, and where it is."""
        margin, radius = self._margins[limit], self._radii[limit]
        reach = radius if self._scattered[limit] else 0.0
        found = extreme(margin, self._run.problem._model, reach, Plan(1, None, start))
        u = found.u
        if not (u.any() and np.isfinite(u).all()):
            u = np.ones(len(u)) if start is None else start
        slope = found.slope if 0 < found.slope < math.inf else abs(found.margin)
        slope = slope if 0 < slope < math.inf else 1.0
        return found.margin / slope, Watched(limit, u * (radius / math.hypot(*u)), slope)

    def elsewhere(self, known: Sequence[Watched], thorough: bool) -> list[tuple[float, Watched]]:
        """As `worst`, from the most promising other directions."""
        transform, found = self._instance.transform, []
        axes = np.eye(transform.size if transform.size <= _MOST_AXES else 0, transform.size).T
        used = self._run.problem._model.used[: transform.size] | transform.correlated
        directions = np.c_[axes, -axes, Points(transform.size, 0, 3).take(0, _SCATTERED * thorough)]
        directions = directions * used[:, None]
        directions = directions[:, directions.any(axis=0)]
        directions /= np.linalg.norm(directions, axis=0)
        for radius in {self._radii[point.limit] for point in known}:
            y = self._evaluator.values(transform.to_x(directions * radius))
            for k in np.flatnonzero(self._radii == radius).tolist():
                limit, centre = self._run.problem._limits[k], self._margins[k].centre
                own = np.array([point.u for point in known if point.limit == k]) / radius
                margins = limit.sign * (y[limit.response] - limit.bound)
                cosines = (own @ directions).max(axis=0)
                # A plane through a known point would leave about this much of the centre's margin.
                fallen = centre * (1 - cosines) - margins
                odd = (cosines < _APART) & (margins < centre) & (fallen > 0.2 * abs(centre))
                odd = np.flatnonzero(odd | (margins <= 0))
                for _ in range(3 if thorough else 1):
                    if len(odd):
                        start = directions[:, odd[margins[odd].argmin()]].copy()
                        found.append(self.worst(k, start * radius))
                        odd = odd[start @ directions[:, odd] < 0.5]
        return found

    def located(self, limit: int, starts: Sequence[Array]) -> Located:
        """The design points that searches from the centre and from `starts` lead to."""
        run, margin = self._run, self._margins[limit]
        side = run.problem._limits[limit]
        if math.isnan(self._radii[limit]):
            return Located(side, margin, [], 0)
        horizon = horizon_of(np.nanmax(self._radii))
        tried = [locate(run, margin, side, Plan(1), horizon)]
        for start in starts:
            if tried[0].trouble or _new(start, [p for found in tried for p in found.points]):
                tried.append(locate(run, margin, side, Plan(1, None, start), horizon))
        settled = [found for found in tried if not found.trouble]
        points: list[Found] = []
        for point in sorted((p for one in settled for p in one.points), key=lambda p: abs(p.beta)):
            points += [point] if _new(point.alpha, points) else []
        if not settled:
            return tried[0]
        return settled[0]._replace(points=points, clear=math.inf) if points else settled[0]


def _new(u: Array, points: Sequence[Found]) -> bool:
    return all(point.alpha @ u < 0.99 * math.hypot(*u) for point in points)
