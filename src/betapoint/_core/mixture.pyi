from betapoint._core.points import Points
from betapoint._core.probe import Probe
from betapoint._types import Array

class Density:
    def __init__(self, shares: Array, means: Array, stds: Array) -> None: ...
    def sample(
        self, probe: Probe, points: Points, component: int, start: int, count: int, keep: bool
    ) -> tuple[Array, Array]: ...
