"""Reads a problem's states and equations, and those that its network stands for."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from betapoint import checks, elements
from betapoint.errors import ProblemError

Equation = str | Callable[..., Any]

_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


class Equations(NamedTuple):
    starts: Mapping[str, float | str]  # by state
    given: Mapping[str, Any]  # each equation, under the place that its errors name
    stamped: int = 0  # how many of both come from a network


def read_equations(states: object, equations: object, stamped: Equations | None) -> Equations:
    """`equations` is a list, or a table whose names serve only in messages."""
    starts: dict[str, float | str] = {}
    for name, given in checks.table("states", states).items():
        many = checks.is_many(given)
        values = elements.listed(f"states.{name}", given) if many else (given,)
        names = elements.names_of(name, len(values) if many else None)
        for item, start in zip(names, values, strict=True):
            starts[item] = (
                start if isinstance(start, str) else checks.number(f"states.{item}", start)
            )
    if equations is None or isinstance(equations, Mapping):
        given = {f"equations.{name}": item for name, item in (equations or {}).items()}
    else:
        listed = checks.sequence("equations", equations)
        given = {f"equation {number}": item for number, item in enumerate(listed, 1)}
    if stamped is None:
        return Equations(starts, given)
    return Equations({**starts, **stamped.starts}, {**given, **stamped.given}, len(stamped.starts))


def sides(text: str) -> list[str]:
    """The formulas on each side of an equation; only one if that is to be 0."""
    found = _EQUALS.split(text)
    if len(found) > 2 or (len(found) == 1 and "==" in text and "(" not in text.split("==")[0]):
        raise ProblemError(f"write an equation with a single =, got {checks.shown(text)}.")
    return found


def with_states(responses: object, limits: object, states: Collection[str]) -> dict[Any, Any]:
    """The responses, and each state that has limits; every state if there is nothing else."""
    given = dict(checks.table("responses", responses))
    under = elements.grouped(map(str, states))
    limited = (elements.split(name)[0] for name in checks.table("limits", limits))
    shown = [item for name in limited for item in under.get(name, ())]
    return given | {
        name: name
        for name in (shown if shown or given else states)
        if name not in given and elements.split(name)[0] not in given
    }
