"""Columns of numbers from a data file: measurements, or past runs."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betapoint import checks, files
from betapoint._types import Array
from betapoint.errors import ProblemError, listing, located, unknown
from betapoint.study.numerals import Rows, is_number, read_numbers, usable
from betapoint.study.sheets import Sheet, body, folded, likely_names, one_sheet
from betapoint.study.sources import DataFile


class Column(NamedTuple):
    values: list[float]
    empty_rows: list[int]  # those that hold something, but nothing in this column


def read_columns(
    path: files.PathLike,
    columns: str | Sequence[str] | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_empty: bool = False,
) -> dict[str, Array]:
    """Columns of a CSV, TSV or xlsx file, by name: those asked for, or all that hold numbers.

    They have one length. A row with an empty cell in any of them is refused, or with `skip_empty`
    left out of all. `sheet`, `decimal` ("." or ",") and `encoding` (a code page, as "cp1251") are
    needed only when the file is ambiguous.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "runs.csv")
    ...     _ = path.write_text("part;height\\nA;0,51\\nB;0,49\\n")
    ...     read_columns(path)
    {'height': array([0.51, 0.49])}
    """
    source, skip = files.named("read_columns", path), checks.flag("skip_empty", skip_empty)
    if columns is not None:
        listed = [columns] if isinstance(columns, str) else checks.sequence("columns", columns)
        columns = [checks.text("a column", name) for name in listed]
    with located(str(source)):
        file = DataFile(source, sheet, decimal, encoding, " ".join(columns or ()))
        found = columns_of(file, columns, skip)
    for doubt in file.doubts("".join(found)) if columns is None else ():
        warnings.warn(doubt, stacklevel=2)
    return found


def columns_of(
    file: DataFile, columns: Sequence[str] | None, skip_empty: bool = False
) -> dict[str, Array]:
    names = likely_names(file.sheets) if columns is None else columns
    if not names:
        raise ProblemError("there are no names of columns. Put a row of them above the values.")
    found, places = _named(file, names)
    rows = body(found, max(places.values()))
    if columns is None:
        places = {
            name: place
            for name, place in places.items()
            if any(is_number(cells[place]) or cells[place] == "=" for cells in rows.values())
        }
    if not (rows and places):
        raise ProblemError(f"there are no numbers under the header in row {found.header}.")
    gaps: set[int] = set()
    read = {}
    for name, place in places.items():
        with located(f'column "{name}"'):
            read[name] = _numbers(found, rows, place, file.decimal)
            gaps.update(empty := [row for row in rows if row not in read[name]])
            if empty and not skip_empty:
                raise ProblemError(
                    f"it has no value in row {listing(empty)}. Fill it in, or remove the row."
                )
    kept = [row for row in rows if row not in gaps]
    return {name: np.array([values[row] for row in kept]) for name, values in read.items()}


def column_of(file: DataFile, column: str | None) -> Column:
    """`column` may be None if there is only one."""
    if column is None:
        found, place = _only_column(file.sheets)
    else:
        found, places = _named(file, [column])
        place = places[column]
    rows = body(found, place)
    values = _numbers(found, rows, place, file.decimal)
    return Column(list(values.values()), [row for row in rows if row not in values])


def _numbers(sheet: Sheet, rows: Rows, place: int, decimal: str | None) -> dict[int, float]:
    filled = {row: cells[place] for row, cells in rows.items() if usable(row, cells[place])}
    values = read_numbers(filled, decimal, sheet.separator)
    kinds = {cell.endswith("%"): row for row, cell in reversed(filled.items()) if values[row]}
    if len(kinds) > 1:
        raise ProblemError(
            f"row {kinds[True]} is a percentage, and row {kinds[False]} is not. Write them alike."
        )
    return values


def _named(file: DataFile, columns: Sequence[str]) -> tuple[Sheet, dict[str, int]]:
    wanted = set(map(folded, columns))
    hint = re.escape(max(wanted, key=len))
    sheet = file.headed(hint, lambda cells: wanted.issubset(map(folded, cells)))
    if sheet is None:
        names = likely_names(file.sheets)
        known = set(map(folded, names))
        missing = next((name for name in columns if folded(name) not in known), columns[0])
        raise ProblemError(unknown("column", missing, names))
    alike: dict[str, list[int]] = {}
    for place, name in enumerate(sheet.names):
        alike.setdefault(folded(name), []).append(place)
    places = {}
    for column in columns:
        near = alike[folded(column)]
        found = [place for place in near if sheet.names[place] == column] or near
        if len(found) > 1:
            raise ProblemError(
                f'row {sheet.header}: {len(found)} columns are named "{column}". Rename one.'
            )
        places[column] = found[0]
    return sheet, places


def _only_column(sheets: list[Sheet]) -> tuple[Sheet, int]:
    one_sheet(sheets)
    sheet, names = sheets[0], likely_names(sheets)
    places = {k for cells in sheet.rows.values() for k, cell in enumerate(cells) if cell}
    if len(names) > 1 or len(places) > 1:
        has = f"It has {listing(names)}." if names else "Give each a name in a row above it."
        raise ProblemError(f'say which column to read, as column = "...". {has}')
    first, place = next(iter(sheet.rows)), min(places, default=0)
    # A first row that starts as a number does is data, even if it is mistyped.
    named = not re.match(r"\W*\d|=", sheet.rows[first][place])
    return sheet._replace(header=first if named else 0), place
