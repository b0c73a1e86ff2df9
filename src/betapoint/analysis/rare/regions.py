"""Where the system fails, as far as its limits' design points show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from betapoint._core import normal
from betapoint._core.evaluator import Evaluator
from betapoint._core.points import Points
from betapoint._core.probe import Probe
from betapoint._core.tally import Criteria
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.analysis.design_point.corners import project
from betapoint.analysis.design_point.located import Located
from betapoint.model.space import Instance
from betapoint.runner.run import Run

_MOST_REGIONS = 256


@dataclass(frozen=True)
class Target:
    """What a task needs to make a Probe, on any thread or machine."""

    transform: Transform
    criteria: Criteria
    scales: Array

    def probe(self, evaluator: Evaluator) -> Probe:
        return Probe(self.transform, evaluator, self.criteria, self.scales)


def target_of(run: Run, instance: Instance, located: Sequence[Located] = ()) -> Target:
    """Scales each margin to about its distance from the limit in u, so that they compare."""
    problem = run.problem
    target = Target(instance.transform, problem._criteria, np.ones(len(problem._limits)))
    if len({limit.response for limit in problem._limits}) == 1:
        return target
    if located and all(found.points and found.points[0].slope < math.inf for found in located):
        spreads = np.array([_spread(found) for found in located])
    else:
        u = Points(instance.transform.size, 0, 8).take(0, 16 if problem._model.costly else 256)
        margins = target.probe(run.evaluator(instance)).margins(u)[:-1]
        finite = [row[np.isfinite(row)] for row in margins]
        spreads = np.array([(row.std() or abs(row[0])) if row.size else 1.0 for row in finite])
    return Target(target.transform, target.criteria, 1 / np.where(spreads > 0, spreads, 1))


def _spread(found: Located) -> float:
    point = found.points[0]
    return abs(found.margin.centre / point.beta) if abs(point.beta) > 0.5 else point.slope


def centres(located: Sequence[Located], cut_sets: Sequence[Sequence[int]]) -> tuple[Array, Array]:
    """The likeliest point of each way for the system to fail, as rows, and its share of them all.

    Where several limits must break together, it is the nearest point beyond all their planes.
    """
    size = located[0].margin.size
    found = []
    for cut in cut_sets:
        # A limit that is broken at the centre binds through its nearest plane at most.
        choices = [
            located[k].points[: None if located[k].margin.side > 0 else 1]
            for k in cut
            if located[k].points or located[k].margin.side > 0
        ]
        for points in islice(product(*choices), _MOST_REGIONS):
            if len(points) > 1:
                normals = -np.array([point.alpha for point in points])
                joint = project(np.zeros(size), normals, np.array([p.beta for p in points]))
                found += [joint[0]] if joint else []
            else:
                found.append(points[0].u if points and points[0].beta > 0 else np.zeros(size))
    if not found:
        return np.empty((0, size)), np.empty(0)
    logs = np.array([normal.log_cdf(-math.hypot(*u)) for u in found])
    order = np.argsort(-logs, kind="stable")[:_MOST_REGIONS]
    order = order[logs[order] > logs.max() - math.log(1e5)]
    shares = np.exp(logs[order] - logs.max())
    return np.array(found)[order], shares / shares.sum()
