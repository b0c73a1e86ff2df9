from betapoint._core.probe import Probe
from betapoint._types import Array

STEPS_A_LEVEL: int

def descend(
    probe: Probe, seed: int, stream: int, chains: int, budget: int, floor: float
) -> tuple[str, float, Array]: ...
