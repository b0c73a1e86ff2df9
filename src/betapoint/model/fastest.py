"""Whether a function can be traced, or called on arrays, without changing its values."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from betapoint._types import Array
from betapoint.model.compiled import Compiled
from betapoint.model.functions import FunctionCall
from betapoint.model.tracing import trace


def fastest_form(call: FunctionCall, probes: Array) -> tuple[Compiled | FunctionCall, Array]:
    """The trace, else the call on arrays, if it agrees with real calls at `probes`.

    `call` has been `sized_at` them. Also returns its values there, a row for each output.
    """

    def real(points: Any) -> Array:
        return np.array([call.at(point)[0] for point in points]).reshape(-1, len(call.outputs)).T

    centre = real(probes.T[:1].tolist())
    try:
        values = np.c_[centre, real(probes.T[1:].tolist())]
    except Exception:  # it guards its own range, which a trace would not do
        return call, np.repeat(centre, probes.shape[1], axis=1)

    if not _close(real(probes.T[:1].tolist()), centre, values):
        return replace(call, repeatable=False), values
    if not call.of_numbers or any(call.gives.values()) or len(call.outputs) > 1:
        return call, values

    def agrees(candidate: Array | None) -> bool:
        # NumPy's scalars differ from floats in what ~ and + do to comparisons.
        if candidate is None:
            return False
        with suppress(Exception):
            return _close(candidate, values, values) or _close(candidate, real(probes.T), values)
        return False

    returned = []

    def watched(*symbols: Any) -> Any:
        returned.append(call(symbols))
        return returned[0]

    expression = trace(watched, call.inputs)
    if expression is None and returned:  # it caught an exception, as it might with arrays too
        return call, values
    if expression is not None and agrees(expression.evaluate(probes)[None]):
        return Compiled(expression.graph, [expression.root], call.gives), values
    if agrees(call.at_once(probes)):
        return replace(call, mode="vectorized"), values
    return call, values


def _close(candidate: Array, real: Array, usual: Array) -> bool:
    finite = np.isfinite(real)
    if (np.isfinite(candidate) != finite).any():
        return False
    size, usual = np.abs(real[finite]), usual[np.isfinite(usual)]
    typical = np.median(np.abs(usual)) if usual.size else 0.0
    return bool((np.abs(candidate[finite] - real[finite]) <= 1e-10 * (size + typical)).all())
