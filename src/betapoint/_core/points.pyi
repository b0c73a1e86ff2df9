import numpy as np
from numpy.typing import NDArray

from betapoint._types import Array

def raw_bits(seed: int, stream: int, steps: int) -> NDArray[np.uint64]: ...

class Points:
    variables: int
    tile: int
    def __init__(self, variables: int, seed: int, stream: int = 0) -> None: ...
    def take(self, start: int, count: int) -> Array: ...

class StratifiedPoints(Points):
    def __init__(
        self,
        variables: int,
        seed: int,
        stream: int,
        total: int,
        replicates: int,
        replicate: int,
        centred: bool,
    ) -> None: ...

class SobolPoints(Points):
    def __init__(self, directions: NDArray[np.uint64], seed: int, stream: int) -> None: ...
