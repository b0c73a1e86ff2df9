"""One point of an external program, from a new folder to its values. It runs on any worker."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from betapoint.elements import Sizes
from betapoint.errors import ProblemError
from betapoint.files import read_bytes
from betapoint.outputs import Items
from betapoint.solver import inputs, outputs
from betapoint.solver.journal import Point
from betapoint.solver.ledger import Outcome
from betapoint.solver.process import run_program
from betapoint.text import decode

LOG, PRINTED = "solver.log", "stdout.txt"
DAKOTA = ("dakota", "aprepro")


@dataclass(frozen=True)
class PointTask:
    command: tuple[str, ...]  # with only {input} and {output} left to fill in
    inputs: tuple[str, ...]
    arrays: Sizes  # the inputs that it takes whole
    outputs: tuple[str, ...]
    format: str
    patterns: Mapping[str, str]
    templates: Mapping[str, bytes]  # by the name of the file to write
    files: tuple[Path, ...]
    input_file: str
    output_file: str
    timeout: float | None
    retries: int
    here: Path
    folder: Path | None
    prefix: str  # of the folders of this run's points
    keep: bool

    def __call__(self, numbered: tuple[int, Point]) -> Outcome:
        number, point = numbered
        values = dict(zip(self.inputs, point, strict=True))
        try:
            for _ in range(self.retries + 1):
                found, reason = self._attempt(number, values)
                if not reason:
                    break
        except OSError as error:  # not the point's fault, so it must not count against the design
            raise ProblemError(
                f"solver: a point's files cannot be written: {error}. See that the disk has room, "
                "or set folder to another place."
            ) from None
        return found, reason

    def _attempt(self, number: int, values: Mapping[str, float]) -> Outcome:
        import shutil
        import tempfile

        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{self.prefix}-{number}-", dir=self.folder))
        keep = self.keep
        try:
            for path in self.files:
                (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
            self._write(folder, number, values)
            reason = self._run(folder)
            if not reason:
                try:
                    return self._read(folder), ""
                except ProblemError as error:
                    reason = f"left no usable {self.output_file}: {str(error).rstrip('.')}"
            if shutil.disk_usage(folder).free == 0:
                raise OSError(f"the disk of {folder} is full")
            keep = True
            return [math.nan] * len(self.outputs), self._report(folder, reason, values)
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _write(self, folder: Path, number: int, values: Mapping[str, float]) -> None:
        for name, template in self.templates.items():
            (folder / name).write_bytes(inputs.filled(template, values))
        if not self.templates:
            style = self.format if self.format in DAKOTA else "json"
            text = inputs.parameters(style, values, self.arrays, self.outputs, number)
            (folder / self.input_file).write_text(text, encoding="utf-8")

    def _run(self, folder: Path) -> str:
        given, wanted = str(folder / self.input_file), str(folder / self.output_file)
        command = [a.replace("{input}", given).replace("{output}", wanted) for a in self.command]
        environment = os.environ | {"PWD": str(folder)}
        named = any("{input}" in argument for argument in self.command)
        if self.format in DAKOTA:
            environment |= {"DAKOTA_PARAMETERS_FILE": given, "DAKOTA_RESULTS_FILE": wanted}
            # Drivers call their helpers by name, as Dakota puts both folders on the PATH.
            environment["PATH"] = os.pathsep.join(
                [*os.get_exec_path(), str(folder), str(self.here)]
            )
            if not named:
                command += [self.input_file, self.output_file]
        with ExitStack() as stack:
            log = printed = stack.enter_context((folder / LOG).open("wb"))
            if self.output_file == PRINTED:  # apart, or a message could land inside a number
                printed = stack.enter_context((folder / PRINTED).open("wb"))
            source = stack.enter_context(open(os.devnull if named else given, "rb"))
            streams = {"stdin": source, "stdout": printed, "stderr": log}
            return run_program(command, self.timeout, cwd=folder, env=environment, **streams)

    def _read(self, folder: Path) -> Items:
        text = decode(read_bytes(folder / self.output_file), expected=" ".join(self.outputs)).text
        if self.format in DAKOTA:
            return outputs.from_dakota(text, self.outputs)
        if self.format == "json":
            return outputs.from_json(text, self.outputs)
        return outputs.from_text(text, self.outputs, self.patterns)

    def _report(self, folder: Path, reason: str, values: Mapping[str, float]) -> str:
        """Complete the log, and quote its last line, as it may be on another machine."""
        import shutil

        with (folder / LOG).open("a+b") as log:
            log.seek(max(0, log.tell() - 400))
            last = log.read().decode(errors="replace").strip().rpartition("\n")[2][-120:]
            if self.output_file == PRINTED and (folder / PRINTED).is_file():
                with (folder / PRINTED).open("rb") as printed:
                    shutil.copyfileobj(printed, log)
            log.write(f"\nbetapoint: at {dict(values)} the solver {reason}.\n".encode())
        return f"{reason}{f', after printing {last!r}' if last else ''} (see {folder / LOG})"
