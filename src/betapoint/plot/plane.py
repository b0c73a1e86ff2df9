"""The limits and their design points in a plane of standard normal space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.model.problem import Problem
from betapoint.plot import canvas
from betapoint.plot.canvas import BLUE, GREY, OTHERS, RED
from betapoint.readings import belonging, evidence, one_result, settings, worst_first
from betapoint.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 101
_COLOURS = (RED, *OTHERS)  # one for each limit that is drawn
_IN_PLANE = 0.05


def limit_state(
    result: Result,
    problem: Problem,
    *,
    limit: str | None = None,
    variables: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Where limits break, and their design points, in standard normal space.

    It is the slice through the nearest design point of `limit`, along two `variables`: by
    default the worst limit and its two most important. Design points outside the slice are
    hollow. The model is evaluated on a grid, so one that is called point by point is refused.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"R": bp.Normal(20, 3), "S": bp.Normal(10, 4)},
    ...     responses={"g": "R - S"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    >>> bp.plot.limit_state(bp.form(problem), problem).get_xlabel()
    'R, as a standard normal'
    """
    problem = belonging(problem, one_result(result))
    names = list(problem.variables)
    points = _design_points(result, names) or _design_points(evidence(result), names)
    if not points:
        raise canvas.lacking(result, "design point", "form or sorm")
    if problem._model.costly:
        raise ProblemError(f"the plot would call the model {_GRID**2:,} times, point by point.")
    limit = canvas.chosen("limit", limit, points)
    centre = points[limit][0]
    pair = _pair(variables, names, centre)
    drawn = list(dict.fromkeys([limit, *points]))[: len(_COLOURS)]
    reach = 1.3 * float(np.hypot(*centre[pair])) + 1.5
    line = np.linspace(-reach, reach, _GRID)
    grid, at = np.tile(centre[:, None], _GRID), settings(result)
    grid[pair[0]] = line
    rows = np.empty((len(problem.responses), _GRID, _GRID))
    for k, level in enumerate(line):  # a row at a time, as there may be thousands of variables
        grid[pair[1]] = level
        rows[:, k] = canvas.responses_at(problem, at, grid)

    title = f"Limit state of {limit}" + ": a slice" * (len(names) > 2)
    ax = canvas.axes(ax, result, title, *(f"{names[i]}, as a standard normal" for i in pair))
    sides = {side.name: side for side in problem._limits}
    outside = False
    for name, colour in zip(drawn, _COLOURS, strict=False):
        side = sides[name]
        margin = side.sign * (rows[side.response] - side.bound)
        finite = margin[np.isfinite(margin)]
        if not finite.size or finite.min() >= 0:
            continue
        ax.contourf(line, line, margin, [2 * finite.min(), 0], colors=[colour], alpha=0.15)
        if finite.max() > 0:
            ax.contour(line, line, margin, [0], colors=[colour], linewidths=1.5)
        ax.fill([], [], color=colour, alpha=0.4, label=canvas.plain(f"breaks {name}"))
        for u in points[name]:
            inside = np.linalg.norm(np.delete(u - centre, pair)) < _IN_PLANE
            ax.plot(*u[pair], "o", color=colour, mfc=colour if inside else "white", zorder=3)
            outside |= not inside
    if outside:
        ax.plot([], [], "o", color=GREY, mfc="white", label="design point off the slice")
    void = ~np.isfinite(rows[[sides[name].response for name in drawn]]).all(axis=0)
    if void.any():
        ax.contourf(line, line, void * 1.0, [0.5, 2], colors=[GREY], alpha=0.3)
        ax.fill([], [], color=GREY, alpha=0.3, label="the model has no value")
    ring = np.hypot(*centre[pair]) * np.exp(1j * np.linspace(0, 2 * np.pi, 120))
    ax.plot(ring.real, ring.imag, color=GREY, ls=":", lw=1, label="equally likely")
    label = f"design point, at {np.linalg.norm(centre):.3g}"
    ax.plot([0, centre[pair[0]]], [0, centre[pair[1]]], "+-", color=BLUE, lw=1, label=label)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    canvas.legend(ax)
    return ax


def _design_points(result: Result, names: list[str]) -> dict[str, list[Array]]:
    return {
        limit: [p.beta * np.array([p.alpha.get(name, 0.0) for name in names]) for p in points]
        for limit in worst_first(result)
        if (points := result.limits[limit].design_points)
    }


def _pair(given: Sequence[str] | None, names: list[str], centre: Array) -> list[int]:
    if len(names) < 2:
        raise ProblemError("a plane needs two variables. For one, plot the distribution.")
    if given is None:
        return sorted(np.argsort(-np.abs(centre), kind="stable")[:2].tolist())
    listed = checks.sequence("variables", given)
    pair = [names.index(checks.one_of("variable", name, names)) for name in listed]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise ProblemError(f"variables must be two different names, got {checks.shown(given)}.")
    return pair
