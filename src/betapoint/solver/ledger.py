"""One run's use of a costly model: what the journal has, what must be run, and what came of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from betapoint._types import Array
from betapoint.errors import listing
from betapoint.outputs import Call, Items, OutputsLearned, columns, sizes_in
from betapoint.solver.journal import Journal, Point
from betapoint.workers import Workers

# The outputs at a point, and why there are none if that is so.
Outcome = tuple[Items, str]


class Ledger(ABC):
    """A subclass runs the points. Only the process that runs the method has a ledger."""

    def __init__(self, outputs: Sequence[str], workers: Workers) -> None:
        self._outputs, self._workers = outputs, workers
        self._journal: Journal | None = None
        self.supplied = 0

    def open(self, path: Path, parts: Mapping[str, object]) -> None:
        self._journal = Journal(path, self._outputs, parts)
        if self._journal.changed:
            self.note(
                "changed",
                f"The model for {listing(self._outputs)} differs from the last one in the journal "
                f"{path.name} by its {listing(self._journal.changed)}. The older points stay "
                "there, and are not used.",
            )

    def note(self, key: str, sentence: str) -> None:
        self._workers.report(f"{key} {self._outputs[0]}", sentence, True)

    def evaluate(self, call: Call, arguments: Array) -> Iterator[Array]:
        with closing(self._items(call, arguments)) as found:
            yield from columns(call, arguments, found, self._workers)

    def _items(self, call: Call, arguments: Array) -> Generator[Items, None, None]:
        points = list(map(tuple, (arguments.T + 0.0).tolist()))
        known = self._journal.find(points) if self._journal else {}
        if self._journal and known:
            sizes = sizes_in(call.gives, next(iter(known.values())))
            if not call.sized and any(sizes.values()):
                raise OutputsLearned(sizes)
            self.supplied += sum(point in known for point in points)
            self.note("journal", self._credit(self._journal.path))
        new = [point for point in dict.fromkeys(points) if point not in known]
        outcomes = self._run(new)
        try:
            for point in points:
                if point not in known:
                    known[point], reason = next(outcomes)
                    self._count(reason)
                yield known[point]
        finally:  # now, and not when a traceback lets go of this frame
            outcomes.close()

    def _credit(self, path: Path) -> str:
        return (
            f"The journal {path.name} supplied {listing(self._outputs)} at {self.supplied:,} "
            f"point{'s' * (self.supplied != 1)} of those counted as evaluations."
        )

    def _keep(self, points: Sequence[Point], outcomes: Sequence[Outcome]) -> None:
        """As soon as they are finished. A failure may be an accident, so it is not recorded."""
        found = {
            point: items
            for point, (items, _) in zip(points, outcomes, strict=True)
            if np.isfinite(np.hstack(items)).all()
        }
        if self._journal and found:
            self._journal.add(found)

    @abstractmethod
    def _run(self, points: Sequence[Point]) -> Generator[Outcome, None, None]:
        """The outcomes in order. It hands each to `_keep`."""

    @abstractmethod
    def _count(self, reason: str) -> None:
        """For each point that was run, in the method's order."""
