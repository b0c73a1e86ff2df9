"""Numbers as a spreadsheet writes them, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from betapoint import checks
from betapoint.errors import ProblemError

MARKS = {".": "point", ",": "comma"}
_PLAIN = str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-'   ")  # as typesetters write them
_PLAIN |= {0xFEE0 + code: code for code in b"+,-.0123456789"}  # and East Asian keyboards
_GROUPING = {".": "[, ']", ",": "[. ']"}
_NUMERAL = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in _GROUPING.items()
}


def _value(cell: str, mark: str) -> float | None:
    cell = cell.translate(_PLAIN)
    if not _NUMERAL[mark].fullmatch(cell):
        return None
    value = float(re.sub(_GROUPING[mark], "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(_value(cell, mark) is not None for mark in MARKS)


def read_numbers(cells: Mapping[int, str], decimal: str | None, separator: str) -> list[float]:
    """The values of one column's cells, which are given by row. All have one decimal mark."""
    readings = {
        mark: {row: _value(cell, mark) for row, cell in cells.items()} for mark in decimal or MARKS
    }
    marks, settled = list(readings), ""
    for row, cell in cells.items():
        fitting = [mark for mark in marks if readings[mark][row] is not None]
        if not is_number(cell):
            raise ProblemError(
                f"row {row}: {checks.shown(cell)} is not a number. Correct it, or delete the row."
            )
        if not fitting:
            source = settled or f'decimal = "{decimal}" asks for'
            raise ProblemError(
                f"row {row}: {checks.shown(cell)} does not go with the decimal "
                f"{MARKS[marks[0]]} that {source}."
            )
        if fitting != marks:
            marks, settled = fitting, f"row {row} has"
    if len(marks) > 1 and readings["."] != readings[","]:
        row = next(row for row in cells if readings["."][row] != readings[","][row])
        marks = [_usual_mark(cells, row, separator)]
    return [value for value in readings[marks[0]].values() if value is not None]


def _usual_mark(cells: Mapping[int, str], row: int, separator: str) -> str:
    """The mark for a column in which each one could also group thousands, as in 1.234."""
    usual = "," if separator == ";" else "."
    # 987 beside 1.234 suggests thousands, unless commas separate the cells.
    hundreds = any(re.fullmatch(r"\W?\d{3}", cell) for cell in cells.values())
    if usual in cells[row] and (separator == "," or not hundreds):
        return usual
    point, comma = (checks.shown(_value(cells[row], mark)) for mark in MARKS)
    raise ProblemError(
        f"row {row}: {checks.shown(cells[row])} may be {point} or {comma}. "
        'Beside data, add decimal = "." for the first or decimal = "," for the second.'
    )
