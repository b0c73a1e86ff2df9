from numpy.typing import ArrayLike

from betapoint._types import Array

class Map:
    parameter: float
    def __init__(
        self,
        kind: str,
        lower: float,
        upper: float,
        first: float = 0.0,
        second: float = 0.0,
        edges: Array | None = None,
        coefficients: Array | None = None,
    ) -> None: ...
    def __call__(self, u: ArrayLike) -> Array: ...
    def prepare_blocks(self) -> None: ...
