"""Reads a study file: a problem, and the runs to make on it."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from betapoint import checks
from betapoint.errors import ProblemError, located, unknown
from betapoint.model.problem import Problem
from betapoint.solver.solver import Solver
from betapoint.study.surrogates import read_response
from betapoint.study.variables import read_variable
from betapoint.text import read_text

FORMAT = 1
# Problem checks these.
_AS_WRITTEN = ("title", "constants", "design", "responses", "limits", "system")
_KEYS = ("format", *_AS_WRITTEN, "variables", "correlation", "solver", "run")

# Slips of those who are new to TOML, each with what marks it on a line.
_SLIPS = (
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*[+-]?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*[+-]?(\.\d|\d+\.(?!\d))", "A number needs a digit on each side of its point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false|inf)([A-Za-z(]|[\d.]+\s*[*/^+-]\D)", "Put text and formulas in quotes."),
    (r"\{[^}]*$", "A table in braces must end on the line where it starts."),
)


class Study(NamedTuple):
    problem: Problem
    runs: list[Mapping[str, Any]]  # as written


def load(path: str | os.PathLike[str]) -> Problem:
    """The problem of a study file. Its runs are left to `betapoint run`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rod.toml")
    ...     _ = path.write_text('''
    ...         variables.R = { dist = "normal", mean = 4, std = 1 }
    ...         responses.g = "R - 2"
    ...     ''')
    ...     load(path)
    Problem(variables: R; responses: g)
    """
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"load needs the path of a study file, got {checks.shown(path)}.")
    return read_study(Path(path)).problem


def read_study(path: Path) -> Study:
    with located(str(path)):
        document = _parse(read_text(path))
        version = checks.whole("format", document.get("format", FORMAT))
        if version > FORMAT:
            raise ProblemError(
                f"the study has format = {version}, and this betapoint reads up to {FORMAT}. "
                "Upgrade betapoint."
            )
        for key, value in document.items():
            if key not in _KEYS:
                kind = "section" if isinstance(value, dict | list) else "key"
                raise ProblemError(unknown(kind, key, _KEYS))
        runs = document.get("run", [])
        if not (isinstance(runs, list) and all(isinstance(run, dict) for run in runs)):
            raise ProblemError("run: start each run with [[run]], in double brackets.")
        variables = checks.table("variables", document.get("variables"))
        given: dict[str, Any] = {"responses": {}} | {
            key: document[key] for key in _AS_WRITTEN if key in document
        }
        given["responses"] = {
            name: read_response(name, entry, path.parent)
            for name, entry in checks.table("responses", given["responses"]).items()
        }
        problem = Problem(
            variables={
                name: read_variable(f"variables.{name}", entry, path.parent)
                for name, entry in variables.items()
            },
            correlation=_pairs(document.get("correlation")),
            solver=_solver(document.get("solver"), path.parent),
            **given,
        )
    return Study(problem, runs)


def _solver(given: object, here: Path) -> Solver | None:
    if given is None:
        return None
    table = checks.table("solver", given, [f.name for f in fields(Solver) if f.name != "here"])
    for key in ("command", "outputs"):
        if key not in table:
            raise ProblemError(f'solver: "{key}" is missing.')
    return Solver(**table, here=here)


def _parse(text: str) -> dict[str, Any]:
    import tomllib

    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError(_syntax_message(str(error), text)) from None


def _syntax_message(message: str, text: str) -> str:
    cause, _, where = message.partition(" (at ")
    cause = cause.replace("Cannot overwrite a value", "this name is given twice")
    cause = f"not valid TOML: {cause[:1].lower()}{cause[1:]}."
    if not where:
        return cause
    place = [int(number) for number in re.findall(r"\d+", where)]
    lines = text.split("\n")
    if not place:
        last = text.rstrip().count("\n") + 1
        return f"line {last}, at the end: {cause} Is a quote or a bracket left open?"
    line = lines[place[0] - 1]
    culprit = line[place[1] - 1 : place[1]]
    hint = next((hint for pattern, hint in _SLIPS if re.search(pattern, line)), "")
    if not culprit.isascii():
        hint = f"It has a {unicodedata.name(culprit, 'special character').lower()}; retype it."
    start = max(0, place[1] - 60)
    excerpt = line[start : start + 100].strip()
    return f"line {place[0]}, column {place[1]}: {cause} {hint}".rstrip() + f"\n    {excerpt}"


def _pairs(given: object) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for first, partners in checks.table("correlation", given).items():
        if not isinstance(partners, dict):
            raise ProblemError(
                f"correlation.{first}: write a pair as a.b = 0.5, with no quotes around the names."
            )
        pairs |= {(first, second): rho for second, rho in partners.items()}
    return pairs
