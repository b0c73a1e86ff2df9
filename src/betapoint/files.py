"""Every file that betapoint writes is whole or not there: a draft takes the old file's place."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from betapoint import checks
from betapoint.errors import ProblemError

PathLike = str | os.PathLike[str]


@contextmanager
def _refusing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "its folder does not exist" if type(error) is FileNotFoundError else error.strerror
        raise ProblemError(f"{os.fspath(path)} cannot be written: {cause}.") from None


def _draft(target: Path) -> Path:
    return target.with_name(f".betapoint-{os.urandom(6).hex()}.part")


def writable(path: PathLike) -> Path:
    """The file that `path` leads to, after a trial that leaves nothing behind."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise ProblemError(f"path must be the name of a file, got {checks.shown(path)}.")
    with _refusing(path):
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if target.exists() and not target.is_file():
            raise OSError(0, "it is a folder" if target.is_dir() else "it is not a plain file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(0, "it is read-only")
        draft = _draft(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    return target


@contextmanager
def writing(path: PathLike, encoding: str = "utf-8") -> Iterator[TextIO]:
    """A text file that takes the place of `path` only if the block ends well."""
    target = writable(path)
    draft = _draft(target)
    try:
        with _refusing(path):
            with draft.open("x", encoding=encoding, errors="replace", newline="") as file:
                with suppress(OSError):  # a private file stays private
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
