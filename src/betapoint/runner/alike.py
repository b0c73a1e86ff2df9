"""Keeps a warning that holds for hundreds of limits or elements from being given for each."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence

from betapoint.errors import listing

MOST_ALIKE = 4  # up to here each is given in full, with its own figures
_WORD = re.compile(r"([^\W\d]\w*)(?:\[\d+\])?(?:\.(?:lower|upper))?|[-+]?\d[\d.,]*(?:e[-+]?\d+)?")


def condensed(warnings: Sequence[str], names: Container[str]) -> tuple[str, ...]:
    """Of many that differ only in names and figures, the first, with the names in the others."""
    groups: dict[str, list[str]] = {}
    for warning in warnings:
        form = _WORD.sub(lambda word: word[0] if word[1] and word[1] not in names else "", warning)
        groups.setdefault(form, []).append(warning)
    replaced: dict[str, str | None] = {}
    for first, *others in groups.values():
        if len(others) < MOST_ALIKE:
            continue
        own = _named(first, names)
        subjects = [next((n for n in _named(text, names) if n not in own), "") for text in others]
        if all(subjects):
            replaced |= dict.fromkeys(others)
            replaced[first] = f"{first} The like holds for {listing(dict.fromkeys(subjects))}."
    return tuple(filter(None, (replaced.get(warning, warning) for warning in warnings)))


def _named(warning: str, names: Container[str]) -> list[str]:
    return [word[0] for word in _WORD.finditer(warning) if word[1] in names]
