"""How a `BlackBox` is called: point by point or on arrays of points, with its journal."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import ProblemError
from betapoint.model.black_box import BlackBox
from betapoint.model.functions import EPSILON, FunctionCall, as_array, precision_of
from betapoint.model.one_by_one import one_by_one, report_raised
from betapoint.outputs import MOST_POINTS, Coarse, OutputsLearned, pieces_of
from betapoint.solver import fingerprint
from betapoint.solver.journal import Point
from betapoint.solver.ledger import Ledger, Outcome
from betapoint.solver.solver import version_of
from betapoint.workers import Workers


def box_call(call: FunctionCall, box: BlackBox) -> BoxCall:
    """`call` is that of the box's function."""
    journal = Path(box.journal) if box.journal else None
    mode, kind = ("vectorized", VectorizedCall) if box.vectorized else ("black_box", BoxCall)
    shared: dict[str, Any] = {field.name: getattr(call, field.name) for field in fields(call)}
    shared.update(mode=mode, precision=box.precision)
    return kind(
        **shared,
        journal=journal,
        version=version_of(box.version, journal),
        gradient=box.gradient,
    )


@dataclass(frozen=True)
class BoxCall(FunctionCall):
    journal: Path | None = None
    version: str | None = None
    gradient: Callable[..., Any] | None = None

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        if not self.journal:
            return self._unrecorded(arguments, workers)
        ledger = workers.lasting(self.outputs, lambda: _BoxLedger(self, workers))
        return ledger.evaluate(self, arguments)

    def _unrecorded(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        return one_by_one(self, arguments, workers)

    def outcomes(self, points: Sequence[Point]) -> list[Outcome]:
        return list(map(self.outcome, points))


@dataclass(frozen=True)
class VectorizedCall(BoxCall):
    """Its function never gets floats: one point is an array of one."""

    def pack(self, values: Any, array: Any = None) -> tuple[list[Any], dict[str, Any]]:
        rows = np.array(values, dtype=float)
        rows = rows[:, None] if rows.ndim == 1 else rows
        return super().pack(rows, lambda block: block.T.copy())

    def _blocks(self, arguments: Array) -> list[Array]:
        """For each whole name, (points,) numbers or (points, size) arrays."""
        count, returned = arguments.shape[1], self(arguments)
        names = next((key for key in self.keys if isinstance(key, tuple)), ())
        if names and not isinstance(returned, tuple | list | Mapping):
            returned = as_array(returned)  # a column for each output, or else a row
            returned = returned.T if returned.shape == (count, len(names)) else returned
        blocks = []
        for name, part in zip(self.gives, self.split(returned), strict=True):
            block = as_array(part)
            if block.shape == (count, 1) and self.of_numbers:
                block = block[:, 0]
            size = self.gives[name] if self.sized else (*block.shape[1:2], None)[0]
            shape = (count,) if size is None else (count, size or -1)
            if block.shape != shape or block.dtype.kind not in "fiubc":
                got = f"the shape {block.shape}" if block.ndim else checks.shown(part)
                wanted = shape if self.sized else f"({count},), or ({count}, size) for an array"
                raise ProblemError(
                    f"responses.{name}: given {count} point{'s' * (count > 1)}, a vectorized "
                    f"function must return numbers of the shape {wanted}, got {got}."
                )
            blocks.append(
                np.where(block.imag, np.nan, block.real) if block.dtype.kind == "c" else block
            )
        return blocks

    def _batch(self, arguments: Array) -> tuple[list[Array], list[str]]:
        """The blocks, and each point's reason for having no values.

        Where the function raises, halves are tried until the points at fault stand alone.
        """
        count = arguments.shape[1]
        # With a point for each output, a row of one returned array looks like a column.
        if count == 1 or count != len(self.gives):
            try:
                return self._blocks(arguments), [""] * count
            except ProblemError:
                raise
            except Exception as error:
                reason = self.reason(error, arguments[:, 0].tolist())
                if count == 1:
                    return [], [reason]
        halves = [self._batch(half) for half in np.array_split(arguments, 2, axis=1)]
        like = halves[0][0] or halves[1][0]
        filled = [blocks or _missing(like, len(reasons)) for blocks, reasons in halves]
        for name, first, second in zip(self.gives, *filled, strict=bool(like)):
            if first.shape[1:] != second.shape[1:]:
                raise ProblemError(f"responses.{name}: its size must not change from call to call.")
        return list(map(np.concatenate, zip(*filled, strict=True))), halves[0][1] + halves[1][1]

    def _unrecorded(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        pieces = pieces_of(arguments)
        batches = workers.map(self._batch, pieces)
        for k, (blocks, reasons) in enumerate(batches):
            report_raised(self.name, next(filter(None, reasons), ""), workers)
            if not blocks:
                yield np.full((len(self.outputs), len(reasons)), math.nan)
                continue
            gives = dict(zip(self.gives, [(*b.shape[1:], None)[0] for b in blocks], strict=True))
            precision = max(map(precision_of, blocks))
            if not self.sized and (gives != self.gives or precision > max(self.precision, EPSILON)):
                learned = OutputsLearned(gives, precision)
                for piece, (later, _) in zip(
                    pieces[k:], [(blocks, reasons), *batches], strict=True
                ):
                    if later:
                        learned.keep(gives, piece, _rows(later))
                raise learned
            yield _rows(blocks)

    def outcomes(self, points: Sequence[Point]) -> list[Outcome]:
        blocks, reasons = self._batch(np.reshape(points, (len(points), -1)).T)
        blocks = blocks or [np.full(len(points), math.nan)] * len(self.gives)
        found = list(
            map(Coarse, zip(*(block.astype(float).tolist() for block in blocks), strict=True))
        )
        found[0].precision = max(map(precision_of, blocks))
        return list(zip(found, reasons, strict=True))


def _missing(like: list[Array], count: int) -> list[Array]:
    """Blocks for points that have no values. Times NaN, a float32 stays one."""
    return [np.repeat(block[:1], count, axis=0) * math.nan for block in like]


def _rows(blocks: list[Array]) -> Array:
    return np.vstack([block.T for block in blocks], dtype=float)


class _BoxLedger(Ledger):
    def __init__(self, call: BoxCall, workers: Workers) -> None:
        assert call.journal
        super().__init__(tuple(call.gives), workers)
        self._call = call
        code = fingerprint.of_function(call.function) if call.version is None else None
        self.open(call.journal, {"inputs": call.inputs, "code": code, "version": call.version})

    def _run(self, points: Sequence[Point]) -> Generator[Outcome, None, None]:
        step = MOST_POINTS if self._call.mode == "vectorized" else 1
        pieces = [points[start : start + step] for start in range(0, len(points), step)]
        found = self._workers.map(
            self._call.outcomes, pieces, lambda k, outcomes: self._keep(pieces[k], outcomes)
        )
        with closing(found):
            for outcomes in found:
                # A journal keeps no types, so a run that resumes could not learn this again.
                precision = getattr(outcomes[0][0], "precision", 0.0)
                if precision > 2 * max(self._call.precision, EPSILON):
                    self.note(
                        "coarse",
                        f"The function for {self._call.name} returns numbers with too few digits "
                        f"for the steps of its differences. Give precision={precision:.1g}.",
                    )
                yield from ((list(items), reason) for items, reason in outcomes)

    def _count(self, reason: str) -> None:
        report_raised(self._call.name, reason, self._workers)
