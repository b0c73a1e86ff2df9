from betapoint._core.evaluator import Evaluator
from betapoint._core.transform import Transform
from betapoint._types import Array

def search_each(
    shared: Transform,
    evaluator: Evaluator,
    limit: tuple[int, float, float],
    parameters: Array,
    followers: Array,
    placements: Array,
) -> tuple[Array, Array, Array]: ...
