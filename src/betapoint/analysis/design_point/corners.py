"""The search of last resort, for a design point on a kink or a jump.

It is a proximal bundle method (Kiwiel 1990). The limit's tangent planes at the points seen so far
fence in the failure region; the next point is the fence's nearest, held back towards the best
point known. Every point is moved along its ray onto the limit, so distance alone judges it.
"""

from __future__ import annotations

import math

import numpy as np

from betapoint._core.margin import Margin
from betapoint._types import Array
from betapoint.analysis.design_point.found import Found

_LOCAL = 1e-2  # planes that stop the search must come from this near, as a share of the distance
_NUDGE = 0.05  # in u: well beyond any step of a difference


def search_corner(margin: Margin, start: Array, costly: bool) -> Found | None:
    """Search from `start`, a point near the limit or beyond it."""
    fence = _Fence(margin, costly)
    tolerance = 1e-5 if costly else 1e-8
    best = fence.visit(start, math.inf)
    hold = 0.0
    for _ in range(40 if costly else 300):
        if best is None:
            target = fence.nearest(np.zeros_like(start), None)
            if target is None:
                return None
            best = fence.visit(target[0], math.inf)
            continue
        radius = math.hypot(*best)
        target = fence.nearest(best * hold / (1 + hold), best)
        if target is None:
            return None
        point, weights = target
        gain = radius - math.hypot(*point)
        if gain * (1 + hold) <= tolerance * radius:
            if fence.drop_distant(weights, best, _LOCAL * radius):
                continue
            return fence.found(best, weights * (1 + hold)) if weights.any() else None
        reached = fence.visit(point, radius)
        if reached is not None and math.hypot(*reached) < radius - 0.05 * gain:
            best, hold = reached, hold / 2 * (hold > 0.2)
        else:
            hold = 1.5 * hold + 0.1
    return None


def project(point: Array, normals: Array, offsets: Array) -> tuple[Array, Array] | None:
    """The u nearest `point` with normals@u + offsets <= 0, if there is one, and the multipliers.

    It is a problem of non-negative least squares (Lawson & Hanson 1974).
    """
    from scipy.optimize import nnls

    matrix = np.vstack([-normals.T, normals @ point + offsets])
    weights = nnls(matrix, np.r_[np.zeros(len(point)), 1], maxiter=50 * len(offsets))[0]
    rest = 1 - matrix[-1] @ weights
    if rest < 1e-9:
        return None
    return point - normals.T @ weights / rest, weights / rest


class _Fence:
    """Planes normal@u + offset <= 0, each with the point that gave it and the slope there."""

    def __init__(self, margin: Margin, costly: bool) -> None:
        self.margin, self.costly = margin, costly
        self.planes: list[tuple[Array, float, Array, float]] = []

    def _onto_limit(self, u: Array, radius: float, near: float = 0.02) -> Array | None:
        if not u.any():
            return None
        most = min(1.5 * radius / math.hypot(*u), 4.0)
        for high in (1 + near, 1 + 10 * near, most):
            t = self.margin.crossing(u, 1 - near, high, 1e-7 if self.costly else 1e-13)
            if t > 0:
                return t * u
        return None

    def visit(self, u: Array, radius: float) -> Array | None:
        """Add a plane for the ray through u. Returns where the ray meets the limit, if it does."""
        if not u.any():
            return None
        on_limit = self._onto_limit(u, radius)
        at = u if on_limit is None else on_limit
        value, gradient = self.margin.linearised(at)
        if on_limit is None and not gradient.any():
            # Where the arms of a max are equal, a difference along any one of them gives 0.
            at = at + _NUDGE * np.cos(np.arange(len(at)) + 0.5)
            value, gradient = self.margin.linearised(at)
        slope = math.hypot(*gradient)
        if on_limit is not None and not abs(value) < 1e-5 * slope * math.hypot(*at):
            value, gradient, slope = 0.0, self._across_jump(at), math.inf
        elif on_limit is not None and value < -abs(self.margin.centre) and gradient @ at > 0:
            # A pole: the margin comes back from minus infinity, and its gradient is the normal.
            value, gradient, slope = 0.0, -gradient, math.inf
        length = math.hypot(*gradient)
        if 0 < length < math.inf:
            normal = gradient / length
            self.planes.append((normal, value / length - float(normal @ at), at, slope))
            del self.planes[: -(20 + 2 * min(len(u), 50))]
        return on_limit

    def _across_jump(self, u: Array) -> Array:
        """The limit's normal where the margin jumps: the gradient of (its distance - |u|)."""
        if self.costly or len(u) > 200:
            return np.zeros_like(u)
        radius = math.hypot(*u)
        step = 1e-6 * radius
        gradient = np.zeros_like(u)
        for i in range(len(u)):
            moved = u.copy()
            moved[i] += step
            on_limit = self._onto_limit(moved, radius, 1e-5)
            if on_limit is None:
                return np.zeros_like(u)
            gradient[i] = (math.hypot(*on_limit) - math.hypot(*moved)) / step
        return np.where(np.abs(gradient) < 1e-5, 0, gradient)

    def nearest(self, point: Array, best: Array | None) -> tuple[Array, Array] | None:
        """The fence's nearest point to `point`, and each plane's multiplier."""
        if not self.planes:
            return None
        normals = np.array([plane[0] for plane in self.planes])
        offsets = np.array([plane[1] for plane in self.planes])
        if best is not None:
            # Where the limit is not convex, a plane may shut out the best point. Move it back.
            offsets -= 2 * np.maximum(normals @ best + offsets, 0)
        return project(point, normals, offsets)

    def drop_distant(self, weights: Array, best: Array, reach: float) -> bool:
        """Drop the planes that hold the search at `best` from afar. Returns whether any did."""
        count = len(self.planes)
        self.planes = [
            plane
            for plane, weight in zip(self.planes, weights, strict=True)
            if not (weight > 0 and math.hypot(*(plane[2] - best)) > reach)
        ]
        return len(self.planes) < count

    def found(self, u: Array, weights: Array) -> Found:
        radius = math.hypot(*u)
        side = self.margin.side
        # A rise in the margin moves each plane out by rise/slope.
        give = sum(w / plane[3] for plane, w in zip(self.planes, weights, strict=True)) / radius
        corner = weights.sum() > 1.001 * radius
        x = self.margin.transform.at(u)[0]
        slope = 1 / give if give else math.inf
        return Found("converged", u, x, side * u / radius + 0.0, side * radius, slope, 0.0, corner)
