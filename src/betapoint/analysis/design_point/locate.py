"""Finds a limit's design points: one search with its fall-backs, and the hunt for others."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from betapoint._core.margin import Margin
from betapoint._core.points import Points
from betapoint._core.search import Search
from betapoint._types import Array
from betapoint.analysis.design_point.corners import search_corner
from betapoint.analysis.design_point.found import Found
from betapoint.model.responses import Model

SEARCHES = ("hlrf", "sqp")
MOST_POINTS = 128
# A further design point counts while its probability is a thousandth of the nearest one's.
_WORTH = 2 * math.log(1000)
_SAME = 0.99  # two design points whose alphas agree this well are one
_MOST_PROBED = 50  # variables of a costly model, for the check along the axes


class Locator:
    """Searches on one margin, whose value at the centre is finite.

    A search that fails further out than `horizon` is not worth the slow fall-backs.
    """

    def __init__(
        self, margin: Margin, model: Model, search: str | None = None, horizon: float = math.inf
    ) -> None:
        self.margin, self._model, self._horizon = margin, model, horizon
        self._search = Search(margin)
        # HLRF's steps are cheaper to work out, and SQP needs fewer.
        self._learn = not model.compiled if search is None else search == "sqp"
        self.points: list[Found] = []  # the nearest first
        self.last: Found | None = None  # where the last search that failed ended
        self.searches = 0
        self.cut_short = False  # by the horizon

    def descend(self, start: Array | None = None, persist: bool = True) -> Found | None:
        """One search from `start` or the centre. If it fails, the other methods take over."""
        self.searches += 1
        found = Found(*self._search.to_limit(start, self._learn, 60 if self._learn else 40))
        if found.status != "converged":
            found = self._fall_back(found, persist)
        if found.status != "converged":
            self.last = found
            return None
        self._keep(found)
        return found

    def _fall_back(self, found: Found, persist: bool) -> Found:
        if found.status == "far_side":
            nearer = self.margin.crossing(found.u, 0, 0.999, 1e-3)
            if nearer > 0:
                found = Found(*self._search.to_limit(nearer * found.u, True))
        if found.status in ("stalled", "unfinished"):
            found = Found(*self._search.to_limit(found.u, True, 60 if self._model.costly else 200))
        if found.status != "converged" and persist and found.u.any() and abs(found.beta) < 100:
            if self._lost(found) and not self._on_kink(found):
                return found
            beyond = self.margin.nearest_beyond()
            # With a design point in hand, the nearest point seen would only lead back to it.
            start = found.u if beyond is None or self.points else beyond
            return search_corner(self.margin, start, self._model.costly) or found
        return found

    def _lost(self, found: Found | None) -> bool:
        """Whether this search failed past the horizon, with nothing nearer left to explain."""
        if found is None or not found.beta > self._horizon:
            return False
        lost = self.settled or self.margin.reach > self._horizon
        self.cut_short |= lost
        return lost

    def _on_kink(self, found: Found) -> bool:
        """Whether the first search stalled close to the limit, where a corner is soon found."""
        first = self.searches == 1 and found.status != "far_side"
        return first and abs(self.margin.at(found.u)) < abs(self.margin.centre)

    def _keep(self, found: Found) -> None:
        if not self.points:
            self.points = [found]
            return
        others = [point for point in self.points if point.alpha @ found.alpha < _SAME]
        same = [point for point in self.points if point.alpha @ found.alpha >= _SAME]
        known = min(same, key=lambda point: abs(point.beta), default=None)
        if known is None or abs(found.beta) < abs(known.beta) - 1e-7:
            # Rounded, so that of equally near points the one found first stays first.
            points = sorted([*others, found], key=lambda point: round(abs(point.beta), 7))
            reach = points[0].beta ** 2 + _WORTH
            self.points = [point for point in points if point.beta**2 <= reach][:MOST_POINTS]

    def locate(self, starts: int | None, start: Array | None = None) -> list[Found]:
        """The design points, nearest first, from `starts` searches or as many as seem useful."""
        if not self.descend(start) and start is not None:
            self.descend()
        if starts == 1 and self.points and self.margin.reach > 0.99 * abs(self.points[0].beta):
            return self.points
        if self.margin.size == 0:
            return []
        if not (self.points or self._lost(self.last)):
            self._escape()
        if starts is None and self._model.costly:
            self._probe_axes()
        elif starts != 1:
            self._hunt(starts)
        # No design point can be the nearest while a nearer point is known to be beyond the limit.
        for _ in range(3):
            beyond = self.margin.nearest_beyond()
            if beyond is None or self.settled or self._lost(self.last):
                break
            self._from_beyond(beyond)
        self.points[1:] = [point for point in self.points[1:] if not self._saddle(point)]
        return self.points

    def _saddle(self, point: Found) -> bool:
        """Whether the limit comes closer on the way from this point to the nearest."""
        towards = self.points[0].alpha - (self.points[0].alpha @ point.alpha) * point.alpha
        if point.corner or math.hypot(*towards) < 1e-3:
            return False
        turned = point.alpha * math.cos(0.05) + towards / math.hypot(*towards) * math.sin(0.05)
        return self.margin.at(point.beta * turned) < -1e-4 * point.slope

    @property
    def settled(self) -> bool:
        """There is a design point, and nothing beyond the limit was seen nearer the centre."""
        return bool(self.points) and self.margin.reach > 0.99 * abs(self.points[0].beta) - 0.01

    def _from_beyond(self, u: Array) -> Found | None:
        t = self.margin.crossing(u, 0, 1, 0.05 if self._model.costly else 1e-3)
        return self.descend(t * u) if t > 0 else None

    def _directions(self, count: int, stream: int) -> Array:
        """Standard normal points, the same each time, that leave idle variables at 0."""
        u = Points(self.margin.size, 0, stream).take(0, count)
        if not self.margin.transform.correlated:
            u[self._idle] = 0
        return u

    @cached_property
    def _idle(self) -> Array:
        name = self._model.responses[self.margin.response]
        return ~self._model.uses([name])[: self.margin.size]

    def _escape(self) -> None:
        """The first search failed, perhaps on a flat spot. Try from a little way off."""
        for u in self._directions(2, 1).T:
            if self.descend(u / max(math.hypot(*u), 1e-300)):
                return
        if not self._model.costly:
            self._hunt(8)

    def _probe_axes(self) -> None:
        """A cheap look for a nearer design point: both ways along each axis, and opposite."""
        active = self._directions(1, 1)[:, 0] != 0
        axes = np.eye(self.margin.size)[:, active] if active.sum() <= _MOST_PROBED else None
        if axes is None:
            return
        if self.points:
            nearest = self.points[0]
            probes = np.c_[axes, -axes, -nearest.u / (abs(nearest.beta) or 1)]
            probes = probes * (abs(nearest.beta) + 0.25)
        else:
            probes = np.c_[axes, -axes, self._directions(2 * axes.shape[1], 2) / 2] * 8
        self._follow(probes, 4)

    def _unexplained(self, u: Array) -> Array:
        """Which of these points no known design point's plane accounts for."""
        new = np.ones(u.shape[1], dtype=bool)
        for point in self.points:
            new &= self.margin.side * point.alpha @ u < 0.75 * abs(point.beta)
        return new

    def _follow(self, u: Array, searches: int) -> None:
        """Search from those of these points that are beyond the limit in a new way."""
        u = u[:, self._unexplained(u)]
        if not u.size:
            return
        u = u[:, self.margin.values(u) <= 0]
        u = u[:, np.argsort(np.einsum("ij,ij->j", u, u), kind="stable")]
        fruitless = 0
        while u.size and searches > 0 and fruitless < 6:
            before = [point.beta for point in self.points]
            start = np.ascontiguousarray(u[:, 0])
            self._from_beyond(start)
            fruitless = (fruitless + 1) * (before == [point.beta for point in self.points])
            searches -= 1
            # The rest of that point's neighbourhood would only lead the same way.
            apart = start @ u < 0.8 * np.sqrt(start @ start * np.einsum("ij,ij->j", u, u))
            u = u[:, apart & self._unexplained(u)]

    def _hunt(self, starts: int | None) -> None:
        """Scatter points widely enough that any region that matters catches some.

        A plane at the distance beta catches a share Phi(-beta/spread) of them, in any number of
        dimensions. A thin region may catch none, so a few searches start from safe points too.
        """
        size = self.margin.size
        count = min(max(2**24 // self._model.work, 8), 2048 if size <= 4 else 512)
        count = 4 * size if self._model.costly else count
        allowed = 2 * MOST_POINTS if starts is None else starts - 1
        done, stream = self.searches, 10
        for attempt, spread in enumerate((0.6, 1.2, 2.5)):
            known = -1
            while known < len(self.points) < MOST_POINTS:  # again, for as long as it pays
                known, stream = len(self.points), stream + 1
                radius = min(max(abs(self.points[0].beta), 1.5), 12) if known else 2 + 3 * attempt
                if self.cut_short and not known:  # wider, it would only catch what lies far out
                    radius = min(radius, self._horizon / spread)
                u = self._directions(count, stream) * spread * radius
                for point in self.points:  # draw back from the regions that are known
                    along = self.margin.side * point.alpha @ u
                    u -= np.outer(
                        self.margin.side * point.alpha, along * (along > 0.7 * abs(point.beta))
                    )
                if self.searches - done < allowed:
                    self._follow(u, allowed - (self.searches - done))
        blind = min(allowed - (self.searches - done), 8 if starts is None else allowed)
        radius = min(max(abs(self.points[0].beta), 1), 8) if self.points else 3.0
        for k, u in enumerate(self._directions(max(blind, 0), 6).T):
            reach = radius / max(math.hypot(*u), 1e-300) if k % 2 else radius / 2
            self.descend(u * reach, persist=not self.points and k < 2)
