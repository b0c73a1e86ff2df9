"""An entry of a study's [responses] that is a surrogate: a saved one, or a table of runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError, located
from betapoint.study.data_table import columns_of
from betapoint.study.sources import DATA_KEYS, DataFile, Folder
from betapoint.surrogate.base import Surrogate, read_saved
from betapoint.surrogate.kinds import KINDS


def read_response(name: str, entry: Any, folder: Folder) -> Any:
    """Anything but a table is left to `Problem`."""
    if not isinstance(entry, dict):
        return entry
    place = f"responses.{name}"
    keys = (*DATA_KEYS, "surrogate", "inputs", "column")
    checks.table(place, entry, ("file",) if "file" in entry else keys)
    with located(place):
        for key, value in entry.items():
            if key != "inputs":
                checks.text(key, value)
        if "file" in entry:
            return read_saved(folder.path("file", entry["file"]), KINDS)
        if not ("data" in entry and "inputs" in entry):
            raise ProblemError(
                'a response is a formula in quotes, or a surrogate: { file = "y.json" } or '
                '{ data = "runs.csv", inputs = ["a", "b"] }.'
            )
        return _fitted(name, entry, folder.data(entry))


def _fitted(name: str, entry: Mapping[str, Any], file: DataFile) -> Surrogate:
    kind = KINDS[checks.one_of("surrogate", entry.get("surrogate", "kriging"), KINDS)]
    inputs = [checks.text("an input", item) for item in checks.sequence("inputs", entry["inputs"])]
    response = entry.get("column", name)
    with located(str(file.path)):
        columns = columns_of(file, [*inputs, response])
        return kind({item: columns[item] for item in inputs}, columns[response])
