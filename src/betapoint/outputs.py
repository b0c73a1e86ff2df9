"""What a call gives at one point, and how a problem learns its sizes and its precision.

A costly call is not tried beforehand, so its outputs are taken for numbers in double precision. If
its first batch shows otherwise, the problem is built again and the method starts afresh. It is
handed the values of that batch, so no point is run twice.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from betapoint._types import Array
from betapoint.elements import Sizes
from betapoint.errors import ProblemError
from betapoint.workers import Workers

Items = Sequence[float | list[float]]  # one for each whole name. One NaN may stand for an array
# The outputs of calls that were made before a fresh start: by the call's first whole name, and
# then by the bytes of its arguments.
Earlier = dict[str, dict[bytes, Array]]
EARLIER = "earlier calls"  # their key in `Workers.lasting`
# In one call on arrays: enough pieces for a few workers, and each worth its overhead.
MOST_POINTS = 4096


class Coarse(list[float | list[float]]):
    """Items that came in a type with fewer digits than a float, such as float32."""

    precision: float


class Call(Protocol):
    """A part of a model that the tape cannot hold."""

    @property
    def inputs(self) -> tuple[str, ...]: ...
    @property
    def outputs(self) -> tuple[str, ...]: ...
    @property
    def gives(self) -> Sizes: ...
    @property
    def sized(self) -> bool:
        """The sizes in `gives` are known, and not just assumed."""

    @property
    def mode(self) -> str: ...
    @property
    def precision(self) -> float: ...

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        """Given a row for each input, yield (outputs, points) arrays in order as they finish."""


class OutputsLearned(Exception):
    """A call gave arrays, or fewer digits than it was taken to. No user sees this."""

    def __init__(self, gives: Sizes, precision: float = 0.0) -> None:
        super().__init__(gives, precision)
        self.gives, self.precision = gives, precision
        self.earlier: Earlier = {}
        # From the run that this ends, for the one that starts afresh.
        self.notes: dict[str, str] = {}
        self.watch: object = None

    def keep(self, gives: Sizes, arguments: Array, outputs: Array) -> None:
        """Both have a column for each point."""
        made = self.earlier.setdefault(next(iter(gives)), {})
        made.update(zip(keys_of(arguments), outputs.T, strict=True))


def pieces_of(arguments: Array) -> list[Array]:
    """Its columns, in even shares for calls on arrays."""
    return np.array_split(arguments, -(-arguments.shape[1] // MOST_POINTS), axis=1)


def bytes_of(rows: Array) -> list[bytes]:
    """Of each column."""
    if not len(rows):
        return [b""] * rows.shape[1]
    return rows.T.copy().view(f"V{8 * len(rows)}").ravel().tolist()


def keys_of(arguments: Array) -> list[bytes]:
    return bytes_of(arguments + 0.0)  # adding 0 makes -0 into 0


def sizes_in(names: Iterable[str], items: Items) -> dict[str, int | None]:
    return {
        name: len(item) if isinstance(item, list) else None
        for name, item in zip(names, items, strict=True)
    }


def flattened(gives: Sizes, items: Items) -> list[float]:
    """A value for each element."""
    values: list[float] = []
    for (name, size), item in zip(gives.items(), items, strict=True):
        if isinstance(item, list) and len(item) == size:
            values += item
        elif not isinstance(item, list) and (size is None or not math.isfinite(item)):
            values += [item] * (size or 1)
        else:
            got = _described(len(item) if isinstance(item, list) else None)
            raise ProblemError(
                f"responses.{name}: its size must not change. It was {_described(size)} at one "
                f"point, and {got} at another."
            )
    return values


def _described(size: int | None) -> str:
    return "one number" if size is None else f"an array of {size}"


def is_news(call: Call, items: Items) -> bool:
    """Whether these show that the call's outputs are not as they were taken to be."""
    coarse = isinstance(items, Coarse) and items.precision > call.precision
    return not call.sized and (coarse or list in map(type, items))


def learned_from(
    call: Call, arguments: Array, seen: list[Items], rest: Iterable[Items], workers: Workers
) -> OutputsLearned:
    """For a batch of which the last that was `seen` is news. It is finished first."""
    news = seen[-1]
    for items in rest:  # they may be running already
        seen.append(items)
        workers.finished(1)
    learned = OutputsLearned(sizes_in(call.gives, news), getattr(news, "precision", 0.0))
    learned.keep(
        call.gives, arguments, np.transpose([flattened(learned.gives, one) for one in seen])
    )
    return learned


def columns(
    call: Call, arguments: Array, found: Iterator[Items], workers: Workers
) -> Iterator[Array]:
    """What `Call.evaluate` yields, from the items of each point in turn."""
    seen = []
    for items in found:
        seen.append(items)
        if is_news(call, items):
            raise learned_from(call, arguments, seen, found, workers)
        yield np.array(flattened(call.gives, items))[:, None]
