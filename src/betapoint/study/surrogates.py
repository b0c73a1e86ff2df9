"""An entry of a study's [responses] that is a surrogate: a saved one, or a table of runs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError, listing, located
from betapoint.study.data_table import read_column
from betapoint.study.numerals import MARKS
from betapoint.surrogate.base import Surrogate
from betapoint.surrogate.kinds import KINDS


def read_response(name: str, entry: Any, folder: Path) -> Any:
    """Anything but a table is left to `Problem`. `folder` is where paths start."""
    if not isinstance(entry, dict):
        return entry
    place = f"responses.{name}"
    keys = ("file",) if "file" in entry else ("surrogate", "data", "inputs", "column", "decimal")
    checks.table(place, entry, keys)
    with located(place):
        for key, value in entry.items():
            if key != "inputs":
                _text(key, value)
        if "file" in entry:
            return Surrogate.load(folder / entry["file"])
        if not ("data" in entry and "inputs" in entry):
            raise ProblemError(
                'a response is a formula in quotes, or a surrogate: { file = "y.json" } or '
                '{ data = "runs.csv", inputs = ["a", "b"] }.'
            )
        return _fitted(name, entry, folder / entry["data"])


def _text(key: str, value: object) -> str:
    if not (isinstance(value, str) and value.strip() and "\0" not in value):
        raise ProblemError(f"{key} must be text in quotes, got {checks.shown(value)}.")
    return value


def _fitted(name: str, entry: Mapping[str, Any], path: Path) -> Surrogate:
    kind = KINDS[checks.one_of("surrogate", entry.get("surrogate", "kriging"), KINDS)]
    inputs = [_text("an input", item) for item in checks.sequence("inputs", entry["inputs"])]
    if "decimal" in entry:
        checks.one_of("decimal", entry["decimal"], tuple(MARKS))
    columns = []
    with located(str(path)):
        for column in (*inputs, entry.get("column", name)):
            values, empty = read_column(path, column, entry.get("decimal"))
            if empty:
                raise ProblemError(
                    f"{column} has no value in row {listing(empty)}. Fill it in, or remove the run."
                )
            columns.append(values)
        return kind(dict(zip(inputs, columns, strict=False)), columns[-1])
