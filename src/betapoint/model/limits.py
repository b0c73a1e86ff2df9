"""What counts as failure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from betapoint import checks
from betapoint.errors import ProblemError, located, unknown

_MOST_CUT_SETS = 4096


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

    def _capability(self, mean: float, std: float) -> tuple[float, float]:
        """Cpk and Cp, which is infinite with only one side."""
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        return min(mean - lower, upper - mean) / (3 * std), (upper - lower) / (6 * std)


def response_of(limit: str) -> str:
    """The response in a limit's name, such as "g.lower"."""
    return limit.partition(".")[0]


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


def read_system(
    given: object, sides: Sequence[Limit]
) -> tuple[str | tuple[tuple[str, ...], ...], tuple[tuple[int, ...], ...]]:
    """The system in an immutable form, and its cut sets as numbers of `sides`."""
    if (
        isinstance(given, str)
        and checks.one_of("system", given, ("series", "parallel")) == "series"
    ):
        return "series", tuple((k,) for k in range(len(sides)))
    ways: dict[str, list[int]] = {}  # a response fails by either of its sides
    for k, side in enumerate(sides):
        ways.setdefault(response_of(side.name), []).append(k)
    if isinstance(given, str):
        named: tuple[tuple[str, ...], ...] = (tuple(ways),)
    else:
        listed = checks.sequence("system", given)
        named = tuple(tuple(checks.sequence("system: a cut set", cut)) for cut in listed)
    if not named or not all(named):
        raise ProblemError("system: it needs a cut set, and each set needs a limit.")
    ways |= {side.name: [k] for k, side in enumerate(sides)}
    with located("system"):
        members = [[ways[checks.one_of("limit", name, ways)] for name in cut] for cut in named]
    if sum(math.prod(map(len, cut)) for cut in members) > _MOST_CUT_SETS:
        raise ProblemError(
            f"system: with each side of each limit apart, it has over {_MOST_CUT_SETS} cut sets. "
            "Write a two-sided limit as one response: abs(y - target)."
        )
    cut_sets = dict.fromkeys(tuple(sorted(set(one))) for cut in members for one in product(*cut))
    return given if isinstance(given, str) else named, tuple(cut_sets)
