"""One run's use of a costly model: what the journal has, what must be run, and what came of it."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from betapoint._types import Array
from betapoint.errors import listing
from betapoint.outputs import Call, Items, SizesLearned, columns, sizes_in
from betapoint.solver.journal import Journal, Point
from betapoint.workers import Workers

# The outputs at a point, and why there are none if that is so.
Outcome = tuple[Items, str]


class Ledger:
    """A subclass can add to each step. Only the process that runs the method has a ledger."""

    threads: int | None = None

    def __init__(
        self,
        task: Callable[[tuple[int, Point]], Outcome],
        outputs: Sequence[str],
        workers: Workers,
    ) -> None:
        """`task` takes a point's number in the run, and the point."""
        self._task, self._outputs, self._workers = task, outputs, workers
        self._journal: Journal | None = None
        self.supplied = self._started = 0

    def open(self, path: Path, parts: Mapping[str, object]) -> None:
        self._journal = Journal(path, self._outputs, parts)
        if self._journal.changed:
            self.note(
                "changed",
                f"The model for {listing(self._outputs)} differs from the last one in the journal "
                f"{path.name} by its {listing(self._journal.changed)}. The older points stay "
                "there, and are not used.",
            )

    def note(self, key: str, sentence: str, update: bool = True) -> None:
        self._workers.report(f"{key} {self._outputs[0]}", sentence, update)

    def evaluate(self, call: Call, arguments: Array) -> Iterator[Array]:
        with closing(self._items(call, arguments)) as found:
            yield from columns(call, arguments, found, self._workers)

    def _items(self, call: Call, arguments: Array) -> Generator[Items, None, None]:
        points = list(map(tuple, (arguments.T + 0.0).tolist()))
        known = self._journal.find(points) if self._journal else {}
        if self._journal and known:
            sizes = sizes_in(call.gives, next(iter(known.values())))
            if not call.sized and any(sizes.values()):
                raise SizesLearned(sizes)
            self.supplied += sum(point in known for point in points)
            self.note("journal", self._credit(self._journal.path))
        new = [point for point in dict.fromkeys(points) if point not in known]
        numbered = enumerate(new, self._started + 1)
        self._started += len(new)
        outcomes = self._workers.map(
            self._task, numbered, lambda i, outcome: self._keep(new[i], outcome[0]), self.threads
        )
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

    def _keep(self, point: Point, values: Items) -> None:
        """As soon as a point is finished. A failure may be an accident, so it is not recorded."""
        if self._journal and all(np.isfinite(item).all() for item in values):
            self._journal.add(point, values)

    def _count(self, reason: str) -> None:
        """For each point that was run, in the method's order."""
        if reason:
            self.note("raised", f"The function for {self._outputs[0]} raised {reason}.", False)
