"""A response's whole distribution, by a sweep of design points."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._core.margin import Margin
from betapoint._types import Array
from betapoint.analysis.design_point import planes
from betapoint.analysis.design_point.extreme import extreme
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.located import Located, Plan, explain, locate, read_plan
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.limits import Limit
from betapoint.model.problem import Problem
from betapoint.results import ResponseResult, Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

_SPAN = 3.0  # moments need betas at least this far out on both sides
_WIDEST_GAP = 1.5  # and no further apart than this


@dataclass(frozen=True, kw_only=True, repr=False)
class ProfileResult(Result):
    """Each tuple is in the order of `levels`. `betas` are distances to the nearest design point."""

    response: str
    levels: tuple[float, ...]
    cdf: tuple[float | None, ...]
    pdf: tuple[float | None, ...]
    betas: tuple[float | None, ...]

    def _tables(self) -> list[Table]:
        rows = zip(self.levels, self.cdf, self.pdf, self.betas, strict=True)
        own = table(f"Profile of {self.response}", ("level", "CDF", "density", "beta"), rows)
        return [own, *super()._tables()]


@restartable
def profile(
    problem: Problem,
    *,
    response: str | None = None,
    levels: Iterable[float] | None = None,
    starts: int | None = None,
    **options: Unpack[Options],
) -> ProfileResult:
    """A response's CDF and density at `levels`, and its rough moments, by FORM (Swan 1997).

    Each search starts where the ones before predict, so a level costs little. By default the
    levels are those for beta from 4 to -4, and `response` is the only one, or the only one with
    limits. It shares FORM's error; `starts` is as in `form`.

    >>> import betapoint as bp
    >>> problem = bp.Problem(variables={"x": bp.Uniform(0, 2)}, responses={"y": "x**2"})
    >>> [round(p, 6) for p in bp.profile(problem, levels=[1, 0.25, 9]).cdf]
    [0.5, 0.25, 1.0]
    """
    run = Run(problem, profile, options)
    if response is None:
        candidates = problem.limits or problem.responses
        if len(candidates) > 1:
            raise ProblemError(f"response: say which one to profile: {listing(candidates)}.")
        (response,) = candidates
    checks.one_of("response", response, problem.responses)
    given = None
    if levels is not None:
        given = [checks.number("a level", level) for level in checks.sequence("levels", levels)]
        if not given:
            raise ProblemError("levels: give at least one, or leave the option out.")
    plan = read_plan(run, starts)
    with run:
        sweep = _Sweep(run, response, plan)
        status, sentence = "converged", ""
        try:
            if given is None:
                given = sweep.levels_at(np.arange(4, -4.1, -0.5))
            sweep.visit(given)
            if not problem._model.costly:
                sweep.levels_at(np.arange(5, -5.1, -0.25))
        except BudgetSpentError as error:
            status, sentence = "max_evaluations", str(error)
        failed = [found for found in sweep.done.values() if found.trouble]
        if failed:
            status, sentence = failed[0].trouble, explain(failed[0])
        if sentence:
            run.warn(sentence)
        values = sweep.findings(given or [])
        result = run.result(ProfileResult, status=status, response=response, **values)
        if sentence:
            raise ConvergenceError(f"profile: {sentence}", result)
        return result


class _Sweep:
    def __init__(self, run: Run, response: str, plan: Plan) -> None:
        self.run, self.response, self.plan = run, response, plan
        self.index = list(run.problem.responses).index(response)
        self.evaluator = run.evaluator()
        self.base = self._margin(0.0)
        self.done: dict[float, Located] = {}
        self.known: dict[float, Found] = {}  # the nearest design point of each level that has one
        self.curved: list[float] = []

    def _margin(self, level: float) -> Margin:
        return Margin(self.run.instance.transform, self.evaluator, self.index, level, 1.0)

    def levels_at(self, betas: Array) -> list[float]:
        """The levels with these betas, by single inverse searches outwards from the centre."""
        levels = {}
        for outward in (np.sort(betas[betas >= 0]), -np.sort(-betas[betas < 0])):
            start = None
            for beta in outward.tolist():
                found = extreme(self.base, self.run.problem._model, beta, Plan(1, None, start))
                if found.converged:
                    levels[beta], start = found.margin, found.u
                    if beta:
                        self.known.setdefault(found.margin, found)
        return sorted(set(levels.values()) or {self.base.centre})

    def _predicted(self, level: float) -> Array | None:
        """Extrapolate the nearest levels' design points, or project the only one."""
        near = sorted(self.known, key=lambda other: abs(other - level))[:4]
        if not near:
            return None
        last = self.known[near[0]]
        projected: Array = (last.beta - (level - near[0]) / last.slope) * last.alpha
        near = [other for other in near if self.known[other].alpha @ last.alpha > 0.9]
        weights = [math.prod((level - b) / (a - b) for b in near if b != a) for a in near]
        if len(near) < 2 or sum(map(abs, weights)) > 100:
            return projected if abs(level - near[0]) < 4 * last.slope else None
        return sum((w * self.known[a].u for w, a in zip(weights, near, strict=True)), 0 * last.u)

    def visit(self, levels: Sequence[float]) -> None:
        centre, costly = self.base.centre, self.run.problem._model.costly
        below = sorted({level for level in levels if level < centre}, reverse=True)
        for outward in (below, sorted(set(levels) - set(below))):
            for level in outward:
                # A costly model is checked for other design points only at each end.
                single = costly and self.plan.starts is None and level != outward[-1]
                plan = Plan(1 if single else self.plan.starts, None, self._predicted(level))
                limit = Limit(f"{self.response} = {level:g}", self.index, level, 1.0)
                found = self.done[level] = locate(self.run, self._margin(level), limit, plan)
                if found.points and not found.trouble:
                    self._learn(level, found, plan.start, outward)

    def _learn(self, level: float, found: Located, start: Any, outward: Sequence[float]) -> None:
        point = self.known[level] = found.points[0]
        if self.run.problem._model.costly:
            turned = start is not None and start @ point.u < 0.5 * point.beta**2
            if turned and self.plan.starts is None and level == outward[-1] and len(outward) > 1:
                # Another design point has taken over, somewhere on the way: walk back with it.
                for before in outward[-2::-1]:
                    back = self._margin(before), self.done[before].limit, Plan(1, None, point.u)
                    again, old = locate(self.run, *back), self.known.get(before)
                    if again.trouble or not again.points:
                        break
                    point = again.points[0]
                    if old and abs(old.beta) <= abs(point.beta) + 1e-4:
                        break
                    self.done[before], self.known[before] = again, point
        elif self.plan.starts is None and (point.corner or planes.misfit(found) != 1):
            self.curved.append(level)

    def findings(self, levels: Sequence[float]) -> dict[str, Any]:
        rows: dict[float, tuple[float | None, ...]] = dict.fromkeys(levels, (None, None, None))
        for level, found in self.done.items():
            if not found.trouble:
                chance = planes.chance_of_planes([found])
                slopes = sum(normal.pdf(point.beta) / point.slope for point in found.points)
                beta = found.points[0].beta if found.points else chance["beta"]
                rows[level] = chance["pf"], float(slopes), beta
        for chosen, sentence in (
            (self.curved, "is so curved that the CDF may be 15% or more off in its tail"),
            (
                [level for level, found in self.done.items() if len(found.points) > 1],
                "has several design points, which the CDF and density all count",
            ),
            (
                [z for z, found in self.done.items() if not found.points and not found.trouble],
                "is never reached, as far as the searches can tell",
            ),
        ):
            if chosen:
                named = listing((f"{level:g}" for level in sorted(chosen)), 4)
                self.run.warn(f"At {named}, the level of {self.response} {sentence}.")
        cdf, pdf, betas = (tuple(rows[level][k] for level in levels) for k in range(3))
        moments = None if any(len(f.points) > 1 for f in self.done.values()) else self._moments()
        responses = Frozen({self.response: moments} if moments else {})
        return {"levels": tuple(levels), "cdf": cdf, "pdf": pdf, "betas": betas} | {
            "responses": responses
        }

    def _moments(self) -> ResponseResult | None:
        """From the level as a function of -beta: cubic between the points, straight beyond."""
        from scipy.interpolate import CubicHermiteSpline

        points = {round(-p.beta, 6): (-p.beta, z, p.slope) for z, p in self.known.items()}
        if len(points) < 5:
            return None
        t, level, slope = np.array(sorted(points.values())).T
        covered = t[0] <= -_SPAN and t[-1] >= _SPAN and np.diff(t).max() <= _WIDEST_GAP
        if not (covered and np.isfinite(slope).all()):
            return None
        grid = np.linspace(-8, 8, 641)
        inside = grid.clip(t[0], t[-1])
        values = CubicHermiteSpline(t, level, slope)(inside)
        values += (grid - inside) * np.where(grid < 0, slope[0], slope[-1])
        weights = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
        mean = float(weights @ values)
        std = math.sqrt(weights @ (values - mean) ** 2)
        skewness, kurtosis = (float(weights @ ((values - mean) / std) ** k) for k in (3, 4))
        return ResponseResult(mean=mean, std=std, skewness=skewness, kurtosis=kurtosis)
