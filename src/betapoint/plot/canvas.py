"""What the plots share: their axes, colours and refusals, and values of a cheap model."""

from __future__ import annotations

import io
from collections.abc import Collection, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from betapoint import checks
from betapoint._types import Array
from betapoint.elements import whole
from betapoint.errors import ProblemError
from betapoint.model.limits import response_of
from betapoint.model.problem import Problem
from betapoint.results import Result
from betapoint.runner.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, RED, GREY, PALE = "#1f5fa8", "#c0392b", "#6b7480", "#c9d6e6"
OTHERS = ("#b9770e", "#7d3c98", "#117a65")
MOST_BARS = 15


def plain(text: str) -> str:
    """Matplotlib would read what is between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def axes(ax: Axes | None, result: Result, title: str, x: str, y: str = "") -> Axes:
    """Labelled axes. The title owns up to a result that did not converge."""
    if ax is None:
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise ImportError('Plots need matplotlib: pip install "betapoint[plot]".') from None
        ax = Figure(figsize=(6.4, 4), layout="constrained").add_subplot()
        vars(ax)["_repr_png_"] = partial(_png, ax)  # a notebook shows it, with no pyplot
    if result.status != "converged":
        title += f"\nNot converged: {result.status}"
    ax.set_title(plain(title), loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=plain(x), ylabel=plain(y), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _png(ax: Any) -> bytes:
    picture = io.BytesIO()
    ax.figure.savefig(picture, format="png")
    return picture.getvalue()


def legend(ax: Axes, columns: int = 2) -> None:
    """Below the axes, where it hides nothing."""
    from matplotlib.transforms import ScaledTranslation

    below: Any = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
    )


def lacking(result: Result, what: str, methods: str) -> ProblemError:
    ended = "" if result.status == "converged" else f", which ended as {result.status},"
    return ProblemError(f"this result of {result.method}{ended} has no {what}. Use {methods}.")


def chosen(option: str, name: str | None, known: Collection[str]) -> str:
    """The first of `known` by default, and for an array the first of its elements there."""
    first = next((key for key in known if name in (None, whole(key))), name)
    return checks.one_of(option, first, known)


def responses_at(problem: Problem, at: Mapping[str, float], u: Array) -> Array:
    """A row for each response, at these points of standard normal space."""
    with Run(problem, responses_at, {"at": at or None}) as run:
        return run.evaluator().values(run.instance.transform.to_x(u))


def mark_limits(ax: Axes, problem: Problem, response: str, result: Result) -> None:
    """A line at each limit that is in view. The legend names the others too."""
    left, right = ax.get_xlim()
    for limit in problem._limits:
        if response_of(limit.name) == response:
            side = "lower" if limit.sign > 0 else "upper"
            label = f"{side} limit {limit.bound:.6g}"
            if not left <= limit.bound <= right:
                label += ", off the scale"
            found = result.limits.get(limit.name)
            if found and found.pf == 0 and found.pf_interval:
                label += f": pf < {found.pf_interval[1]:.2g}"
            elif found and found.pf is not None:
                label += f": pf {found.pf:.3g}"
            ax.axvline(limit.bound, color=RED, ls="--" if side == "lower" else "-.", label=label)
    ax.set_xlim(left, right)
