"""Lays out a designed experiment, and carries it out for any values of the design."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._core.points import StratifiedPoints
from betapoint._types import Array
from betapoint.analysis.insight import arrays
from betapoint.elements import spread
from betapoint.errors import ProblemError, unknown
from betapoint.model.shapes import Marginal
from betapoint.model.space import Instance
from betapoint.runner.run import Run

PLANS = ("orthogonal_array", "full_factorial", "fractional_factorial", "latin_hypercube")
# Three equally likely levels allow a skewness of 0.707, but two of them are then the same.
_MOST_SKEWNESS = 0.6


class Layout(NamedTuple):
    """Factors are numbered as the model's inputs: the variables, then the parameters."""

    factors: list[int]
    listed: Mapping[int, Array]  # the levels that the user gave
    counts: list[int]
    array: Array  # [factor, run] of level numbers
    u: Array | None  # a Latin hypercube's points; its levels are equal parts of the probability


class Outcome(NamedTuple):
    inputs: Array  # [variable or parameter, run]
    responses: Array  # [response, run], not finite where the model has no value


def lay_out(
    run: Run, plan: str, levels: object = None, samples: int | None = None, seed: int = 0
) -> Layout:
    """Check the options, which are those of `designed_experiment`. Evaluates nothing."""
    checks.one_of("plan", plan, PLANS)
    counts, listed = _read_levels(run, levels, 2 if plan == "fractional_factorial" else 3)
    factors, numbers = list(counts), list(counts.values())
    if plan == "latin_hypercube":
        if samples is None:
            samples = min(max(100, 10 * len(factors)), run.remaining - 1)
        samples = checks.whole("samples", samples, max([2, *numbers]))
        arrays.check_size(max(len(factors), 1), samples)
        u = StratifiedPoints(len(factors), seed, 0, samples, 1, 0, False).take(0, samples)
        ranks = (normal.cdfs(u) * samples).astype(int).clip(0, samples - 1)
        return Layout(factors, listed, numbers, ranks * np.c_[numbers].astype(int) // samples, u)
    if samples is not None:
        raise ProblemError(f'samples is for plan = "latin_hypercube"; "{plan}" sets its own runs.')
    if plan == "fractional_factorial":
        if set(numbers) - {2}:
            raise ProblemError(
                f"levels: a fractional factorial has 2 for each factor, got {max(numbers)}. "
                'Use plan = "orthogonal_array".'
            )
        array = arrays.fractional(len(factors))
    else:
        array = arrays.full(numbers) if plan == "full_factorial" else arrays.orthogonal(numbers)
    return Layout(factors, listed, numbers, array, None)


def _read_levels(run: Run, levels: object, usual: int) -> tuple[dict[int, int], dict[int, Array]]:
    """Each factor's number of levels, and the lists among them."""
    problem, instance = run.problem, run.instance
    names = problem._model.variables + problem._model.parameters
    if levels is not None and not isinstance(levels, Mapping):
        usual, levels = checks.whole("levels", levels, 2, 3), None
    linked = {i for group in instance.space.groups for i in group.members}
    following = set[int]().union(*instance.space.followers.values())
    counts = {
        i: usual
        for i, marginal in enumerate(instance.marginals)
        if i in linked or (problem._model.used[i] and (marginal.scale or i in following))
    }
    listed = {}
    for name, given in spread("levels", levels, problem._model.sizes, lists=True).items():
        if name not in names:
            raise ProblemError(f"levels: {unknown('input', name, names)}")
        i, place = names.index(name), f"levels.{name}"
        if name in problem.variables and isinstance(given, int | float):
            counts[i] = checks.whole(place, given, 2, 3)
            continue
        listed[i] = np.array([checks.number(place, item) for item in checks.sequence(place, given)])
        counts[i] = len(listed[i])
        if counts[i] < 2:
            raise ProblemError(f"{place}: a factor needs 2 or more levels, got {counts[i]}.")
        if i in linked or name in run.at:
            why = "is correlated" if i in linked else "is set by at"
            raise ProblemError(f"{place}: {name} {why}, so it cannot have a list of levels.")
    return dict(sorted(counts.items())), listed


def conduct(run: Run, instance: Instance, layout: Layout) -> Outcome:
    """Run the model on the layout, with the variables placed as `instance` has them."""
    count = len(instance.marginals)
    inputs = np.zeros((count + len(instance.parameters), layout.array.shape[1]))
    inputs[count:] = instance.parameters[:, None]
    for i, values in layout.listed.items():
        inputs[i] = values[layout.array[layout.factors.index(i)]]
    responses = np.empty((len(run.problem.responses), inputs.shape[1]))
    run.expect(inputs.shape[1])
    varied = [i for i in layout.listed if i >= count]
    setting = np.zeros(inputs.shape[1], dtype=int)
    if varied:
        setting = np.unique(inputs[varied], axis=1, return_inverse=True)[1].ravel()
    unlisted = np.setdiff1d(np.arange(count), list(layout.listed)).astype(int)
    for number in range(setting.max() + 1):
        runs = np.flatnonzero(setting == number)
        here = instance.space.at(inputs[count:, runs[0]].copy(), instance)
        inputs[np.ix_(unlisted, runs)] = _placed(here, layout, runs)[unlisted]
        responses[:, runs] = run.evaluator(here).values(inputs[:count, runs])
    return Outcome(inputs, responses)


def _placed(instance: Instance, layout: Layout, runs: Array) -> Array:
    """The variables in these runs."""
    z = np.zeros((len(instance.marginals), len(runs)))
    rows = {i: k for k, i in enumerate(layout.factors) if i < len(z) and i not in layout.listed}
    if layout.u is not None:
        z[list(rows)] = layout.u[list(rows.values())][:, runs]
        return instance.transform.to_x(z)
    for i, k in rows.items():
        z[i] = standard_levels(instance.marginals[i], layout.counts[k])[layout.array[k, runs]]
    for members, correlation in instance.space.groups:
        z[members] = np.linalg.cholesky(correlation) @ z[members]
    x = np.nan_to_num(instance.means)[:, None] + np.nan_to_num(instance.stds)[:, None] * z
    for i in rows:
        marginal = instance.marginals[i]
        inside = marginal.lower <= x[i].min() and x[i].max() <= marginal.upper
        if not (inside and math.isfinite(marginal.std)):
            raise ProblemError(
                f"variables.{instance.space.names[i]}: no equally likely levels in its range have "
                'its mean and std. Use plan = "latin_hypercube", or list its levels.'
            )
        # An exponential's lower level is its bound.
        ends = marginal.lower, marginal.upper
        x[i] = x[i].clip(*np.nextafter(ends, ends[::-1]))
    return x


def standard_levels(marginal: Marginal, count: int) -> Array:
    """Equally likely levels with mean 0 and std 1. Three also take on the skewness, if mild."""
    if count == 2:
        return np.array([-1.0, 1.0])
    skewness = np.nan_to_num(marginal.shape.moments.skewness).clip(-_MOST_SKEWNESS, _MOST_SKEWNESS)
    turn = math.asin(-skewness * math.sqrt(2)) / 3
    return math.sqrt(2) * np.sin(turn + np.array([-1, 0, 1]) * math.tau / 3)
