"""Lines and tables on standard output. No text is markup, and no number is cut short."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from betapoint.results import Result
from betapoint.tables import Table

_GAP = 3  # between columns: a space each side of a blank rule


def harmless(words: str) -> str:
    """Control characters are spelled out, so that a user's text cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], words)


def _text(words: str, style: str = "") -> Text:
    return Text(harmless(words), style)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit with 1, which here means "did not converge"


class Terminal:
    def __init__(self) -> None:
        self._console = _Console()
        self._started = False

    def line(self, words: str, style: str = "") -> None:
        self._console.print(_text(words, style))
        self._started = True

    def heading(self, words: str, style: str = "bold") -> None:
        if self._started:
            self._console.print()
        self.line(words, style)

    def warning(self, words: str) -> None:
        self.heading(f"Warning: {words}", "yellow")

    def result(self, result: Result) -> None:
        headline, *sections = result._sections()
        self.line(
            self._by_clause(str(headline)), "" if result.status == "converged" else "bold red"
        )
        for section in sections:
            if isinstance(section, str):
                self.heading(self._by_clause(section), "")
            else:
                self.table(section)
        for warning in result.warnings:
            self.warning(warning)

    def _by_clause(self, sentence: str) -> str:
        """Breaks a long line at its commas, which keeps each number beside its name."""
        first, *clauses = sentence.split(", ")
        lines = [first]
        for clause in clauses:
            if cell_len(f"{lines[-1]}, {clause},") <= self._console.width:
                lines[-1] += f", {clause}"
            else:
                lines.append(clause)
        return ",\n".join(lines)

    def table(self, table: Table) -> None:
        """One that is too wide comes in parts, each with the first column."""
        if not table.rows:
            return
        columns = list(zip(table.header, *table.rows, strict=True))
        widths = [max(map(cell_len, column)) for column in columns]
        room = self._console.width
        widths[0] = min(widths[0], max(room - _GAP - max(widths[1:]), room // 4))
        for count, part in enumerate(_parts(widths, room)):
            self.heading(table.title + ", continued" * (count > 0), "italic")
            drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for k in part:
                drawn.add_column(
                    _text(table.header[k]),
                    justify="right" if k else "left",
                    overflow="fold",
                    max_width=widths[k],
                )
            for row in table.rows:
                drawn.add_row(*(_text(row[k]) for k in part))
            self._console.print(drawn)


def _parts(widths: list[int], room: int) -> Iterator[list[int]]:
    part = [0]
    for k in range(1, len(widths)):
        if len(part) > 1 and sum(widths[j] + _GAP for j in part) + widths[k] > room:
            yield part
            part = [0]
        part.append(k)
    yield part
