"""A piecewise polynomial map from the standard normal, for a distribution with no cheap quantile.

The table holds y(u), where y is a link of the variable that is nearly linear in both tails: the
logarithm of the distance to a bound, the logit between two, or asinh with none. Points are chosen
in y and their u worked out from the CDF or the survival function, so no quantile function is
needed (as in Derflinger, Hormann & Leydold 2010). Cells are halved until the map is right to
TOLERANCE in u, or as right as the distribution's own functions are.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from betapoint._core import normal
from betapoint._core.marginal import Map
from betapoint._types import Array
from betapoint.errors import ProblemError

TOLERANCE = 1e-12
WORST = 1e-7  # accepted where the distribution's functions are noisy
_TERMS = 12
_FARTHEST = 37.4  # tail probabilities are normal doubles up to here
_FAR = 6.0
_MOST_CELLS = 4000
_ROUNDING = 4 * sys.float_info.epsilon


@dataclass(frozen=True)
class Source:
    """A distribution to tabulate. `centre` and `spread` need only be rough."""

    cdf: Callable[[Array], Array]
    sf: Callable[[Array], Array]
    lower: float
    upper: float
    centre: float
    spread: float
    # With two bounds: (cdf, sf) by the distance below `upper`, which x itself cannot resolve.
    tails_by_gap: Callable[[Array], tuple[Array, Array]] | None = None

    def link(self, x: float) -> float:
        if math.isinf(self.lower) and math.isinf(self.upper):
            return math.asinh((x - self.centre) / self.spread)
        below = math.log(x - self.lower) if math.isfinite(self.lower) else 0.0
        return below - (math.log(self.upper - x) if math.isfinite(self.upper) else 0.0)

    def unlink(self, y: Array) -> tuple[Array, Array, Array]:
        """x, dx/dy and the distance below `upper`."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            width = self.upper - self.lower
            rise, gap = width / (1 + np.exp(-y)), width / (1 + np.exp(y))
            return np.where(y < 0, self.lower + rise, self.upper - gap), rise * gap / width, gap
        if math.isfinite(self.lower):
            x, slope = self.lower + np.exp(y), np.exp(y)
        elif math.isfinite(self.upper):
            x, slope = self.upper - np.exp(-y), np.exp(-y)
        else:
            x, slope = self.centre + self.spread * np.sinh(y), self.spread * np.cosh(y)
        return x, slope, self.upper - x

    def first_step(self) -> tuple[float, float]:
        """y at the centre, and the change in it that moves x by about the spread."""
        start = self.link(self.centre)
        return start, min(self.spread / self.unlink(np.array([start]))[1][0], 1.0)

    def normal_at(self, y: Array) -> tuple[Array, Array]:
        """u, and the error that rounding leaves in y."""
        x, slope, gap = self.unlink(y)
        p = np.array(self.cdf(x), dtype=float)
        high = p > 0.5
        if high.any():
            p[high] = self.sf(x[high])
        if self.tails_by_gap:
            top = y > 0
            below, above = self.tails_by_gap(gap[top])
            p[top], high[top], x[top] = np.minimum(below, above), below > above, gap[top]
        u = normal.quantiles(p)
        return np.where(high, -u, u), _ROUNDING * (np.abs(x) / slope + np.abs(y))


def tabulate(source: Source, shift: float = 0.0, scale: float = 1.0) -> tuple[Map, Array]:
    """The map, and the edges of its cells in u. One without bounds may be shifted and scaled."""
    with np.errstate(all="ignore"):
        source = _without_idle_bounds(source)
        start, step = source.first_step()
        y = np.r_[_march(source, start, -step)[:0:-1], _march(source, start, step)]
        edges, coefficients = _fit(source, y[:-1], y[1:])
    for bound, reach in ((source.lower, -edges[0]), (source.upper, edges[-1])):
        if math.isinf(bound) and not reach > 5:
            raise ProblemError(
                "the distribution's cdf and sf are not accurate enough to map its tails."
            )
    link = shift + scale * source.centre, scale * source.spread
    return Map("table", source.lower, source.upper, *link, edges, coefficients), edges


def _without_idle_bounds(source: Source) -> Source:
    """A bound far beyond all the probability would only cost the link its precision."""
    for side, tail in (("lower", source.cdf), ("upper", source.sf)):
        distance = getattr(source, side) - source.centre
        far = math.isfinite(distance) and abs(distance) > 100 * source.spread
        if far and tail(np.array([source.centre + distance / 2]))[0] < 1e-306:
            changes = {side: math.copysign(math.inf, distance), "tails_by_gap": None}
            source = replace(source, **changes)  # type: ignore[arg-type]
    return source


def _march(source: Source, start: float, step: float) -> Array:
    """Points in y with growing gaps, out to where the tail can no longer be worked out."""
    y = start + 2 * step * np.expm1(0.4 * np.arange(100))
    y = np.r_[y[np.abs(y) < 700], math.copysign(700, step)]
    kept: list[float] = []
    last = -math.inf
    for attempt in range(4):
        usable = 0
        for point in y:  # singly: some distributions are slow or fail far beyond their tails
            u, noise = source.normal_at(np.array([point]))
            outward = u[0] * math.copysign(1, step)
            if not (last - WORST <= outward < _FARTHEST and noise[0] < 1e-3):
                break
            usable, last = usable + 1, outward
        kept += list(y[:usable] if attempt == 0 else y[:usable][-1:])
        if usable == len(y) or not kept:
            break
        y = np.linspace(kept[-1], y[usable], 9)[1:]
    return np.array(kept)


def _fit(source: Source, left: Array, right: Array) -> tuple[Array, Array]:
    """Halve the cells between `left` and `right` until each has a polynomial."""
    share = (1 - np.cos(np.linspace(0, np.pi, 2 * _TERMS - 1))) / 2  # fit at the even ones
    found = [np.empty((0, 2 + _TERMS))]
    before, stalls = np.full(len(left), np.inf), np.zeros(len(left))
    while 0 < len(left) <= _MOST_CELLS:
        y = left[:, None] + (right - left)[:, None] * share
        u, noise = (part.reshape(y.shape) for part in source.normal_at(y.ravel()))
        width = u[:, -1] - u[:, 0]
        powers = (2 * (u - u[:, :1]) / width[:, None] - 1)[..., None] ** np.arange(_TERMS)
        rising = (np.diff(u) > 1e-4 * width[:, None]).all(axis=1) & (width > 0)
        middle = y[:, _TERMS - 1, None]
        fit = np.zeros((len(left), _TERMS))
        fit[rising] = np.linalg.solve(powers[rising, ::2], (y - middle)[rising, ::2, None])[..., 0]
        miss = np.abs(np.einsum("cpk,ck->cp", powers, fit) - (y - middle))
        error = (miss.max(axis=1) - noise.max(axis=1)) * width / (right - left)
        error[~rising] = np.inf
        # Noise is in both halves of a cell and does not shrink. A kink is in one half only.
        sibling = np.roll(error, len(error) // 2)
        noisy = (error < WORST) & (error > before / 16) & (sibling > error / 30)
        good = (error <= TOLERANCE) | noisy
        fit[:, :1] += middle
        found.append(np.c_[u[:, 0], u[:, -1], fit][good])
        # A cell with no probability to speak of is a gap in the support.
        again = ~good & ~(np.abs(width) < TOLERANCE) & (right - left > noise.max(axis=1))
        # Far out, give up where halving does not help: the functions have given out there.
        stalls = np.where(error < before / 4, 0, stalls + 1)
        again &= (stalls < 4) | (np.abs(u) < _FAR).any(axis=1)
        stalls = np.tile(stalls[again], 2)
        left, right, half = left[again], right[again], middle[again, 0]
        left, right, before = np.r_[left, half], np.r_[half, right], np.tile(error[again], 2)
    cells = np.concatenate(found)
    cells = cells[np.argsort(cells[:, 0])]
    # Keep the unbroken run of cells around the median.
    breaks = np.flatnonzero(cells[1:, 0] - cells[:-1, 1] > WORST) + 1
    runs = [run for run in np.split(cells, breaks) if len(run) and run[0, 0] <= 0 <= run[-1, 1]]
    if not runs and len(cells) and not len(breaks):
        runs = [cells]  # most of the probability lies within rounding of a bound
    if not runs:
        raise ProblemError("the distribution's cdf is not continuous and rising.")
    return np.r_[runs[0][:, 0], runs[0][-1, 1]], np.ascontiguousarray(runs[0][:, 2:])
