from collections.abc import Callable, Sequence

from betapoint._types import Array

class Meter:
    evaluations: int
    invalid: int
    limit: int
    watch: Callable[[], None] | None
    def __init__(self, limit: int | None = None) -> None: ...
    def spend(self, points: int) -> None: ...

class Evaluator:
    variables: int
    parameters: int
    responses: int
    meter: Meter
    exact: bool
    precision: float
    capacity: int
    def values(self, x: Array) -> Array: ...
    def value(self, x: Array) -> Array: ...
    def jacobian(self, x: Array, scale: Array) -> Array: ...
    def parameter_jacobian(self, x: Array, scale: Array) -> Array: ...
    def curvatures(self, x: Array, scale: Array) -> tuple[Array, Array]: ...
    def hessians(self, x: Array, scale: Array, responses: Sequence[int]) -> Array: ...

class PythonEvaluator(Evaluator):
    support: Array
    def __init__(
        self,
        variables: int,
        parameters: int,
        responses: int,
        meter: Meter,
        precision: float = ...,
        exact: bool = False,
        tiles: int = 16,
    ) -> None: ...
    def stream(self, x: Array) -> Array: ...
