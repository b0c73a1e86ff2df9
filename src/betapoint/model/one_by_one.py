"""Calls a function one point at a time, at little more than the cost of a bare loop."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterator
from itertools import repeat
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from betapoint._types import Array
from betapoint.outputs import Items, columns, flattened, is_news, learned_from
from betapoint.workers import Workers

if TYPE_CHECKING:
    from betapoint.model.functions import FunctionCall

# Seconds of calls between two looks at progress and the deadline. A look takes about 10
# microseconds, and a call that is slower than this is always followed by one.
_SLICE = 1e-3
_DOUBLE = np.dtype(float)
_FLOATS = frozenset({float, np.float64})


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
    """Floats and arrays of doubles go straight into a buffer; all else, through `call.items`."""
    count, width = arguments.shape[1], len(call.outputs)
    # An array argument is a row of a copy, which nothing else uses.
    taken = [
        arguments[at].T.copy() if isinstance(at, slice) else arguments[at].tolist()
        for at in call.places
    ]
    points = zip(*taken, strict=True) if taken else repeat((), count)
    # A list takes numbers fastest, and an array of doubles the bytes of arrays.
    values: Any = array("d") if any(call.gives.values()) else []
    function, clock, cancelled = call.function, perf_counter, workers.cancelled
    if call.keywords:
        function = _called_by_name(function, call.keywords, len(taken) - len(call.keywords))
    append, stored = values.append, _storing(call, values)
    numbers = _FLOATS if call.keys == call.outputs == (call.name,) else frozenset()
    done = 0
    while done < count:
        due = clock() + _SLICE if done else 0.0  # progress shows from the first point
        with np.errstate(all="ignore"):
            for point in points:
                try:
                    returned = function(*point)
                except Exception as error:
                    reason = call.reason(error, arguments[:, len(values) // width].tolist())
                    report_raised(call.name, reason, workers)
                    values.extend([math.nan] * width)
                else:
                    if type(returned) in numbers:
                        append(returned)
                    elif not stored(returned):
                        k = len(values) // width
                        items = call.items_at(returned, arguments[:, k])
                        if is_news(call, items):
                            seen = np.reshape(values[: k * width], (k, width)).tolist()
                            rest = _mapped(call, arguments[:, k + 1 :], workers)
                            raise learned_from(call, arguments, [*seen, items], rest, workers)
                        del values[k * width :]
                        values.extend(flattened(call.gives, items))
                if clock() > due or (cancelled and cancelled()):
                    break
        piece = np.array(values[done * width :], dtype=float).reshape(-1, width)
        done += len(piece)
        yield piece.T


def _called_by_name(
    function: Callable[..., Any], keywords: tuple[str, ...], split: int
) -> Callable[..., Any]:
    """A function of all the arguments in order. Those after the first `split` have `keywords`."""
    # Not strict, which would cost as much as a call.
    if not split:
        return lambda *point: function(**dict(zip(keywords, point)))  # noqa: B905
    return lambda *point: function(*point[:split], **dict(zip(keywords, point[split:])))  # noqa: B905


def _storing(call: FunctionCall, values: Any) -> Callable[[Any], bool]:
    """A function that appends what a call returned, if that is in a usual form and as expected.

    If it is not, it may have appended a part, though never a whole point.
    """
    names, shapes = list(call.gives), [size and (size,) for size in call.gives.values()]
    append, extend, ndarray = values.append, values.extend, np.ndarray

    def one(part: Any, shape: Any = shapes[0]) -> bool:
        kind = type(part)
        if kind is ndarray and part.shape == shape and part.dtype is _DOUBLE:
            values.frombytes(part.tobytes())
        elif kind is list and (len(part),) == shape and _FLOATS.issuperset(map(type, part)):
            values.fromlist(part)
        elif shape is None and (
            kind in _FLOATS or kind is bool or (kind is int and abs(part) < 1e300)
        ):
            append(part)
        else:
            return False
        return True

    in_order, count = call.keys == (tuple(names),), len(names)
    all_numbers = not any(shapes)

    def several(returned: Any) -> bool:
        kind = type(returned)
        if in_order and (kind is tuple or kind is list):
            if len(returned) != count:
                return False
        elif kind is dict:
            returned = list(map(returned.get, names))
        elif (
            in_order
            and kind is ndarray
            and returned.dtype is _DOUBLE
            and returned.shape == (count,)
        ):
            returned = returned.tolist()
        elif call.keys == tuple(names):
            returned = [returned] * count
        else:
            return False
        if all_numbers:
            for part in returned:
                if type(part) not in _FLOATS:
                    break
            else:
                extend(returned)
                return True
        return all(map(one, returned, shapes))

    return one if call.keys == (call.name,) else several
