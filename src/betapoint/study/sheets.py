"""A data file as rows of cells under a header. A row is read or refused, never lost."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from typing import NamedTuple

from betapoint import capacity, checks
from betapoint.errors import ProblemError, listing
from betapoint.study.numerals import Rows, is_number, trimmed

_SUMMARY = re.compile(
    r"#\s.*|((grand |sub)?totals?|sum|mean|average|avg|median|count|min(imum)?|max(imum)?|sd"
    r"|st(an)?d(ard)?\.? ?(dev(iation)?|ev)?|summe|gesamt|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)


class Sheet(NamedTuple):
    rows: Rows
    separator: str = ""  # none in a workbook
    title: str = ""  # none in a text file
    header: int = 0  # the row of names; 0 if there is none
    spanning: tuple[int, ...] = ()  # rows of a text file that take several lines

    @property
    def names(self) -> list[str]:
        return self.rows.get(self.header, ["values"])


def cut(content: str) -> list[Sheet]:
    """At each separator that the text may have."""
    if not re.search(r"\w", content):
        return []
    marks = ["\t", *(mark for mark in ";,|" if mark in content)]
    if declared := re.match(r'"?sep=([^"\n])"?\n', content):  # Excel's way to name the separator
        content, marks = content[declared.end() - 1 :], [declared[1]]
    capacity.CELLS.check(content.count("\n") + max(map(content.count, marks)))
    return [_split(content, mark) for mark in marks]


def _split(content: str, separator: str) -> Sheet:
    reader = csv.reader(
        io.StringIO(content), delimiter=separator, skipinitialspace=separator != " "
    )
    rows, spanning, number = {}, [], 1
    trim = trimmed if re.search('["\u200b\ufeff]', content) else str.strip  # the same, faster
    try:
        for line in reader:
            if any(cells := list(map(trim, line))):
                rows[number] = cells
                if reader.line_num > number:
                    spanning.append(number)
            number = reader.line_num + 1
    except csv.Error as error:
        raise ProblemError(f"row {number}: {error}. Is a quotation mark left open?") from None
    return Sheet(rows, separator, spanning=tuple(spanning))


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def one_sheet(sheets: list[Sheet]) -> None:
    titles = dict.fromkeys(sheet.title for sheet in sheets)
    if len(titles) > 1:
        raise ProblemError(
            f'say which sheet to read, as sheet = "..." or --sheet: {listing(titles)}.'
        )


def likely_names(sheets: list[Sheet]) -> list[str]:
    top = [cells for sheet in sheets for cells in list(sheet.rows.values())[:20]]
    worded = [cells for cells in top if not any(map(is_number, cells))]
    return [name for name in max(worded, key=filled, default=[]) if name]


def body(sheet: Sheet, place: int) -> Rows:
    """The rows under the header, once it is sure that they line up with it as far as `place`."""
    rows = {number: cells for number, cells in sheet.rows.items() if number > sheet.header}
    if sheet.separator:
        _check_alignment(sheet, rows, place)
    full = filled(sheet.names)
    for number, cells in sheet.rows.items():
        like_data = number < sheet.header and filled(cells) == full
        if like_data and len(cells) > place and is_number(cells[place]):
            raise ProblemError(
                f"row {number} has a value above the header in row {sheet.header}. "
                "Move it below, or delete it."
            )
        if number > sheet.header and _SUMMARY.fullmatch(label := next(filter(None, cells), "")):
            raise ProblemError(
                f"row {number}: {checks.shown(label)} marks a summary or a remark, not data. "
                "Delete the row."
            )
    return rows


def _check_alignment(sheet: Sheet, rows: Rows, place: int) -> None:
    width = max(k for k, name in enumerate(sheet.names) if name) + 1
    for number in sheet.spanning:
        breaks = (cell.partition("\n")[2] for cell in sheet.rows[number] if "\n" in cell)
        if any(rest.count(sheet.separator) >= width - 1 for rest in breaks):
            raise ProblemError(
                f"row {number}: a quotation mark runs on into the next rows. Close or remove it."
            )
    # A row may leave off remarks at its end. If it lacks a number, nothing says which one.
    least = place + 1
    for cells in rows.values():
        ends = range(min(width, len(cells)), least, -1)
        least = next((end for end in ends if is_number(cells[end - 1])), least)
    for number, cells in rows.items():
        if len(cells) < least or any(cells[width:]):
            commas = sheet.separator == "," and len(cells) > width
            hint = " Decimal commas need semicolons between the cells." * commas
            count = f"{len(cells)} cell{'s' * (len(cells) > 1)}"
            raise ProblemError(f"row {number}: it has {count}, but the header has {width}.{hint}")
