import numpy as np
from numpy.typing import NDArray

from betapoint._core.evaluator import Evaluator
from betapoint._core.transform import Transform
from betapoint._types import Array

def search_each(
    shared: Transform,
    evaluator: Evaluator,  # a TapeEvaluator
    limit: tuple[int, float, float],
    parameters: Array,
    followers: NDArray[np.intp],
    placements: Array,
) -> tuple[Array, Array, Array]: ...
