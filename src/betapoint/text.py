"""Text files as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
from pathlib import Path

from betapoint.capacity import Capacity
from betapoint.errors import ProblemError

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
ARCHIVE, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_text(path: Path, fallback: str | None = None) -> str:
    """The file's text, with "\\n" ending its lines. The caller names the file in errors.

    `fallback` is the code page for an unmarked file that is not UTF-8. Give one only where a
    wrong guess cannot change a result.
    """
    return decode(read_bytes(path), fallback)[0]


def guess_note(path: Path) -> str:
    return f"{path.name} was read as Windows-1252. If its letters look wrong, save it as UTF-8."


def decode(raw: bytes, fallback: str | None) -> tuple[str, bool]:
    """The text, and whether it took the fallback."""
    if raw.startswith((ARCHIVE, OLD_OFFICE)):
        raise ProblemError("this is a workbook or an archive, not text. Save it as plain text.")
    marked = _marked_encoding(raw)
    encoding, guessed = marked or "UTF-8", False
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if marked or not fallback:
            line = _one_newline(raw[: error.start].decode(encoding)).count("\n") + 1
            raise ProblemError(
                f"line {line}: the byte 0x{raw[error.start]:02X} is not {encoding} text. "
                "Save the file as UTF-8."
            ) from None
        text, guessed = raw.decode(fallback, errors="replace"), True
    if "\0" in text:
        raise ProblemError("this is not a text file. Save it as UTF-8 text.")
    return _one_newline(text.lstrip("\ufeff").removesuffix("\x1a")), guessed  # DOS's end of file


def read_bytes(path: Path, size: Capacity | None = None) -> bytes:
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


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in one half of each ASCII character.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if abs(even - odd) > len(raw) / 4:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _one_newline(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
