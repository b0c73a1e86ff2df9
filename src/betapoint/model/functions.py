"""Responses given as Python functions, and how each is called."""

from __future__ import annotations

import inspect
import math
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Number
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import ProblemError, unknown
from betapoint.files import PathLike
from betapoint.solver import fingerprint
from betapoint.solver.ledger import Ledger, Outcome
from betapoint.solver.solver import path_of, version_of
from betapoint.workers import Workers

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

    function: Callable[..., float]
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


class Call(Protocol):
    """A part of a model that the tape cannot hold."""

    @property
    def inputs(self) -> tuple[str, ...]: ...
    @property
    def outputs(self) -> tuple[str, ...]: ...
    @property
    def mode(self) -> str: ...
    @property
    def precision(self) -> float: ...

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        """Given a row for each input, yield (outputs, points) arrays in order as they finish."""


@dataclass(frozen=True)
class FunctionCall:
    function: Callable[..., Any]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    keywords: tuple[str, ...] = field(repr=False)  # the last inputs are passed under these names
    mode: str = "scalar"
    precision: float = EPSILON
    repeatable: bool = True  # as far as is known, a point always gives the same value
    journal: Path | None = None
    version: str | None = None

    def __call__(self, *values: Any) -> Any:
        split = len(values) - len(self.keywords)
        named = dict(zip(self.keywords, values[split:], strict=True))
        with np.errstate(all="ignore"):
            return self.function(*values[:split], **named)

    def at(self, values: Sequence[float]) -> tuple[float, str]:
        """The value at one point, and the reason if the function had none."""
        try:
            value = self(*values)
        except (ValueError, ArithmeticError) as error:
            return math.nan, f"{error!r} at {self._point(values)}"
        except Exception as error:
            error.add_note(f"raised by responses.{self.outputs[0]} at {self._point(values)}")
            raise
        if isinstance(value, float):
            value = float(value)
        else:
            array = _as_array(value)
            if array.size != 1 or array.dtype.kind not in "fiubc":
                raise ProblemError(
                    f"responses.{self.outputs[0]}: the function must return one number, "
                    f"got {checks.shown(value)} at {self._point(values)}."
                )
            value = complex(array.item())
            value = math.nan if value.imag else value.real
        return value, ""

    def _point(self, values: Sequence[float]) -> str:
        shown = [f"{name}={value:.10g}" for name, value in zip(self.inputs, values, strict=True)]
        return ", ".join(shown[:12]) + ", ..." * (len(shown) > 12)

    def at_once(self, arguments: Array) -> Array | None:
        """The values at all points from one call with arrays, if the function can do that."""
        try:
            values = _as_array(self(*arguments.copy()))
        except Exception:  # single points will show whether it is a real fault
            return None
        fits = values.shape == arguments.shape[1:] and values.dtype.kind in "fiub"
        return values.astype(float) if fits else None

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        if not self.repeatable:
            workers.report(
                f"unrepeatable {self.outputs[0]}",
                f"The function for {self.outputs[0]} gave two values at one point. Only plain "
                "sampling can be trusted with it, and no seed repeats the answer. Make its "
                "randomness a variable.",
            )
        if self.mode == "vectorized":
            # Enough pieces for a few workers; few enough that each call is worth making.
            pieces = np.array_split(arguments, -(-arguments.shape[1] // 4096), axis=1)
            for piece, values in zip(pieces, workers.map(self.at_once, pieces), strict=True):
                yield from self._singly(piece, workers) if values is None else [values[None]]
        elif self.journal:
            ledger = workers.lasting(self.outputs, lambda: self._ledger(workers))
            yield from ledger.evaluate(arguments)
        else:
            yield from self._singly(arguments, workers)

    def _ledger(self, workers: Workers) -> Ledger:
        assert self.journal
        ledger = Ledger(self._outcome, self.outputs, workers)
        code = fingerprint.of_function(self.function) if self.version is None else None
        ledger.open(self.journal, {"inputs": self.inputs, "code": code, "version": self.version})
        return ledger

    def _outcome(self, numbered: tuple[int, Sequence[float]]) -> Outcome:
        value, reason = self.at(numbered[1])
        return [value], reason

    def _singly(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        for value, reason in workers.map(self.at, arguments.T.tolist()):
            if reason:
                name = self.outputs[0]
                workers.report(f"raised {name}", f"The function for {name} raised {reason}.")
            yield np.array([[value]])


def _as_array(value: object) -> Array:
    try:
        if isinstance(value, Number):  # NumPy would keep a Fraction or a Decimal as an object
            return np.asarray(complex(value))  # type: ignore[call-overload]
        if isinstance(value, np.ma.MaskedArray):
            return np.where(value.mask, np.nan, np.asarray(value))
        return np.asarray(value)
    except OverflowError:
        return np.asarray(math.inf)
    except ValueError:  # ragged
        return np.empty(0)


def function_call(
    name: str, given: Callable[..., Any] | BlackBox, known: Collection[str], plain: Sequence[str]
) -> FunctionCall:
    """Match a function's arguments to `known` names. `**rest` takes the other `plain` ones."""
    function = given.function if isinstance(given, BlackBox) else given
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise ProblemError(
            "the function's arguments cannot be read. Wrap it: lambda a, b: f(a, b)."
        ) from None
    # Python stores an argument's name in this normal form.
    spelled = {unicodedata.normalize("NFKC", item): item for item in known if not item.isascii()}
    inputs: list[str] = []
    keywords: list[str] = []
    in_order = True
    for parameter in parameters:
        item = spelled.get(parameter.name, parameter.name)
        if parameter.kind is parameter.VAR_KEYWORD:
            taken = set(inputs)
            rest = [other for other in plain if other not in taken]
            inputs += rest
            keywords += rest
        elif parameter.kind is parameter.VAR_POSITIONAL:
            in_order = False
        elif item in known:
            inputs.append(item)
            if not in_order or parameter.kind is parameter.KEYWORD_ONLY:
                keywords.append(parameter.name)
        elif parameter.default is parameter.empty:
            raise ProblemError(f"the function takes an {unknown('name', item, known)}")
        else:
            in_order = False
    if not inputs and any(p.kind is p.VAR_POSITIONAL for p in parameters):
        raise ProblemError("name the function's arguments after its inputs, or take **inputs.")
    call = FunctionCall(function, (name,), tuple(inputs), tuple(keywords))
    if isinstance(given, BlackBox):
        journal = Path(given.journal) if given.journal else None
        call = replace(call, journal=journal, version=version_of(given.version, journal))
        return replace(call, mode="black_box", precision=given.precision)
    return call
