"""What an estimate owes to each input, and how it settled."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from betapoint.analysis.analyze import AnalysisResult
from betapoint.analysis.monte_carlo import monte_carlo
from betapoint.analysis.response_surface.records import ResponseSurfaceResult
from betapoint.errors import ProblemError
from betapoint.model.problem import Problem
from betapoint.plot import canvas
from betapoint.plot.canvas import BLUE, GREY, MOST_BARS, OTHERS, PALE
from betapoint.readings import belonging, one_result, several_results, shares, worst_first
from betapoint.results import Result
from betapoint.tables import brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_REDRAWN = 2_000_000
_SOURCES = "monte_carlo, analyze or response_surface_moments, or give a list of results"


def importance(result: Result, *, of: str | None = None, ax: Axes | None = None) -> Axes:
    """Each input's share of a limit's risk (alpha squared) or of a response's variance.

    `of` names the limit or response; by default it is the likeliest to break. Sobol's indices
    are the total ones, with their 95% intervals, and may add up to more than 100%.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"R": bp.Normal(20, 3), "S": bp.Normal(10, 4)},
    ...     responses={"g": "R - S"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> [text.get_text() for text in bp.plot.importance(bp.form(problem)).texts]
    ['64.0%', '36.0%']
    """
    found = shares(one_result(result))
    if not found:
        methods = "form, sobol_indices, stack_up or designed_experiment"
        raise canvas.lacking(result, "importance of inputs", methods)
    name, measure, parts = found[canvas.chosen("of", of, found)]
    names = list(parts)[:MOST_BARS]
    title = f"What drives {name}, by {result.method}"
    if len(parts) > MOST_BARS:
        title += f" ({MOST_BARS} of {len(parts):,} inputs)"
    ax = canvas.axes(ax, result, title, f"{measure} (%)")
    ax.barh(range(len(names)), [100 * parts[key] for key in names], height=0.6, color=BLUE)
    indices = getattr(result, "indices", {}).get(name)
    for row, key in enumerate(names):
        low, high = indices[key].total_interval if indices else (parts[key], parts[key])
        if indices:
            ax.plot([100 * low, 100 * high], [row, row], color="black", lw=1.2)
        end = 100 * (max(high, 0) + 0.012 * parts[names[0]])
        ax.text(end, row, f"{parts[key]:.1%}", va="center", fontsize="small")
    ax.set_yticks(range(len(names)), [canvas.plain(brief(key)) for key in names])
    ax.set_ylim(max(len(names), 4) - 0.4, -0.6)
    ax.margins(x=0.12)
    return ax


def convergence(
    result: Result | Sequence[Result],
    problem: Problem | None = None,
    *,
    sampling: str = "random",
    ax: Axes | None = None,
) -> Axes:
    """The estimate of `pf` and its 95% interval, against the evaluations spent.

    It takes a list of results, or one of `analyze` or `response_surface_moments`. For one of
    `monte_carlo`, give the problem and repeat any `sampling`: smaller samples are drawn with the
    same seed, which at most doubles the work.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"x": bp.Normal(0, 1)}, responses={"y": "x"}, limits={"y": {"upper": 2}}
    ... )
    >>> bp.plot.convergence(bp.monte_carlo(problem, samples=10_000), problem).get_xscale()
    'log'
    """
    results = several_results(result)
    last = results[-1]
    alone = len(results) == 1
    redrawn = alone and last.method == "monte_carlo" and last.pf is not None
    if not redrawn and sampling != "random":
        raise ProblemError("sampling is only for one result of monte_carlo.")
    if redrawn:
        results = [*_smaller(last, belonging(problem, last), sampling), last]
    what = "pf"
    steps = [(r.method, r.evaluations, r.pf, r.pf_interval) for r in results]
    if alone and isinstance(last, AnalysisResult):
        steps = [(s.method, s.evaluations, s.pf, s.pf_interval) for s in last.steps]
    elif alone and isinstance(last, ResponseSurfaceResult) and worst_first(last):
        limit = worst_first(last)[0]
        steps = [(last.method, s.evaluations, s.pf.get(limit), None) for s in last.history]
        what = f"pf of {limit}"
    elif alone and not redrawn:
        raise canvas.lacking(last, "series of estimates", _SOURCES)
    known = [(m, max(n, 1), pf, ends) for m, n, pf, ends in steps if pf or (ends and ends[1])]
    if not known:
        raise canvas.lacking(last, "estimate of pf above 0", _SOURCES)

    ax = canvas.axes(ax, last, f"Convergence of {what}", "evaluations", what)
    values = [v for *_, pf, ends in known for v in (pf, *(ends or ())) if v]
    floor = min(values) / 1.5
    styles = zip(cycle((BLUE, *OTHERS)), cycle("osD^v"))
    for method in dict.fromkeys(step[0] for step in known):
        own = sorted((step[1:] for step in known if step[0] == method), key=lambda step: step[0])
        x, y = [n for n, _, _ in own], [pf or float("nan") for _, pf, _ in own]
        colour, marker = next(styles)
        ax.plot(x, y, color=colour, marker=marker, ms=4, label=canvas.plain(method))
        bands = [(n, max(ends[0], floor), ends[1]) for n, _, ends in own if ends]
        if bands:
            n, low, high = zip(*bands, strict=True)
            if redrawn:
                ax.fill_between(n, low, high, color=PALE, label="95% interval")
            else:
                ax.vlines(n, low, high, color=colour)
    if what == "pf" and last.pf:
        ax.axhline(last.pf, color=GREY, lw=0.8, ls=":", label=f"result {last.pf:.3g}")
    if max(step[1] for step in known) > 20 * min(step[1] for step in known):
        ax.set_xscale("log")
    if max(values) > 10 * min(values):
        ax.set(yscale="log", ylim=(floor, min(max(values) * 1.5, 1.2)))
    else:
        ax.set_ylim(0, 1.1 * max(values))
    ax.grid(alpha=0.3)
    canvas.legend(ax, 3)
    return ax


def _smaller(result: Result, problem: Problem, sampling: str) -> list[Result]:
    if problem._model.costly:
        raise ProblemError(
            "the model is called point by point, so it is not sampled again for a plot. "
            "Give a list of monte_carlo results."
        )
    most = min(result.evaluations // 2, _MOST_REDRAWN)
    least = max(min(2 / (result.pf or 1), most / 8), 32)  # fewer would seldom hold a failure
    sizes = [most >> halvings for halvings in range(11, -1, -1) if most >> halvings >= least]
    return [
        monte_carlo(problem, samples=size, sampling=sampling, seed=result.seed, at=result.at)
        for size in sizes
    ]
