from betapoint._core.evaluator import Evaluator, Meter
from betapoint._core.tape import Tape
from betapoint._types import Array

class Program:
    tape: Tape
    row_count: int
    length: int
    def __init__(self, tape: Tape) -> None: ...

class TapeEvaluator(Evaluator):
    program: Program
    def __init__(
        self, program: Program, parameters: Array, meter: Meter, precision: float = ...
    ) -> None: ...
