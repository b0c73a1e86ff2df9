"""Calls a function one point at a time, at little more than the cost of a bare loop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from betapoint._core.calling import Loop
from betapoint._types import Array
from betapoint.outputs import Items, columns, flattened, is_news, learned_from
from betapoint.workers import Workers

if TYPE_CHECKING:
    from betapoint.model.functions import FunctionCall

# Seconds of calls between two looks at progress and the deadline. A look takes about 10
# microseconds, and a call that is slower than this is always followed by one.
_SLICE = 1e-3


def one_by_one(call: FunctionCall, arguments: Array, workers: Workers) -> Iterator[Array]:
    """As `Call.evaluate`."""
    if workers.serial:
        return _in_a_loop(call, arguments, workers)
    return columns(call, arguments, _mapped(call, arguments, workers), workers)


def report_raised(name: str, reason: str, workers: Workers) -> None:
    if reason:
        workers.report(f"raised {name}", f"The function for {name} raised {reason}.")


def _mapped(call: FunctionCall, arguments: Array, workers: Workers) -> Iterator[Items]:
    for items, reason in workers.map(call.outcome, arguments.T.tolist()):
        report_raised(call.name, reason, workers)
        yield items


def _in_a_loop(call: FunctionCall, arguments: Array, workers: Workers) -> Iterator[Array]:
    """The kernel stores floats and arrays of doubles itself. All else goes through `call.items`."""
    values, names = np.empty((arguments.shape[1], len(call.outputs))), tuple(call.gives)
    in_order, shared = call.keys == (names,), call.keys == names
    loop = Loop(call.function, call.takes, call.keywords, call.gives, in_order, shared)

    def raised(k: int, error: Exception) -> None:
        report_raised(call.name, call.reason(error, arguments[:, k].tolist()), workers)
        values[k] = math.nan

    def unusual(k: int, returned: Any) -> None:
        items = call.items_at(returned, arguments[:, k])
        if is_news(call, items):
            rest = _mapped(call, arguments[:, k + 1 :], workers)
            raise learned_from(call, arguments, [*values[:k].tolist(), items], rest, workers)
        values[k] = flattened(call.gives, items)

    done = 0
    while done < len(values):
        start, seconds = done, _SLICE if done else 0.0  # progress shows from the first point
        with np.errstate(all="ignore"):
            done = loop.run(arguments, values, start, seconds, workers.cancelled, raised, unusual)
        yield values[start:done].T
