"""Arrays and their elements.

A problem takes its arrays apart, so methods and results see only numbers, with names such as
`A[0]`. This module holds that spelling, and the ways between whole names and elements.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError

Sizes = Mapping[str, int | None]  # by whole name; None for a number

_ELEMENT = re.compile(r"(.+)\[(0|[1-9][0-9]{0,17})\]")


class ArrayExpectedError(ProblemError):
    """`names` were taken for numbers, and are used as if one of them were an array."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = tuple(names)


def names_of(name: str, size: int | None) -> list[str]:
    """The elements of an array, or the one name of a number."""
    return [name] if size is None else [f"{name}[{i}]" for i in range(size)]


def flat(sizes: Sizes) -> tuple[str, ...]:
    if not any(sizes.values()):
        return tuple(sizes)
    return tuple(item for name, size in sizes.items() for item in names_of(name, size))


def split(name: object) -> tuple[Any, int | None]:
    """The whole name, and the index if this is an element."""
    found = isinstance(name, str) and name[-1:] == "]" and _ELEMENT.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, None)


def is_number(name: object, sizes: Sizes) -> bool:
    """Whether it is the name of a number, or of an element that exists."""
    array, index = split(name)
    if array not in sizes:
        return False
    size = sizes[array]
    return index is None if size is None else index is not None and index < size


def expanded(names: Iterable[Any], sizes: Sizes) -> list[str]:
    """The names, with its elements in place of each array."""
    return [item for name in names for item in names_of(name, sizes.get(str(name)))]


def whole(name: str) -> str:
    """The name without its index: "A" for "A[0]", and "g.upper" for "g[3].upper"."""
    head, bracket, rest = name.partition("[")
    return head + rest.partition("]")[2] if bracket else name


def grouped(names: Iterable[str]) -> dict[str, list[str]]:
    """The names under each whole name, in order."""
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(whole(name), []).append(name)
    return found


def sizes_of(section: str, names: Collection[str]) -> dict[str, int | None]:
    """The whole names behind these, which must be fit for a formula and leave no element out."""
    if set(map(type, names)) <= {str} and all(map(str.isidentifier, names)):
        return dict.fromkeys(names)
    sizes: dict[str, int | None] = {}
    indices: dict[str, set[int]] = {}
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()):
            name, index = split(name)
            checks.identifier(name, f"{section}: ")
            indices.setdefault(name, set()).add(index or 0)
            sizes.setdefault(name, 0)
        else:
            sizes[name] = None
    for name, given in indices.items():
        if sizes[name] is None:
            raise ProblemError(f"{section}.{name}: it is given both whole and by its elements.")
        sizes[name] = len(given)
        for i in sorted(set(range(len(given))) - given)[:1]:
            raise ProblemError(
                f"{section}.{name}: {name}[{i}] is missing. Elements are numbered from 0."
            )
    return sizes


def listed(name: str, value: Any) -> tuple[Any, ...]:
    """A list or an array as a tuple of plain values."""
    items = checks.sequence(name, value.tolist() if hasattr(value, "tolist") else value)
    if not items:
        raise ProblemError(f"{name} needs at least one element, got none.")
    return tuple(items)


def common_size(given: Mapping[str, Any], size: object = None) -> int | None:
    """The length that `size` and the tuples among `given` agree on."""
    lengths = {} if size is None else {"size": checks.whole("size", size, 1, 10**7)}
    lengths |= {key: len(value) for key, value in given.items() if type(value) is tuple}
    if len(set(lengths.values())) > 1:
        got = ", ".join(f"{count} for {key}" for key, count in lengths.items())
        raise ProblemError(f"an array has one size, got {got}.")
    return next(iter(lengths.values()), None)


def picked(given: Mapping[str, Any], index: int) -> dict[str, Any]:
    """One element's share of `given`: its entry of each tuple, and all the rest."""
    return {key: value[index] if type(value) is tuple else value for key, value in given.items()}


def spread(place: str, given: object, sizes: Sizes, lists: bool = False) -> dict[str, Any]:
    """A table by name, with each array's entry handed to its elements.

    That entry is a list, or one value for all. An element's own entry comes before it. With
    `lists`, one value may itself be a list, and it takes a list of lists to differ.
    """
    table, found = checks.table(place, given), {}
    if not sizes:
        return dict(table)
    for name, value in table.items():
        size = sizes.get(name)
        if size is None:
            found[name] = value
            continue
        each = checks.is_many(value) and (not lists or any(map(checks.is_many, value)))
        values = listed(f"{place}.{name}", value) if each else (value,) * size
        if len(values) != size:
            raise ProblemError(f"{place}.{name} needs {size} values, got {len(values)}.")
        for item, one in zip(names_of(name, size), values, strict=True):
            found[item] = table.get(item, one)
    return found
