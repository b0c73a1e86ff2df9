"""One entry of a study's [variables]."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError, listing, located
from betapoint.model.distribution import Distribution
from betapoint.model.pearson import Measured
from betapoint.study.data_table import read_column
from betapoint.study.exports import families
from betapoint.study.numerals import MARKS


def read_variable(place: str, entry: object, folder: Path) -> Distribution:
    """`folder` is where the paths of data files start."""
    if not isinstance(entry, dict):
        raise ProblemError(
            f'{place} must be a table, as {{ dist = "normal", mean = 5, std = 0.1 }}; got '
            f"{checks.shown(entry)}. A fixed number belongs in [constants]."
        )
    if "data" in entry:
        checks.table(place, entry, ("data", "column", "decimal"))
    with located(place):
        if "data" in entry:
            return _measured(entry, folder)
        parameters = dict(entry)
        if "dist" not in parameters:
            raise ProblemError(
                'give dist, as dist = "normal", or data for measured values. '
                f"Got {listing(entry) or 'nothing'}."
            )
        known = families()
        return known[checks.one_of("dist", parameters.pop("dist"), known)](**parameters)


def _measured(entry: Mapping[str, Any], folder: Path) -> Measured:
    for key, value in entry.items():
        if not (isinstance(value, str) and value.strip() and "\0" not in value):
            raise ProblemError(f"{key} must be text in quotes, got {checks.shown(value)}.")
    if "decimal" in entry and entry["decimal"] not in MARKS:
        raise ProblemError(f'decimal must be "." or ",", got {checks.shown(entry["decimal"])}.')
    path = folder / entry["data"]
    with located(str(path)):
        values, empty = read_column(path, entry.get("column"), entry.get("decimal"))
        measured = Measured(values)
    if empty:
        rows = f"row{'s' * (len(empty) > 1)} {listing(empty)}"
        measured._notes += (f"{entry['data']} has no value in {rows}; the rest were used.",)
    return measured
