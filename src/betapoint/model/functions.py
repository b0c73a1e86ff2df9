"""A response that is a Python function: its arguments, what it returns, and how it is called."""

from __future__ import annotations

import inspect
import math
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Number
from typing import Any

import numpy as np

from betapoint import checks, elements
from betapoint._types import Array
from betapoint.elements import ArrayExpectedError, Sizes
from betapoint.errors import ProblemError, listing, unknown
from betapoint.model.one_by_one import one_by_one
from betapoint.outputs import Coarse, Items, flattened, sizes_in
from betapoint.solver.ledger import Outcome
from betapoint.workers import Workers

EPSILON = sys.float_info.epsilon
Key = str | tuple[str, ...]  # of `responses`: the name of what a function returns, or of its parts

_fresh = partial(np.array, dtype=float)


def names_in(keys: Sequence[Key]) -> list[str]:
    return [name for key in keys for name in (key if isinstance(key, tuple) else [key])]


@dataclass(frozen=True)
class FunctionCall:
    """`takes` and `gives` have whole names, and `inputs` and `outputs` their elements."""

    function: Callable[..., Any]
    keys: tuple[Key, ...]  # all that the function was given under
    takes: Sizes
    gives: Sizes
    keywords: tuple[str, ...] = field(repr=False)  # the last arguments are passed under these names
    sized: bool = False
    mode: str = "scalar"
    precision: float = EPSILON
    repeatable: bool = True  # as far as is known, a point always gives the same value
    obstacle: str = ""  # why it is not compiled, where, and what to change

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return elements.flat(self.takes)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return elements.flat(self.gives)

    @cached_property
    def name(self) -> str:
        """For messages."""
        return next(iter(self.gives))

    @cached_property
    def places(self) -> list[int | slice]:
        """Where each argument lies among the inputs."""
        places: list[int | slice] = []
        start = 0
        for size in self.takes.values():
            places.append(start if size is None else slice(start, start + size))
            start += size or 1
        return places

    @cached_property
    def of_numbers(self) -> bool:
        """It takes no array, and has one name for what it returns.

        An array of one that it returns, as from a root finder, is then a number.
        """
        return not any(self.takes.values()) and all(isinstance(key, str) for key in self.keys)

    def pack(
        self, values: Any, array: Callable[[Any], Any] = _fresh
    ) -> tuple[list[Any], dict[str, Any]]:
        """The arguments, from a value for each input. `array` makes one from a slice of those."""
        taken = [array(values[at]) if type(at) is slice else values[at] for at in self.places]
        split = len(taken) - len(self.keywords)
        return taken[:split], dict(zip(self.keywords, taken[split:], strict=True))

    def __call__(self, values: Any, array: Callable[[Any], Any] = _fresh) -> Any:
        """What the function returns, given a value for each input."""
        args, kwargs = self.pack(values, array)
        with np.errstate(all="ignore"):
            return self.function(*args, **kwargs)

    def split(self, returned: Any) -> list[Any]:
        """One item for each name in `gives`, as the function returned it."""
        if isinstance(returned, Mapping):
            for name in self.gives:
                if name not in returned:
                    raise ProblemError(
                        f'responses.{name}: the function returned a dict without "{name}", only '
                        f"with {listing(returned) or 'nothing'}."
                    )
            return [returned[name] for name in self.gives]
        items = []
        for key in self.keys:
            if isinstance(key, str):
                items.append(returned)
            elif isinstance(returned, float) and not math.isfinite(returned):
                items += [returned] * len(key)
            elif checks.is_many(returned) and len(returned) == len(key):
                items += [returned[k] for k in range(len(key))]
            else:
                raise ProblemError(
                    f"responses.{key[0]}: the function must return a value for each of "
                    f"{listing(key)}, in order or as a dict, got {checks.shown(returned)}."
                )
        return items

    def items(self, returned: Any) -> Items:
        """What the function returned at one point, as floats and lists of floats."""
        given = self.split(returned)
        parts = [value if isinstance(value, float) else as_array(value) for value in given]
        items = list(map(self._item, self.gives, given, parts))
        if (precision := max(map(precision_of, parts))) > EPSILON:
            items = Coarse(items)
            items.precision = precision
        return items

    def _item(self, name: str, value: Any, array: float | Array) -> float | list[float]:
        if isinstance(array, float):
            return float(array)
        single = array.ndim == 0 or (array.size == 1 and self.of_numbers)
        several = isinstance(value, tuple) and name in self.keys and not single
        if (
            several
            or array.dtype.kind not in "fiubc"
            or not (single or array.shape == (array.size or -1,))
        ):
            shape = f"the shape {array.shape}" if array.ndim > 1 else checks.shown(value)
            hint = ' For several outputs, give it under a tuple of names: ("a", "b").' * several
            raise ProblemError(
                f"responses.{name}: the function must return one number, or a 1-D array or list of "
                f"them, got {shape}.{hint}"
            )
        if array.dtype.kind == "c":
            array = np.where(array.imag, np.nan, array.real)
        return float(array.item()) if single else array.astype(float).tolist()

    def outcome(self, values: Sequence[float]) -> Outcome:
        """The items at one point, and the reason if the function had none."""
        try:
            returned = self(values)
        except Exception as error:
            return [math.nan] * len(self.gives), self.reason(error, values)
        return self.items_at(returned, values), ""

    def items_at(self, returned: Any, values: Sequence[float] | Array) -> Items:
        """As `items`, with the point in any error."""
        try:
            return self.items(returned)
        except ProblemError as error:
            raise ProblemError(f"{error} That was at {self.point(values)}.") from None

    def reason(self, error: Exception, values: Sequence[float]) -> str:
        """Why a point is invalid. Any other error is a fault, and is raised again."""
        if not isinstance(error, ValueError | ArithmeticError):
            error.add_note(f"raised by responses.{self.name} at {self.point(values)}")
            raise error
        return f"{error!r} at {self.point(values)}"

    def at(self, values: Sequence[float]) -> tuple[list[float], str]:
        """A value for each output at one point, and the reason if the function had none."""
        items, reason = self.outcome(values)
        return flattened(self.gives, items), reason

    def point(self, values: Sequence[float] | Array) -> str:
        shown = [
            f"{name}={value:.10g}" for name, value in zip(self.inputs[:12], values, strict=False)
        ]
        return ", ".join(shown) + ", ..." * (len(values) > 12)

    def sized_at(self, probes: Array) -> FunctionCall:
        """With the sizes of its outputs, each from the first of these points where it has one."""
        found: dict[str, int | None] = {}
        precision = self.precision
        for k, point in enumerate(probes.T.tolist()):
            try:
                items = self.outcome(point)[0]
            except ProblemError:
                raise
            except Exception as error:
                if k:  # it guards its own range
                    continue
                given = "floats and arrays" if any(self.takes.values()) else "floats"
                raise ArrayExpectedError(
                    f"responses.{self.name}: the function raised {error!r} when called with "
                    f"{given}.",
                    self.takes,
                ) from error
            for (name, size), item in zip(sizes_in(self.gives, items).items(), items, strict=True):
                if size or np.isfinite(item):
                    found.setdefault(name, size)
            precision = max(precision, getattr(items, "precision", 0.0))
            if len(found) == len(self.gives):
                break
        gives = {name: found.get(name) for name in self.gives}
        return replace(self, gives=gives, sized=len(found) == len(gives), precision=precision)

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        if not self.repeatable:
            workers.report(
                f"unrepeatable {self.name}",
                f"The function for {self.name} gave two values at one point. Only plain "
                "sampling can be trusted with it, and no seed repeats the answer. Make its "
                "randomness a variable.",
            )
        yield from one_by_one(self, arguments, workers)


def precision_of(values: float | Array) -> float:
    """That of their type, relative to their size."""
    inexact = isinstance(values, np.ndarray) and values.dtype.kind in "fc"
    return float(np.finfo(np.asarray(values).dtype).eps) if inexact else EPSILON


def as_array(value: Any) -> Array:
    try:
        if hasattr(value, "detach"):  # a tensor of PyTorch, which may be on another device
            return np.asarray(value.detach().cpu())
        if isinstance(value, Number) and not isinstance(
            value, np.generic
        ):  # NumPy would keep a Fraction or a Decimal as an object
            number = complex(value)  # type: ignore[call-overload]
            return np.asarray(number if number.imag else number.real)
        if isinstance(value, np.ma.MaskedArray):
            return np.where(value.mask, np.nan, np.asarray(value))
        return np.asarray(value)
    except OverflowError:
        return np.asarray(math.inf)
    except ValueError:  # ragged
        return np.empty(0)


def function_call(
    keys: Sequence[Key], function: Callable[..., Any], known: Sizes, plain: Collection[str]
) -> FunctionCall:
    """Match a function's arguments to `known` names. `**rest` takes the other `plain` ones."""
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
    takes, gives = {name: known[name] for name in inputs}, dict.fromkeys(names_in(keys))
    return FunctionCall(function, tuple(keys), takes, gives, tuple(keywords))
