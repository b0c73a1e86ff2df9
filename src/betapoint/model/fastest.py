"""Compiles a plain function if that can be done without changing its values, or says why not.

The tracer refuses whatever it cannot record exactly, so a trace is right by construction. The real
calls here are a second line of defence, and no proof by themselves.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from betapoint._types import Array
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.model.compiled import Compiled
from betapoint.model.functions import FunctionCall

if TYPE_CHECKING:
    from betapoint.model.partly_traced import PartlyTraced

RangeOf = Callable[[str], tuple[float, float] | None]

_AGREEMENT = 1e-10  # relative: sums in another order differ by far less, and a real fault by more
# An ill-conditioned function magnifies rounding. Moving its inputs by this share shows by how much.
_NUDGE = 1e-12


def fastest_form(
    call: FunctionCall, probes: Array, range_of: RangeOf
) -> tuple[Compiled | PartlyTraced | FunctionCall, Array]:
    """`call` has been `sized_at` the probes. Also returns its values there, a row for each output.

    `range_of` gives the least and greatest value of an input, or None if it may be anything.
    """
    # Here, as a problem of formulas should not pay for loading the tracer.
    from betapoint.compiler.tracing.trace import Signature, trace
    from betapoint.model.partly_traced import PartlyTraced

    def real(points: Any) -> Array:
        return np.array([call.at(point)[0] for point in points]).reshape(-1, len(call.outputs)).T

    centre, refusal = real(probes.T[:1].tolist()), None
    try:
        values = np.c_[centre, real(probes.T[1:].tolist())]
        if not _close(real(probes.T[:1].tolist()), centre, values):
            return replace(call, repeatable=False), values
    except Exception as error:  # it guards its own range, and must stop a run that leaves it
        values = np.repeat(centre, probes.shape[1], axis=1)
        refusal = UntraceableError(f"it raised {error!r} for some inputs")
    sizes = [size or 1 for size in call.gives.values()]
    typical = dict(zip(call.inputs, probes[:, 0].tolist(), strict=True))
    try:
        found = trace(Signature(call.function, call.pack, call.split, sizes), typical, range_of)
        form: Compiled | PartlyTraced
        if found.foreign:
            form = PartlyTraced(
                found, call.inputs, call.gives, _obstacle(call, found.foreign_cause)
            )
        else:
            form = Compiled(found.graph, found.roots, call.gives, raises=found.raises)
        if refusal or not _agrees(form.values, probes, values, lambda: real(probes.T)):
            raise refusal or UntraceableError("its compiled values differ from its own")
    except UntraceableError as error:
        return replace(call, obstacle=_obstacle(call, error)), values
    return form, values


def _obstacle(call: FunctionCall, cause: UntraceableError) -> str:
    place = cause.place or _place_of(call.function)
    return f"{cause.why}{f' ({place})' if place else ''}. {cause.advice}".rstrip()


def _place_of(function: Any) -> str:
    code = getattr(getattr(function, "func", function), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}" if code else ""


def _agrees(
    compiled: Callable[[Array], Array], probes: Array, own: Array, on_scalars: Callable[[], Array]
) -> bool:
    try:
        found = compiled(probes)
    except Exception:  # of one of SciPy's functions, on arrays
        return False
    if _close(found, own, own):
        return True
    sizes = np.where(probes, probes, np.abs(probes).max(axis=1, keepdims=True))
    nudges = _NUDGE * sizes * np.cos(np.arange(probes.size)).reshape(probes.shape)
    with np.errstate(all="ignore"):
        nearby = np.array([compiled(probes + nudges), compiled(probes - nudges)])
        moved = np.abs(nearby - found).max(axis=0)
        near = (np.isfinite(nearby) != np.isfinite(found)).any(axis=0)
        # Where rounding decides a value, a probe shows nothing. If it moves one by more than any
        # output's size at the centre, as for a singular matrix, it decides the others as well.
        wild = (moved > np.fmax.reduce(np.abs(own[:, 0]))).any(axis=0)
        excused = near | wild | (moved > np.abs(found) / 2) | (np.abs(found - own) <= moved)
    if _close(np.where(excused, own, found), own, own):
        return True
    with suppress(Exception):  # a function written for arrays may use ~ as "not"
        return _close(found, on_scalars(), own)
    return False


def _close(candidate: Array, real: Array, usual: Array) -> bool:
    finite = np.isfinite(real)
    if (np.isfinite(candidate) != finite).any():
        return False
    sizes = np.abs(usual[np.isfinite(usual)])
    typical = np.median(sizes) if sizes.size else 0.0
    allowed = _AGREEMENT * (np.abs(real) + typical)
    return bool((np.abs(candidate[finite] - real[finite]) <= allowed[finite]).all())
