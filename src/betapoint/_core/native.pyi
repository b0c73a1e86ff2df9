from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from betapoint._core.evaluator import Evaluator, PythonEvaluator
from betapoint._types import Array

MOST_SCALARS: int

class Function:
    def __init__(self, capsule: object, form: str) -> None: ...
    def __call__(self, arguments: Array) -> Array: ...

class Chain(PythonEvaluator):
    def _join(
        self,
        tapes: Sequence[Evaluator],
        functions: Sequence[Function],
        parameters: Array,
        used: NDArray[np.bool_],
    ) -> None: ...
