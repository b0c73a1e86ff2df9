"""The cells of an xlsx workbook. Its formulas are never worked out, nor its macros run."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

from betapoint import capacity, checks
from betapoint.errors import ProblemError
from betapoint.study.numerals import Rows, Stored, trimmed

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"[<:]f[\s>/]")
_CONTENT = re.compile(rb"[<:](?:v|is)[\s>]")
# It matches once in a row that has a number, if that is written in the usual way.
_NUMBERED = re.compile(
    rb'<c r="\w++"(?: s="\d++")?+(?: t="n")?+>(?:<f[^<]*+(?:</f>)?)?+<v>[-\d]'
    rb"[^w]*+(?:(?<!</ro)w[^w]*+)*+"  # on to </row>, far quicker than by .*?
)
_TOTAL = re.compile(
    r"(?:SUM|AVERAGE|MEDIAN|MIN|MAX|COUNT|STDEV|SUBTOTAL)[.A-Z]{0,3}\((?:\d+,)?"
    r"\$?([A-Z]+)\$?\d+:\$?\1\$?\d"
)
_NOT_WORKED_OUT = "is a formula without a saved value. Open the workbook, recalculate and save it."


def read_workbook(raw: bytes, sheet: str | None) -> dict[str, Rows]:
    """The named sheet, or else all the visible ones that hold something."""
    with _explained():
        return _Workbook(raw).read(sheet)


def fewest_rows(raw: bytes, sheet: str | None) -> int:
    """Each sheet that `read_workbook` would give has at least so many rows with a number."""
    with _explained():
        return _Workbook(raw).fewest_rows(sheet)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            yield
    except ImportError:
        raise ProblemError('a workbook needs openpyxl: pip install "betapoint[excel]".') from None
    except ProblemError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged file causes
        raise ProblemError(
            f"this is not an xlsx workbook, or it is damaged ({checks.shown(error)}). "
            "Save it again as xlsx or CSV."
        ) from None


class _Workbook:
    def __init__(self, raw: bytes) -> None:
        self.raw, self.cells, self.letters = raw, 0, 0
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile unpacks no more than the size that an entry states.
            capacity.UNPACKED_SIZE.check(sum(item.file_size for item in archive.infolist()))
            settings = archive.read("xl/workbook.xml")
        # Programs that cannot work a formula out save 0 for it, and leave this request.
        self.stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))

    def _open(self, values: bool) -> Any:
        from openpyxl import load_workbook

        source = io.BytesIO(self.raw)
        return load_workbook(source, read_only=True, data_only=values, keep_links=False)

    def _count(self, cells: int) -> None:
        self.cells += cells
        capacity.CELLS.check(self.cells)

    def read(self, name: str | None) -> dict[str, Rows]:
        sheets = {sheet.title: sheet for sheet in self._open(values=True).worksheets}
        names = _chosen({title: sheet.sheet_state for title, sheet in sheets.items()}, name)
        return {title: rows for title in names if (rows := self._rows(sheets[title]))}

    def fewest_rows(self, name: str | None) -> int:
        """By a search of the XML, since merely opening the workbook parses every text in it."""
        from openpyxl.reader.workbook import WorkbookParser

        with zipfile.ZipFile(io.BytesIO(self.raw)) as archive:
            index = WorkbookParser(archive, "xl/workbook.xml", keep_links=False)
            index.parse()
            listed = [
                (sheet, link.target)
                for sheet, link in index.find_sheets()
                if "chartsheet" not in link.Type and link.target in archive.NameToInfo
            ]
            names = set(_chosen({sheet.name: sheet.state for sheet, _ in listed}, name))
            parts = map(archive.read, {part for sheet, part in listed if sheet.name in names})
            counts = [sum(1 for _ in _NUMBERED.finditer(x)) for x in parts if _CONTENT.search(x)]
        return min(counts, default=0)

    def _rows(self, sheet: Any) -> Rows:
        with sheet._get_source() as source:  # a read-only sheet does not tell of merged cells
            xml = source.read()
        capacity.CELLS.check(xml.count(b"<c "))
        written = self._open(values=False)[sheet.title] if _FORMULA.search(xml) else None
        formulas = _lines(written) if written else None
        rows = {}
        for number, line in enumerate(_lines(sheet), 1):
            self._count(len(line) or 1)
            cells = list(map(self._cell, line, next(formulas) if formulas else line))
            if any(cells):
                rows[number] = cells
        width = max(map(len, rows.values()), default=0)
        for cells in rows.values():
            self._count(width - len(cells))
            cells += [""] * (width - len(cells))
        for span in _MERGED.findall(xml):
            self._mark_merged(rows, span.decode(), width)
        return rows

    def _mark_merged(self, rows: Rows, span: str, width: int) -> None:
        from openpyxl.utils import range_boundaries

        bounds: Any = range_boundaries(span)
        left, top, right, bottom = bounds
        down = range(top, min(bottom, next(reversed(rows), 0)) + 1)
        across = range(left - 1, min(right, width))
        self._count(len(down) * max(len(across), 1))
        covered = Stored("", fault=f"is part of the merged cells {span}. Unmerge and fill them.")
        for number, place in product(down, across):
            if number in rows and (number, place) != (top, left - 1):
                rows[number][place] = covered

    def _cell(self, cell: Any, written: Any) -> str:
        value = cell.value
        if written.data_type == "f":
            if (value is None and cell.data_type != "str") or (value == 0 and self.stale):
                return Stored("=", fault=_NOT_WORKED_OUT)
            total = _TOTAL.search(str(written.value))
            if total and total[1] == written.column_letter:
                return Stored("=", fault="is a summary of its own column. Delete the row.")
        if value is None:
            return ""
        if isinstance(value, str | bool):
            self.letters += len(str(value))  # any number of cells may share one stored text
            capacity.UNPACKED_SIZE.check(self.letters)
            return trimmed(str(value))
        if not isinstance(value, int | float):
            fault = f"is a date or a time, {value}. Format it as a number, and type it again."
            return Stored(str(value), fault=fault)
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
            return Stored(f"{100 * value:.15g}%", float(value))
        return Stored(repr(value), float(value))


def _chosen(states: dict[str, Any], name: str | None) -> list[str]:
    if name is not None:
        return [checks.spelled("sheet", name, states)]
    return [title for title, state in states.items() if state == "visible"]


def _lines(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state too small a size, which would lose rows
    yield from sheet.iter_rows()
