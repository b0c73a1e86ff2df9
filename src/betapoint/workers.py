"""What a run and the calls that it makes know of each other."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterable
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from betapoint.errors import BetapointError

T = TypeVar("T")

# Inside a task: a function that says whether the run has stopped waiting for it.
abandoned: ContextVar[Callable[[], bool]] = ContextVar("abandoned", default=lambda: False)


class HopelessError(BetapointError):
    """The model fails at every point. No method handles this: the run turns it into a failure."""

    def __init__(self, message: str, invalid: int) -> None:
        super().__init__(message)
        self.invalid = invalid


class Workers(Protocol):
    """What a run lends to the calls that it makes."""

    @property
    def serial(self) -> bool:
        """Whether `map` would do all its work on this thread."""

    @property
    def cancelled(self) -> Callable[[], bool] | None:
        """A quick test for a cancel, if there can be one. `finished` acts on it."""

    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        keep: Callable[[int, Any], None] | None = None,
        threads: int | None = None,
    ) -> Generator[Any, None, None]:
        """The results in order, perhaps worked out in parallel. See `Pool.map`."""

    def lasting(self, key: Hashable, make: Callable[[], T]) -> T:
        """An object that is made on first need and lasts as long as the run."""

    def finished(self, points: int) -> None:
        """Report progress."""

    def report(self, key: str, sentence: str, update: bool = False) -> None:
        """Add a warning to the result. One with this key stays, unless this is an `update`."""


class Unattended:
    """Workers on this thread alone, for calls outside a run or whose chunk answers for them."""

    serial = True
    cancelled = None

    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        keep: Callable[[int, Any], None] | None = None,
        threads: int | None = None,
    ) -> Generator[Any, None, None]:
        for place, item in enumerate(items):
            result = function(item)
            if keep:
                keep(place, result)
            yield result

    def lasting(self, key: Hashable, make: Callable[[], T]) -> T:
        return make()

    def finished(self, points: int) -> None:
        pass

    def report(self, key: str, sentence: str, update: bool = False) -> None:
        pass
