"""The values that a design method may choose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from betapoint import checks
from betapoint.errors import ProblemError, located


@dataclass(frozen=True)
class Design:
    """A design variable: continuous between optional bounds, or one of `choices`.

    An analysis uses `start`, and a design method searches from it.

    >>> Design(250, choices=[250, 355]).choices
    (250.0, 355.0)
    """

    start: float
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    choices: Sequence[float] | None = None

    def __post_init__(self) -> None:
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
            keys = checks.table(f"design.{name}", design, ("start", "lower", "upper", "choices"))
            with located(f"design.{name}"):
                if "start" not in keys:
                    raise ProblemError('"start" is missing. It is the value that an analysis uses.')
                design = Design(**keys)
        found[name] = design
    return found
