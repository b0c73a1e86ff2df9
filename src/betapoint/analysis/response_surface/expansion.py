"""The loop: evaluate the most influential points and refit, until the estimates settle."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from betapoint._types import Array
from betapoint.analysis.from_moments import findings
from betapoint.analysis.lattice import Lattice, Levels
from betapoint.analysis.response_surface import trials
from betapoint.analysis.response_surface.aims import Aim
from betapoint.analysis.response_surface.fit import Fit
from betapoint.analysis.response_surface.records import (
    Coding,
    ResponseSurfaceResult,
    Step,
    Surface,
)
from betapoint.errors import ConvergenceError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import ResponseResult
from betapoint.runner.run import Run

_Choice = tuple[Aim, Levels, float | None]  # who chose which point, and its influence index


class Expansion:
    """The method on one instance. Making it refuses what cannot be done, and evaluates nothing.

    `moments()` does the work, as that of a `Factorial` does, and sets `status`.
    """

    def __init__(
        self, run: Run, instance: Instance, rtol: float = 0.01, stop: str = "settled"
    ) -> None:
        self._run, self._instance, self._rtol, self._stop = run, instance, rtol, stop
        self._model, self.lattice = run.problem._model, Lattice(run, instance)
        self._most_rounds = math.inf if run.budget else 100 + 20 * len(self.lattice.variables)
        self.status = "converged"
        self.fits: list[Fit] = []
        self.history: list[Step] = []
        self.points: list[Levels] = []  # those that the fits were given, in order

    def moments(self) -> tuple[list[ResponseResult], Array]:
        """Each response's moments, and the correlations between those with limits."""
        self._start()
        self._expand()
        if self.status == "converged" and self._stop != "published":
            self._try_far_points()
        self._warn()
        return self._estimates()

    def _start(self) -> None:
        self._evaluator = self._run.evaluator(self._instance)
        x, y = self._evaluate(self.lattice.axial_points())
        self._centre = x[:, 0]
        self.fits = [
            Fit(self.lattice, *pair) for pair in zip(self._model.responses, y, strict=True)
        ]
        limits = self._run.problem._limits
        limited = {limit.response for limit in limits}
        self._aims = [Aim(self.fits[limit.response], limit) for limit in limits]
        self._aims += [Aim(fit, None) for j, fit in enumerate(self.fits) if j not in limited]
        self._record(self._run.meter.evaluations)

    def _expand(self) -> None:
        run, rounds = self._run, self._most_rounds
        while unsettled := [aim for aim in self._aims if not aim.settled(self._stop, self._rtol)]:
            if not (run.remaining and rounds):
                self.status = "not_converged" if run.remaining else "max_evaluations"
                run.warn(
                    f"{listing(aim.name for aim in unsettled)} had not settled to rtol = "
                    f"{self._rtol:g} when the evaluations allowed ran out, so this is the best "
                    "estimate so far. Set a higher max_evaluations, or a looser rtol."
                )
                return
            rounds -= 1
            choices = [(aim, *aim.next_point()) for aim in unsettled]
            batch = list({choice[1].tobytes(): choice for choice in choices}.values())
            self._take(batch[: run.remaining], choices)

    def _take(self, batch: list[_Choice], choices: list[_Choice]) -> None:
        """Evaluate one round's points together, and give each to every fit."""
        before = self._run.meter.evaluations
        x, y = self._evaluate(np.array([point for _, point, _ in batch]))
        names = self.lattice.names
        for k, (chooser, point, index) in enumerate(batch):
            terms = {}
            for fit, value in zip(self.fits, y[:, k].tolist(), strict=True):
                if fit.knows(point):
                    continue
                if pair := fit.add(point, value):
                    terms[fit.name] = f"{names[pair[0]]}*{names[pair[1]]}"
                wanted = [
                    aim
                    for aim, chosen, _ in choices
                    if aim.fit is fit and (chosen == point)[fit.axes].all()
                ]
                for aim in self._aims:
                    if aim.fit is fit:
                        aim.read(own=aim in wanted, new_term=bool(pair))
            moved = np.flatnonzero(x[:, k] != self._centre)
            self._record(
                min(before + k + 1, self._run.meter.evaluations),
                point=Frozen((self._model.variables[i], float(x[i, k])) for i in moved),
                chosen_for=chooser.name,
                influence_index=index,
                cross_terms=Frozen(terms),
            )

    def _evaluate(self, points: Levels) -> tuple[Array, Array]:
        x = self.lattice.inputs(points)
        y = self._values(x)
        if not (sentence := self.lattice.without_value(x, y)):
            self.points.extend(points)
            return x, y
        self._run.warn(sentence)
        so_far = findings(self._run, *self._estimates()) | self.details() if self.fits else {}
        partial = self._run.result(ResponseSurfaceResult, status="invalid", **so_far)
        raise ConvergenceError(f"{self._run.name}: {sentence}", partial)

    def _values(self, x: Array) -> Array:
        y = self._evaluator.values(x)
        if self._model.compiled:  # calls report their own progress
            self._run.finished(x.shape[1])
        return y

    def _record(self, evaluations: int, **values: Any) -> None:
        pf = Frozen((aim.name, aim.pf) for aim in self._aims if aim.limit)
        responses = Frozen((fit.name, fit.moments) for fit in self.fits)
        self.history.append(Step(evaluations=evaluations, pf=pf, responses=responses, **values))

    def _try_far_points(self) -> None:
        """Estimates also settle when the points chosen are blind to what the surface lacks."""
        run, chosen = self._run, trials.choose(self._aims)
        points = {point.tobytes(): point for trial in chosen for point in trial.points}
        if len(points) > run.remaining:
            self.status = "max_evaluations"
            run.warn("max_evaluations left no room to try the surface far from its points.")
            return
        if not points:
            return
        y = self._values(self.lattice.inputs(np.array(list(points.values()))))
        column = {key: k for k, key in enumerate(points)}
        tried = [
            (trial, y[self.fits.index(trial.fit), [column[p.tobytes()] for p in trial.points]])
            for trial in chosen
        ]
        self._fit_all_pairs({t.fit for t, values in tried if t.miss(values) > t.allowed})
        for trial, values in tried:
            if not trial.fit.complete and (sentence := trial.complaint(values)):
                self.status = "not_converged" if self.status == "converged" else self.status
                run.note(f"surface {trial.fit.name}", sentence)

    def _fit_all_pairs(self, fits: Collection[Fit]) -> None:
        """Give these every cross term, if that is affordable, and let them settle again."""
        aims = {aim.fit: aim for aim in reversed(self._aims) if aim.fit in fits}
        batch: dict[bytes, _Choice] = {
            point.tobytes(): (aim, point, None)
            for fit, aim in aims.items()
            for point in trials.pair_points(fit)
        }
        if 0 < len(batch) <= min(self._run.remaining, self._most_rounds):
            self._take(list(batch.values()), [])
            self._expand()

    def _warn(self) -> None:
        self.lattice.warn_of_responses(self._run, [fit.moments for fit in self.fits])
        if names := [aim.name for aim in self._aims if aim.beyond_curve]:
            self._run.warn(
                f"{listing(names)}: pf is exactly 0 or 1 only because the Pearson curve ends "
                "before the limit. Check with monte_carlo."
            )

    def _estimates(self) -> tuple[list[ResponseResult], Array]:
        return estimates(self.fits, self._run.problem)

    def details(self) -> dict[str, Any]:
        """The values that a ResponseSurfaceResult has beyond `findings`."""
        surface = Frozen((fit.name, self._surface(fit)) for fit in self.fits)
        return {"surface": surface, "history": tuple(self.history)}

    def _surface(self, fit: Fit) -> Surface:
        names = [self.lattice.names[axis] for axis in fit.axes]
        terms = ["1", *names, *(f"{name}^2" for name in names)]
        terms += [f"{names[i]}*{names[j]}" for i, j in fit.pairs]
        ends = np.sort(self.lattice.levels[fit.axes])[:, ::2].tolist()
        return Surface(
            coefficients=Frozen(zip(terms, np.hstack(fit.coded()).tolist(), strict=True)),
            coding=Frozen(
                (name, Coding(centre=(low + high) / 2, half_width=(high - low) / 2))
                for name, (low, high) in zip(names, ends, strict=True)
            ),
        )


def estimates(fits: Sequence[Fit], problem: Problem) -> tuple[list[ResponseResult], Array]:
    """Each response's moments, and the correlations between those with limits."""
    limited = sorted({limit.response for limit in problem._limits})
    correlation = np.eye(len(fits))
    if len(limited) > 1:
        parts = [fits[j].parts() for j in limited]
        products = np.array(
            [[sum(a[key] @ b[key] for key in a if key in b) for a in parts] for b in parts],
            dtype=float,
        )
        norms = np.sqrt(products.diagonal()).clip(1e-100)
        correlation[np.ix_(limited, limited)] = (products / norms / norms[:, None]).clip(-1, 1)
    return [fit.moments for fit in fits], correlation
