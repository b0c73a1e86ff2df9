"""Numbers as a spreadsheet writes them, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Self, TypeVar

from betapoint import checks
from betapoint.errors import ProblemError

Rows = dict[int, list[str]]  # by their number in the file, without blank rows
Place = TypeVar("Place", int, str)  # of a cell: what follows "row" in a message

MARKS = {".": "point", ",": "comma"}
_PLAIN = str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")  # as in print
_PLAIN |= {0xFEE0 + code: code for code in b"+,-.0123456789"}  # and East Asian keyboards
_GROUPING = {".": "[, ']", ",": "[. ']"}
_BARE = {mark: re.compile(rf"-?[0-9]++[{mark}]?[0-9]*+") for mark in MARKS}
_NUMERAL = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in _GROUPING.items()
}


class Stored(str):
    """A workbook's cell that is not text: a number, or else why it cannot serve as one."""

    value: float | None
    fault: str

    def __new__(cls, text: str, value: float | None = None, fault: str = "") -> Self:
        cell = super().__new__(cls, text)
        cell.value, cell.fault = value, fault
        return cell


def trimmed(cell: str) -> str:
    cell = cell.replace("\u200b", "").replace("\ufeff", "").rstrip()
    # A line break that starts a cell stays: it is the trace of a stray quotation mark.
    first, newline, rest = cell.partition("\n")
    return first.lstrip() + newline + rest


def usable(row: int, cell: str, column: str = "") -> bool:
    """Whether a cell that is needed holds anything."""
    if isinstance(cell, Stored) and cell.fault:
        raise ProblemError(f"row {row}{column and ', '}{column}: the cell {cell.fault}")
    return bool(cell)


def _value(cell: str, mark: str) -> float | None:
    if isinstance(cell, Stored):
        return cell.value if cell.value is not None and math.isfinite(cell.value) else None
    return _written_value(cell, mark)


@lru_cache(maxsize=4096)  # tolerances and gauge readings repeat
def _written_value(cell: str, mark: str) -> float | None:
    if len(cell) < 300 and _BARE[mark].fullmatch(cell):  # most are, and it cannot overflow
        return float(cell.replace(",", "."))
    whole = 100 if cell.endswith("%") else 1
    cell = cell.removesuffix("%").translate(_PLAIN).rstrip()
    if not _NUMERAL[mark].fullmatch(cell):
        return None
    value = float(re.sub(_GROUPING[mark], "", cell).replace(",", ".")) / whole
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(_value(cell, mark) is not None for mark in MARKS)


def check_decimal(decimal: object) -> None:
    if decimal not in (None, *MARKS):
        raise ProblemError(f'decimal must be "." or ",", got {checks.shown(decimal)}.')


def read_numbers(
    cells: Mapping[Place, str], decimal: str | None, separator: str
) -> dict[Place, float]:
    """The values of cells that all have one decimal mark."""
    readings: dict[str, dict[Place, float]] = {mark: {} for mark in decimal or MARKS}
    settled = f'decimal = "{decimal}" asks for'
    for row, cell in cells.items():
        for mark in tuple(readings):
            if (value := _value(cell, mark)) is not None:
                readings[mark][row] = value
            elif not is_number(cell):
                raise ProblemError(
                    f"row {row}: {checks.shown(cell)} is not a number. "
                    "Correct it, or delete the row."
                )
            elif len(readings) == 1:
                raise ProblemError(
                    f"row {row}: {checks.shown(cell)} does not go with the decimal "
                    f"{MARKS[mark]} that {settled}."
                )
            else:
                del readings[mark]
                settled = f"row {row} has"
    if len(readings) > 1 and readings["."] != readings[","]:
        row = next(row for row in cells if readings["."][row] != readings[","][row])
        return readings[_usual_mark(cells, row, separator)]
    return next(iter(readings.values()))


def _usual_mark(cells: Mapping[Place, str], row: Place, separator: str) -> str:
    """The mark for a column in which each one could also group thousands, as in 1.234."""
    usual = "," if separator == ";" else "."
    # 987 beside 1.234 suggests thousands, unless commas separate the cells.
    hundreds = any(re.fullmatch(r"\W?\d{3}", cell) for cell in cells.values())
    if usual in cells[row] and (separator == "," or not hundreds):
        return usual
    point, comma = (checks.shown(_value(cells[row], mark)) for mark in MARKS)
    raise ProblemError(
        f"row {row}: {checks.shown(cells[row])} may be {point} or {comma}. "
        'Give decimal = "." for the first or decimal = "," for the second (or --decimal).'
    )
