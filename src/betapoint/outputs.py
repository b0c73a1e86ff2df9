"""What a call gives at one point, and how a problem learns that some of it is arrays.

A costly call is not tried beforehand, so its outputs are taken for numbers. If its first batch
brings arrays, the problem is built again with their sizes and the method starts afresh. It is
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


class SizesLearned(Exception):
    """A call that was taken to give numbers gave arrays. No user sees this."""

    def __init__(self, gives: Sizes) -> None:
        super().__init__(gives)
        self.gives = gives
        self.earlier: Earlier = {}
        # From the run that this ends, for the one that starts afresh.
        self.notes: dict[str, str] = {}
        self.watch: object = None

    def keep(self, gives: Sizes, arguments: Array, outputs: Array) -> None:
        """Both have a column for each point."""
        made = self.earlier.setdefault(next(iter(gives)), {})
        made.update(zip(keys_of(arguments), outputs.T, strict=True))


def keys_of(arguments: Array) -> list[bytes]:
    return [point.tobytes() for point in arguments.T + 0.0]  # adding 0 makes -0 into 0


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


def columns(
    call: Call, arguments: Array, found: Iterator[Items], workers: Workers
) -> Iterator[Array]:
    """What `Call.evaluate` yields, from the items of each point in turn."""
    seen = []
    for items in found:
        seen.append(items)
        if not call.sized and list in map(type, items):
            for later in found:  # they may be running already
                seen.append(later)
                workers.finished(1)
            learned = SizesLearned(sizes_in(call.gives, items))
            rows = [flattened(learned.gives, one) for one in seen]
            learned.keep(call.gives, arguments, np.transpose(rows))
            raise learned
        yield np.array(flattened(call.gives, items))[:, None]
