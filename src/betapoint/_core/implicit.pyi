from betapoint._core.evaluator import Evaluator, Meter
from betapoint._core.program import Program
from betapoint._core.tape import Tape
from betapoint._types import Array

class StateEvaluator(Evaluator):
    def __init__(
        self,
        outer: Program,
        residuals: Tape,
        steps: tuple[Program, Program] | None,
        anchor: Array,
        parameters: Array,
        precision: float,
        meter: Meter,
    ) -> None: ...
