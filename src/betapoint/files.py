"""Users' files, with plain words for what goes wrong. One that is written is whole or not there."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from betapoint import checks
from betapoint.capacity import Capacity
from betapoint.errors import ProblemError

PathLike = str | os.PathLike[str]


def named(key: str, given: object) -> Path:
    """A user's path, in which ~ is the home folder."""
    path = checks.path(key, given)
    if "\0" in str(path):
        raise ProblemError(f"{key} needs the path of a file, got {checks.shown(given)}.")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, size: Capacity | None = None) -> bytes:
    """The caller names the file in errors."""
    try:
        if path.is_dir():
            raise ProblemError("this is a folder, not a file.")
        if size is None:
            return path.read_bytes()
        size.check(path.stat().st_size)
        with path.open("rb") as file:
            raw = file.read(size.most + 1)  # a pipe states no size
        size.check(len(raw))
        return raw
    except FileNotFoundError:
        raise ProblemError("there is no such file.") from None
    except OSError as error:
        raise ProblemError(f"the file cannot be read: {error.strerror}.") from None


def is_within(path: Path, place: Path) -> bool:
    """Whether `path` is `place` or lies in it, by whatever links and letter case."""
    path, place = Path(os.path.realpath(path)), Path(os.path.realpath(place))
    for item in (path, *path.parents):
        with suppress(OSError):  # either may be yet to be made
            if item == place or item.samefile(place):
                return True
    return False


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
    given = named("writing", path)
    with _refusing(path):
        target = Path(os.path.realpath(given))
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
