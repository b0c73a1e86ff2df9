"""Checks of users' values. Each returns the value in its plain form or raises ProblemError."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from betapoint.errors import ProblemError, unknown


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(name: str, value: object, *, infinite: bool = False) -> float:
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ProblemError(f"{name} must be a number, got {shown(value)}.")
        try:
            value = float(value)
        except OverflowError:
            value = -math.inf if value < 0 else math.inf
    if not (math.isfinite(value) or (infinite and math.isinf(value))):
        raise ProblemError(f"{name} must be finite, got {value}.")
    return value


def positive(name: str, value: object) -> float:
    checked = number(name, value)
    if checked <= 0:
        raise ProblemError(f"{name} must be above 0, got {shown(checked)}.")
    return checked


def fraction(name: str, value: object) -> float:
    checked = number(name, value)
    if not 0 < checked < 1:
        raise ProblemError(f"{name} must lie between 0 and 1, got {shown(checked)}.")
    return checked


def whole(name: str, value: object, least: int = 1, most: int = 2**62) -> int:
    """An integer, which may be written as 1e6."""
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ProblemError(f"{name} must be a whole number, got {shown(value)}.")
    if not least <= int(value) <= most:
        rule = f"at least {least}" if int(value) < least else f"at most {most}"
        raise ProblemError(f"{name} must be {rule}, got {shown(value)}.")
    return int(value)


def read_seed(seed: int | None) -> int:
    """None asks for a fresh seed, which is small enough for JSON to carry exactly."""
    if seed is None:
        return int.from_bytes(os.urandom(6))
    return whole("seed", seed, 0, 2**64 - 1)


def flag(name: str, value: object) -> bool:
    if type(value) is not bool and not isinstance(value, np.bool_):
        raise ProblemError(f"{name} must be true or false, got {shown(value)}.")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(unknown(name, value, choices))
    return value


def spelled(name: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, whatever its letter case, spaces, hyphens and underscores."""
    if isinstance(value, str) and value not in choices:
        value = {_letters(choice): choice for choice in choices}.get(_letters(value), value)
    return one_of(name, value, choices)


def _letters(word: str) -> str:
    return "".join(word.casefold().replace("-", "").replace("_", "").split())


def text(name: str, value: object) -> str:
    if not (isinstance(value, str) and value.strip() and "\0" not in value):
        raise ProblemError(f"{name} must be text in quotes, got {shown(value)}.")
    return value


def identifier(value: object, before: str = "", after: str = "") -> None:
    """A name that a formula can use."""
    if not (isinstance(value, str) and value.isidentifier()):
        raise ProblemError(
            f"{before}{shown(value)} cannot be a name. Use letters, digits and underscores, and "
            f"no digit first.{after}"
        )


def path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ProblemError(f"{name} needs the path of a file, got {shown(value)}.")
    return Path(value)


def table(name: str, value: object, keys: Collection[str] | None = None) -> Mapping[Any, Any]:
    """A mapping, which is empty for None, and has no keys but `keys` if those are given."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise ProblemError(f"{name} must be a table of names and values, got {shown(value)}.")
    if keys is not None:
        for key in value:
            if key not in keys:
                raise ProblemError(f"{name}: {unknown('key', key, keys)}")
    return value


def is_many(value: object) -> bool:
    """Whether it is a list or an array, where one number might be."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def sequence(name: str, value: object) -> list[Any]:
    single = isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0
    if single or not isinstance(value, Iterable):
        raise ProblemError(f"{name} must be a list, got {shown(value)}.")
    return list(value)
