"""The SQLite file of finished points. Rows are only ever added."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from betapoint.errors import ProblemError
from betapoint.outputs import Items
from betapoint.solver.fingerprint import digest

if TYPE_CHECKING:
    from sqlite3 import Connection

FORMAT = 1
_APPLICATION = int.from_bytes(b"BeTa")
_PATIENCE = 120  # seconds to wait for another process's write
_CREATE = (
    "CREATE TABLE models (model TEXT PRIMARY KEY, outputs TEXT NOT NULL, parts TEXT NOT NULL)",
    "CREATE TABLE points (model TEXT NOT NULL, inputs TEXT NOT NULL, outputs TEXT NOT NULL, "
    "checksum INTEGER NOT NULL, PRIMARY KEY (model, inputs)) WITHOUT ROWID",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)
_DAMAGED = (
    "It was left as it is. Restore it from a copy, rescue its rows with sqlite3's .recover, or "
    "name another file."
)

Point = tuple[float, ...]


class Journal:
    """One model's view of a journal. `parts` holds, by name, all that its values depend on.

    It keeps SQLite's rollback journal, because write-ahead logging is unsafe on the network
    file systems of clusters.
    """

    def __init__(self, path: Path, outputs: Sequence[str], parts: Mapping[str, object]) -> None:
        self.path = path
        names, described = json.dumps(outputs), json.dumps(parts, sort_keys=True)
        self._model = digest(names + described)
        self.changed: list[str] = []  # the parts that differ from the last model's, if this is new
        with self._open(create=True) as base:
            base.execute("BEGIN IMMEDIATE")
            self._prepare(base)
            last = base.execute(
                "SELECT parts FROM models WHERE outputs = ? AND EXISTS (SELECT 1 FROM points "
                "WHERE points.model = models.model) ORDER BY rowid DESC",
                [names],
            ).fetchone()
            add = "INSERT OR IGNORE INTO models VALUES (?, ?, ?)"
            if base.execute(add, [self._model, names, described]).rowcount and last:
                old, new = json.loads(last[0]), json.loads(described)
                self.changed = [part for part in old | new if old.get(part) != new.get(part)]
            base.execute("COMMIT")

    def _prepare(self, base: Connection) -> None:
        application, version, schema = (
            base.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "schema_version")
        )
        if not (application or version or schema):
            for statement in _CREATE:
                base.execute(statement)
        elif application != _APPLICATION:
            raise self._error("this database is not a journal. Name another file.")
        elif version > FORMAT:
            raise self._error(
                f"it has format {version}, and this betapoint reads up to {FORMAT}. "
                "Upgrade betapoint."
            )
        elif base.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise self._error(f"it is damaged. {_DAMAGED}")

    def find(self, points: Sequence[Point]) -> dict[Point, Items]:
        """The outputs at those of the points that are here."""
        found = {}
        query = "SELECT outputs, checksum FROM points WHERE model = ? AND inputs = ?"
        with self._open() as base:
            base.execute("BEGIN")
            for point in points:
                inputs = json.dumps(point)
                for outputs, checksum in base.execute(query, [self._model, inputs]):
                    if checksum != _checksum(inputs, outputs):
                        raise self._error(f"the row for {inputs} is damaged. {_DAMAGED}")
                    found[point] = json.loads(outputs)
        return found

    def add(self, found: Mapping[Point, Items]) -> None:
        """They are on the disk when this returns."""
        texts = [(json.dumps(point), json.dumps(items)) for point, items in found.items()]
        with self._open() as base:
            base.execute("BEGIN IMMEDIATE")
            rows = [(self._model, *pair, _checksum(*pair)) for pair in texts]
            base.executemany("INSERT OR IGNORE INTO points VALUES (?, ?, ?, ?)", rows)
            base.execute("COMMIT")

    @contextmanager
    def _open(self, create: bool = False) -> Iterator[Connection]:
        import sqlite3

        try:
            if create:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            address = f"{self.path.as_uri()}?mode={'rwc' if create else 'rw'}"
            base = sqlite3.connect(address, _PATIENCE, isolation_level=None, uri=True)
            with closing(base):
                yield base
        except (OSError, sqlite3.Error, json.JSONDecodeError, UnicodeDecodeError) as error:
            kind = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").split("_")[0]
            if kind == "BUSY":
                advice = "Another program holds it. Close that, and run again."
            elif kind in ("FULL", "IOERR", "READONLY", "CANTOPEN") or isinstance(error, OSError):
                advice = "See that the disk has room and the file can be written, and run again."
            else:
                raise self._error(f"it is damaged or no journal ({error}). {_DAMAGED}") from None
            raise self._error(f"{error}. No recorded point is lost. {advice}") from None

    def _error(self, sentence: str) -> ProblemError:
        return ProblemError(f"journal {self.path}: {sentence}")


def _checksum(inputs: str, outputs: object) -> int:
    """SQLite checks its own structure, but not what a row holds."""
    return zlib.crc32(f"{inputs}{outputs}".encode())
