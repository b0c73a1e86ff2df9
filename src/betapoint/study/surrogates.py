"""An entry of a study's [responses] that is a surrogate: a saved one, or a table of runs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError, located
from betapoint.study.data_table import read_columns
from betapoint.surrogate.base import Surrogate
from betapoint.surrogate.kinds import KINDS


def read_response(name: str, entry: Any, folder: Path) -> Any:
    """Anything but a table is left to `Problem`. `folder` is where paths start."""
    if not isinstance(entry, dict):
        return entry
    place = f"responses.{name}"
    keys = ("surrogate", "data", "inputs", "column", "sheet", "decimal")
    checks.table(place, entry, ("file",) if "file" in entry else keys)
    with located(place):
        for key, value in entry.items():
            if key != "inputs":
                checks.text(key, value)
        if "file" in entry:
            return Surrogate.load(folder / entry["file"])
        if not ("data" in entry and "inputs" in entry):
            raise ProblemError(
                'a response is a formula in quotes, or a surrogate: { file = "y.json" } or '
                '{ data = "runs.csv", inputs = ["a", "b"] }.'
            )
        return _fitted(name, entry, folder / entry["data"])


def _fitted(name: str, entry: Mapping[str, Any], path: Path) -> Surrogate:
    kind = KINDS[checks.one_of("surrogate", entry.get("surrogate", "kriging"), KINDS)]
    inputs = [checks.text("an input", item) for item in checks.sequence("inputs", entry["inputs"])]
    response = entry.get("column", name)
    options = {key: entry[key] for key in ("sheet", "decimal") if key in entry}
    columns = read_columns(path, [*inputs, response], **options)
    with located(str(path)):
        return kind({item: columns[item] for item in inputs}, columns[response])
