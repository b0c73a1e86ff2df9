"""A study as one HTML page, which runs no script and asks for nothing outside itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

import betapoint
from betapoint.elements import whole
from betapoint.errors import listing
from betapoint.files import PathLike, writable, writing
from betapoint.model.definitions import Outputs
from betapoint.model.problem import Problem
from betapoint.readings import belonging, several_results
from betapoint.report import summaries
from betapoint.report.figures import figures
from betapoint.report.verdict import Entry, Verdict
from betapoint.results import Result
from betapoint.tables import Table, as_html, cell, merged, some_of, table

_MOST_ROWS = 1000  # of a table of inputs
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def write_report(
    path: PathLike,
    problem: Problem,
    results: Result | Sequence[Result],
) -> None:
    """Write one self-contained HTML page: the verdict, then inputs, plots and methods.

    The verdict is for the last design found, or else from the surest analysis. A compiled
    model gets a quick analysis for what the results lack, and the page says so.

    >>> import betapoint as bp, pathlib, tempfile
    >>> problem = bp.Problem(
    ...     variables={"x": bp.Normal(0, 1)}, responses={"y": "x"}, limits={"y": {"upper": 3}}
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bp.write_report(f"{folder}/y.html", problem, bp.form(problem))
    ...     "99.87%" in pathlib.Path(folder, "y.html").read_text("utf-8")
    True
    """
    entries = []
    for number, result in enumerate(several_results(results), 1):
        belonging(problem, result)._at(result.at)
        entries.append(Entry(number, f"Run {number}: {result.method}", result, {}))
    writable(path)
    write_page(path, problem, entries)


def write_page(
    path: PathLike, problem: Problem, entries: Sequence[Entry], comparison: Table | None = None
) -> None:
    verdict = Verdict(problem, entries)
    title = problem.title or "Reliability report"
    style = Path(__file__).with_suffix(".css").read_text("utf-8")
    seeds = dict.fromkeys(str(e.result.seed) for e in entries if e.result.seed is not None)
    seed = f"Seed {', '.join(seeds)}." if seeds else "No run reports a seed."
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{style}</style></head><body>{_tag('h1', title)}",
        _section("Verdict", _verdict(verdict)),
        _section("Inputs", [_tables(_inputs(problem, verdict.lead.at))]),
        _section("Plots", _plots(verdict)),
        _section("Methods", _methods(verdict, comparison)),  # last: it lists what the rest added
        _tag("footer", f"Made by betapoint {betapoint.__version__}. {seed}"),
        "</body></html>\n",
    ]
    with writing(path) as file:
        file.write("\n".join(parts))


def _tag(name: str, text: str, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(text)}</{name}>"


def _section(title: str, parts: Iterable[str]) -> str:
    return "\n".join([f'<section id="{title.lower()}">', _tag("h2", title), *parts, "</section>"])


def _list(title: str, sentences: Sequence[str]) -> str:
    items = "".join(_tag("li", sentence) for sentence in sentences)
    return f"{_tag('h3', title)}<ul>{items}</ul>" if items else ""


def _tables(tables: Iterable[Table | None]) -> str:
    shown = "".join(f'<div class="table">{as_html(t)}</div>' for t in tables if t and t.rows)
    return f'<div class="tables">{shown}</div>' if shown else ""


def _sections(parts: Iterable[str | Table]) -> Iterable[str]:
    tables: list[Table] = []
    for part in parts:
        if isinstance(part, str):
            yield _tables(tables) + _tag("p", part)
            tables = []
        else:
            tables.append(part)
    yield _tables(tables)


def _verdict(verdict: Verdict) -> Iterable[str]:
    grade, sentence = verdict.standing()
    yield _tag("p", sentence, f"standing {grade}")
    if quoted := verdict.figures():
        yield "<dl>"
        for label, value, note in quoted:
            cells = _tag("dt", label) + _tag("dd", value, "value") + _tag("dd", note, "note")
            yield f"<div>{cells}</div>"
        yield "</dl>"
    else:  # a trade-off or a worst case, say: its own tables are the answer
        yield from _sections(some_of(verdict.lead.result._tables()))
    yield _list("How far to trust it", verdict.trust())
    yield _list("What to change first", verdict.advice())
    values = [
        str(name) if v is None else f"{name}\N{NO-BREAK SPACE}= {cell(v)}"
        for name, v in merged(verdict.lead.at.items())
    ]
    said = [f"{listing(values, _MOST_ROWS)}."] if values else []
    if verdict.lead.result.objective is not None:
        said.append(f"The objective is {cell(verdict.lead.result.objective)}.")
    yield _list("The design that this is for", said)


def _inputs(problem: Problem, at: Mapping[str, float]) -> list[Table]:
    """With the variables as they are for the verdict."""
    alike: dict[tuple[str, str, float], list[str]] = {}
    for (a, b), rho in problem.correlation.items():
        alike.setdefault((whole(a), whole(b), rho), []).append(f"{a} and {b}")
    pairs = [(listing(names, 2), rho) for (_, _, rho), names in alike.items()]
    system = problem.system
    if not isinstance(system, str):
        system = " or ".join(f"({' and '.join(cut)})" for cut in system)
    formulas = [
        (name, source if isinstance(source, str) else f"({problem._model.modes[name]})")
        for name, item in problem.responses.items()
        for source in [item.source if isinstance(item, Outputs) else item]
    ]
    constants = [(name, at.get(name, value)) for name, value in problem.constants.items()]
    return [
        *summaries.inputs(problem, at, _MOST_ROWS),
        table("Correlation", ("variables", "coefficient"), pairs, _MOST_ROWS),
        table("Constants", ("constant", "value"), merged(constants), _MOST_ROWS),
        table("System", ("outcome", "limits broken"), [("fails", system)] * (system != "series")),
        table("Responses", ("response", "definition"), merged(formulas), _MOST_ROWS),
    ]


def _plots(verdict: Verdict) -> Iterable[str]:
    drawn = figures(verdict)
    if drawn is None:
        yield _tag("p", 'Plots need matplotlib: pip install "betapoint[plot]".')
    elif drawn:
        yield f'<div class="plots">{"".join(drawn)}</div>'
    else:
        yield _tag("p", "These results hold nothing to plot.")


def _methods(verdict: Verdict, comparison: Table | None) -> Iterable[str]:
    yield _tables([comparison])
    for entry in verdict.entries:
        yield _tag("h3", entry.heading)
        yield from _sections(entry.result._sections())
        for warning in entry.result.warnings:
            yield _tag("p", f"Warning: {warning}", "warning")
    yield _list("Added for this page", verdict.added)
