"""A growing table of a problem's runs, with a surrogate for each of some responses."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.errors import BudgetSpentError, ProblemError
from betapoint.model.called import CalledEvaluator
from betapoint.model.space import Instance
from betapoint.runner.run import Run
from betapoint.solver.call import SolverCall
from betapoint.surrogate.base import Surrogate
from betapoint.surrogate.runs import Runs, hull, hypercube, spread_out

MOST_INPUTS = 30
MOST_RUNS = 1000  # beyond which refitting takes too long


def scatter_box(instance: Instance, reach: float) -> Array:
    """The ends of each variable, `reach` out in standard normal space, and of each parameter."""
    alone = Transform([marginal.placement for marginal in instance.marginals])
    ends = alone.to_x(np.tile([-reach, reach], (len(instance.marginals), 1)))
    return np.vstack([ends, np.tile(instance.parameters[:, None], 2)])


def design_box(run: Run, reach: float) -> Array:
    """`scatter_box` over the whole range of the design variables that `at` leaves free."""
    problem, start = run.problem, run.instance.parameters
    ranges = {}
    for i, (name, item) in enumerate(problem.design.items()):
        moves = problem._space.followers[name] or problem._model.used[len(problem.variables) + i]
        if name in run.at or not moves:
            continue
        if item._range is None:
            raise ProblemError(
                f"design.{name}: a surrogate is fitted over its range, so give it lower and upper, "
                "or fix it with at."
            )
        ranges[i] = item._range
    ends = np.array(list(ranges.values()), dtype=float).reshape(-1, 2)
    corners = np.array(list(product(*ends[:6])))
    others = np.random.default_rng(0).integers(2, size=(len(corners), len(ends[6:])))
    boxes = [scatter_box(run.instance, reach)]
    for corner in np.c_[corners, np.where(others, ends[6:, 1], ends[6:, 0])]:
        parameters = start.copy()
        parameters[list(ranges)] = corner
        try:
            boxes.append(scatter_box(problem._space.at(parameters, run.instance), reach))
        except ProblemError:  # no distribution exists at this corner, but its parameters count
            boxes.append(np.r_[boxes[0][: len(problem.variables), 0], parameters][:, None])
    return hull(np.hstack(boxes))


def worth_fitting(run: Run) -> list[str]:
    """The responses that are called for. Formulas of them stay exact."""
    model = run.problem._model
    called = {name for stage in model.stages for name in stage.call.outputs}
    count = len(model.variables)
    chosen = [name for name in model.responses if name in called]
    return (
        chosen
        or [name for name in model.responses if model.uses([name])[:count].any()]
        or list(model.responses)
    )


class Campaign:
    """A point is a column of all the variables and then all the parameters. Making a campaign
    evaluates nothing."""

    def __init__(
        self, run: Run, responses: Sequence[str], box: Array, kind: type[Surrogate]
    ) -> None:
        model = run.problem._model
        self.run, self.box, self._kind, self.responses = run, box, kind, list(responses)
        self.rows = [model.responses.index(name) for name in responses]
        self.active = np.flatnonzero(model.uses(responses) & (box[:, 0] < box[:, 1]))
        if len(self.active) > MOST_INPUTS:
            raise ProblemError(
                f"a surrogate serves up to {MOST_INPUTS} inputs that vary, got {len(self.active)}. "
                "Fix those that matter least, or use a method without one."
            )
        self.inputs: dict[str, Array] = {}
        for name in responses:
            own = self.active[model.uses([name])[self.active]]
            self.inputs[name] = own if len(own) else self.active
        self.x, self.y = np.empty((len(box), 0)), np.empty((len(model.responses), 0))
        self.fits: dict[str, Surrogate] = {}
        # The fewest points to run together: enough to keep a solver's workers busy.
        solvers = [call.solver for _, call in model.stages if isinstance(call, SolverCall)]
        self.batch = max((solver.workers for solver in solvers), default=1)

    @property
    def count(self) -> int:
        return int(self.x.shape[1])

    @property
    def room(self) -> int:
        return min(self.run.remaining, MOST_RUNS - self.count)

    def add(self, x: Array) -> Array:
        """Run these points as one batch, and fit again. Returns all the responses' values."""
        evaluator = self.run.evaluator()
        if isinstance(evaluator, CalledEvaluator):
            y = evaluator.at_inputs(x)
        else:
            model, run, split = self.run.problem._model, self.run, evaluator.variables
            y = np.column_stack(
                [
                    model.evaluator(point[split:].copy(), run.meter, run.memory, run).value(
                        point[:split].copy()
                    )
                    for point in x.T
                ]
            )
            run.finished(x.shape[1])
        self.x, self.y = np.c_[self.x, x], np.c_[self.y, y]
        for name, values in zip(self.responses, self.y[self.rows], strict=True):
            self._fit(name, values)
        return y

    def _fit(self, name: str, values: Array) -> None:
        model, valid, own = self.run.problem._model, np.isfinite(values), self.inputs[name]
        if valid.sum() < 2:
            raise self.run.failure(
                f"{name} had a finite value at {valid.sum()} of {self.count} points, which is too "
                "few to fit a surrogate to.",
                "invalid",
            )
        names = tuple((model.variables + model.parameters)[i] for i in own)
        x = self.x[own][:, valid]
        runs = Runs(names, x, values[valid], hull(np.c_[self.box[own], x]))
        self.fits[name] = self._kind._of(runs, self.fits.get(name))

    def doubt(self, x: Array) -> Array:
        """Larger where a run would tell more of some response."""
        fits = self.fits.items()
        return np.asarray(
            np.max([f._doubt(f._runs.scaled(x[self.inputs[k]])) for k, f in fits], axis=0)
        )

    def _placed(self, z: Array) -> Array:
        """Points from the active inputs' places between -1 and 1, on each variable's choices."""
        problem = self.run.problem
        x = np.repeat(self.box.mean(axis=1)[:, None], z.shape[1], axis=1)
        x[self.active] += z * np.diff(self.box[self.active]) / 2
        for i, item in enumerate(problem.design.values(), len(problem.variables)):
            if item.choices and i in self.active:
                choices = np.array(item.choices)
                x[i] = choices[np.abs(x[i] - choices[:, None]).argmin(axis=0)]
        return np.asarray(x.clip(self.box[:, :1], self.box[:, 1:]))

    def scaled(self, x: Array) -> Array:
        lower, upper = self.box[self.active].T[:, :, None]
        return np.asarray(2 * (x[self.active] - lower) / (upper - lower) - 1)

    def needs_room(self, count: int) -> None:
        if self.room < count:
            raise BudgetSpentError(
                f"max_evaluations = {self.run.budget} is too few: a surrogate of "
                f"{len(self.active)} inputs needs at least {count} to start."
            )

    def fill(self, count: int, random: np.random.Generator) -> None:
        """The first runs: a Latin hypercube over the box."""
        self.needs_room(len(self.active) + 2)
        self.add(self._placed(hypercube(len(self.active), min(count, self.run.remaining), random)))

    @property
    def error(self) -> float:
        """The worst relative RMSE on points left out."""
        return max(fit.validate().relative_rmse or 0.0 for fit in self.fits.values())

    def explore(self, rtol: float, most: int, random: np.random.Generator) -> None:
        """Add runs where it knows least, until `error` is within `rtol` or there are `most`."""
        while self.error > rtol and (room := min(most - self.count, self.room)) > 0:
            x = self._placed(random.uniform(-1.05, 1.05, (len(self.active), 2048)))
            count = min(max(self.batch, self.count // 10), room)
            chosen = spread_out(self.scaled(x), self.doubt(x), self.scaled(self.x), count)
            if not chosen:
                return
            self.add(x[:, chosen])

    def warn_of_invalid(self) -> None:
        invalid = int((~np.isfinite(self.y[self.rows])).any(axis=0).sum())
        if invalid:
            self.run.warn(
                f"The model had no finite value at {invalid} of {self.count} points. The surrogate "
                "was fitted to the rest, and does not show where the model gives out."
            )
