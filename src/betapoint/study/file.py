"""Reads a study file: a problem, and the runs to make on it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from betapoint import capacity, checks, files, text
from betapoint.errors import ProblemError, located, unknown
from betapoint.model.problem import Problem
from betapoint.solver.call import own_files
from betapoint.solver.solver import Solver
from betapoint.study.sources import DATA_KEYS, DataFile, Folder
from betapoint.study.surrogates import read_response
from betapoint.study.syntax import parse_toml, without_comments
from betapoint.study.variable_table import VariableTable, read_variable_table
from betapoint.study.variables import read_variable

FORMAT = 1
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
# Problem checks these.
_AS_WRITTEN: tuple[str, ...] = ("title", "constants", "design", "responses", "limits", "system")
_AS_WRITTEN += ("states", "equations", "network")
_READ_HERE = ("format", "encoding", "variables", "variable_table", "correlation", "solver", "run")
_KEYS = (*_AS_WRITTEN, *_READ_HERE)
_DECLARED = re.compile(rb"""(?<![^\r\n])[ \t]*+encoding[ \t]*+=[ \t]*+["']([ -~]*?)["']""")
_FIRST_SECTION = re.compile(rb"(?<![^\r\n])[ \t]*+\[")


class Study(NamedTuple):
    problem: Problem
    runs: list[Mapping[str, Any]]  # as written
    files: list[Path]  # and folders: all that it reads, but for the study itself


def load(path: files.PathLike) -> Problem:
    """The problem of a study file, or the stack-up of a table of variables.

    A study's runs are left to `betapoint run`.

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
    return read_study(files.named("load", path)).problem


def read_study(path: Path, **options: Any) -> Study:
    """`options` are the command line's for a table of variables, each None unless given."""
    options = {key: value for key, value in options.items() if value is not None}
    with located(str(path)):
        if path.suffix.lower() in _TABLES and ".toml" not in path.suffixes:
            return _table_as_study(path, **options)
        encoding = text.codec(options.pop("encoding", None))
        if options:
            raise ProblemError(
                f"--{next(iter(options))} goes with a table of variables. A study says it itself."
            )
        raw = files.read_bytes(path, capacity.FILE_SIZE)
        decoded = text.decode(raw, encoding or _declared_encoding(raw))
        study = _study(parse_toml(decoded.text), Folder(path.parent, decoded.text))
    if decoded.guess and not without_comments(decoded.text).isascii():
        study.problem._note(decoded.doubts(path))
    return study


def _declared_encoding(raw: bytes) -> str | None:
    """The study's own key, which is needed before the study can be parsed."""
    found = _DECLARED.search(_FIRST_SECTION.split(raw, 1)[0]) if b"encoding" in raw else None
    return text.codec(found[1].decode()) if found else None


def _study(document: dict[str, Any], folder: Folder) -> Study:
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
    text.codec(document.get("encoding"))
    runs = document.get("run", [])
    if not (isinstance(runs, list) and all(isinstance(run, dict) for run in runs)):
        raise ProblemError("run: start each run with [[run]], in double brackets.")
    variables = checks.table("variables", document.get("variables"))
    listed = _variable_table(document.get("variable_table"), folder)
    capacity.VARIABLES.check(len(variables) + len(listed.variables))
    for name in filter(listed.variables.__contains__, variables):
        raise ProblemError(f"variables.{name}: the name is already used in variable_table.")
    if listed.variables and {"responses", "solver", "states", "network"}.isdisjoint(document):
        document["responses"] = {"stack": listed.stack}
    given = {key: document[key] for key in _AS_WRITTEN if key in document}
    given["responses"] = {
        name: read_response(name, entry, folder)
        for name, entry in checks.table("responses", document.get("responses")).items()
    }
    written = {
        name: read_variable(f"variables.{name}", entry, folder) for name, entry in variables.items()
    }
    solver = _solver(document.get("solver"), folder.here)
    problem = Problem(
        variables=listed.variables | written,
        correlation=_pairs(document.get("correlation")),
        solver=solver,
        **given,
    )
    return Study(
        problem, runs, [*dict.fromkeys(folder.asked), *(own_files(solver) if solver else ())]
    )


def _table_as_study(
    path: Path,
    formula: str | None = None,
    lower: float | None = None,
    upper: float | None = None,
    **reading: str,
) -> Study:
    variables, stack = read_variable_table(DataFile(path, expected=formula or "", **reading))
    name = "stack" if formula is None else "response"
    while name in variables:
        name += "_"
    limits = {side: at for side, at in (("lower", lower), ("upper", upper)) if at is not None}
    problem = Problem(
        title=path.name,
        variables=variables,
        responses={name: stack if formula is None else formula},
        limits={name: limits} if limits else None,
    )
    return Study(problem, [], [])


def _variable_table(given: object, folder: Folder) -> VariableTable:
    if given is None:
        return VariableTable({}, "")
    entry = given if isinstance(given, dict) else {"data": given}
    checks.table("variable_table", entry, DATA_KEYS)
    with located("variable_table"):
        file = folder.data(entry)
        with located(str(file.path)):
            return read_variable_table(file)


def _solver(given: object, here: Path) -> Solver | None:
    if given is None:
        return None
    table = checks.table("solver", given, [f.name for f in fields(Solver) if f.name != "here"])
    for key in ("command", "outputs"):
        if key not in table:
            raise ProblemError(f'solver: "{key}" is missing.')
    return Solver(**table, here=here)


def _pairs(given: object) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for first, partners in checks.table("correlation", given).items():
        if not isinstance(partners, dict):
            raise ProblemError(
                f"correlation.{first}: write a pair as a.b = 0.5, with no quotes around the names."
            )
        pairs |= {(first, second): rho for second, rho in partners.items()}
    return pairs
