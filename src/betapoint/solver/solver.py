"""An external program as the user describes it."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from betapoint import checks
from betapoint.elements import names_of
from betapoint.errors import ProblemError, located, unknown
from betapoint.files import PathLike, named, read_bytes
from betapoint.frozen import Frozen
from betapoint.solver.inputs import template_names
from betapoint.solver.point import DAKOTA, LOG, PRINTED

_FORMATS = ("json", "text", *DAKOTA)
_PLACES = ("input", "output", "here")


@dataclass(frozen=True, kw_only=True)
class Solver:
    """An external program that gives `outputs`, which become responses of the problem.

    It is run once for each point, in a new folder and never through a shell. By default `{input}`
    in the command is a JSON file of the inputs by name, and the program writes one of the outputs
    to `{output}`. `{here}` is the folder `here`, from which relative paths start too. A point at
    which it fails, outlasts `timeout` or gives no number is invalid, and its log is kept.

    It is taken to give the same values whenever it is run at a point. Derivatives are differences
    that suit `precision`, and mislead if its values are noisier than that. docs/solvers.md explains
    templates, Dakota's formats and the journal.

    An output that is an array is written with its size, as "stress[:23]". A JSON list needs none.

    >>> import sys
    >>> code = "import json, sys; print('area =', json.load(sys.stdin)['side']**2)"
    >>> solver = Solver(command=[sys.executable, "-c", code], outputs=["area"], format="text")
    >>> problem = bp.Problem(variables={"side": bp.Normal(3, 0.1)}, solver=solver)
    >>> bp.taylor(problem, order=1).responses["area"].mean
    9.0
    """

    command: Sequence[PathLike]
    outputs: Sequence[str]
    inputs: Sequence[str] | None = None
    format: str | None = None
    template: PathLike | Sequence[PathLike] | None = None
    patterns: Mapping[str, str] | None = None
    output_file: str | None = None
    files: Sequence[PathLike] = ()
    precision: float = 1e-6
    workers: int = 1
    timeout: float | None = None
    retries: int = 0
    journal: PathLike | None = None
    version: str | int | None = None
    folder: PathLike | None = None
    keep: bool = False
    here: PathLike = "."

    def __post_init__(self) -> None:
        settle = vars(self).update
        settle(here=path_of("solver.here", self.here))
        with located("solver"):
            outputs = _names("outputs", _declared(_names("outputs", self.outputs)))
            single = isinstance(self.template, str | os.PathLike)
            templates = [self.template] if single else self.template or ()
            usual = "text" if templates or self.patterns else "json"
            settle(
                command=_command(self.command),
                outputs=outputs,
                inputs=None if self.inputs is None else _names("inputs", self.inputs),
                format=checks.one_of("format", self.format or usual, _FORMATS),
                template=self._existing("template", templates),
                patterns=_patterns(self.patterns, outputs),
                files=self._existing("files", self.files),
                precision=checks.fraction("precision", self.precision),
                workers=checks.whole("workers", self.workers, 1, 4096),
                retries=checks.whole("retries", self.retries, 0),
                version=version_of(self.version, self.journal),
                keep=checks.flag("keep", self.keep),
            )
            if self.timeout is not None:
                settle(timeout=checks.positive("timeout", self.timeout))
            for key in ("journal", "folder"):
                if getattr(self, key) is not None:
                    settle({key: path_of(key, getattr(self, key), self.here)})
            if self.patterns and self.format != "text":
                raise ProblemError(f'patterns need format = "text", got "{self.format}".')
            self._check_files()

    def _existing(self, key: str, given: object) -> tuple[Path, ...]:
        paths = tuple(path_of(key, item, self.here) for item in checks.sequence(key, given))
        for path in paths:
            if not path.exists():
                raise ProblemError(f"{key}: there is no file {path}.")
        return paths

    def _check_files(self) -> None:
        name = self.output_file
        if name is not None and (
            not isinstance(name, str) or not name or os.path.isabs(name) or ".." in Path(name).parts
        ):
            raise ProblemError(
                f"output_file must name a file in the point's folder, got {checks.shown(name)}."
            )
        # Were the output among the files that are put there, an old one could be read.
        names = [LOG, self._output_file, *(path.name for path in self._paths("files"))]
        names += map(_filled_name, self._paths("template")) if self.template else [self._input_file]
        for name in names:
            if names.count(name) > 1:
                raise ProblemError(f'two files in a point\'s folder would be named "{name}".')
        for path in self._paths("files"):
            for key in ("journal", "folder"):
                if getattr(self, key) and getattr(self, key).is_relative_to(path):
                    raise ProblemError(f"{key} lies in {path}, which files lists. Move it out.")

    def _paths(self, key: str) -> tuple[Path, ...]:
        return tuple(getattr(self, key))

    @property
    def _input_file(self) -> str:
        if self.template:
            return _filled_name(self._paths("template")[0])
        return "params.in" if self.format in DAKOTA else "input.json"

    @property
    def _output_file(self) -> str:
        if self.output_file or self.format in DAKOTA:
            return self.output_file or "results.out"
        if not any("{output}" in str(argument) for argument in self.command):
            return PRINTED
        return "output.json" if self.format == "json" else "output.txt"

    def _templates(self, known: Sequence[str] | None) -> tuple[dict[str, bytes], list[str]]:
        """Each as it is now, by the name of the file that it gives, and the names in them."""
        found, names = {}, []
        for path in self._paths("template"):
            with located(f"solver.template: {path.name}"):
                content = found[_filled_name(path)] = read_bytes(path)
                for name in template_names(content):
                    if known is not None and name not in known:
                        raise ProblemError(unknown("input", name, known))
                    names.append(name)
        return found, list(dict.fromkeys(names))


def path_of(key: str, given: object, here: PathLike = ".") -> Path:
    """Absolute, so that it means the same after a change of folder and on a worker."""
    if given == "":
        raise ProblemError(f"{key} needs the path of a file, got nothing.")
    path = str(named(key, given)).replace("{here}", os.fspath(here))
    return Path(os.path.abspath(os.path.join(here, path)))


def version_of(version: object, journal: object) -> str | None:
    if version is not None and journal is None:
        raise ProblemError("version marks a model's points in a journal. Give journal too.")
    if not isinstance(version, str | int | float | None):
        raise ProblemError(f"version must be text or a number, got {checks.shown(version)}.")
    return None if version is None else str(version)


def _filled_name(template: Path) -> str:
    return template.stem if template.suffix in (".template", ".tmpl", ".tpl") else template.name


def _names(key: str, given: object) -> tuple[str, ...]:
    names = tuple(checks.sequence(key, given))
    if not names:
        raise ProblemError(f"{key} needs at least one name.")
    counts = Counter(map(str, names))
    for name in names:
        if not isinstance(name, str) or counts[name] > 1:
            raise ProblemError(f"{key} must list names, each once, got {checks.shown(name)}.")
    return names


def _declared(outputs: Sequence[str]) -> list[str]:
    """With its elements in place of an array that is written with its size, as "stress[:23]"."""
    found = [re.fullmatch(r"(\w+)\[0?:([1-9][0-9]{0,5})\]", name) or name for name in outputs]
    return [
        item
        for one in found
        for item in ([one] if isinstance(one, str) else names_of(one[1], int(one[2])))
    ]


def _command(given: Any) -> tuple[str, ...]:
    arguments = [] if isinstance(given, str) else checks.sequence("command", given)
    if not arguments or not all(isinstance(item, str | os.PathLike) for item in arguments):
        raise ProblemError(
            'command must be a list of words in quotes, as ["python3", "{here}/model.py", '
            f'"{{input}}", "{{output}}"], got {checks.shown(given)}. No shell reads it.'
        )
    command = tuple(map(os.fspath, arguments))
    for argument in command:
        if "\0" in argument or argument in ("<", ">", ">>", "|", "&&", "2>&1"):
            raise ProblemError(
                f"command: no shell reads it, so {checks.shown(argument)} cannot work. Without "
                "{input} the input comes on standard input, and without {output} what the program "
                "prints is read."
            )
        if (place := re.match(r"\{(\w+)\}(/|$)", argument)) and place[1] not in _PLACES:
            raise ProblemError(f"command: {unknown('placeholder', place[1], _PLACES)}")
    return command


def _patterns(given: object, outputs: Sequence[str]) -> Frozen[str, str]:
    patterns = checks.table("patterns", given, outputs)
    for name, pattern in patterns.items():
        try:
            fault = "" if re.compile(pattern).groups == 1 else "it needs just one pair of ( )"
        except (re.error, TypeError) as error:
            fault = str(error)
        if fault:
            raise ProblemError(
                f"patterns.{name} must be a regular expression with a group for the number, as "
                f"'Peak\\s+(\\S+)', got {checks.shown(pattern)}: {fault}."
            )
    return Frozen(patterns)
