from betapoint._core.probe import Probe
from betapoint._types import Array

def along(
    probe: Probe,
    feet: Array,
    direction: Array,
    nodes: Array,
    starts: Array,
    tolerance: float,
    rounds: int,
) -> Array: ...
