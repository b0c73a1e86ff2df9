"""The ways in which a step of a trace can end without a value."""

from __future__ import annotations

from typing import Any

FOREIGN = "Write that step with math, NumPy and loops of a fixed length."


class UntraceableError(Exception):
    """The step cannot be recorded. The traced function cannot catch this."""

    def __init__(self, why: str, advice: str = "", place: str = "") -> None:
        super().__init__(why)
        self.why, self.advice = why, advice
        self.place = place  # the user's file and line, once the machine has seen it pass


class NeedsValueError(UntraceableError):
    """The step needs a symbol's value. One with few values can be taken case by case."""

    def __init__(self, symbol: Any) -> None:
        super().__init__(
            "a count, an index or a key depends on the inputs, and has too many possible values",
            "Make it a plain Python number, or hold it to a range with min and max.",
        )
        self.symbol = symbol


class RaisedError(Exception):
    """The traced function raises `exception` here, as it would with floats."""

    def __init__(self, exception: BaseException) -> None:
        super().__init__(exception)
        self.exception = exception
