from collections.abc import Callable

from betapoint._core.evaluator import Evaluator, Meter
from betapoint._core.schedule import BlockCode
from betapoint._core.tape import Tape
from betapoint._types import Array

class Program:
    quick: Tape
    block: BlockCode
    length: int
    def __init__(self, tape: Tape, careful: Callable[[], Tape] | None = ...) -> None: ...
    @property
    def tape(self) -> Tape: ...

class TapeEvaluator(Evaluator):
    program: Program
    def __init__(
        self, program: Program, parameters: Array, meter: Meter, precision: float = ...
    ) -> None: ...
