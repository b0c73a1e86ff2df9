"""What counts as failure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from betapoint import checks, elements
from betapoint.elements import ArrayExpectedError, Sizes
from betapoint.errors import ProblemError, located, unknown

_MOST_CUT_SETS = 4096


@dataclass(frozen=True)
class Limits:
    """The range that a response must stay inside. A value on a limit breaks it.

    Parameters
    ----------
    lower, upper : float or sequence of float, optional
        On an array, a number holds for each element. A sequence has an entry for each, which is
        None or infinite where an element has no such limit.

    Examples
    --------
    >>> Limits(lower=0)
    Limits(lower=0.0, upper=None)
    """

    # Those of a Problem are on elements, and hold numbers.
    lower: float | Any | None = None
    upper: float | Any | None = None

    def __post_init__(self) -> None:
        lists = {k: elements.listed(k, v) for k, v in vars(self).items() if checks.is_many(v)}
        vars(self).update(lists)
        if not lists:
            self._check()
        for i in range(elements.common_size(lists) or 0):
            with located(f"element {i}"):
                self._element(i)

    def _element(self, index: int) -> Limits | None:
        sides = elements.picked(vars(self), index)
        lower, upper = (
            None if bound is None else checks.number(side, bound, infinite=True)
            for side, bound in sides.items()
        )
        free = lower in (None, -math.inf) and upper in (None, math.inf)
        return None if free else Limits(lower, upper)

    def _check(self) -> None:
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


def read_limits(given: object, responses: Sizes) -> dict[str, Limits]:
    """By element. Each side that an element has for itself comes before its array's."""
    found: dict[str, Limits] = {}
    for name, limits in checks.table("limits", given).items():
        place = f"limits.{name}"
        if not isinstance(limits, Limits):
            sides = checks.table(place, limits, ("lower", "upper"))
            with located(place):
                limits = Limits(**sides)
        with located(place):
            count, size = elements.common_size(vars(limits)), _size_of(name, responses)
            if count not in (None, size):
                sentence = f"it has {count} entries, and {name} has {size or 'one number'}."
                raise ArrayExpectedError(sentence, [] if size else [name])
            for i, item in enumerate(elements.names_of(name, size)):
                own = limits if count is None else limits._element(i)
                if own and item in found:
                    first, second = (own, found[item]) if size is None else (found[item], own)
                    own = Limits(
                        **vars(second) | {k: v for k, v in vars(first).items() if v is not None}
                    )
                if own:
                    found[item] = own
    return found


def _size_of(name: str, responses: Sizes) -> int | None:
    array, index = elements.split(name)
    if array not in responses:
        raise ProblemError(unknown("response", name, responses))
    size = responses[array]
    if index is None:
        return size
    if size is None:
        raise ArrayExpectedError(f"{array} is one number, and has no elements.", [array])
    if index >= size:
        raise ProblemError(f"the elements of {array} are [0] to [{size - 1}].")
    return None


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
    for k, side in enumerate(sides):  # and an array by any of its elements
        if (array := elements.whole(side.name)) != side.name:
            ways.setdefault(array, []).append(k)
            ways.setdefault(response_of(array), []).append(k)
    with located("system"):
        for array, index in (elements.split(response_of(str(n))) for cut in named for n in cut):
            if (
                index is not None
                and array in ways
                and response_of(sides[ways[array][0]].name) == array
            ):
                raise ArrayExpectedError(f"{array} is one number, and has no elements.", [array])
        members = [[ways[checks.one_of("limit", name, ways)] for name in cut] for cut in named]
    if sum(math.prod(map(len, cut)) for cut in members) > _MOST_CUT_SETS:
        raise ProblemError(
            f"system: with each side of each limit apart, it has over {_MOST_CUT_SETS} cut sets. "
            "Write a two-sided limit as one response: abs(y - target)."
        )
    cut_sets = dict.fromkeys(tuple(sorted(set(one))) for cut in members for one in product(*cut))
    return given if isinstance(given, str) else named, tuple(cut_sets)
