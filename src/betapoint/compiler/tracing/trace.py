"""Traces one call of a function."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from betapoint.compiler.graph import Graph
from betapoint.compiler.tracing import guards, merging, recorder
from betapoint.compiler.tracing.arrays import lift, root_of
from betapoint.compiler.tracing.bytecode import NEWEST
from betapoint.compiler.tracing.calls import NO_KEYWORDS
from betapoint.compiler.tracing.complex_numbers import is_complex, parts
from betapoint.compiler.tracing.errors import FOREIGN, RaisedError, UntraceableError
from betapoint.compiler.tracing.frames import Outcomes
from betapoint.compiler.tracing.heap import Heap
from betapoint.compiler.tracing.machine import Machine
from betapoint.compiler.tracing.origins import Origins
from betapoint.compiler.tracing.recorder import Foreign, RangeOf, Recorder
from betapoint.compiler.tracing.rules import methods, prelude, registry
from betapoint.compiler.tracing.rules.registry import with_heap
from betapoint.compiler.tracing.symbols import FLOAT, Symbol, node_of, operation
from betapoint.compiler.tracing.values import Call


class Signature(NamedTuple):
    """How a function is called, and what it returns."""

    function: Callable[..., Any]
    # From a value for each input, and a maker of arrays, to the arguments and keywords.
    pack: Callable[[list[Any], Callable[[Any], Any]], tuple[list[Any], dict[str, Any]]]
    split: Callable[[Any], Sequence[Any]]  # from what it returns, to an item for each size
    sizes: Sequence[int]


class Trace(NamedTuple):
    graph: Graph
    roots: list[int]
    raises: tuple[str, ...]  # what the function may raise, and where
    foreign: list[Foreign]
    foreign_place: str

    @property
    def foreign_cause(self) -> UntraceableError:
        name = self.foreign[0].name
        return UntraceableError(
            f"it calls {name}, which the tape lacks", FOREIGN, self.foreign_place
        )


def trace(signature: Signature, typical: Mapping[str, float], range_of: RangeOf) -> Trace:
    """Raises UntraceableError. `typical` has each input, in order; `Recorder` explains both."""
    if sys.version_info[:2] > NEWEST:
        raise UntraceableError("this Python is newer than the tracer", "Upgrade betapoint.")
    registry.find_imported()
    active = Recorder(typical, range_of)
    token = recorder.start(active)
    try:
        with np.errstate(all="ignore"):
            return _trace(signature, [Symbol(active.input(name), FLOAT) for name in typical])
    except RecursionError:
        raise UntraceableError(
            "it calls itself too deeply, or until a value says stop", "Write it as a `for` loop."
        ) from None
    except RaisedError as raised:
        raise UntraceableError(f"it raises {raised.exception!r}") from None
    except UntraceableError:
        raise
    except Exception as error:  # whatever it was, the function can still be called
        raise UntraceableError(f"the tracer could not follow it ({error!r})") from error
    finally:
        recorder.stop(token)


def _trace(signature: Signature, inputs: list[Symbol]) -> Trace:
    active = recorder.recorder()
    machine = Machine(Heap(Origins(signature.function)))
    steps = partial(_call, signature, inputs), partial(_outputs, signature), _leaks, _same
    found = machine.call(prelude.repeatedly, steps, NO_KEYWORDS)
    if type(found) is Outcomes:
        if not found:
            raise UntraceableError("it raises an exception whatever its inputs are")
        # Only the outputs matter now, so ways that differ in other things can be joined too.
        _, world, outputs = found[0]
        for _, other, values in found[1:]:
            world, choose = merging.chooser(world, other)
            outputs = tuple(map(choose, outputs, values))
        found = outputs
    graph = active.graph
    roots, local = guards.guarded([node_of(value) for value in found], machine.raises)
    foreign = list(active.foreign.values())
    if local:
        graph, roots = guards.with_local_guards(graph, roots, local)
    raises = {
        f"{f'raised {hazard.exception!r}' if hazard.exception else 'had no real value'} ({place})"
        for hazard, _, place in machine.raises
    }
    return Trace(graph, roots, tuple(sorted(raises)), foreign, active.foreign_place)


@with_heap()
def _call(heap: Heap, signature: Signature, inputs: list[Symbol]) -> Call:
    def array(items: Any) -> Any:
        found = lift(items)
        heap.adopt(root_of(found))
        return found

    return Call(signature.function, *signature.pack(inputs, array))


@with_heap()
def _outputs(heap: Heap, signature: Signature, returned: Any) -> tuple[Any, ...]:
    returned = methods.viewed(heap, returned)
    if isinstance(returned, Mapping):
        returned = {key: methods.viewed(heap, item) for key, item in returned.items()}
    outputs: list[Any] = []
    try:
        for item, size in zip(signature.split(returned), signature.sizes, strict=True):
            lost = isinstance(item, float) and not math.isfinite(item)
            outputs += list(lift([item] * size if lost else item).reshape(size))
    except (ValueError, UntraceableError) as error:
        raise UntraceableError(
            "a branch returns something of another kind or shape",
            "Raise ValueError where it has no value.",
        ) from error
    return tuple(operation("unless", *parts(y)) if is_complex(y) else parts(y)[0] for y in outputs)


@with_heap()
def _leaks(heap: Heap) -> bool:
    return heap.leaks


@with_heap()
def _same(heap: Heap, first: Sequence[Any], second: Sequence[Any]) -> None:
    if list(map(node_of, first)) != list(map(node_of, second)):
        raise UntraceableError(
            "its value may depend on earlier calls, or on chance",
            "Keep no state between calls, and make randomness a variable.",
        )
