"""The files that a study names: how each is to be read, and which they were."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from betapoint import capacity, checks, files, text
from betapoint.errors import ProblemError
from betapoint.study.numerals import check_decimal
from betapoint.study.sheets import Sheet, cut, filled, folded, one_sheet
from betapoint.study.workbook import fewest_rows, read_workbook

DATA_KEYS = ("data", "sheet", "decimal", "encoding")
_ROW = re.compile(r"[\t;,|][^\n0-9]*+([0-9])?.*")  # the group matches if it has a number


class DataFile:
    """It is read once, when first needed. The caller names the file in errors."""

    def __init__(
        self,
        path: Path,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        expected: str = "",
    ) -> None:
        """`expected` holds names that the file should have, which settle its code page."""
        check_decimal(decimal)
        self.path, self.decimal = path, decimal
        self._sheet, self._encoding, self._expected = sheet, text.codec(encoding), expected

    @cached_property
    def _raw(self) -> bytes:
        raw = files.read_bytes(self.path, capacity.FILE_SIZE)
        if raw.startswith(text.OLD_OFFICE):
            raise ProblemError(
                "this is an old xls workbook, or one with a password. Save it as plain xlsx or CSV."
            )
        return raw

    @cached_property
    def decoded(self) -> text.Decoded | None:
        """None for a workbook."""
        if self._raw.startswith(text.ARCHIVE):
            if self._encoding:
                raise ProblemError(
                    "this is a workbook, which has no code page. Leave out encoding."
                )
            return None
        if self._sheet is not None:
            raise ProblemError("this is a text file, which has no sheets. Leave out sheet.")
        return text.decode(self._raw, self._encoding, self._expected)

    @cached_property
    def sheets(self) -> list[Sheet]:
        """A workbook's sheets, or a text file cut at each separator that it may have."""
        if self.decoded:
            sheets = cut(self.decoded.text)
        else:
            book = read_workbook(self._raw, self._sheet)
            sheets = [Sheet(rows, title=title) for title, rows in book.items()]
        if not (sheets := [item for item in sheets if item.rows]):
            raise ProblemError("the file is empty.")
        return sheets

    def check_rows(self, limit: capacity.Capacity) -> None:
        """Refuses a file that plainly has too many rows with numbers, before any is parsed."""
        if not self.decoded:
            limit.check(fewest_rows(self._raw, self._sheet))
        elif self.decoded.text.count("\n") > limit.most:
            limit.check(sum(map(bool, _ROW.findall(self.decoded.text))))

    @cached_property
    def _lines(self) -> list[dict[int, str]]:
        return [{k: folded(" ".join(row)) for k, row in item.rows.items()} for item in self.sheets]

    def headed(self, hint: str, is_header: Callable[[list[str]], bool]) -> Sheet | None:
        """The header is the fullest row that passes, since a title above it may pass too.

        Only rows whose folded text has the pattern `hint` are tried, which spares most.
        """
        search = re.compile(hint).search
        found = [
            sheet._replace(header=number)
            for sheet, lines in zip(self.sheets, self._lines, strict=True)
            for number, line in lines.items()
            if search(line) and is_header(sheet.rows[number])
        ]
        one_sheet(found)
        return max(found, key=lambda sheet: (filled(sheet.names), len(sheet.names)), default=None)

    def doubts(self, names: str) -> tuple[str, ...]:
        """A warning, if these names from the file rest on a guess at its code page."""
        return self.decoded.doubts(self.path) if self.decoded and not names.isascii() else ()


class Folder:
    """Where a study's paths start. It remembers each file that was asked for."""

    def __init__(self, here: Path, study: str) -> None:
        self.here, self._study = here, study
        self.asked: list[Path] = []
        self._opened: dict[tuple[Any, ...], DataFile] = {}

    def path(self, key: str, given: object) -> Path:
        self.asked.append(self.here / files.named(key, checks.text(key, given)))
        return self.asked[-1]

    def data(self, entry: Mapping[str, Any]) -> DataFile:
        """The file of an entry with DATA_KEYS. Many variables may share one."""
        path = self.path("data", entry.get("data"))
        options = {key: checks.text(key, entry[key]) for key in DATA_KEYS[1:] if key in entry}
        key = path, *options.items()
        if key not in self._opened:
            self._opened[key] = DataFile(path, expected=self._study, **options)
        return self._opened[key]
