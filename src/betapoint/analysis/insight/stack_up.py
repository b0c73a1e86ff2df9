"""Tolerance stack-up: the four usual answers, side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.insight import worst_case
from betapoint.analysis.insight.box import Box, read_box
from betapoint.analysis.monte_carlo import Sampler, usual_samples
from betapoint.checks import read_seed
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import NOTHING, Record, ResponseResult, existing
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

Ends = tuple[float, float] | None
_NONLINEAR = 0.05  # a miss in the linear std, as a share of the sampled one, that earns a warning


@dataclass(frozen=True, kw_only=True)
class Stack(Record):
    """One response's range, four ways. `statistical` is its mean and 3 std each side.

    `slopes` are its derivatives at the means, and `shares` the parts of the variance they give.
    """

    linear: Ends
    rss: Ends
    nonlinear: Ends
    statistical: Ends
    cp: float | None
    cpk: float | None
    slopes: Mapping[str, float | None]
    shares: Mapping[str, float | None]


@dataclass(frozen=True, kw_only=True, repr=False)
class StackUpResult(worst_case.WorstCaseResult):
    stacks: Mapping[str, Stack] = NOTHING

    def _tables(self) -> list[Table]:
        found = [shown for shown in super()._tables() if not shown.title.startswith("Inputs")]
        for name, item in self.stacks.items():
            ways = {
                "linear worst case": item.linear,
                "root sum of squares": item.rss,
                "nonlinear worst case": item.nonlinear,
                "mean and 3 std": item.statistical,
            }
            rows = [(way, *ends) for way, ends in ways.items() if ends]
            found.append(table(f"Stack-up of {name}", ("method", "from", "to"), rows))
            shares = {key: share for key, share in item.shares.items() if share}
            parts = [
                (key, item.slopes[key], f"{shares[key]:.1%}")
                for key in sorted(shares, key=lambda key: -abs(shares[key]))
            ]
            found.append(table(f"Variance of {name}", ("variable", "slope", "share"), parts))
        indices = [(name, item.cp, item.cpk) for name, item in self.stacks.items() if item.cpk]
        return [*found, table("Capability", ("response", "Cp", "Cpk"), indices)]


@restartable
def stack_up(
    problem: Problem,
    *,
    k: float | None = None,
    samples: int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> StackUpResult:
    """Compare the linear worst case, the root sum of squares, the true worst case and a sample.

    The intervals, `k` and the true worst case are those of `worst_case`, and `pf` and the moments
    those of `monte_carlo`. The first two answers and each part's share of the variance come from
    the slopes at the means, and mislead for a curved response (Greenwood & Chase 1990). Cp and Cpk
    stand for a probability only if the response is normal.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={
    ...         "slot": bp.Normal(nominal=20, tolerance=0.4),
    ...         "key": bp.Normal(nominal=19, tolerance=0.3),
    ...     },
    ...     responses={"gap": "slot - key"},
    ... )
    >>> gap = bp.stack_up(problem, samples=10_000).stacks["gap"]
    >>> [round(end, 6) for end in gap.linear + gap.rss], round(gap.shares["slot"], 6)
    ([0.3, 1.7, 0.5, 1.5], 0.64)
    """
    run = Run(problem, stack_up, options)
    box, seed = read_box(run, k), read_seed(seed)
    if samples is None:
        samples = min(usual_samples(problem), max(run.remaining // 2, 2))
    samples = checks.whole("samples", samples, 2)
    if samples >= run.remaining:
        raise ProblemError(
            f"samples = {samples} leaves nothing of max_evaluations = {run.budget} for the rest."
        )
    with run:
        evaluator, half = run.evaluator(), (box.upper - box.lower) / 2
        nominal = evaluator.value(box.nominal)
        slopes = evaluator.jacobian(box.nominal, half)
        sampler = Sampler(run, run.instance, "random", seed)
        sampler.draw(samples)
        sampler.warn()
        sampled, worst = sampler.findings(), worst_case.findings(run, box)
        responses, stacks = {}, {}
        for name, centre, row in zip(problem.responses, nominal, slopes, strict=True):
            responses[name] = replace(sampled["responses"][name], nominal=existing(centre))
            stacks[name] = _stack(run, name, box, row, responses[name], worst["ranges"][name])
            _warn_of_curvature(run, name, row, responses[name], samples)
        own = {"responses": Frozen(responses), "stacks": Frozen(stacks)}
        return run.result(StackUpResult, **sampled | worst | own)


def _squares(run: Run, slopes: Array, spread: Array) -> Array:
    """Each variable's term of the sum of squares, with half of each cross term that it is in."""
    with np.errstate(all="ignore"):
        effects = np.where(spread > 0, slopes * spread, 0)
        joint = effects.copy()
        for members, correlation in run.instance.space.groups:
            joint[members] = correlation @ effects[members]
        return effects * joint


def _ends(centre: float | None, half: float | None) -> Ends:
    if centre is None or half is None or not math.isfinite(centre + half):
        return None
    return float(centre - half), float(centre + half)


def _stack(
    run: Run, name: str, box: Box, slopes: Array, moments: ResponseResult, worst: worst_case.Range
) -> Stack:
    half = (box.upper - box.lower) / 2
    variances = _squares(run, slopes, run.instance.stds)
    with np.errstate(all="ignore"):
        known = np.where(half > 0, slopes, 0)
        shift = float(known @ (box.lower + half - box.nominal))
        shares, reach = variances / variances.sum(), float(np.abs(known) @ half)
        rss = float(np.sqrt(_squares(run, slopes, half).sum()))
    centre = None if moments.nominal is None else moments.nominal + shift
    limits, mean, std = run.problem.limits.get(name), moments.mean, moments.std
    cp = cpk = None
    if limits and mean is not None and std:
        cpk, whole = limits._capability(mean, std)
        cp = existing(whole)
    ends = worst.least, worst.greatest
    return Stack(
        linear=_ends(centre, reach),
        rss=_ends(centre, rss),
        nonlinear=None if ends[0] is None or ends[1] is None else (ends[0], ends[1]),
        statistical=_ends(mean, None if std is None else 3 * std),
        cp=cp,
        cpk=cpk,
        slopes=Frozen(
            (key, existing(slope) if width else None)
            for key, slope, width in zip(box.intervals, slopes, half, strict=True)
        ),
        shares=Frozen(zip(box.intervals, map(existing, shares), strict=True)),
    )


def _warn_of_curvature(
    run: Run, name: str, slopes: Array, moments: ResponseResult, samples: int
) -> None:
    linear = math.sqrt(abs(_squares(run, slopes, run.instance.stds).sum()))
    # Three standard errors of a sampled std.
    noise = 1.5 * math.sqrt(abs((moments.kurtosis or 3) - 1) / samples)
    if moments.std and not abs(linear / moments.std - 1) < _NONLINEAR + noise:
        run.warn(
            f"{name} is far from linear: its slopes give a std of {linear:.3g}, and the sample "
            f"{moments.std:.3g}. Do not rely on its linear and root-sum-of-squares ranges, and "
            "take its shares from sobol_indices."
        )
