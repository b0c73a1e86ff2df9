"""A function that the user asks to have called, and never traced."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from betapoint import checks
from betapoint.errors import ProblemError
from betapoint.files import PathLike
from betapoint.model.functions import EPSILON
from betapoint.solver.solver import path_of, version_of


@dataclass(frozen=True)
class BlackBox:
    """A function that is never traced, and is called one point at a time unless `vectorized`.

    Use it for a model that is costly or has side effects. Within a run no point is repeated,
    except by sampling. A point at which it raises ValueError or ArithmeticError counts as invalid.

    Parameters
    ----------
    function : callable
        Its arguments are named after the inputs and responses that it uses.
    precision : float, optional
        The relative precision of its values, which sets the steps of differences: give 1e-6 for
        one that returns six digits.
    gradient : callable, optional
        Takes the same arguments, and returns the partial derivatives in their order, a row for
        each output. It takes the place of differences, and is checked against one in each run.
    vectorized : bool, optional
        The function takes an array of points for each argument, (points, size) for an array, and
        returns its outputs likewise. A point's values must not depend on the other points.
    journal : path, optional
        An SQLite file in which each finished point is recorded at once, and never run again.
        Points are kept apart by the function's code and the plain values that it reads.
    version : str or int, optional
        Takes the place of the code in the journal, which cannot see a change in a file or in
        another module. Change it whenever the model changes.

    Examples
    --------
    >>> BlackBox(lambda load, area: load / area).function(6.0, 2.0)
    3.0
    """

    function: Callable[..., Any]
    _: KW_ONLY
    precision: float = EPSILON
    journal: PathLike | None = None
    version: str | int | None = None
    gradient: Callable[..., Any] | None = None
    vectorized: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ProblemError(f"BlackBox needs a function, got {checks.shown(self.function)}.")
        if not (self.gradient is None or callable(self.gradient)):
            raise ProblemError(f"gradient must be a function, got {checks.shown(self.gradient)}.")
        checks.flag("vectorized", self.vectorized)
        checks.fraction("precision", self.precision)
        version_of(self.version, self.journal)
        if self.journal is not None:
            vars(self).update(journal=path_of("journal", self.journal))
