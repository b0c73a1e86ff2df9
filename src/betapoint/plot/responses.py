"""How one response is distributed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from betapoint._core import normal
from betapoint._core.points import Points
from betapoint.analysis.design_point.profile import ProfileResult
from betapoint.analysis.from_moments import curve_of
from betapoint.model.limits import response_of
from betapoint.model.pearson import Pearson
from betapoint.model.problem import Problem
from betapoint.plot import canvas
from betapoint.plot.canvas import BLUE, PALE, RED
from betapoint.readings import belonging, evidence, one_result, settings, with_moments
from betapoint.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES = 20_000
_MOST_VALUES = 4_000_000  # of inputs, in the histogram's sample
_FURTHEST = 12  # standard deviations: a limit beyond would squeeze the curve to a line


def distribution(
    result: Result,
    problem: Problem,
    *,
    response: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A response's limits, and the Pearson curve with the result's moments.

    Four moments miss a second peak and do not fix a tail, so a histogram of fresh samples is
    drawn behind if the model is compiled: formulas or traced functions. The legend's
    probabilities are the result's own.

    >>> import betapoint as bp
    >>> problem = bp.Problem(variables={"x": bp.Normal(5, 1)}, responses={"y": "x**2"})
    >>> bp.plot.distribution(bp.full_factorial(problem), problem).get_xlabel()
    'y'
    """
    problem = belonging(problem, one_result(result))
    source = evidence(result) if with_moments(evidence(result)) else result
    if not with_moments(source):
        raise canvas.lacking(result, "moments that scatter", "monte_carlo or full_factorial")
    name = canvas.chosen("response", response, with_moments(source))
    moments = source.responses[name]
    mean, std = moments.mean or 0.0, moments.std or 0.0
    shape = (moments.skewness, moments.kurtosis) if curve_of(moments) else (0, 3)
    curve = Pearson(mean, std, *shape)
    sides = [limit for limit in problem._limits if response_of(limit.name) == name]
    ends = [curve.ppf(3e-4), curve.isf(3e-4)]
    ends += [side.bound for side in sides if abs(side.bound - mean) < _FURTHEST * std]
    pad = 0.06 * (max(ends) - min(ends))
    x = np.linspace(min(ends) - pad, max(ends) + pad, 500)
    density = np.nan_to_num(curve.pdf(x), posinf=0)
    at = settings(result)
    problem._at(at)

    ax = canvas.axes(ax, result, f"Distribution of {name}, by {source.method}", name, "density")
    if problem._model.compiled:
        size = len(problem.variables)
        count = min(_SAMPLES, _MOST_VALUES // max(size, 1))
        y = canvas.responses_at(problem, at, Points(size, 0).take(0, count))
        row = y[list(problem.responses).index(name)]
        edges = np.linspace(x[0], x[-1], 81)
        heights = np.histogram(row[np.isfinite(row)], edges)[0] / count / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color=PALE, label=f"{count:,} samples")
    fit = "normal curve" if curve.type == "normal" else f"Pearson type {curve.type}"
    ax.plot(x, density, color=BLUE, label=f"{fit}: mean {mean:.6g}, std {std:.3g}")
    for side in sides:
        beyond = side.sign * (x - side.bound) <= 0
        ax.fill_between(x, density, where=beyond.tolist(), color=RED, alpha=0.45, lw=0)
        if beyond.any():
            ax.axvspan(x[beyond][0], x[beyond][-1], color=RED, alpha=0.06, lw=0)
    ax.set(xlim=(x[0], x[-1]), ylim=(0, None), yticks=[])
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=6)
    canvas.mark_limits(ax, problem, name, evidence(result))
    canvas.legend(ax)
    return ax


def profile(result: Result, problem: Problem | None = None, *, ax: Axes | None = None) -> Axes:
    """The CDF from `profile`, on a probability axis: a normal response is a straight line.

    With the problem, the response's limits are marked.

    >>> import betapoint as bp
    >>> problem = bp.Problem(variables={"x": bp.Normal(5, 1)}, responses={"y": "exp(x)"})
    >>> bp.plot.profile(bp.profile(problem)).get_ylabel()
    'probability of a lower value'
    """
    one_result(result)
    if not isinstance(result, ProfileResult):
        raise canvas.lacking(result, "CDF", "profile")
    pairs = zip(result.levels, result.cdf, strict=True)
    known = sorted((level, normal.quantile(p)) for level, p in pairs if p and p < 1)
    if not known:
        raise canvas.lacking(result, "CDF between 0 and 1", "profile with other levels")
    levels, z = np.array(known).T
    name = result.response
    ax = canvas.axes(ax, result, f"CDF of {name}", name, "probability of a lower value")
    ax.plot(levels, z, "o-", color=BLUE, ms=4, label="by FORM at each level")
    reach = max(np.abs(z).max(), 2) + 0.4
    ticks = {0.0: "0.5"}
    for power in range(1, 300):
        place = -normal.quantile(10.0**-power)
        if max(ticks) + reach / 9 < place < reach:
            ticks[-place] = f"{10.0**-power:g}" if power < 4 else f"1e-{power}"
            ticks[place] = f"0.{'9' * power}" if power < 4 else f"1 - 1e-{power}"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(min(z.min(), 0) - 0.4, max(z.max(), 0) + 0.4)
    ax.grid(alpha=0.3)
    if problem is not None:
        canvas.mark_limits(ax, belonging(problem, result), name, result)
    canvas.legend(ax, 3)
    return ax
