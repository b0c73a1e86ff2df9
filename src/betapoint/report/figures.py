"""The plots that a study's results allow, as SVG to put inside a page."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from betapoint import plot
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.limits import response_of
from betapoint.readings import with_moments, worst_first
from betapoint.report.verdict import Verdict

_MOST_RESPONSES = 2


def _wanted(verdict: Verdict) -> Iterator[tuple[str, Callable[[], Any]]]:
    """A caption and a way to draw each plot. A plot that lacks what it needs will refuse."""
    problem, lead = verdict.problem, verdict.lead
    about = "For the verdict"
    compiled = problem._model.compiled  # a report calls none of the user's code
    at = Frozen(lead.at)  # a design's check does not say which design it is of
    if moments := verdict.moments:
        moments = replace(moments, at=at)
        known = with_moments(moments)
        ranked = [*map(response_of, worst_first(verdict.found)), *(problem.limits or known)]
        for name in [name for name in dict.fromkeys(ranked) if name in known][:_MOST_RESPONSES]:
            yield about, partial(plot.distribution, moments, problem, response=name)
    if drivers := verdict.drivers:
        name = verdict.driven(drivers) or ""
        yield about, partial(plot.importance, drivers, of=name)
        if compiled and name in drivers.limits:
            yield about, partial(plot.limit_state, replace(drivers, at=at), problem, limit=name)
    if len(problem._limits) > 2 or verdict.before:
        before = verdict.before if verdict.before and worst_first(verdict.before) else None
        yield about, partial(plot.sigma_levels, lead.result, before)
    for entry in verdict.entries:
        result, about = entry.result, f"For {entry.name}"
        if result.method != "monte_carlo":
            yield about, partial(plot.convergence, result)
        elif compiled and "sampling" in entry.options:  # a result alone does not tell which
            sampling = entry.options["sampling"]
            yield about, partial(plot.convergence, result, problem, sampling=sampling)
        yield about, partial(plot.profile, result, problem)
        yield about, partial(plot.history, result)
        yield about, partial(plot.trade_off, result)


def figures(verdict: Verdict) -> list[str] | None:
    """None without matplotlib."""
    try:
        from matplotlib import style
    except ImportError:
        return None
    drawn: list[str] = []
    own = {"svg.fonttype": "none", "svg.hashsalt": "betapoint", "font.size": 12}
    with style.context(["default", own]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has fonts
        for caption, draw in _wanted(verdict):
            with suppress(ProblemError):
                svg = _svg(draw(), f"plot{len(drawn)}-")
                drawn.append(f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>")
    return drawn


def _svg(ax: Any, prefix: str) -> str:
    text = io.StringIO()
    ax.figure.set_size_inches(6.4, 4.6)
    ax.figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    svg = text.getvalue().partition("<svg")[2]
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg)
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}", svg)  # ids are the whole page's
    return f'<svg role="img" aria-label="{escape(ax.get_title("left"))}"{svg}'
