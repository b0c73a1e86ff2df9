from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from betapoint._core.evaluator import Evaluator
from betapoint._core.moments import Moments
from betapoint._core.points import Points
from betapoint._core.transform import Transform

class Criteria:
    size: int
    sets: int
    def __init__(
        self, limits: Sequence[tuple[int, float, float]], cut_sets: Sequence[Sequence[int]]
    ) -> None: ...

class Tally:
    moments: Moments
    points: int
    invalid: int
    def __init__(self, responses: int, limits: int) -> None: ...
    def failures(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
    def merge(self, other: Tally) -> None: ...

def sample(
    points: Points,
    start: int,
    count: int,
    transform: Transform,
    evaluator: Evaluator,
    criteria: Criteria,
) -> Tally: ...
