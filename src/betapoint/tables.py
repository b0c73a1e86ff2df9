"""Results as tables of text, which the terminal, `repr` and notebooks all show."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from betapoint.elements import split

MOST_ROWS = 30
_MOST_TABLES = 12  # of one result, which may have some for each of hundreds of responses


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


def some_of(tables: Iterable[Table]) -> list[str | Table]:
    """Those with rows. Of too many, the first few and the last, which may sum up the others."""
    found: list[str | Table] = [shown for shown in tables if shown.rows]
    if len(found) > _MOST_TABLES:
        found[5:-1] = [
            f"{len(found) - 6} more tables are not shown. The result holds their values."
        ]
    return found


def merged(rows: Iterable[Sequence[object]]) -> list[Sequence[object]]:
    """One row for each run of an array's elements that differ only in their names.

    A long array is cut short, which leaves room for the rows after it.
    """
    found: list[Sequence[object]] = []
    for array, elements in groupby(rows, lambda row: split(row[0])[0]):
        runs: list[Sequence[object]] = []
        # Along a run, an index less its place in the list stays the same.
        numbered = enumerate(elements)
        for (_, *rest), run in groupby(
            numbered, lambda k: ((split(k[1][0])[1] or 0) - k[0], *k[1][1:])
        ):
            first, *others = (row[0] for _, row in run)
            runs.append((f"{first} to {others[-1]}" if others else first, *rest))
        found += runs[:MOST_ROWS]
        if len(runs) > MOST_ROWS:
            found.append(
                (f"and {len(runs) - MOST_ROWS} more of {array}", *[None] * (len(runs[0]) - 1))
            )
    return found


def brief(group: str) -> str:
    """A name such as "a+b", without the middle of a long one."""
    names = group.split("+")
    return group if len(names) <= 4 else f"{names[0]}+...+{names[-1]} ({len(names)})"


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
