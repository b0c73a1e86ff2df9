"""Indices from one set of points in standard normal space, which nearby designs share.

The points are drawn round the centre and the design points, and weighted, so a rare failure is no
harder than a common one. Each counts as failed by a share that rises smoothly across the limit.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from betapoint import checks
from betapoint._core import normal
from betapoint._core.evaluator import PythonEvaluator
from betapoint._core.points import Points
from betapoint._types import Array
from betapoint.analysis import motion
from betapoint.analysis.design_point.found import Found
from betapoint.analysis.estimator import around
from betapoint.analysis.rare.proposal import Mixture
from betapoint.design.reliability.base import FAR, SURE, Estimator, Reliability
from betapoint.design.reliability.form import Form, Planes
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.space import Instance
from betapoint.results import LimitResult, chance_of_beta

_STREAM = 11 << 40  # apart from those of the check
_BAND = 5.5  # widths of the blur, beyond which a point's share no longer changes
_DRIFT = 0.6  # how far a design point may stray from the one that the points were drawn round
_LEAST = -4.0  # below this index the points see too little, and FORM's is taken


class _Cloud(NamedTuple):
    u: Array
    weights: Array
    units: Array  # of each margin: its change over a distance of 1
    guide: Planes | None


class Sampling(Estimator):
    least_noise = 1e-7

    def _prepare(self, samples: int | None) -> None:
        usual = 2000 if self.run.problem._model.costly else 50_000
        self.samples = usual if samples is None else checks.whole("samples", samples, 100, 10**7)
        # A narrower blur has less bias, and a wider one gives smoother slopes.
        self.blur = min(0.5 * self.samples**-0.2, 0.2)
        self.form = Form(self.run, system=self.system)

    def margins(self, instance: Instance, u: Array) -> Array:
        """(limits, points). A point where the model has no value breaks the limit."""
        evaluator, x = self.run.evaluator(instance), instance.transform.to_x(u)
        if isinstance(evaluator, PythonEvaluator):
            y = evaluator.stream(x)
            self.run.meter.invalid += int((~np.isfinite(y).all(axis=0)).sum())
        else:
            y = evaluator.values(x)
        margins = np.array(
            [limit.sign * (y[limit.response] - limit.bound) for limit in self.limits]
        )
        return np.where(np.isfinite(margins), margins, -np.inf)

    def _at(self, instance: Instance, near: Reliability | None) -> Reliability:
        last = near if isinstance(near, _Sampled) else None
        found = self.form.at(instance, last and last.guide)
        guide = found if isinstance(found, Planes) else None
        if last and not _strayed(guide, last.cloud.guide):
            return _Sampled(self, instance, guide, last.cloud, self.margins(instance, last.cloud.u))
        if guide and not self.run.problem._model.costly and guide.overlooked():
            found = self.form.at(instance, guide)
            guide = found if isinstance(found, Planes) else guide
        u, weights = self._draw(guide, len(instance.marginals))
        margins = self.margins(instance, u)
        if np.isinf(margins).all(axis=1).any():
            raise self.run.failure("the model has no finite value.", "invalid")
        units = np.array([_unit(row, weights) for row in margins])
        for k, point in _nearest(guide).items():
            units[k] = point.slope if 0 < point.slope < math.inf else units[k]
        return _Sampled(self, instance, guide, _Cloud(u, weights, units, guide), margins)

    def _draw(self, guide: Planes | None, size: int) -> tuple[Array, Array]:
        points = [p for k in _nearest(guide) for p in guide.tracks[k].points] if guide else []
        betas = np.array([point.beta for point in points])
        shares = 1 / (1 + (betas - betas.min(initial=FAR)) ** 2)
        # The second component is wide, for what the design points miss.
        shares = np.r_[0.2, 0.1, 0.7 * shares / shares.sum()] if points else np.array([0.4, 0.6])
        means = np.vstack([np.zeros((2, size)), *(point.u for point in points)])
        stds = np.ones_like(means)
        stds[1] += 2 / math.sqrt(size + 1)
        pairs = np.diff(np.round(np.r_[0, shares.cumsum()] * (self.samples // 2))).astype(int)
        z = Points(size, self.seed, _STREAM).take(0, pairs.sum())
        owner = np.repeat(np.arange(len(pairs)), pairs)
        u = np.hstack([means[owner].T + sign * stds[owner].T * z for sign in (1, -1)])
        mixture = Mixture(pairs[pairs > 0] / pairs.sum(), means[pairs > 0], stds[pairs > 0])
        weights = np.exp(mixture.log_weights(u))
        return np.ascontiguousarray(u), weights / weights.sum()


def _nearest(guide: Planes | None) -> dict[int, Found]:
    """The nearest design point of each limit that has one within reach."""
    return {
        k: track.points[0]
        for k, track in enumerate(guide.tracks if guide else ())
        if guide and guide.spreads[k] and track.drop is None and abs(track.points[0].beta) < FAR
    }


def _strayed(guide: Planes | None, drawn: Planes | None) -> bool:
    if guide is None:
        return False
    now, then = _nearest(guide), _nearest(drawn)
    least = min((point.beta for point in now.values()), default=FAR)
    return any(
        k not in then
        or math.hypot(*(point.u - then[k].u)) > _DRIFT
        or not 0.7 * then[k].slope <= point.slope <= 1.4 * then[k].slope
        for k, point in now.items()
        if point.beta < max(least, 3) + 2
    )


def _unit(margins: Array, weights: Array) -> float:
    """Their mean distance from their mean, as a normal's std."""
    valid = np.isfinite(margins)
    margins, weights = margins[valid], weights[valid] / weights[valid].sum()
    return 1.25 * float(weights @ np.abs(margins - weights @ margins)) or 1.0


class _Sampled(Reliability):
    def __init__(
        self,
        sampling: Sampling,
        instance: Instance,
        guide: Planes | None,
        cloud: _Cloud,
        margins: Array,
    ) -> None:
        self._sampling, self._instance, self.guide, self.cloud = sampling, instance, guide, cloud
        self.spreads, self._plain = sampling.spreads(instance), margins[:, 0].copy()
        self._widths = (sampling.blur * cloud.units)[:, None]
        self._soft = np.flatnonzero(self.spreads[:-1])
        # The blur is a normal scatter of its own, which this takes out again.
        self._stretch = math.hypot(1, sampling.blur)
        z = margins / self._widths
        self._band = np.flatnonzero((np.abs(z[self._soft]) < _BAND).any(axis=0))
        self._z, failed = z[:, self._band], self._failed(z)
        self._pf, kept = failed @ cloud.weights, (1 - failed) @ cloud.weights
        self._errors = np.sqrt((failed - self._pf[:, None]) ** 2 @ cloud.weights**2)
        self._invalid = bool(np.isinf(margins).any())
        self._raw = np.where(self._pf < 0.5, -normal.quantiles(self._pf), normal.quantiles(kept))
        self.betas = self._stretch * self._raw.clip(-SURE, SURE)
        self._guided = np.zeros(len(self.betas), dtype=bool)
        if guide:
            unseen = np.abs(self._raw) > np.minimum(np.abs(guide.betas) + 1, FAR)
            self._guided = unseen | ((guide.betas < _LEAST) & (self._raw < _LEAST))
            self.betas[self._guided] = guide.betas[self._guided]
        hard = np.flatnonzero(self.spreads == 0)
        self.betas[hard] = self._plain[hard]
        if not sampling.system:
            self.betas[-1] = self.betas[self._soft].min(initial=SURE)

    def _failed(self, z: Array) -> Array:
        """(limits and the system, points): the share by which each point fails."""
        failed = np.zeros((len(z) + 1, z.shape[1]))
        failed[:-1] = z <= 0
        blurred = np.abs(z) < _BAND + 1
        failed[:-1][blurred] = normal.cdfs(-z[blurred])
        failed[:-1] *= self.spreads[:-1, None]
        sides: dict[int, Array] = {}  # of a response: they cannot be broken together
        for cut in self._sampling.run.problem._cut_sets:
            share = failed[list(cut)].min(axis=0)
            if len(cut) == 1:
                row = self._sampling.rows[cut[0]]
                share = sides[row] = np.minimum(sides.get(row, 0) + share, 1)
            np.maximum(failed[-1], share, out=failed[-1])
        return failed

    def slopes(self, free: Array, scale: Array) -> Array:
        """Only the points in the blur are evaluated again."""
        sampling, hard = self._sampling, np.flatnonzero(self.spreads == 0)
        u, weights = self.cloud.u[:, np.r_[0, self._band]], self.cloud.weights[self._band]
        found = np.full((len(self.betas), len(free)), np.nan)
        with np.errstate(all="ignore"):
            rate = -self._stretch * math.sqrt(math.tau) * np.exp(self._raw**2 / 2)
            rate[~np.isfinite(rate)] = 0
            density = np.exp(-(self._z**2) / 2) / math.sqrt(math.tau) * self.spreads[:-1, None]
            for column, (index, size) in enumerate(zip(free, scale, strict=True)):
                step = sampling.step * size
                try:
                    margins = sampling.margins(motion.stepped(self._instance, index, step), u)
                except ProblemError:
                    continue
                change = margins[:, 1:] / self._widths - self._z
                change[~np.isfinite(change)] = 0
                system = self._system_change(change) @ weights if sampling.system else 0
                found[:, column] = rate * np.append(-(density * change) @ weights, system) / step
                found[hard, column] = (margins[hard, 0] - self._plain[hard]) / step
        guided = self._guided & (self.spreads > 0)
        if self.guide and guided.any():
            found[guided] = self.guide.slopes(free, scale)[guided]
        if not sampling.system and len(self._soft):
            found[-1] = found[self._soft[self.betas[self._soft].argmin()]]
        return found

    def _system_change(self, change: Array) -> Array:
        """To first order, that of the share by which each point of the blur fails the system."""
        share = 1e-3 / max(np.abs(change[np.abs(self._z) < _BAND]).max(initial=0), 1e-9)
        ahead, behind = (self._failed(self._z + way * change)[-1] for way in (share, -share))
        found: Array = (ahead - behind) / (2 * share)
        return found

    def findings(self) -> dict[str, Any]:
        sampling, run = self._sampling, self._sampling.run
        betas = np.where(self._guided, self.betas, self._stretch * self._raw)
        hard = np.flatnonzero(self.spreads == 0)
        betas[hard] = np.where(self._plain[hard] > 0, np.inf, -np.inf)
        if any((betas[list(cut)] == -np.inf).all() for cut in run.problem._cut_sets):
            betas[-1] = -np.inf
        pf = normal.cdfs(-betas)
        chances: list[dict[str, Any]] = [
            {**chance_of_beta(beta), "pf_interval": None if guided or not error else tuple(ends)}
            for beta, guided, error, ends in zip(
                betas, self._guided, self._errors, around(pf, self._errors).T.tolist(), strict=True
            )
        ]
        if self._invalid:
            run.warn("The model had no finite value at some points. They count as failures.")
        if self._guided[-1] and len(self._soft):
            run.warn("The design is beyond the samples' reach, so its pf is that of form.")
        elif self._errors[-1] > 0.15 * min(pf[-1], 1 - pf[-1]):
            run.warn(f"{sampling.samples:,} samples give only a rough pf. Raise samples.")
        each = zip(sampling.limits, chances, strict=False)
        limits = Frozen((limit.name, LimitResult(**chance)) for limit, chance in each)
        return {"seed": sampling.seed, "limits": limits, **chances[-1]}
