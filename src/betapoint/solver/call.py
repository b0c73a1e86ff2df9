"""A solver as a part of a model."""

from __future__ import annotations

import os
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from betapoint import checks
from betapoint._types import Array
from betapoint.elements import Sizes, expanded, flat, is_number
from betapoint.errors import ProblemError, listing, unknown
from betapoint.solver import fingerprint
from betapoint.solver.journal import Point
from betapoint.solver.ledger import Ledger, Outcome
from betapoint.solver.point import PointTask
from betapoint.solver.solver import Solver
from betapoint.workers import HopelessError, Workers

# Failures before any success that end a run. A model that fails at half of its points is stopped
# once in 4,000 runs.
_HOPELESS = 12
_NAMED = 3  # failed points that a warning describes
_SCRIPTS = frozenset(f".{end}" for end in "py sh bash pl rb r m jl js lua tcl jar awk".split())  # noqa: SIM905


def with_outputs(responses: object, solver: object) -> dict[Any, Any]:
    """The responses, led by the solver's outputs. Each of those is defined by the solver itself."""
    if not isinstance(solver, Solver | None):
        raise ProblemError(f"solver must be a Solver, got {checks.shown(solver)}.")
    given = checks.table("responses", responses)
    found: dict[Any, Any] = (
        dict.fromkeys(solver.outputs, solver) | dict(given) if solver else dict(given)
    )
    for name, item in [(None, solver), *given.items()]:
        if isinstance(item, Solver):
            if name is not None and name not in item.outputs:
                raise ProblemError(f"responses.{name}: give a Solver as solver=, not here.")
            for output in item.outputs:
                if found.setdefault(output, item) != item:
                    raise ProblemError(f"responses.{output}: this is an output of the solver.")
    return found


@dataclass(frozen=True)
class SolverCall:
    solver: Solver
    inputs: tuple[str, ...]
    arrays: Sizes  # the inputs that it takes whole
    gives: Sizes
    precision: float
    sized: bool = False
    mode: str = "solver"

    @property
    def outputs(self) -> tuple[str, ...]:
        return flat(self.gives)

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        return workers.lasting(self.outputs, lambda: _Runs(self, workers)).evaluate(self, arguments)


def wanted_by(solver: Solver) -> Sequence[str]:
    """The names in its inputs, or else in its templates."""
    return solver.inputs or solver._templates(None)[1]


def solver_call(solver: Solver, known: Sizes, plain: Collection[str]) -> SolverCall:
    """A program that sees only templates depends only on the names in them."""
    for name in solver.inputs or ():
        if name not in known and not is_number(name, known):
            raise ProblemError(f"solver.inputs: {unknown('name', name, known)}")
    _, named = solver._templates(expanded(solver.inputs or known, known))
    taken = solver.inputs or named or plain
    inputs = tuple(dict.fromkeys(expanded(taken, known)))
    arrays = {name: known[name] for name in taken if known.get(name)}
    return SolverCall(solver, inputs, arrays, dict.fromkeys(solver.outputs), solver.precision)


def resolved(solver: Solver) -> list[str]:
    """The command, with its program and its scripts as they are found from a point's folder."""
    import shutil

    here, copied = Path(solver.here), {path.name for path in solver._paths("files")}
    program, *rest = (str(item).replace("{here}", str(here)) for item in solver.command)
    if "{" not in program and os.path.isfile(here / program):
        if os.sep in program or not shutil.which(program):
            program = str(here / program)
    else:
        program = os.path.expanduser(program)
    scripts = {item for item in rest if item not in copied and _is_script(here / item)}
    return [program, *(str(here / item) if item in scripts else item for item in rest)]


def own_files(solver: Solver) -> list[Path]:
    """The files and folders that it is known to read, and its journal."""
    import shutil

    command = resolved(solver)
    named = [Path(solver.here, _named_path(argument)) for argument in command]
    named.append(Path(shutil.which(command[0]) or ""))
    found = [*solver._paths("template"), *solver._paths("files"), *filter(os.path.isfile, named)]
    return [*found, Path(solver.journal)] if solver.journal else found


def _named_path(argument: str) -> Path:
    """As in --mesh=FILE."""
    return Path(argument.partition("=")[2] if argument.startswith("-") else argument)


def _is_script(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in _SCRIPTS or file.read(2) == b"#!"


class _Runs(Ledger):
    """The runs of one solver within one call of a method."""

    def __init__(self, call: SolverCall, workers: Workers) -> None:
        solver, command = call.solver, resolved(call.solver)
        self._point = task = PointTask(
            command=tuple(command),
            inputs=call.inputs,
            arrays=call.arrays,
            outputs=tuple(call.gives),
            format=str(solver.format),
            patterns=dict(solver.patterns or {}),
            templates=solver._templates(call.inputs)[0],
            files=solver._paths("files"),
            input_file=solver._input_file,
            output_file=solver._output_file,
            timeout=solver.timeout,
            retries=solver.retries,
            here=Path(solver.here),
            folder=Path(solver.folder) if solver.folder else None,
            prefix=f"betapoint-{os.urandom(3).hex()}",
            keep=solver.keep,
        )
        super().__init__(task.outputs, workers)
        self._threads = solver.workers
        self._reasons: list[str] = []
        self._started = self._failed = self._good = 0
        self._watched: dict[Path, tuple[object, str]] = {}
        self._unwatched: list[str] = []
        if solver.journal:
            self._watch(command, solver._paths("files"))
            self.open(Path(solver.journal), self._parts(solver))

    def _watch(self, command: Sequence[str], files: Sequence[Path]) -> None:
        """Other files that the command names may be logs, so only the user can list them."""
        import shutil

        paths = list(files)
        program = shutil.which(command[0])
        if program and (os.sep in command[0] or _is_script(Path(program))):
            paths.append(Path(program))
        for argument in command[1:]:
            path = _named_path(argument)
            if path.is_absolute() and os.path.isfile(path):
                if _is_script(path) or os.access(path, os.X_OK):
                    paths.append(path)
                elif not any(path.is_relative_to(listed) for listed in files):
                    self._unwatched.append(path.name)
        try:
            self._watched = {p: (fingerprint.stamp(p), fingerprint.of_path(p)) for p in paths}
        except OSError as error:
            raise ProblemError(f"solver: a file of the model cannot be read: {error}.") from None

    def _parts(self, solver: Solver) -> Mapping[str, object]:
        """No part holds the study's folder, so a study can be moved with its journal."""
        task = self._point
        files: dict[str, list[str]] = {}
        for path, (_, content) in self._watched.items():
            files.setdefault(f"file {path.name}", []).append(content)
        return files | {
            "command": solver.command,
            "inputs": task.inputs,
            "format": [task.format, task.output_file, task.patterns],
            "template": [[name, fingerprint.digest(text)] for name, text in task.templates.items()],
            "version": solver.version,
        }

    def _credit(self, path: Path) -> str:
        sentence = super()._credit(path)
        if self._unwatched:
            sentence += (
                f" It would not notice a change in {listing(self._unwatched)}: list under files "
                "what belongs to the model."
            )
        return sentence

    def _run(self, points: Sequence[Point]) -> Generator[Outcome, None, None]:
        numbered = enumerate(points, self._started + 1)
        self._started += len(points)
        return self._workers.map(
            self._point, numbered, lambda k, one: self._keep([points[k]], [one]), self._threads
        )

    def _keep(self, points: Sequence[Point], outcomes: Sequence[Outcome]) -> None:
        for path, (before, content) in self._watched.items():
            try:
                now = fingerprint.stamp(path)
                same = now == before or fingerprint.of_path(path) == content
            except OSError:
                same = False
            if not same:
                raise ProblemError(
                    f"solver: {path} changed during the run, which would mix two models. Run "
                    "again. The points from before the change stay in the journal."
                )
            self._watched[path] = now, content
        super()._keep(points, outcomes)

    def _count(self, reason: str) -> None:
        if not reason:
            self._good += 1
            return
        self._failed += 1
        self._reasons = [*self._reasons, reason][:_NAMED]
        sentence = (
            f"The solver failed at {self._failed:,} point{'s' * (self._failed > 1)}, never "
            f"counted as safe. It {'. It '.join(self._reasons)}."
        )
        if self._failed > _NAMED:
            sentence += f" The other logs are in the folders {self._point.prefix}-* beside these."
        self.note("failed", sentence)
        if self._failed >= _HOPELESS and not (self._good or self.supplied):
            raise HopelessError(
                f"The solver failed at each of its first {self._failed} points, so the run was "
                f"stopped. It {self._reasons[0]}.",
                self._failed,
            )
