"""The study files that come with betapoint."""

from __future__ import annotations

import tomllib
from pathlib import Path

from betapoint import checks
from betapoint.errors import ProblemError


def _texts() -> dict[str, str]:
    paths = sorted(Path(__file__).parent.glob("*.toml"))
    return {path.stem: path.read_text(encoding="utf-8") for path in paths}


def titles() -> dict[str, str]:
    return {name: tomllib.loads(text)["title"] for name, text in _texts().items()}


def write_out(name: str) -> Path:
    """Copy one into the current folder, unless that would replace a file."""
    texts = _texts()
    name = checks.one_of("example", name.removesuffix(".toml"), texts)
    path = Path(f"{name}.toml")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(texts[name])
    except FileExistsError:
        raise ProblemError(f"{path} is already here. Rename it, or use another folder.") from None
    except OSError as error:
        raise ProblemError(f"{path} cannot be written: {error.strerror}.") from None
    return path
