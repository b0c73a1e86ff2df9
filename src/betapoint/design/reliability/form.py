"""Indices from design points, which are followed from one design to the next."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from betapoint._core.margin import Margin
from betapoint._core.search import Search
from betapoint._types import Array
from betapoint.analysis import motion
from betapoint.analysis.design_point.form import findings
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.design_point.locate import Locator
from betapoint.analysis.design_point.located import Located, Plan, explain, locate, warn_of_reach
from betapoint.analysis.design_point.planes import ways_to_break
from betapoint.design.reliability.base import FAR, SURE, Estimator, Reliability
from betapoint.design.reliability.joint import Joint
from betapoint.errors import ProblemError
from betapoint.model.space import Instance

_TURN_STEP = 1e-3  # in beta: far longer than a search's own error


class Track(NamedTuple):
    """A limit's design points. With none, `points` has the worst point at the distance FAR, and
    `drop` is how much nearer the limit that is than the centre. With no scatter it is the centre.
    """

    margin: Margin
    points: list[Found]
    drop: float | None = None


class Form(Estimator):
    least_noise = 1e-9

    @cached_property
    def further(self) -> list[list[Array]]:
        """For each limit, the design points that a warm start once missed."""
        return [[] for _ in self.limits]

    def _at(self, instance: Instance, near: Reliability | None) -> Planes:
        spreads, evaluator = self.spreads(instance), self.run.evaluator(instance)
        tracks = []
        for k, limit in enumerate(self.limits):
            margin = Margin(instance.transform, evaluator, *limit[1:])
            if math.isnan(margin.centre):
                raise self.run.failure("the model has no finite value.", "invalid")
            if spreads[k]:
                last = near.tracks[k] if isinstance(near, Planes) and near.spreads[k] else None
                tracks.append(self._track(k, margin, last))
            else:
                u = np.zeros(margin.size)
                centre = Found("converged", u, u, u, margin.centre, 1.0, margin.centre)
                tracks.append(Track(margin, [centre]))
        return Planes(self, instance, spreads, tracks)

    def _track(self, k: int, margin: Margin, last: Track | None) -> Track:
        starts = self.further[k]
        if last and last.drop is not None:
            if not starts and (far := _far(margin, last.points[0].alpha)):
                return far
        elif last:
            starts = [point.u for point in last.points] + starts
        locator = Locator(margin, self.run.problem._model, horizon=FAR)
        for start in starts:
            locator.descend(start, persist=bool(last and last.points[0].corner))
        if locator.settled:
            return Track(margin, locator.points)
        # One search is enough for now, as `overlooked` hunts where the design ends up.
        found = locate(self.run, margin, self.limits[k], Plan(starts=1), FAR)
        if found.points and not found.trouble:
            return Track(margin, found.points)
        if far := _far(margin, None):
            return far
        found = locate(self.run, margin, self.limits[k], Plan())
        if found.trouble or not found.points:
            raise self.run.failure(explain(found), "not_converged")
        return Track(margin, found.points)


def _far(margin: Margin, alpha: Array | None) -> Track | None:
    """None if the limit is crossed within the distance FAR."""
    beta = margin.side * FAR
    point = Found(*Search(margin).on_sphere(beta, None if alpha is None else beta * alpha))
    if not math.isfinite(point.margin):  # the model gives out on the way: take its tangent
        point = point._replace(u=np.zeros(margin.size))
        drop = FAR * math.hypot(*margin.linearised(point.u)[1])
    else:
        drop = margin.side * (margin.centre - point.margin)
    if margin.reach <= FAR or not drop < abs(margin.centre):
        return None
    drop = max(drop, abs(margin.centre) * 1e-12)
    return Track(margin, [point._replace(beta=FAR * margin.centre / drop)], drop)


class Planes(Reliability):
    def __init__(self, form: Form, instance: Instance, spreads: Array, tracks: list[Track]) -> None:
        self._form, self._run, self._instance = form, form.run, instance
        self.spreads, self.tracks = spreads, tracks
        self._points = [(track, point) for track in tracks for point in track.points]
        ways = ways_to_break((track.margin.side, len(track.points)) for track in tracks)
        self._alphas = np.nan_to_num([point.alpha for _, point in self._points])
        planes = np.array([point.beta for _, point in self._points])
        self._joint = Joint(form, spreads, ways, planes, _correlation(self._alphas))
        self.betas = self._joint.betas

    def slopes(self, free: Array, scale: Array) -> Array:
        """A design point is a minimum, so its own movement adds nothing to beta's."""
        with np.errstate(all="ignore"):
            rates = np.array([self._rates(*pair, free, scale) for pair in self._points])
            turns = self._joint.overlaps and not self._run.problem._model.costly
            return self._joint.slopes(rates, self._turning(rates, free, scale) if turns else None)

    def _rates(self, track: Track, point: Found, free: Array, scale: Array) -> Array:
        margin = track.margin

        def at(u: Array) -> Array:
            slopes = motion.response_slopes(
                margin.evaluator,
                self._instance,
                lambda moved: moved.transform.at(u)[0],
                free,
                scale,
            )
            return margin.sign * slopes[margin.response]

        if track.drop is None:
            smooth = not point.corner and math.isfinite(point.slope)
            return at(point.u) / point.slope if smooth else np.full(len(free), np.nan)
        centre = at(0 * point.u)
        drop = margin.side * (centre - at(point.u))
        return (FAR * centre - point.beta * drop) / track.drop

    def _turning(self, rates: Array, free: Array, scale: Array) -> Array:
        """How the planes' correlations change. That takes second derivatives, or as here a short
        search from each design point."""
        model, count = self._run.problem._model, len(self._points)
        turning = np.zeros((len(free), count, count))
        near = max(self.betas[-1], 0) ** 2 + 20 if self._form.system else SURE
        matter = [
            k
            for k, (track, point) in enumerate(self._points)
            if track.drop is None and point.alpha.any() and max(point.beta, 0) ** 2 < near
        ]
        for column, (index, size) in enumerate(zip(free, scale, strict=True)):
            step = size * _TURN_STEP / np.abs(rates[matter, column] * size).max(initial=1)
            try:
                moved = motion.stepped(self._instance, index, step)
            except ProblemError:
                continue
            alphas, evaluator = self._alphas.copy(), self._run.evaluator(moved)
            for k in matter:
                (old, *_), point = self._points[k]
                margin = Margin(moved.transform, evaluator, old.response, old.bound, old.sign)
                found = Locator(margin, model).descend(point.u, persist=False)
                if found and found.alpha @ point.alpha > 0.99:
                    alphas[k] = found.alpha
            turning[column] = (_correlation(alphas) - _correlation(self._alphas)) / step
        return turning

    @cached_property
    def _located(self) -> list[Located]:
        """The full search of `form`, from the nearest point known."""
        located = []
        for limit, track, spread in zip(self._form.limits, self.tracks, self.spreads, strict=False):
            start = track.points[0].u if spread and track.drop is None else None
            found = locate(self._run, track.margin, limit, Plan(start=start), FAR)
            if found.trouble and track.drop is not None:
                found = found._replace(points=[], trouble="", clear=FAR)
            located.append(found)
        return located

    def _missed(self) -> dict[int, list[Array]]:
        missed = {}
        for k, (found, track) in enumerate(zip(self._located, self.tracks, strict=True)):
            known = [point.alpha for point in track.points if track.drop is None]
            new = [p for p in found.points if all(p.alpha @ alpha < 0.99 for alpha in known)]
            if new := [point for point in new if abs(point.beta) < FAR]:
                missed[k] = [point.u for point in new]
        return missed

    def overlooked(self) -> bool:
        missed = self._missed()
        for k in missed:
            self._form.further[k] = [point.u for point in self._located[k].points]
        return bool(missed)

    def findings(self) -> dict[str, Any]:
        run = self._run
        for found, spread in zip(self._located, self.spreads, strict=False):
            if found.trouble or (spread and not found.points and found.margin.side < 0):
                run.warn(explain(found))
        warn_of_reach(run, self._located)
        for k in self._missed():
            run.warn(
                f"{self._form.limits[k].name} has a design point that the search for the design "
                "did not follow. Its pf counts that point, so a target may be missed."
            )
        return findings(run, self._located, True)


def _correlation(alphas: Array) -> Array:
    correlation: Array = alphas @ alphas.T
    np.fill_diagonal(correlation, 1)
    return correlation
