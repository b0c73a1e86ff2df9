"""Worst-case analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from betapoint._types import Array
from betapoint.analysis.insight.box import Box, Interval, read_box
from betapoint.analysis.insight.extremes import Extremes
from betapoint.errors import BudgetSpentError, listing
from betapoint.frozen import Frozen
from betapoint.model.limits import response_of
from betapoint.model.problem import Problem
from betapoint.results import NOTHING, Record, ResponseResult, Result, existing
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import MOST_ROWS, Table, table


@dataclass(frozen=True, kw_only=True)
class Range(Record):
    """A response's extremes, which it reaches, and `bounds`, which it is proved not to pass.

    It is `certified` when the two agree and it is proved to have a value everywhere.
    """

    least: float | None
    greatest: float | None
    least_at: Mapping[str, float] | None
    greatest_at: Mapping[str, float] | None
    bounds: tuple[float | None, float | None]
    certified: bool
    invalid_at: Mapping[str, float] | None


@dataclass(frozen=True, kw_only=True)
class Verdict(Record):
    """Whether a limit holds at the worst point found, by what `margin`, and if that is proof."""

    holds: bool
    margin: float | None
    certified: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class WorstCaseResult(Result):
    """`holds` is for the system, and None without limits. `certified` is for all of the result."""

    intervals: Mapping[str, Interval] = NOTHING
    ranges: Mapping[str, Range] = NOTHING
    verdicts: Mapping[str, Verdict] = NOTHING
    holds: bool | None = None
    certified: bool = False

    def _tables(self) -> list[Table]:
        ranges = [
            (name, item.least, item.greatest, "yes" if item.certified else "no")
            for name, item in self.ranges.items()
        ]
        verdicts = [
            (name, "holds" if item.holds else "broken", item.margin)
            for name, item in self.verdicts.items()
        ]
        if len(verdicts) > MOST_ROWS:  # so that a broken limit is not cut off
            verdicts.sort(key=lambda row: row[1] == "holds")
        found = [
            *super()._tables(),
            table("Worst case", ("response", "least", "greatest", "certified"), ranges),
            table("Limits in the worst case", ("limit", "verdict", "margin"), verdicts),
        ]
        limited = {response_of(name) for name in self.verdicts} or set(self.ranges)
        for response in [name for name in self.ranges if name in limited][:3]:
            low, high = self.ranges[response].least_at, self.ranges[response].greatest_at
            rows = [
                (name, item.lower, item.upper, item.basis, low[name], high[name])
                for name, item in self.intervals.items()
                if low and high
            ]
            header = ("variable", "from", "to", "basis", "at least", "at greatest")
            found.append(table(f"Inputs at the extremes of {response}", header, rows))
        return found


@restartable
def worst_case(
    problem: Problem, *, k: float | None = None, **options: Unpack[Options]
) -> WorstCaseResult:
    """Find each response's least and greatest value while every variable stays in its interval.

    The interval is the variable's tolerance band, or else its support if that is bounded, or else
    `k` standard deviations (3 by default) each side of its mean. Correlation is ignored, and the
    extremes may be far less likely than anyone need design for (Swan 1997).

    For formulas and traced functions, interval arithmetic proves the answer where that is
    affordable (Hansen & Walster 2004). Otherwise it comes from local searches, which can miss an
    extreme, and `certified` is false.

    >>> import betapoint as bp
    >>> problem = bp.Problem(variables={"x": bp.Uniform(0, 3)}, responses={"y": "x*(2 - x)"})
    >>> y = bp.worst_case(problem).ranges["y"]
    >>> y.least, round(y.greatest, 6), round(y.greatest_at["x"], 3), y.certified
    (-3.0, 1.0, 1.0, True)
    """
    run = Run(problem, worst_case, options)
    box = read_box(run, k)
    with run:
        return run.result(WorstCaseResult, **findings(run, box))


def findings(run: Run, box: Box) -> dict[str, Any]:
    """The values for a WorstCaseResult, with their warnings."""
    found, status = Extremes(run, box), "converged"
    try:
        found.search()
    except BudgetSpentError as error:
        status = "max_evaluations"
        run.warn(f"{error} The extremes are the worst found by then.")
    names, closed = list(run.problem.responses), found.certified()
    ranges = Frozen(
        (name, _range(box, found, j, bool(closed[j].all()))) for j, name in enumerate(names)
    )
    verdicts = {}
    for name, j, level, sign in run.problem._limits:
        margin, least = np.array([found.best, found.bound])[:, j, int(sign < 0)] - sign * level
        holds = bool(0 < margin < np.inf and j not in found.holes)
        proved = least > 0 and found.defined[j] if holds else margin <= 0 or j in found.holes
        verdicts[name] = Verdict(holds=holds, margin=existing(margin), certified=bool(proved))
        if holds and not proved and ranges[names[j]].certified:
            run.warn(f"{name} holds by only {margin:.3g}, which is too close to call.")
    _warn(run, found, ranges)
    kept = [item.holds for item in verdicts.values()]
    broken = [cut for cut in run.problem._cut_sets if not any(kept[k] for k in cut)]
    apart = bool(broken) and min(map(len, broken)) > 1
    if apart:
        run.warn("Each limit of a cut set can be broken, but perhaps not all of them together.")
    return {
        "status": "invalid" if found.holes else status,
        "responses": Frozen(
            (name, ResponseResult(nominal=existing(value)))
            for name, value in zip(names, found.nominal, strict=True)
        ),
        "intervals": box.intervals,
        "ranges": ranges,
        "verdicts": Frozen(verdicts),
        "holds": not broken if verdicts else None,
        "certified": not apart
        and all(item.certified for item in ranges.values())
        and all(item.certified for item in verdicts.values()),
    }


def _range(box: Box, found: Extremes, j: int, closed: bool) -> Range:
    def named(x: Array) -> Mapping[str, float]:
        return Frozen(zip(box.intervals, x.tolist(), strict=True))

    seen = bool(np.isfinite(found.best[j, 0]))
    bounds = np.minimum(found.bound[j], found.best[j])
    return Range(
        least=existing(found.best[j, 0]),
        greatest=existing(-found.best[j, 1]),
        least_at=named(found.at[j, 0]) if seen else None,
        greatest_at=named(found.at[j, 1]) if seen else None,
        bounds=(existing(bounds[0]), existing(-bounds[1])),
        certified=closed and bool(found.defined[j]) and j not in found.holes,
        invalid_at=named(found.holes[j]) if j in found.holes else None,
    )


def _warn(run: Run, found: Extremes, ranges: Mapping[str, Range]) -> None:
    model = run.problem._model
    if run.instance.space.groups:
        run.warn(
            "The worst case ignores correlation: each variable takes any value in its interval, "
            "so the range may be wider than correlated parts would give."
        )
    if not model.explicit:
        why = "has state equations" if model.compiled else "is called and not compiled"
        run.warn(
            f"The extremes are not certified, because the model {why}. "
            "They come from local searches, so the true ones may lie further out."
        )
    for j, (name, item) in enumerate(ranges.items()):
        if item.invalid_at is not None:
            used = zip(item.invalid_at.items(), model.uses([name]), strict=False)
            point = listing(f"{key} = {value:.6g}" for (key, value), needed in used if needed)
            run.warn(
                f"{name} has no finite value at {point or 'any point'}. That breaks its limits, "
                "and its extremes are those of the points that have one."
            )
        elif model.explicit and None in item.bounds and model.graph.macros:
            run.warn(
                f"The extremes of {name} are not certified: intervals seldom bound a model with a "
                "linear solve. They come from local searches, so the true ones may lie further out."
            )
        elif model.explicit and None in item.bounds:
            run.warn(
                f"The extremes of {name} are not certified, and no bound was found for it. "
                "It may be infinite, as where it divides by something that passes through 0."
            )
        elif model.explicit and not found.defined[j]:
            run.warn(
                f"The extremes of {name} are not certified: it had a value at each point tried, "
                "but could not be proved to have one everywhere."
            )
        elif model.explicit and not item.certified:
            run.warn(
                f"The extremes of {name} are not certified, and the true ones may lie further "
                f"out. It is proved to stay between {item.bounds[0]:.6g} and {item.bounds[1]:.6g}."
            )
