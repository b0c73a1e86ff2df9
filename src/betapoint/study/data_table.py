"""One column of measurements from a table. A row is read, reported or refused, never lost."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from betapoint import checks
from betapoint.errors import ProblemError, listing, unknown
from betapoint.study.numerals import is_number, read_numbers
from betapoint.text import read_text

_SEPARATORS = "\t;,|"
# A line break that starts a cell stays: it is the trace of a stray quotation mark.
_PADDING = re.compile(r"[\u200b\ufeff]|^[^\S\n]+|\s+$")
_SUMMARY = re.compile(
    r"#\s.*|((grand |sub)?totals?|sum|mean|average|avg|median|count|min(imum)?|max(imum)?|sd"
    r"|st(an)?d(ard)?\.? ?(dev(iation)?|ev)?|summe|gesamt|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)

Rows = dict[int, list[str]]  # by their number in the file, without blank rows


class Column(NamedTuple):
    values: list[float]
    empty_rows: list[int]  # those that hold something, but nothing in this column


class _Sheet(NamedTuple):
    separator: str
    rows: Rows
    header: int  # the row of names; 0 if there is none
    place: int  # of the wanted column


def read_column(path: Path, column: str | None = None, decimal: str | None = None) -> Column:
    """`column` may be None if there is only one. The caller names the file in errors."""
    # Digits are the same in every code page, and a misread name matches no column.
    text = read_text(path, fallback="cp1252")
    if not re.search(r"\w", text):
        raise ProblemError("the file is empty.")
    declared = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to name the separator
    if declared:
        text = text[declared.end() - 1 :]
    splits = {mark: _split(text, mark) for mark in (declared[1] if declared else _SEPARATORS)}
    sheet = _only_column(splits) if column is None else _named_column(splits, column)
    cells = _cells(sheet)
    filled = {row: cell for row, cell in cells.items() if cell}
    values = read_numbers(filled, decimal, sheet.separator)
    return Column(values, [row for row in cells if row not in filled])


def _split(text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, number = {}, 1
    try:
        for cells in reader:
            trimmed = [_PADDING.sub("", cell) for cell in cells]
            if any(trimmed):
                rows[number] = trimmed
            number = reader.line_num + 1
    except csv.Error as error:
        raise ProblemError(f"row {number}: {error}. Is a quotation mark left open?") from None
    return rows


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _named_column(splits: dict[str, Rows], column: str) -> _Sheet:
    """The header is the fullest row that has the name, since a title above it may have it too."""
    wanted = _folded(column)
    found = [
        (separator, number, cells)
        for separator, rows in splits.items()
        for number, cells in rows.items()
        if wanted in map(_folded, cells)
    ]
    if not found:
        raise ProblemError(unknown("column", column, _likely_names(splits)))
    separator, header, names = max(found, key=lambda item: (_filled(item[2]), len(item[2])))
    places = [k for k, name in enumerate(names) if name == column] or [
        k for k, name in enumerate(names) if _folded(name) == wanted
    ]
    if len(places) > 1:
        raise ProblemError(f'row {header}: {len(places)} columns are named "{column}". Rename one.')
    return _Sheet(separator, splits[separator], header, places[0])


def _likely_names(splits: dict[str, Rows]) -> list[str]:
    top = [cells for rows in splits.values() for cells in list(rows.values())[:20]]
    worded = [cells for cells in top if not any(map(is_number, cells))]
    return [name for name in max(worded, key=_filled, default=[]) if name]


def _only_column(splits: dict[str, Rows]) -> _Sheet:
    names = _likely_names(splits)
    if len(names) > 1:
        raise ProblemError(f'say which column to read, as column = "...". It has {listing(names)}.')
    separator, rows = next(iter(splits.items()))
    # A first row that starts as a number does is data, even if it is mistyped.
    named = [number for number in list(rows)[:1] if not re.match(r"\W*\d", rows[number][0])]
    return _Sheet(separator, rows, named[0] if named else 0, 0)


def _cells(sheet: _Sheet) -> dict[int, str]:
    """The wanted cell of each row, once it is sure that the row lines up with the header."""
    names = sheet.rows.get(sheet.header, ["values"])
    width = max(k for k, name in enumerate(names) if name) + 1
    body = {number: cells for number, cells in sheet.rows.items() if number > sheet.header}
    # A row may leave off remarks at its end. If it lacks a number, nothing says which one.
    numeric = [
        k
        for k in range(sheet.place + 1, width)
        if any(is_number(cells[k]) for cells in body.values() if k < len(cells))
    ]
    least = max(numeric, default=sheet.place) + 1
    for number, cells in sheet.rows.items():
        breaks = (cell.partition("\n")[2] for cell in cells if "\n" in cell)
        if any(rest.count(sheet.separator) >= width - 1 for rest in breaks):
            raise ProblemError(
                f"row {number}: a quotation mark runs on into the next rows. Close or remove it."
            )
        like_data = number < sheet.header and _filled(cells) == _filled(names)
        if like_data and len(cells) > sheet.place and is_number(cells[sheet.place]):
            raise ProblemError(
                f"row {number} has a value above the header in row {sheet.header}. "
                "Move it below, or delete it."
            )
    for number, cells in body.items():
        if fault := _fault(cells, least, width, sheet.separator):
            raise ProblemError(f"row {number}: {fault}")
    return {number: cells[sheet.place] for number, cells in body.items()}


def _fault(cells: list[str], least: int, width: int, separator: str) -> str | None:
    if _SUMMARY.fullmatch(label := next(filter(None, cells))):
        return (
            f"{checks.shown(label)} marks a summary or a remark, not a measurement. Delete the row."
        )
    if len(cells) < least or any(cells[width:]):
        commas = separator == "," and len(cells) > width
        hint = " Decimal commas need semicolons between the cells." * commas
        count = f"{len(cells)} cell{'s' * (len(cells) > 1)}"
        return f"it has {count}, but the header has {width}.{hint}"
    return None
