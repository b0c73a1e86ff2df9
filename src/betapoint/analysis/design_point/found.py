"""Where a search ended."""

from __future__ import annotations

from typing import NamedTuple

from betapoint._types import Array


class Found(NamedTuple):
    status: str  # "converged", or why not; see _core/search.pxd
    u: Array
    x: Array
    alpha: Array  # the unit vector towards failure: u = beta*alpha
    beta: float
    slope: float  # |d(margin)/du|, so that d(beta) = d(margin)/slope; infinite at a jump
    margin: float  # 0 on the limit
    corner: bool = False  # the limit has a kink here, and alpha is a blend of its sides'

    @property
    def converged(self) -> bool:
        return self.status == "converged"
