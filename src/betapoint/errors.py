"""The exceptions that betapoint raises, and the wording that they share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


class BetapointError(Exception):
    """Base of every error that betapoint raises on purpose."""


class ProblemError(BetapointError, ValueError):
    """The problem or an option is wrong. The message names the item, the rule and the value."""


class ConvergenceError(BetapointError):
    """A method could not reach an answer. `result` holds what it had when it stopped."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class BudgetSpentError(ConvergenceError):
    """An evaluator was asked to go past `max_evaluations`. Methods attach their partial result."""


class located:
    """Put `place` in front of any ProblemError raised inside.

    A class, as it is entered for each variable and response, and a generator would cost more.
    """

    __slots__ = ("_place",)

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, ProblemError):
            error.args = (f"{self._place}: {error}",)


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """A sentence for a name that does not exist, with the nearest spelling or the choices."""
    from difflib import get_close_matches

    choices = list(known)
    if f"{name}[0]" in choices:
        return f'"{name}" is an array. Name one of its elements, as "{name}[0]".'
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), folded, n=1)
    sentence = f'unknown {kind} "{name}".'
    if nearest:
        return f'{sentence} Did you mean "{folded[nearest[0]]}"?'
    if not choices:
        return f"{sentence} There are none."
    return f"{sentence} Choose from: {listing(choices, 20)}."


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, cut short after `most`."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
