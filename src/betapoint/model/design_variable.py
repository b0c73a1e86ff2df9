"""The values that a design method may choose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from betapoint import checks, elements
from betapoint.errors import ProblemError, located


@dataclass(frozen=True)
class Design:
    """A design variable: continuous between optional bounds, or one of `choices`.

    An analysis uses `start`, and a design method searches from it.

    Parameters
    ----------
    start, lower, upper : float or sequence of float
        A sequence makes an array of design variables, and has an entry for each element.
    choices : sequence of float, optional
        In place of bounds. Each element of an array has the same choices.
    size : int, optional
        Makes an array of this many design variables.

    Examples
    --------
    >>> Design(250, choices=[250, 355]).choices
    (250.0, 355.0)
    """

    # Those of a Problem are elements, which hold numbers.
    start: float | Any
    lower: float | Any | None = None
    upper: float | Any | None = None
    _: KW_ONLY
    choices: Sequence[float] | None = None
    size: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        given = {key: getattr(self, key) for key in ("start", "lower", "upper")}
        lists = {key: elements.listed(key, v) for key, v in given.items() if checks.is_many(v)}
        vars(self).update(lists, size=elements.common_size(lists, self.size))
        if not lists:
            self._check()
            return
        for i in range(self.size or 0):
            with located(f"element {i}"):
                if self._element(i).size is not None:
                    raise ProblemError("an array has one dimension, so its entries are not lists.")

    def _element(self, index: int) -> Design:
        given = {"start": self.start, "lower": self.lower, "upper": self.upper}
        return Design(**elements.picked(given, index), choices=self.choices)

    def _check(self) -> None:
        object.__setattr__(self, "start", checks.number("start", self.start))
        for side in ("lower", "upper"):
            if getattr(self, side) is not None:
                object.__setattr__(self, side, checks.number(side, getattr(self, side)))
        if self.choices is not None:
            listed = checks.sequence("choices", self.choices)
            choices = tuple(dict.fromkeys(checks.number("a choice", item) for item in listed))
            object.__setattr__(self, "choices", choices)
            if self.lower is not None or self.upper is not None:
                raise ProblemError("give choices or bounds, not both.")
            if self.start not in choices:
                raise ProblemError(f"start must be one of {list(choices)}, got {self.start:g}.")
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ProblemError(
                f"lower must not exceed upper, got {self.lower:g} and {self.upper:g}."
            )
        if self.lower is not None and self.start < self.lower:
            raise ProblemError(
                f"start must be at least lower = {self.lower:g}, got {self.start:g}."
            )
        if self.upper is not None and self.start > self.upper:
            raise ProblemError(f"start must be at most upper = {self.upper:g}, got {self.start:g}.")

    @property
    def _range(self) -> tuple[float, float] | None:
        """Its least and greatest value, if it has both."""
        if self.choices:
            return min(self.choices), max(self.choices)
        return None if self.lower is None or self.upper is None else (self.lower, self.upper)


def read_design(given: object) -> dict[str, Design]:
    found = {}
    for name, design in checks.table("design", given).items():
        if not isinstance(design, Design):
            keys = checks.table(f"design.{name}", design, [f.name for f in fields(Design)])
            with located(f"design.{name}"):
                if "start" not in keys:
                    raise ProblemError('"start" is missing. It is the value that an analysis uses.')
                design = Design(**keys)
        for i, item in enumerate(elements.names_of(name, design.size)):
            found[item] = design if design.size is None else design._element(i)
    return found
