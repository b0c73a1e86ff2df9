"""Parameter design by crossed arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, Unpack

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis.insight import arrays
from betapoint.analysis.insight.experiment import Layout, conduct, lay_out
from betapoint.design.check import Check
from betapoint.design.domain import ends, held
from betapoint.design.objective import read_target
from betapoint.design.result import DesignResult
from betapoint.elements import spread
from betapoint.errors import ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import NOTHING, Record, ResponseResult, existing
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table

_ADDITIVE = 1.0  # dB that the confirming run may be off its prediction


@dataclass(frozen=True, kw_only=True)
class Factor(Record):
    """The signal-to-noise `ratios`, in dB, and the response's `means` at a factor's `levels`."""

    levels: tuple[float, ...]
    ratios: tuple[float, ...]
    means: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class TaguchiResult(DesignResult):
    """`objective` is the design's signal-to-noise ratio, and `predicted` what the main effects
    foretold for their best levels. `adjusted` is the factor that put the mean on target."""

    factors: Mapping[str, Factor] = NOTHING
    predicted: float | None = None
    adjusted: str | None = None

    def _tables(self) -> list[Table]:
        rows = [
            (name, *row)
            for name, item in self.factors.items()
            for row in zip(item.levels, item.ratios, item.means, strict=True)
        ]
        header = ("factor", "level", "signal to noise, dB", "mean")
        return [*super()._tables(), table("Main effects", header, rows)]


@restartable
def taguchi(
    problem: Problem,
    *,
    response: str,
    target: float | str,
    levels: Mapping[str, int | Sequence[float]] | None = None,
    check: bool | int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> TaguchiResult:
    """Choose the levels of the design variables with the best signal-to-noise ratio.

    An orthogonal array of designs is crossed with one of the random variables (Taguchi 1986).
    `target` is "smaller", "larger", or a number: then the ratio is that of mean to std, and the
    one factor that can bring the mean to that number at the least loss of ratio is set to do so.

    A design variable's levels are its choices, or its bounds and their middle; a random one has
    three with its mean and std. `levels` gives any of them another count, or a list.

    It takes the factors' effects to add up. A confirming run tests that, and gives way to the best
    run of the array if it is worse. Limits do not steer the choice; they are only checked.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"gain": bp.Design(1, 1, 3), "bias": bp.Design(2, 2, 8)},
    ...     variables={"x": bp.Normal("bias", 0.1)},
    ...     responses={"y": "gain*x"},
    ... )
    >>> result = bp.taguchi(problem, response="y", target=12)
    >>> result.design["bias"], round(result.design["gain"], 6)
    (8.0, 1.5)
    """
    run = Run(problem, taguchi, options)
    checks.one_of("response", response, problem.responses)
    levels = spread("levels", levels, problem._model.sizes, lists=True)
    levels = checks.table("levels", levels, [*problem.design, *problem.variables])
    inner = _read_levels(run, levels)
    outer = lay_out(run, "orthogonal_array", {k: v for k, v in levels.items() if k not in inner})
    if not outer.factors:
        raise ProblemError("variables: taguchi needs one that scatters and that the model uses.")
    array = arrays.orthogonal([len(values) for values in inner.values()])
    if (array.shape[1] + 1) * outer.array.shape[1] > run.remaining:
        raise ProblemError(
            f"{array.shape[1]:,} designs and a confirming one, of {outer.array.shape[1]:,} runs "
            f"each, are more than max_evaluations = {run.budget}."
        )
    bench = _Bench(run, response, read_target(target), inner, outer)
    checker = Check(run, check, seed, options)
    with run:
        designs = np.array([values[row] for values, row in zip(inner.values(), array, strict=True)])
        runs = [bench.at(design) for design in designs.T]
        ratios, means = np.array([[one.ratio, one.mean] for one in runs]).T
        factors = {
            name: Factor(
                levels=tuple(values.tolist()),
                ratios=tuple((np.bincount(row, ratios) / np.bincount(row)).tolist()),
                means=tuple((np.bincount(row, means) / np.bincount(row)).tolist()),
            )
            for (name, values), row in zip(inner.items(), array, strict=True)
        }
        gains = sum(max(item.ratios) - ratios.mean() for item in factors.values())
        predicted = float(ratios.mean() + gains)
        best = bench.at(
            np.array([item.levels[np.argmax(item.ratios)] for item in factors.values()])
        )
        if abs(best.ratio - predicted) > _ADDITIVE:
            run.warn(
                f"The confirming run gives {best.ratio:.3g} dB where {predicted:.3g} was foretold. "
                "The factors interact, so a better design may exist; try six_sigma."
            )
        best = max([best, *runs], key=lambda one: round(one.ratio, 9))
        best, adjusted = bench.adjusted(best, factors)
        y = best.responses
        moments = [ResponseResult(mean=existing(a), std=existing(b)) for a, b in y.T]
        return run.result(
            TaguchiResult,
            status="converged" if bench.acceptable(best) else "infeasible",
            design=Frozen(zip(problem.design, best.instance.parameters.tolist(), strict=False)),
            objective=best.ratio,
            responses=Frozen(zip(problem.responses, moments, strict=True)),
            factors=Frozen(factors),
            predicted=predicted,
            adjusted=adjusted,
            seed=checker.seed,
            check=checker.of(best.instance, {}),
        )


def _read_levels(run: Run, levels: Mapping[str, object]) -> dict[str, Array]:
    found = {}
    for name, item in run.problem.design.items():
        place, given = f"levels.{name}", levels.get(name, item.choices or 3)
        if held(run, name) or len(item.choices or ()) == 1:
            if name in levels:
                raise ProblemError(f"{place}: {name} is held at one value, so it has no levels.")
            continue
        if isinstance(given, Real):
            if item.lower is None or item.upper is None:
                raise ProblemError(f"{place}: list the levels of {name}, or give it both bounds.")
            given = np.linspace(item.lower, item.upper, checks.whole(place, given, 2, 100))
        values = np.unique([checks.number(place, one) for one in checks.sequence(place, given)])
        if len(values) < 2:
            raise ProblemError(f"{place}: a factor needs 2 or more levels, got {len(values)}.")
        lower, upper = ends(item)
        for value in values:
            if not (value in item.choices if item.choices else lower <= value <= upper):
                raise ProblemError(
                    f"{place}: {value:g} is outside the bounds or choices of {name}."
                )
        found[name] = values
    if not found:
        raise ProblemError("design: taguchi needs at least one design variable that is free.")
    return found


class _Setting(NamedTuple):
    """One design, run over the outer array."""

    design: Array
    instance: Instance
    responses: Array  # [mean or std, response]
    mean: float
    ratio: float


@dataclass(frozen=True)
class _Bench:
    run: Run
    response: str
    target: float | str
    inner: Mapping[str, Array]
    outer: Layout

    def at(self, design: Array) -> _Setting:
        problem = self.run.problem
        setting = dict(zip(self.inner, design.tolist(), strict=True))
        instance = problem._at({**self.run.at, **setting})
        responses = conduct(self.run, instance, self.outer).responses
        y = responses[problem._model.responses.index(self.response)]
        with np.errstate(all="ignore"):
            if isinstance(self.target, str):
                loss = np.mean(y**2 if self.target == "smaller" else y**-2.0)
            else:
                loss = (y - y[0]).var() / y.mean() ** 2
            ratio = float(-10 * np.log10(loss))
            moments = np.array([responses.mean(axis=1), responses.std(axis=1)])
        signed = (y < 0).any() and (isinstance(self.target, str) or (y > 0).any())
        if signed or not (math.isfinite(ratio) and np.isfinite(y).all()):
            why = "takes negative values" if signed else "is 0, has no scatter or has no value"
            raise self.run.failure(
                f"{self.response} {why} at {listing(f'{k} = {v:g}' for k, v in setting.items())}, "
                "so it has no signal-to-noise ratio. Change the levels, or use six_sigma.",
                "invalid",
            )
        return _Setting(design, instance, moments, float(y.mean()), ratio)

    def adjusted(
        self, best: _Setting, factors: Mapping[str, Factor]
    ) -> tuple[_Setting, str | None]:
        """Put the mean on target with the continuous factor that gives up least of the ratio."""
        from scipy.optimize import brentq

        target, found = self.target, []
        if isinstance(target, str):
            return best, None
        for i, (name, item) in enumerate(factors.items()):
            if self.run.problem.design[name].choices:
                continue
            tried = {float(best.design[i]): best}

            def miss(value: float, i: int = i, tried: dict[float, _Setting] = tried) -> float:
                if value not in tried:
                    tried[value] = self.at(np.r_[best.design[:i], value, best.design[i + 1 :]])
                return tried[value].mean - target

            here = float(best.design[i])
            for end in sorted(item.levels, key=lambda level: abs(level - here)):
                if end != here and np.sign(miss(end)) != np.sign(miss(here)):
                    value = brentq(miss, here, end, xtol=1e-9 * abs(end - here))
                    if abs(miss(value)) <= 1e-4 * abs(miss(end) - miss(here)):  # and not a jump
                        found.append((tried[value], name))
                    break
        return max(found, key=lambda pair: pair[0].ratio) if found else (best, None)

    def acceptable(self, best: _Setting) -> bool:
        """Warns of a mean that is off its target or outside a limit."""
        (means, stds), problem = best.responses, self.run.problem
        limits, row = problem._limits, problem._model.responses.index(self.response)
        broken = [
            one.name for one in limits if not one.sign * (means[one.response] - one.bound) > 0
        ]
        if broken:
            self.run.warn(f"The mean at the best levels breaks {listing(broken)}; try six_sigma.")
        if not isinstance(self.target, str) and abs(best.mean - self.target) > 0.1 * stds[row]:
            self.run.warn(
                f"No one continuous factor brings the mean of {self.response} from {best.mean:.6g} "
                f"to {self.target:g} within its levels. Widen them, or use six_sigma."
            )
            return False
        return not broken
