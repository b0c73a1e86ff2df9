"""Reads what a program wrote. Whatever is doubtful raises ProblemError, and fails the point."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence

from betapoint.checks import shown
from betapoint.elements import grouped, names_of
from betapoint.errors import ProblemError, listing
from betapoint.outputs import Items

# Fortran writes D or Q for E, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.A)
_NOT_FINITE = re.compile(r"[+-]?(nan\S*|inf|infinity)", re.I)
_LABEL = re.compile(r"(?![eEdD][+-]\d)[^\W\d]|\d+[_-]\w")
# A word, with what follows if that may be more of the same number, as in "1 234.5" or "1.5 E+03".
_WORD = r"((?:[+-]?\d{1,3}(?:[^\S\t\n]\d{3}(?!\d))+)?\S*(?: [eEdD][+-]\d+)?)"


def _number(word: str) -> float | None:
    word = word.strip().replace("\u2212", "-")
    if _NOT_FINITE.fullmatch(word):
        return math.nan
    match = _NUMBER.fullmatch(word)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def _finite(name: str, written: object) -> float:
    value = _number(written) if isinstance(written, str) else None
    if value is None or not math.isfinite(value):
        raise ProblemError(f"{name} is {shown(written)}, which is not a plain finite number")
    return value


def from_json(text: str, names: Sequence[str]) -> Items:
    """A list serves for an array, whether that is named whole or by its elements."""
    arrays = grouped(names)

    def once(pairs: list[tuple[str, object]]) -> dict[str, object]:
        found = dict(pairs)
        for key, value in pairs:
            if (key in names or key in arrays) and found[key] != value:
                raise ProblemError(f"{key} is given twice")
        return found

    try:
        found = json.loads(
            text, object_pairs_hook=once, parse_float=str, parse_int=str, parse_constant=str
        )
    except (json.JSONDecodeError, RecursionError) as error:
        raise ProblemError(f"it is not JSON ({error})") from None
    if not isinstance(found, dict):
        raise ProblemError("it is not a JSON object of values by name")
    for array, own in arrays.items():
        if own != [array] and isinstance(found.get(array), list):
            if len(found[array]) != len(own):
                raise ProblemError(f"{array} has {len(found[array])} values, and not {len(own)}")
            found |= zip(names_of(array, len(own)), found[array], strict=True)
    for name in names:
        if name not in found:
            raise ProblemError(f"it has no {name}, only {listing(found) or 'empty braces'}")
    return [_item(name, found[name]) for name in names]


def _item(name: str, written: object) -> float | list[float]:
    if written and isinstance(written, list) and name[-1] != "]":
        return list(map(_finite, names_of(name, len(written)), written))
    return _finite(name, written)


def from_text(text: str, names: Sequence[str], patterns: Mapping[str, str]) -> list[float]:
    """The last match counts, since a program that iterates prints its answer last."""
    values = []
    for name in names:
        label = rf"(?<![\w.-]){re.escape(name)}[^\S\n]*[=:][^\S\n]*{_WORD}"
        words = re.findall(patterns.get(name, label), text, re.M)
        if not words and name not in patterns and sum(n.lower() == name.lower() for n in names) < 2:
            words = re.findall(label, text, re.I)  # SPICE and Fortran change a name's case
        if not words:
            wanted = f"match for {name}" if name in patterns else f'"{name} = ..."'
            raise ProblemError(f"it has no {wanted}")
        values.append(_finite(name, words[-1].rstrip(",;")))
    return values


def from_dakota(text: str, names: Sequence[str]) -> list[float]:
    """Values in order, each perhaps with a label. Derivatives, in brackets, are passed over."""
    words = re.sub(r"\[\[[^\]]*\]\]|(?<!\S)\[[^\]]*\]", " ", text).split()
    if text.lstrip().lower().startswith("fail") or any(
        word.lower() == "fail" and word not in names for word in words
    ):
        raise ProblemError("it reports a failure")
    values: list[str] = []
    labels: dict[int, str] = {}
    for word in words:
        if _number(word) is not None:
            values.append(word)
        elif values and len(values) not in labels and _LABEL.match(word):
            labels[len(values)] = word
        else:
            raise ProblemError(f"{shown(word)} is neither a number nor a number's label")
    if len(values) != len(names):
        raise ProblemError(f"it has {len(values)} values for {len(names)} outputs")
    order = list(labels.values()) if sorted(labels.values()) == sorted(names) else names
    for place, label in labels.items():
        if label in names and label != order[place - 1]:
            raise ProblemError(
                f"value {place} has the label {label}, where {order[place - 1]} is due"
            )
    found = dict(zip(order, values, strict=True))
    return [_finite(name, found[name]) for name in names]
