"""Reads a problem's variables and constants, and takes their arrays apart."""

from __future__ import annotations

from betapoint import capacity, checks, elements
from betapoint.compiler.formula import read_formula
from betapoint.elements import Sizes
from betapoint.errors import ProblemError, located
from betapoint.model.adapted import as_distribution
from betapoint.model.distribution import Distribution


def read_constants(given: object) -> dict[str, float]:
    found = {}
    for name, value in checks.table("constants", given).items():
        many = checks.is_many(value)
        values = elements.listed(f"constants.{name}", value) if many else (value,)
        names = elements.names_of(name, len(values) if many else None)
        for item, one in zip(names, values, strict=True):
            found[item] = checks.number(f"constants.{item}", one)
    return found


def read_variables(given: object, sizes: Sizes) -> dict[str, Distribution]:
    """By element. `sizes` has all the problem's names, of which its parameters' are final.

    An element keeps a formula that gives an array, and takes its own entry of that.
    """
    table = checks.table("variables", given)
    capacity.VARIABLES.check(len(table))
    arrays = any(sizes.values())
    known: dict[str, int | None] = {}  # the size of each formula
    found = {}
    adapted: dict[int, Distribution] = {}  # one table for an object that many variables share
    array_sizes: dict[int, int] = {}
    for name, item in table.items():
        key = id(item)
        if key not in adapted:
            with located(f"variables.{name}"):
                adapted[key] = as_distribution(item)
            if size := adapted[key]._size or _implied_size(
                name, adapted[key], arrays, sizes, known
            ):
                array_sizes[key] = size
        if key not in array_sizes or (name[-1] == "]" and adapted[key]._size is None):
            found[name] = adapted[key]
            continue
        size = array_sizes[key]
        capacity.VARIABLES.check(len(found) + size)
        each = adapted[key]._elements(size)
        if name[-1] == "]" or any(one._size for one in each):
            raise ProblemError(f"variables.{name}: an element is one variable, and not an array.")
        found.update(zip(elements.names_of(name, size), each, strict=True))
    return found


def _implied_size(
    name: str, given: Distribution, arrays: bool, sizes: Sizes, known: dict[str, int | None]
) -> int | None:
    """That of its first formula that is an array. Without `arrays`, only a list can make one."""
    for key, text in given._flat().items():
        if isinstance(text, str) and (arrays or "[" in text):
            if text not in known:
                with located(f"variables.{name}.{key}"):
                    known[text] = read_formula(text, sizes).size
            if known[text]:
                return known[text]
    return None
