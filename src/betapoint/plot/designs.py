"""What a design method did, and what it gained."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from betapoint.design.result import DesignResult
from betapoint.design.trade_off import TradeOffResult
from betapoint.plot import canvas
from betapoint.plot.canvas import BLUE, GREY, MOST_BARS, PALE, RED
from betapoint.readings import evidence, one_result, worst_first
from betapoint.results import LimitResult, Result, chance_of_pf

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOP = 8.0  # a sigma level beyond which bars are cut short


def _level(limit: LimitResult | None) -> tuple[float, str]:
    """A bar's length and label. Where no sample failed, the level is only a bound."""
    if limit is None or limit.sigma_level is None:
        return 0.0, "not known"
    level, bound = limit.sigma_level, ""
    if math.isinf(level) and limit.pf_interval:
        level, bound = chance_of_pf(limit.pf_interval[1])["sigma_level"], "> "
    return (_TOP, f"> {_TOP:g}") if level > _TOP else (level, f"{bound}{level:.2f}")


def sigma_levels(result: Result, before: Result | None = None, *, ax: Axes | None = None) -> Axes:
    """Each limit's sigma level, worst first, beside its level in the result `before`.

    A design is shown as its independent check found it, if it has one.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"t": bp.Design(5.1, 1, 9)},
    ...     variables={"wall": bp.Normal("t", 0.1)},
    ...     responses={"y": "wall"},
    ...     limits={"y": bp.Limits(lower=5)},
    ... )
    >>> ax = bp.plot.sigma_levels(bp.form(problem, at={"t": 5.3}), before=bp.form(problem))
    >>> [text.get_text() for text in ax.texts]
    ['1.41', '3.21']
    """
    given = {"after": result} if before is None else {"before": before, "after": result}
    sources = {when: evidence(one_result(item)) for when, item in given.items()}
    for source in sources.values():
        if not worst_first(source):
            raise canvas.lacking(source, "sigma levels", "analyze, form, six_sigma or rbdo")
    names = worst_first(sources["after"])
    title = "Sigma level of each limit"
    if len(names) > MOST_BARS:
        title += f" (the worst {MOST_BARS} of {len(names):,})"
    names = names[:MOST_BARS]
    ax = canvas.axes(ax, result, title, "sigma level")
    height = 0.8 / len(sources)
    for k, (when, source) in enumerate(sources.items()):
        lengths, labels = zip(*(_level(source.limits.get(name)) for name in names), strict=True)
        rows = [row - 0.4 + (k + 0.5) * height for row in range(len(names))]
        label = f"{when}, " * (before is not None) + f"by {source.method}"
        bars = ax.barh(rows, lengths, height, color=BLUE if when == "after" else PALE, label=label)
        ax.bar_label(bars, labels, padding=3, fontsize="small" if len(names) < 7 else "x-small")
    ax.set_yticks(range(len(names)), map(canvas.plain, names))
    ax.set_ylim(max(len(names), 3) - 0.4, -0.6)
    ax.margins(x=0.1)
    canvas.legend(ax)
    return ax


def history(result: Result, *, ax: Axes | None = None) -> Axes:
    """The objective at each design that the search moved to. Infeasible designs are crosses.

    >>> import betapoint as bp
    >>> problem = bp.Problem(design={"t": bp.Design(5, 1, 9)}, responses={"y": "(t - 2)**2"})
    >>> bp.plot.history(bp.optimize(problem, minimize="y")).get_ylabel()
    'objective'
    """
    one_result(result)
    if not (isinstance(result, DesignResult) and result.history):
        methods = "optimize, rbdo, six_sigma or maximize_yield"
        raise canvas.lacking(result, "history of a search", methods)
    steps = list(enumerate(result.history))
    ax = canvas.axes(ax, result, f"Search by {result.method}", "step", "objective")
    ax.plot([step.objective for step in result.history], color=PALE)
    for feasible, marker, colour in ((True, "o", BLUE), (False, "x", RED)):
        if own := [(k, step.objective) for k, step in steps if step.feasible == feasible]:
            label = "feasible" if feasible else "infeasible"
            ax.plot(*zip(*own, strict=True), marker, color=colour, ms=5, label=label)
    if result.objective is not None:
        label = f"result {result.objective:.6g}"
        ax.axhline(result.objective, color=GREY, lw=0.8, ls=":", label=label)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.legend(ax, 3)
    return ax


def trade_off(result: Result, *, ax: Axes | None = None) -> Axes:
    """The best objective at each target of `trade_off`. A dashed line is a target not reached.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"t": bp.Design(5, 1, 9)},
    ...     variables={"wall": bp.Normal("t", 0.1)},
    ...     responses={"y": "wall"},
    ...     limits={"y": bp.Limits(lower=5)},
    ... )
    >>> bp.plot.trade_off(bp.trade_off(problem, minimize="t", k=[2, 4])).get_xlabel()
    'required k'
    """
    one_result(result)
    if not isinstance(result, TradeOffResult):
        raise canvas.lacking(result, "trade-off curve", "trade_off")
    measure = "sigma level" if result.measure == "level" else result.measure
    ax = canvas.axes(ax, result, "What quality costs", f"required {measure}", "best objective")
    points = sorted(zip(result.targets, result.objectives, strict=True), key=lambda pair: pair[0])
    targets = [target for target, _ in points]
    values = [math.nan if value is None else value for _, value in points]
    ax.plot(targets, values, "o-", color=BLUE, label="reached")
    for k, target in enumerate(target for target, value in points if value is None):
        ax.axvline(target, color=RED, ls="--", lw=1, label=None if k else "not reached")
    if measure == "reliability":
        ax.set_xscale("logit")
        ax.minorticks_off()
    if len(targets) <= 8:
        ax.set_xticks(targets, [f"{target:.10g}" for target in targets])
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.3)
    canvas.legend(ax)
    return ax
