"""Text files as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import NamedTuple

from betapoint import checks, code_pages
from betapoint.errors import ProblemError

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
ARCHIVE, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NOT_TEXT = "this is not a text file. Save it as UTF-8 text."


class Decoded(NamedTuple):
    text: str  # with "\n" ending its lines
    guess: code_pages.Guess | None

    def doubts(self, path: Path) -> tuple[str, ...]:
        if not (self.guess and self.guess.doubt):
            return ()
        page, doubt = self.guess
        return (
            f"{path.name} does not show its code page. It was read as {page}, {doubt}. If that is "
            'wrong, name the page, as encoding = "cp1250" (or --encoding), or save it as UTF-8.',
        )


def codec(encoding: object) -> str | None:
    """A user's name for an encoding, checked."""
    if encoding is None:
        return None
    name = checks.text("encoding", encoding)
    try:
        if b"a;1\\u".decode(name, "replace") == "a;1\\u":
            return name
    except (LookupError, ValueError):
        pass
    raise ProblemError(
        f'encoding must be a code page, as "cp1251" or "gbk", got {checks.shown(name)}. '
        "UTF-16 needs none."
    )


def decode(raw: bytes, encoding: str | None = None, expected: str = "") -> Decoded:
    """Unicode is recognised. Any other file is in `encoding`, or else in the code page that suits
    its words and those of `expected`. The caller names the file in errors."""
    if raw.startswith((ARCHIVE, OLD_OFFICE)):
        raise ProblemError("this is a workbook or an archive, not text. Save it as plain text.")
    guess = None
    if marked := _marked_encoding(raw):
        encoding = marked
    elif b"\0" in raw:
        raise ProblemError(_NOT_TEXT)
    elif _is_utf8(raw):
        encoding = "UTF-8"
    elif encoding is None:
        guess = code_pages.guess(raw, expected)
        encoding = guess.page
    try:
        text = raw.decode(encoding, "replace" if guess else "strict")
    except UnicodeDecodeError as error:
        line = _one_newline(raw[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise ProblemError(
            f"line {line}: the byte 0x{raw[error.start]:02X} is not {encoding} text. "
            "Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise ProblemError(_NOT_TEXT)
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS's end of file
    return Decoded(_one_newline(text), guess)


def _is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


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
