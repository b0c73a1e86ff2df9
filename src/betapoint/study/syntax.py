"""TOML as people type it: names in any script, and plain words for its slips."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from betapoint import capacity
from betapoint.errors import ProblemError

_TEXT = (  # comments and the four kinds of string, closed or not
    r'#[^\n]*+|"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'{3}(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?"
)
_WORD = r"[^\s\x00-,./:-@\[-^`{-\x7f]++"  # as a bare key, and anything beyond ASCII
_INDEX = r"\[[0-9]+\]"
_PATHS = ("data", "file", "variable_table", "command", "template", "files", "journal", "folder")
# Slips of those who are new to TOML, each with what marks it on a line.
_SLIPS = (
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*[+-]?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*[+-]?(\.\d|\d+\.(?!\d))", "A number needs a digit on each side of its point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false|inf)([A-Za-z(]|[\d.]+\s*[*/^+-]\D)", "Put text and formulas in quotes."),
    (r"\{[^}]*$", "A table in braces must end on the line where it starts."),
)


def parse_toml(text: str) -> dict[str, Any]:
    import tomllib

    bare = re.sub(_TEXT, "s", text)
    _refuse_outsize(text, bare)
    if not bare.isascii() or re.search(rf"\w{_INDEX}", bare):
        key = rf"(?P<word>{_WORD})(?P<index>{_INDEX})?(?P<key>(?=[ \t]*+[=.\]]))?"
        text = re.sub(f"{_TEXT}|{key}", _quoted, text)
    try:
        document = tomllib.loads(text)
        return document if unicodedata.is_normalized("NFC", text) else _composed(document)
    except (ValueError, RecursionError) as error:
        raise ProblemError(_syntax_message(str(error), text)) from None


def _composed(value: Any) -> Any:
    """With each accent joined to its letter, so that names which look alike are alike."""
    if isinstance(value, dict):
        return {_composed(k): v if k in _PATHS else _composed(v) for k, v in value.items()}
    if isinstance(value, list):
        return list(map(_composed, value))
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value


def without_comments(text: str) -> str:
    return re.sub(_TEXT, lambda token: "" if token[0][0] == "#" else token[0], text)


def _refuse_outsize(text: str, bare: str) -> None:
    """Before tomllib, which takes a minute over the largest file, and quadratic time over a key
    with many dots or a number with many digits."""
    if len(text) > capacity.FORMULA_LENGTH.most:
        capacity.VARIABLES.check(len(re.findall(r"(?:dist|data)(?<!\w....)[ \t]*+=", bare)))
        strings = (token for token in re.findall(_TEXT, text) if token[0] != "#")
        capacity.FORMULA_LENGTH.check(max((len(s.strip("\"'")) for s in strings), default=0))
    capacity.WORD_LENGTH.check(max(map(len, re.findall(_WORD, bare)), default=0))
    keys = re.findall(rf"(?:\.[ \t]*+{_WORD}[ \t]*+){{2,}}+", bare)
    capacity.KEY_DEPTH.check(max((key.count(".") for key in keys), default=0))


def _quoted(token: re.Match[str]) -> str:
    """TOML wants quotes around a key that is not ASCII, and around an element's name."""
    word = token[0]
    is_key = token["key"] is not None and token["word"].isidentifier()
    return f'"{word}"' if is_key and (token["index"] or not word.isascii()) else word


def _syntax_message(message: str, text: str) -> str:
    cause, _, where = message.rpartition(" (at ") if " (at " in message else (message, "", "")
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
    slips = _SLIPS if len(line) < 2000 else ()  # their patterns are slow on a long line
    hint = next((hint for pattern, hint in slips if re.search(pattern, line)), "")
    if not culprit.isascii():
        hint = f"It has a {unicodedata.name(culprit, 'special character').lower()}; retype it."
    start = max(0, place[1] - 60)
    excerpt = line[start : start + 100].strip()
    return f"line {place[0]}, column {place[1]}: {cause} {hint}".rstrip() + f"\n    {excerpt}"
