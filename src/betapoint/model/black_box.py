"""A function that the user asks to have called, and never traced."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError
from betapoint.files import PathLike
from betapoint.solver.solver import path_of, version_of

EPSILON = sys.float_info.epsilon


@dataclass(frozen=True)
class BlackBox:
    """A function that is never traced, and is called with floats, one point at a time.

    Use it for a model that is costly or has side effects. Within a run no point is repeated,
    except by sampling. Derivatives are taken by differences, with steps that suit `precision`,
    the relative precision of the function's values: give 1e-6 for one that returns six digits.
    A point at which it raises ValueError or ArithmeticError counts as invalid.

    With `journal`, the path of an SQLite file, each finished point is recorded at once and never
    run again. Points are kept apart by the function's code and the plain values that it reads.
    A change in a file or in another module cannot be seen: give a `version`, which then takes the
    place of the code, and change it whenever the model changes.

    >>> BlackBox(lambda load, area: load / area).function(6.0, 2.0)
    3.0
    """

    function: Callable[..., Any]
    _: KW_ONLY
    precision: float = EPSILON
    journal: PathLike | None = None
    version: str | int | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ProblemError(f"BlackBox needs a function, got {checks.shown(self.function)}.")
        checks.fraction("precision", self.precision)
        version_of(self.version, self.journal)
        if self.journal is not None:
            vars(self).update(journal=path_of("journal", self.journal))
