"""Runs any design method on a surrogate, which is refined until the true model agrees with it.

A method takes part with the option `surrogate`, and these as its first lines:

    if surrogate is not None:
        return assisted(method, locals())
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.checks import read_seed
from betapoint.design.result import DesignResult
from betapoint.elements import whole
from betapoint.errors import ConvergenceError
from betapoint.model.problem import Problem
from betapoint.runner.run import Run, check_options
from betapoint.surrogate.campaign import Campaign, design_box, worth_fitting
from betapoint.surrogate.kriging import ExactKriging

R = TypeVar("R", bound=DesignResult)

_REACH = 4.0  # of the scatter that the first runs cover, in standard normal space
_ROUGHLY = 0.02  # the relative RMSE at which the whole range is known well enough
_AGREES = 0.02  # in stds of the response, and so in beta
_SETTLED = 0.005  # of a design variable's range
_MOST_ROUNDS = 25


def assisted(method: Callable[..., R], arguments: Mapping[str, Any]) -> R:
    own = dict(arguments)
    problem, options = own.pop("problem"), own.pop("options")
    run = Run(problem, method, options)
    checks.one_of("surrogate", own.pop("surrogate"), ("kriging",))
    own |= {"at": run.at, "seed": read_seed(own["seed"])}
    check_options(method, problem, own)
    refinement = _Refinement(run, method, own)
    with run:
        return refinement.conclude()


class _Probes(NamedTuple):
    """Points on which a design depends, and the surrogate's responses there."""

    x: Array
    expected: Array
    stds: Array  # of each response at the design
    allowed: Array  # each response's error, in its stds


class _Refinement(Generic[R]):
    def __init__(self, run: Run, method: Callable[..., R], options: dict[str, Any]) -> None:
        self.run, self.method, self.options = run, method, options
        self.campaign = Campaign(run, worth_fitting(run), design_box(run, _REACH), ExactKriging)
        self.random = np.random.default_rng(options["seed"])
        aims = " ".join(str(options.get(key)) for key in ("minimize", "maximize", "objectives"))
        named = set(re.findall(r"\w+(?:\[\d+\])?", aims))
        self.sought = [name in named or whole(name) in named for name in run.problem.responses]

    def conclude(self) -> R:
        campaign, size = self.campaign, len(self.campaign.active)
        wide = self.options.get("anneal") or self.options.get("starts", 1) > 1
        most = max(min(6 * size + (16 if wide else 6), campaign.room * 3 // 4), size + 2)
        campaign.fill(min(4 * (size + 1), most), self.random)
        campaign.explore(_ROUGHLY, most, self.random)
        quick = {} if self.options.get("correct") else {"check": False}
        last, error, confirmed = None, None, False
        for _ in range(_MOST_ROUNDS):
            stand_in = self._stand_in()
            found = self._solve(stand_in, quick)
            probes = self._probes(stand_in, found)
            if campaign.room < probes.x.shape[1]:
                error = None
                break
            misses = np.abs(campaign.add(probes.x) - probes.expected).max(axis=1) / probes.stds
            matter = np.isfinite(probes.allowed)
            error = float(misses[matter].max(initial=0))
            confirmed = (misses <= probes.allowed)[matter].all() and self._settled(found, last)
            if confirmed or not np.isfinite(error):
                break
            last = found
        if quick and self.options.get("check") is not False:
            found = self._solve(stand_in, {})
        return self._reported(found, confirmed, error)

    def _stand_in(self) -> Problem:
        problem = self.run.problem
        model = problem._model
        fits = {
            name: fit for name, fit in self.campaign.fits.items() if not model.in_equations(name)
        }
        return Problem(**problem._given({**problem.responses, **model.traces, **fits}))

    def _solve(self, stand_in: Problem, changes: Mapping[str, Any]) -> R:
        """A search that fails on a rough surrogate still shows where to refine it."""
        try:
            return self.method(stand_in, **{**self.options, **changes})
        except ConvergenceError as error:
            partial: R = error.result
            if partial is None or not partial.design:
                raise self.run.failure(f"on its surrogate, {error}", "not_converged") from None
            return partial

    def _probes(self, stand_in: Problem, found: R) -> _Probes:
        """The design's centre, the design points that matter, and the least known point nearby."""
        run, campaign = self.run, self.campaign
        instance = stand_in._at({**run.at, **(found.design or {})})
        evaluator = Run(stand_in, self.method, {}).evaluator(instance)
        to_x, size = instance.transform.to_x, instance.transform.size

        def with_parameters(x: Array) -> Array:
            return np.vstack([x, np.repeat(instance.parameters[:, None], x.shape[1], axis=1)])

        star = to_x(np.c_[np.zeros(size), np.eye(size), -np.eye(size)])
        centre, ahead, behind = np.split(evaluator.values(star), [1, size + 1], axis=1)
        slopes, bends = (ahead - behind) / 2, ahead + behind - 2 * centre
        stds = np.hypot.reduce(np.c_[np.zeros(len(centre)), slopes, bends / np.sqrt(2)], axis=1)
        # What does not scatter is measured against its size, as if it scattered by 1%.
        values = np.abs(np.nan_to_num(campaign.y, posinf=0, neginf=0)).mean(axis=1)
        stds = np.where(stds > 0, stds, np.maximum(values / 100, 1e-300))

        points, allowed = [star[:, :1]], np.where(self.sought, _AGREES, np.inf)
        betas = {name: item.beta for name, item in found.limits.items() if item.beta is not None}
        binding = [beta for name, beta in betas.items() if name in found.binding]
        target = max((beta for beta in binding if np.isfinite(beta)), default=_REACH)
        for limit in run.problem._limits:
            row, beta = limit.response, betas.get(limit.name, np.inf)
            spare = 0 if limit.name in found.binding else min(max(beta - target, 0), 20)
            allowed[row] = min(allowed[row], _AGREES + spare / 10)
            if spare > 1 or not slopes[row].any():
                continue
            point = found.limits[limit.name].design_point if limit.name in betas else None
            if point:
                points.append(np.array([[point[name]] for name in run.problem.variables]))
            else:
                towards = -limit.sign * slopes[row, :, None] / np.hypot.reduce(slopes[row])
                points.append(to_x(np.clip(beta, -7, 7) * towards))
        if size:
            u = self.random.standard_normal((size, 64))
            ring = to_x(2 * u / np.linalg.norm(u, axis=0))
            points.append(ring[:, [campaign.doubt(with_parameters(ring)).argmax()]])
        x = np.unique(np.hstack(points), axis=1) if size else star
        return _Probes(with_parameters(x), evaluator.values(x), stds, allowed)

    def _settled(self, found: R, last: R | None) -> bool:
        if not (last and last.design and found.design):
            return False
        problem = self.run.problem
        ranges = np.diff(self.campaign.box[len(problem.variables) :])[: len(problem.design), 0]
        moves = np.abs([found.design[name] - last.design[name] for name in problem.design])
        before, now = last.objective or 0.0, found.objective or 0.0
        return bool((moves <= _SETTLED * ranges).all() or abs(now - before) <= 1e-5 * abs(now))

    def _reported(self, found: R, confirmed: bool, error: float | None) -> R:
        run, count = self.run, self.campaign.count
        status = "not_converged"
        if confirmed:
            status = found.status
            verdict = (
                "The true model confirmed it at the design and where its limits are likeliest to "
                f"break, to within {error:.2g} of a response's std."
            )
        elif error is None:
            status = "max_evaluations"
            verdict = "Too few calls were left to confirm it at this design. Raise max_evaluations."
        elif np.isfinite(error):
            verdict = (
                f"It did not settle in {_MOST_ROUNDS} rounds, and is off by {error:.2g} of a "
                "response's std at this design. The model may be too rough or noisy for it."
            )
        else:
            status = "invalid"
            verdict = "The true model has no finite value at this design or within its scatter."
        run.warn(f"This rests on a kriging surrogate of {count} runs of the model. {verdict}")
        self.campaign.warn_of_invalid()
        # What a surrogate says of itself is about its whole range, and the verdict replaces it.
        about = tuple(f"responses.{name}: " for name in self.campaign.fits)
        for sentence in found.warnings:
            if not sentence.startswith(about):
                run.warn(sentence)
        runs_own = ("method", "evaluations", "invalid", "warnings")
        values = {f.name: getattr(found, f.name) for f in fields(found) if f.name not in runs_own}
        result = run.result(type(found), **values | {"status": status})
        if found.status not in ("converged", "infeasible"):
            raise ConvergenceError(f"{run.name}: the search failed on its surrogate.", result)
        return result
