"""Reads a problem's responses into parts, each after those that it uses, and finds their sizes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from betapoint import checks, elements
from betapoint._types import Array
from betapoint.compiler.formula import mentioned, read_formula
from betapoint.elements import ArrayExpectedError, Sizes, whole
from betapoint.errors import ProblemError, located, unknown
from betapoint.model.black_box import BlackBox
from betapoint.model.box_call import box_call
from betapoint.model.compiled import Compiled
from betapoint.model.fastest import RangeOf, fastest_form
from betapoint.model.fitted import Fitted
from betapoint.model.functions import FunctionCall, Key, function_call, names_in
from betapoint.model.native import is_native, native_call
from betapoint.outputs import Call, OutputsLearned
from betapoint.solver.call import SolverCall, solver_call, wanted_by
from betapoint.solver.solver import Solver
from betapoint.workers import Unattended


@dataclass(frozen=True, eq=False)
class Outputs:
    """In `Problem.responses`, it stands under each number of a `source` that gives several."""

    source: Any
    keys: tuple[Key, ...]
    gives: Sizes | None = field(repr=False)  # None until the source has been called


Response = str | Callable[..., Any] | BlackBox | Solver | Fitted | Outputs | Compiled


class Part(NamedTuple):
    form: Compiled | Call
    names: list[str]  # the outputs that are responses; others have been replaced, as by surrogates


@dataclass(eq=False)
class _Definition:
    """One formula, function or program, however many responses it gives."""

    source: Any
    keys: list[Key]
    gives: Sizes | None = None
    names: list[str] = field(default_factory=list)  # whole or elements, as they were given
    needs: list[_Definition] = field(default_factory=list)
    call: Call | None = None


class Definitions:
    """`inputs` has all the names but the responses'. `probes` gives typical values of those."""

    def __init__(
        self,
        given: Mapping[Key, Any],
        inputs: Sizes,
        probes: Callable[[], dict[str, Array]],
        range_of: RangeOf,
    ) -> None:
        self._plain, self._probes, self._range_of = inputs, probes, range_of
        self._homes = _homes(given)
        self.sizes = {**elements.sizes_of("responses", self._homes), **inputs}
        self.knots: list[tuple[str, list[str]]] = []  # of each look-up, with its response
        self._under = elements.grouped(name for name in self._homes if whole(name) not in inputs)
        self._parts: dict[_Definition, Part] = {}
        self._unprobed: list[Part] = []
        definitions = list(dict.fromkeys(self._homes[n] for v in self._under.values() for n in v))
        for definition in definitions:
            definition.needs = self._defining(self._needs(definition))
        for definition in _in_order(definitions, self.sizes):
            try:
                self._parts[definition] = self._part(definition)
            except ArrayExpectedError as error:
                self.ask(error)
                raise
        self.parts = list(self._parts.values())
        self.responses = self._by_element()

    def _defining(self, names: Iterable[str]) -> list[_Definition]:
        found: dict[_Definition, None] = {}
        for name in names:
            if group := self._under.get(whole(name)):  # for an element, only its own if it has one
                for item in [name] if name in self._homes else group:
                    found[self._homes[item]] = None
        return list(found)

    def _needs(self, definition: _Definition) -> Iterable[str]:
        source, name = definition.source, definition.names[0]
        if isinstance(source, Solver):
            return wanted_by(source)
        with located(f"responses.{name}"):
            if isinstance(source, str):
                # Reading a long formula twice takes longer than looking for a few names in it.
                few = len(self._under) <= 20
                return (
                    () if few and not any(n in source for n in self._under) else mentioned(source)
                )
            if isinstance(source, Fitted | Compiled):
                return source.box if isinstance(source, Fitted) else source.inputs
            if is_native(source):
                return native_call(name, source, self.sizes, self._plain).inputs
            if isinstance(source, BlackBox) or callable(source):
                function = source.function if isinstance(source, BlackBox) else source
                call = function_call(definition.keys, function, self.sizes, self._plain)
                definition.call = box_call(call, source) if isinstance(source, BlackBox) else call
                return call.takes
            raise ProblemError(
                f"a response is a formula in quotes or a function, got {checks.shown(source)}."
            )

    def _part(self, definition: _Definition) -> Part:
        form, values = self._form(definition), None
        if isinstance(form, FunctionCall) and form.mode == "scalar":
            arguments = self._arguments(form, self._probed())
            form, values = fastest_form(form.sized_at(arguments), arguments, self._range_of)
        names, outputs = [], set(form.outputs)
        for name in definition.names:
            size = form.gives.get(name)
            if name[-1] != "]":
                self.sizes[name] = size
            if (size and name[-1] == "]") or not (size or name in outputs):
                raise ProblemError(f"responses.{name}: its definition has another size.")
            names += elements.names_of(name, size)
        part = Part(form, names)
        if values is None:
            self._unprobed.append(part)
        else:
            self._values.update(_own_rows(part, values))
        return part

    def _form(self, definition: _Definition) -> Compiled | Call:
        source, name = definition.source, definition.names[0]
        known: dict[str, Any] = (
            {"gives": definition.gives, "sized": True} if definition.gives else {}
        )
        if isinstance(source, Solver):
            return replace(solver_call(source, self.sizes, self._plain), **known)
        if isinstance(call := definition.call, FunctionCall):
            return replace(call, takes={item: self.sizes[item] for item in call.takes}, **known)
        with located(f"responses.{whole(name) if definition.gives else name}"):
            if isinstance(source, str):
                formula = read_formula(source, self.sizes)
                self.knots += [(whole(name), knots) for knots in formula.knots]
                gives = {names_in(definition.keys)[0]: formula.size}
                return Compiled(formula.graph, formula.roots, gives, "formula")
            if is_native(source):
                return native_call(name, source, self.sizes, self._plain)
            kind = "surrogate" if isinstance(source, Fitted) else "compiled function"
            if isinstance(source, Fitted):
                graph, root = source._expression
                source = Compiled(graph, [root], {name: None}, source.kind)
            for item in source.inputs:
                if not elements.is_number(item, self.sizes):
                    names = elements.flat(self.sizes)
                    raise ProblemError(f"the {kind} uses an {unknown('name', item, names)}")
            compiled: Compiled = source
            return compiled

    @cached_property
    def _values(self) -> dict[str, Array]:
        """Each input and each response so far, at the probes."""
        return dict(self._probes())

    def _probed(self) -> dict[str, Array]:
        values = self._values
        for part in self._unprobed:
            arguments = self._arguments(part.form, values)
            if isinstance(part.form, Compiled):
                rows = part.form.values(arguments)
            else:  # too costly to ask, and any values serve to check what follows
                places = len(values) + np.arange(len(part.form.outputs))
                rows = np.exp(np.sin(places[:, None] + np.arange(arguments.shape[1])))
            values.update(_own_rows(part, rows))
        self._unprobed.clear()
        return values

    @staticmethod
    def _arguments(form: Compiled | Call, values: Mapping[str, Array]) -> Array:
        count = len(next(iter(values.values()), [0.0]))
        return np.array([values[name] for name in form.inputs]).reshape(len(form.inputs), count)

    def ask(self, error: ArrayExpectedError) -> None:
        """Make the calls behind the error's names at one point, if one of them might give arrays.

        One that does raises OutputsLearned. A program is not run for its own sizes, since reading
        a study must run nothing.
        """
        behind = self._defining(error.names)
        for definition in behind:
            behind += [other for other in definition.needs if other not in behind]
        parts = [part for definition, part in self._parts.items() if definition in behind]
        for name in (n for form, _ in parts if isinstance(form, SolverCall) for n in form.gives):
            if name in error.names:
                error.args = (
                    f'{error} If it is an array, write its size in outputs: "{name}[:23]".',
                )
        while parts and not (isinstance(last := parts[-1].form, FunctionCall) and not last.sized):
            parts.pop()
        probes = self._probes() if parts else {}
        for k in range(len(next(iter(probes.values()), [0.0]))):
            values = {name: row[k : k + 1] for name, row in probes.items()}
            for part in parts:
                form, arguments = part.form, self._arguments(part.form, values)
                if isinstance(form, Compiled):
                    rows = form.values(arguments)
                else:
                    rows = np.hstack(list(form.evaluate(arguments, Unattended())))
                if not np.isfinite(rows).all():
                    break  # the point shows nothing, so the next is tried
                values.update(_own_rows(part, rows))
            else:
                return

    def _by_element(self) -> dict[str, Response]:
        """In the order given. A Problem takes this as its responses again."""
        stored: dict[_Definition, Response] = {}
        for definition, (form, _) in self._parts.items():
            source, keys = definition.source, tuple(definition.keys)
            plain = not any(form.gives.values()) and all(isinstance(key, str) for key in keys)
            gives = form.gives if getattr(form, "sized", True) else None
            as_given = isinstance(source, Compiled) or plain
            stored[definition] = source if as_given else Outputs(source, keys, gives)
        return {
            item: stored.get(definition, definition.source)
            for name, definition in self._homes.items()
            for item in elements.names_of(name, self.sizes.get(name))
        }


def revised(given: Mapping[Any, Any], learned: OutputsLearned) -> dict[Key, Any]:
    """The responses, with what one of their calls has shown."""
    keys = [key for key in given if not learned.gives.keys().isdisjoint(names_in([key]))]
    old = given[keys[0]]
    source, own = (old.source, old.keys) if isinstance(old, Outputs) else (old, tuple(keys))
    if isinstance(source, BlackBox) and learned.precision > source.precision:
        source = replace(source, precision=learned.precision)
    return {**given, **dict.fromkeys(keys, Outputs(source, own, learned.gives))}


def _own_rows(part: Part, rows: Array) -> dict[str, Array]:
    every = dict(zip(part.form.outputs, rows, strict=True))
    return {name: every[name] for name in part.names}


def _homes(given: Mapping[Key, Any]) -> dict[str, _Definition]:
    """The definition of each name."""
    homes: dict[str, _Definition] = {}
    shared: dict[Hashable, _Definition] = {}
    for key, item in given.items():
        several = isinstance(key, tuple)
        if several and not (
            key and (isinstance(item, BlackBox | Outputs) or callable(item)) and not is_native(item)
        ):
            raise ProblemError(
                f"responses: a tuple of names is for the outputs of a Python function, got {key} "
                f"for {checks.shown(item)}."
            )
        new = _Definition(item, [])
        if isinstance(item, Outputs):
            new = _Definition(item.source, list(item.keys), item.gives)
        definition = shared.setdefault(_identity(key, item), new)
        if not isinstance(item, Outputs):
            definition.keys.append(key)
        for name in names_in([key]):
            if name in homes:
                raise ProblemError(f"responses.{name}: it is defined twice.")
            definition.names.append(name)
            homes[name] = definition
    return homes


def _identity(key: Key, item: object) -> Hashable:
    """The same for the responses that one call serves."""
    if isinstance(item, Solver):
        return Solver, tuple(item.outputs)
    if isinstance(item, BlackBox) and not item.journal:  # a journal keeps points by their names
        return tuple(id(value) if callable(value) else value for value in vars(item).values())
    if isinstance(item, Outputs | Compiled) or (callable(item) and not is_native(item)):
        return id(item)
    return "alone", key


def _in_order(definitions: list[_Definition], sizes: Sizes) -> list[_Definition]:
    if not any(item.needs for item in definitions):
        return definitions
    try:
        return list(TopologicalSorter({item: item.needs for item in definitions}).static_order())
    except CycleError as error:
        for item in error.args[1]:  # "g = a" is a slip of another kind
            with located(f"responses.{item.names[0]}"), suppress(ArrayExpectedError):
                if isinstance(item.source, str):
                    read_formula(item.source, sizes)
        circle = [item.names[0] for item in error.args[1][::-1]]
        raise ProblemError(
            f"responses.{circle[0]}: the definition is circular: {' -> '.join(circle)}."
        ) from None
