"""Responses given as C functions: a scipy.LowLevelCallable, a Numba cfunc or a ctypes function."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

from betapoint._core.evaluator import Evaluator
from betapoint._core.native import MOST_SCALARS, Chain, Function
from betapoint._types import Array
from betapoint.elements import Sizes, expanded
from betapoint.errors import ProblemError
from betapoint.model.called import CalledEvaluator, Stage
from betapoint.model.functions import EPSILON, function_call
from betapoint.workers import Workers

_FORMS = {"double (int, double *)": "array", "double (int, double *, void *)": "array and data"}


@dataclass(frozen=True)
class NativeCall:
    function: Function
    source: object  # keeps the machine code and its data alive
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    mode: str = "native"
    precision: float = EPSILON
    sized: bool = True

    @property
    def gives(self) -> Sizes:
        return dict.fromkeys(self.outputs)

    def evaluate(self, arguments: Array, workers: Workers) -> Iterator[Array]:
        yield self.function(arguments)[None]


class NativeEvaluator(CalledEvaluator, Chain):
    """For a model without states whose calls are all C functions. It remembers only one point."""

    _bulk_tiles = 1

    def __init__(self, stages: Sequence[Stage], *others: Any) -> None:
        super().__init__(stages, *others)
        functions = [cast(NativeCall, stage.call).function for stage in stages]
        tapes = [*(tape for tape, _ in self._stages), self._last]
        self._join(tapes, functions, self._values, self._used)

    def values(self, x: Array) -> Array:
        return Evaluator.values(self, x)


def _call(pointer: Any, given: object, form: str, inputs: tuple[str, ...], name: str) -> NativeCall:
    # A LowLevelCallable is a tuple that starts with its capsule, and hides that from indexing.
    function = Function(tuple.__getitem__(pointer, 0), form)
    return NativeCall(function, (pointer, given), inputs, (name,))


def is_native(given: object) -> bool:
    ctypes = sys.modules.get("ctypes")
    by_ctypes = ctypes is not None and isinstance(given, ctypes._CFuncPtr)
    return by_ctypes or type(given).__name__ in ("LowLevelCallable", "CFunc")


def native_call(name: str, given: Any, known: Sizes, plain: Collection[str]) -> NativeCall:
    """An array holds all the `plain` inputs in order. So do single values, unless Numba has their
    names."""
    from scipy import LowLevelCallable

    try:
        pointer: Any = LowLevelCallable(getattr(given, "ctypes", given))
    except (TypeError, ValueError, AttributeError):
        raise ProblemError("set the C function's argtypes and restype first.") from None
    signature = pointer.signature.replace("const ", "")
    inputs = tuple(expanded(plain, known))
    if signature in _FORMS:
        return _call(pointer, given, _FORMS[signature], inputs, name)
    count = signature.count(",") + 1
    if signature != f"double ({', '.join(['double'] * count)})" or count > MOST_SCALARS:
        raise ProblemError(
            f"a C function must be {' or '.join(_FORMS)}, or take up to {MOST_SCALARS} doubles "
            f'and return one; got "{signature}".'
        )
    if hasattr(given, "__wrapped__"):
        inputs = function_call([name], given.__wrapped__, known, plain).inputs
    if len(inputs) != count:
        raise ProblemError(f"the C function takes {count} values, but has {len(inputs)} inputs.")
    return _call(pointer, given, "values", inputs, name)
