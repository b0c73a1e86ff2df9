from betapoint._core.margin import Margin
from betapoint._types import Array

_Found = tuple[str, Array, Array, Array, float, float, float]

class Search:
    margin: Margin
    iterations: int
    def __init__(self, margin: Margin) -> None: ...
    def to_limit(
        self, start: Array | None = None, learn: bool = False, iterations: int = 100
    ) -> _Found: ...
    def on_sphere(
        self, beta: float, start: Array | None = None, learn: bool = True, iterations: int = 100
    ) -> _Found: ...
