"""What counts as failure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from betapoint import checks
from betapoint.errors import ProblemError, located, unknown


@dataclass(frozen=True)
class Limits:
    """The range that a response must stay inside. A value on a limit breaks it.

    >>> Limits(lower=0)
    Limits(lower=0.0, upper=None)
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for side, no_limit in (("lower", -math.inf), ("upper", math.inf)):
            value = getattr(self, side)
            if value is not None:
                absent = isinstance(value, float) and value == no_limit
                object.__setattr__(self, side, None if absent else checks.number(side, value))
        if self.lower is None and self.upper is None:
            raise ProblemError("give lower, upper or both.")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ProblemError(f"lower must be below upper, got {self.lower:g} and {self.upper:g}.")


class Limit(NamedTuple):
    """One side of a response's limits. Its margin, `sign*(y - bound)`, fails at 0 or less."""

    name: str  # as "g.lower"
    response: int
    bound: float
    sign: float


def read_limits(given: object, responses: Sequence[str]) -> dict[str, Limits]:
    found = {}
    known = dict.fromkeys(responses)
    for name, limits in checks.table("limits", given).items():
        place = f"limits.{name}"
        if name not in known:
            raise ProblemError(f"{place}: {unknown('response', name, responses)}")
        if not isinstance(limits, Limits):
            sides = checks.table(place, limits, ("lower", "upper"))
            with located(place):
                limits = Limits(**sides)
        found[name] = limits
    return found


def sides_of(limits: Mapping[str, Limits], responses: Sequence[str]) -> tuple[Limit, ...]:
    index = {name: j for j, name in enumerate(responses)}
    return tuple(
        Limit(f"{name}.{side}", index[name], bound, sign)
        for name, both in limits.items()
        for side, bound, sign in (("lower", both.lower, 1.0), ("upper", both.upper, -1.0))
        if bound is not None
    )
