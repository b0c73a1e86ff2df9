from betapoint._core.evaluator import Evaluator
from betapoint._core.transform import Transform
from betapoint._types import Array

class Margin:
    transform: Transform
    evaluator: Evaluator
    size: int
    response: int
    bound: float
    sign: float
    centre: float
    side: float
    least: float
    reach: float
    def __init__(
        self, transform: Transform, evaluator: Evaluator, response: int, bound: float, sign: float
    ) -> None: ...
    def at(self, u: Array) -> float: ...
    def linearised(self, u: Array) -> tuple[float, Array]: ...
    def values(self, u: Array) -> Array: ...
    def nearest_beyond(self) -> Array | None: ...
    def crossing(
        self, u: Array, low: float = 0.0, high: float = 1.0, rtol: float = 1e-12
    ) -> float: ...
