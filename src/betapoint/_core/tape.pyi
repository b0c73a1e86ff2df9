import numpy as np
from numpy.typing import ArrayLike, NDArray

from betapoint._types import Array

UFUNCS: dict[str, str | None]  # by operation, in the order of their codes

def fold(op: int, a: float, b: float, other: float) -> float: ...

class Tape:
    variables: int
    parameters: int
    responses: int
    slots: int
    length: int
    fixed: int
    instructions: NDArray[np.int32]
    literals: Array
    outputs: NDArray[np.intc]
    def __init__(
        self,
        variables: int,
        parameters: int,
        literals: ArrayLike,
        instructions: ArrayLike,
        fixed: int,
        outputs: ArrayLike,
    ) -> None: ...
