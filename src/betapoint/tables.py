"""Results as tables of text, which the terminal, `repr` and notebooks all show."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

MOST_ROWS = 30


class Table(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"
    if isinstance(value, tuple):
        return " to ".join(f"{end:.4g}" for end in value)
    return f"{value:,}" if isinstance(value, int) else str(value)


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], most: int = MOST_ROWS
) -> Table:
    """Leaves out empty columns, and cuts a long table short."""
    given = list(rows)
    text = [[cell(value) for value in row] for row in given[:most]]
    kept = [k for k in range(len(header)) if any(row[k] for row in text)]
    if len(given) > most:
        text.append([f"and {len(given) - most} more"] + [""] * (len(header) - 1))
    body = [tuple(row[k] for k in kept) for row in text] if len(kept) > 1 else []
    return Table(title, tuple(header[k] for k in kept), body)


def as_text(shown: Table) -> str:
    rows = [shown.header, *shown.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([shown.title, *(f"  {line}".rstrip() for line in lines)])


def as_html(shown: Table) -> str:
    from html import escape

    def line(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row) + "</tr>"

    return (
        f"<table><caption>{escape(shown.title)}</caption><thead>{line('th', shown.header)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in shown.rows)}</tbody></table>"
    )
