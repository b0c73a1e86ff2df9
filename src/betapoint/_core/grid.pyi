import numpy as np
from numpy.typing import NDArray

from betapoint._core.evaluator import Evaluator
from betapoint._core.moments import Moments
from betapoint._core.transform import Transform
from betapoint._types import Array

class Grid:
    inner: int
    outer: int
    outputs: int
    block: int
    def __init__(
        self,
        levels: Array,
        weights: Array,
        inner: int,
        outputs: int,
        row_count: int,
        scalars: Array,
        on_scalars: tuple[NDArray[np.intc], NDArray[np.intc]],
        on_rows: tuple[NDArray[np.intc], NDArray[np.intc]],
    ) -> None: ...

class Sweep:
    moments: Moments
    first: list[float]
    correlation: Array | None
    broken: tuple[int, int] | None
    def __init__(
        self,
        moments: Moments,
        first: list[float],
        correlation: Array | None,
        broken: tuple[int, int] | None,
    ) -> None: ...
    def merge(self, other: Sweep, paired: list[int]) -> None: ...

def sweep(
    grid: Grid, transform: Transform | None, paired: list[int], evaluator: Evaluator, blocks: range
) -> Sweep: ...
def arrange(work_by_mask: dict[int, float], axes: int, inner: int) -> list[int]: ...
