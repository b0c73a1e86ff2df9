from numpy.typing import ArrayLike

from betapoint._core.evaluator import Evaluator
from betapoint._core.tally import Criteria
from betapoint._core.transform import Transform
from betapoint._types import Array

class Probe:
    size: int
    limits: int
    evaluator: Evaluator
    def __init__(
        self, transform: Transform, evaluator: Evaluator, criteria: Criteria, scales: ArrayLike
    ) -> None: ...
    def margins(self, u: Array) -> Array: ...
