"""The values that a problem's inputs can take, from which a trace proves that an index is safe."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from betapoint._core.transform import Transform
from betapoint.model.design_variable import Design
from betapoint.model.space import Instance

_REACH = 38.0  # in standard normal space: the chance of more is less than the smallest double
_ANY_NUMBER = (-1e30, 1e30)  # wider than any physical quantity; products of ten stay finite


class Ranges:
    """Beyond them, a point at which the function would raise is invalid."""

    def __init__(self, instance: Instance, design: Mapping[str, Design]) -> None:
        self._instance, self._design = instance, design

    @cached_property
    def _known(self) -> dict[str, tuple[float, float]]:
        space, marginals = self._instance.space, self._instance.marginals
        alone = Transform([marginal.placement for marginal in marginals])
        with np.errstate(all="ignore"):
            ends = alone.to_x_exactly(np.tile([-_REACH, _REACH], (len(marginals), 1)))[0]
        supports = np.reshape([(item.lower, item.upper) for item in marginals], ends.shape)
        ends = np.where(np.isnan(ends), supports, ends)
        ends[list(set().union(*space.followers.values()))] = _ANY_NUMBER
        found = dict(zip(space.names, map(tuple, ends.tolist()), strict=True))
        found |= dict.fromkeys(space.followers, _ANY_NUMBER)
        return found | {name: item._range or _ANY_NUMBER for name, item in self._design.items()}

    def __call__(self, name: str) -> tuple[float, float] | None:
        """None for a response or a state, which may even be NaN."""
        return self._known.get(name)
