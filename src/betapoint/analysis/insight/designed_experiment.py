"""Moments and main effects from a designed experiment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from betapoint._types import Array
from betapoint.analysis import from_moments
from betapoint.analysis.insight.experiment import Layout, Outcome, conduct, lay_out
from betapoint.checks import read_seed
from betapoint.errors import ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import NOTHING, Record, ResponseResult, Result, existing
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

_CURVED = 0.25  # stds between the nominal and the mean
_FAR_TAIL = 1e-3


@dataclass(frozen=True, kw_only=True)
class MainEffect(Record):
    """The response's `means` at a factor's `levels`, their range, and their share of variance."""

    levels: tuple[float, ...]
    means: tuple[float, ...]
    effect: float
    share: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class ExperimentResult(Result):
    """`effects` is by response, then by factor."""

    runs: int = 0
    effects: Mapping[str, Mapping[str, MainEffect]] = NOTHING

    def _tables(self) -> list[Table]:
        found = super()._tables()
        for name, effects in self.effects.items():
            rows = [
                (key, item.means[0], item.means[-1], item.effect, f"{item.share or 0:.1%}")
                for key, item in sorted(effects.items(), key=lambda pair: -pair[1].effect)
            ]
            header = ("factor", "at first level", "at last level", "effect", "share")
            found.append(table(f"Main effects on {name}, from {self.runs:,} runs", header, rows))
        return found


@restartable
def designed_experiment(
    problem: Problem,
    *,
    plan: str = "orthogonal_array",
    levels: int | Mapping[str, int | Sequence[float]] | None = None,
    samples: int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> ExperimentResult:
    """Estimate means, stds, main effects and a sigma level from a few planned runs.

    `plan` is "orthogonal_array", "full_factorial", "fractional_factorial" or "latin_hypercube",
    which takes `samples` runs. `levels` is 2 or 3, or a table that gives an input its number, or
    a list of equally likely values. Other levels are placed to have the variable's own mean and
    std, and so not at the ends of its range.

    The moments are exact for a linear response; a small array confounds interactions with main
    effects. The probabilities take each response to be normal (Koch, Yang & Gu 2004).

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(10, 3), "b": bp.Normal(0, 4)}, responses={"y": "a - b"}
    ... )
    >>> result = bp.designed_experiment(problem, levels=2)
    >>> result.runs, result.responses["y"].std, result.effects["y"]["a"].means
    (4, 5.0, (7.0, 13.0))
    """
    run = Run(problem, designed_experiment, options)
    if seed != 0 and plan != "latin_hypercube":
        raise ProblemError('seed is for plan = "latin_hypercube"; the other plans are not random.')
    seed = read_seed(seed)
    layout = lay_out(run, plan, levels, samples, seed)
    runs = layout.array.shape[1]
    if runs >= run.remaining:
        raise ProblemError(
            f"{runs:,} runs and the nominal point are more than max_evaluations = {run.budget}."
        )
    with run:
        outcome = conduct(run, run.instance, layout)
        y, names = outcome.responses, list(problem.responses)
        if not np.isfinite(y).all():
            broken = listing(np.array(names)[~np.isfinite(y).all(axis=1)])
            count = (~np.isfinite(y)).any(axis=0).sum()
            raise run.failure(
                f"{broken} had no finite value in {count} of {runs:,} runs, which unbalances the "
                "experiment. Use monte_carlo, which counts such points as failures.",
                "invalid",
            )
        mean = y[:, 0] + (y - y[:, :1]).mean(axis=1)
        centred = y - mean[:, None]
        std = np.sqrt((centred**2).mean(axis=1))
        unit = centred / np.where(std > 0, std, 1)[:, None]
        moments = [
            ResponseResult(nominal=existing(a), mean=float(b), std=float(c))
            for a, b, c in zip(_nominal(run, layout), mean, std, strict=True)
        ]
        found = from_moments.findings(run, moments, (unit @ unit.T / runs).clip(-1, 1))
        _warn(run, moments, found.get("pf"))
        return run.result(
            ExperimentResult,
            **found,
            runs=runs,
            effects=_effects(run, layout, outcome),
            seed=None if layout.u is None else seed,
        )


def _nominal(run: Run, layout: Layout) -> Array:
    """The responses at the means, which for a list of levels is the list's."""
    count = len(run.instance.marginals)
    given = np.r_[np.full(count, np.nan), run.instance.parameters]
    for i, values in layout.listed.items():
        given[i] = values.mean()
    instance = run.instance.space.at(given[count:], run.instance)
    x = np.where(np.isnan(given[:count]), instance.means, given[:count])
    return run.evaluator(instance).value(x)


def _effects(run: Run, layout: Layout, outcome: Outcome) -> Mapping[str, Mapping[str, MainEffect]]:
    model = run.problem._model
    names = model.variables + model.parameters
    found: dict[str, dict[str, MainEffect]] = {name: {} for name in model.responses}
    for name, y in zip(model.responses, outcome.responses, strict=True):
        rise = y - y[0]
        variance = rise.var()
        for i, numbers in zip(layout.factors, layout.array, strict=True):
            sizes, x = np.bincount(numbers), outcome.inputs[i]
            means = np.bincount(numbers, rise) / sizes
            levels = layout.listed.get(i, x[0] + np.bincount(numbers, x - x[0]) / sizes)
            between = sizes @ (means - rise.mean()) ** 2 / len(y)
            found[name][names[i]] = MainEffect(
                levels=tuple(levels.tolist()),
                means=tuple((y[0] + means).tolist()),
                effect=float(np.ptp(means)),
                share=float(between / variance) if variance else None,
            )
    return Frozen((name, Frozen(effects)) for name, effects in found.items())


def _warn(run: Run, moments: Sequence[ResponseResult], pf: float | None) -> None:
    for name, item in zip(run.problem.responses, moments, strict=True):
        assert item.mean is not None and item.std is not None
        reach = _CURVED * item.std + 1e-12 * abs(item.mean)
        if item.nominal is not None and abs(item.nominal - item.mean) > reach:
            run.warn(
                f"{name} is curved: its mean is {item.mean:.6g}, and its nominal value "
                f"{item.nominal:.6g}. A few runs can misjudge its std; check it by monte_carlo."
            )
    if pf is not None and pf < _FAR_TAIL:
        run.warn(
            f"pf = {pf:.2g} takes the responses to be normal, further into the tail than a mean "
            "and a std can tell. Check it by form or by sampling."
        )
