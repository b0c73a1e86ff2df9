"""One entry of a study's [variables]."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError, listing, located
from betapoint.model.distribution import Distribution
from betapoint.model.measured import Measured
from betapoint.study.data_table import column_of
from betapoint.study.exports import family_named
from betapoint.study.sources import DATA_KEYS, Folder


def read_variable(place: str, entry: object, folder: Folder) -> Distribution | list[Any]:
    """A list of tables is an array, whose elements may be of different families."""
    if isinstance(entry, list) and entry and isinstance(entry[0], dict):
        return [read_variable(f"{place}[{i}]", item, folder) for i, item in enumerate(entry)]
    if not isinstance(entry, dict):
        raise ProblemError(
            f'{place} must be a table, as {{ dist = "normal", mean = 5, std = 0.1 }}; got '
            f"{checks.shown(entry)}. A fixed number belongs in [constants]."
        )
    if "data" in entry:
        checks.table(place, entry, (*DATA_KEYS, "column", "fit", "size"))
    with located(place):
        if "data" in entry:
            return _measured(entry, folder)
        parameters = dict(entry)
        if "dist" not in parameters:
            raise ProblemError(
                'give dist, as dist = "normal", or data for measured values. '
                f"Got {listing(entry) or 'nothing'}."
            )
        return family_named(parameters.pop("dist"))(**parameters)


def _measured(entry: Mapping[str, Any], folder: Folder) -> Measured:
    for key, value in entry.items():
        if key != "size":
            checks.text(key, value)
    file = folder.data(entry)
    with located(str(file.path)):
        values, empty = column_of(file, entry.get("column"))
        measured = Measured(values, fit=entry.get("fit", "pearson"), size=entry.get("size"))
    if empty:
        rows = f"row{'s' * (len(empty) > 1)} {listing(empty)}"
        measured._notes += (f"{entry['data']} has no value in {rows}; the rest were used.",)
    return measured
