"""Compiles a problem's responses into one model."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, cached_property, partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betapoint import checks
from betapoint._core.evaluator import Evaluator, Meter
from betapoint._core.program import Program, TapeEvaluator
from betapoint._types import Array
from betapoint.compiler.formula import parse
from betapoint.compiler.graph import ROUGH, Expression, Graph
from betapoint.errors import ProblemError, located, unknown
from betapoint.frozen import Frozen
from betapoint.model.called import IN_BULK, CalledEvaluator, Memory, Stage
from betapoint.model.equations import Equations, sides
from betapoint.model.fastest import fastest_form
from betapoint.model.fitted import Fitted
from betapoint.model.functions import EPSILON, BlackBox, Call, FunctionCall, function_call
from betapoint.model.native import NativeEvaluator, is_native, native_call
from betapoint.model.states import States
from betapoint.solver.call import solver_call
from betapoint.solver.solver import Solver
from betapoint.workers import Unattended, Workers

Response = str | Callable[..., Any] | BlackBox | Solver | Fitted


class Model:
    """The responses as functions of the variables and the parameters (design, then constants).

    A model without calls is one tape. One with calls is a row of stages, each a tape that gives
    a call its arguments, and a last tape that gives the responses. States are solved for
    first, and are further inputs of those tapes.
    """

    def __init__(
        self,
        variables: Sequence[str],
        parameters: Sequence[str],
        responses: Mapping[str, Response | Expression],
        probes: Callable[[], dict[str, Array]],
        equations: Equations,
        nominal: Callable[[Array | None], Array],
    ) -> None:
        """`probes` gives typical values of the inputs, at which to check traces.

        `nominal` gives the inputs' nominal values for some parameters, or for the problem's own.
        """
        self.variables, self.parameters = tuple(variables), tuple(parameters)
        self.responses = tuple(responses)
        plain = (*variables, *parameters, *equations.starts)
        known = dict.fromkeys((*plain, *responses))
        parts = {name: _read(name, given, known, plain) for name, given in responses.items()}
        parts = {name: part for name, part in parts.items() if name not in equations.starts}
        order = _in_order(parts)
        probes = cache(partial(_with_guesses, probes, equations.starts))
        if any(isinstance(part, FunctionCall) and part.mode == "scalar" for part in parts.values()):
            _speed_up(parts, order, probes())
        self.traces = {
            name: part
            for name, part in parts.items()
            if isinstance(part, Expression) and not isinstance(responses[name], str | Fitted)
        }
        self.fitted = {name: item for name, item in responses.items() if isinstance(item, Fitted)}
        self.precision = max((item._precision for item in self.fitted.values()), default=EPSILON)
        forms = dict.fromkeys(self.traces, "traced") | {k: v.kind for k, v in self.fitted.items()}
        self.modes = Frozen(
            (name, forms.get(name) or getattr(parts.get(name), "mode", "formula"))
            for name in responses
        )
        self.graph = Graph()
        self.nodes = {name: self.graph.input(name) for name in plain}
        self.stages: list[Stage] = []
        self._arguments: dict[int, list[int]] = {}  # of the call behind each of its outputs
        leaves = list(self.nodes.values())
        for name in order:
            self._add(name, parts[name], leaves)
        roots = [self.nodes[name] for name in responses]
        fixed = [] if self.stages else [self.nodes[name] for name in parameters]
        varying = sorted(set(leaves) - set(fixed))
        self.program = Program(self.graph.tape(varying, fixed, roots))
        self.equations = {
            place: _read_equation(place, given, known, plain, probes)
            for place, given in equations.given.items()
        }
        self._nominal = nominal
        self._states = self._solve(equations.starts) if equations.starts else None

    def _solve(self, starts: Mapping[str, float | str]) -> States:
        graph, inputs = self.graph, self.variables + self.parameters
        states, called = {self.nodes[name] for name in starts}, set(self._arguments)
        names = {node: name for name, node in graph.inputs.items()}
        guesses, residuals = {}, {}
        for name, start in starts.items():
            with located(f"states.{name}"):
                guesses[name] = graph.include(read_formula(str(start), self.nodes), self.nodes)
                if (states | called).intersection(graph.reached([guesses[name]])):
                    raise ProblemError("a start cannot depend on a state or on a called function.")
        unused = set(states)
        for place, expression in self.equations.items():
            residuals[place] = graph.include(expression, self.nodes)
            reached = graph.reached([residuals[place]])
            if inside := [names[node] for node in called.intersection(reached)]:
                raise ProblemError(
                    f"{place}: it depends on {min(inside)}, which is called and not compiled. An "
                    "equation may use only formulas and functions that can be traced."
                )
            if states.isdisjoint(reached):
                raise ProblemError(f"{place}: it has no state in it.")
            unused.difference_update(reached)
        if unused:
            raise ProblemError(f"states.{names[min(unused)]}: it is in no equation.")
        self._arguments |= {node: list(residuals.values()) for node in states}
        split = len(inputs if self.stages else self.variables)
        return States(graph, inputs, split, guesses, residuals, self._nominal(None))

    def _add(self, name: str, part: Expression | Call, leaves: list[int]) -> None:
        if isinstance(part, Expression):
            node = self.nodes[name] = self.graph.include(part, self.nodes)
            value = self.graph.literals.get(node, 0.0)
            if not math.isfinite(value):
                raise ProblemError(f"responses.{name}: it is {value}, whatever the inputs are.")
        elif name not in self.nodes:
            arguments = [self.nodes[item] for item in part.inputs]
            self.stages.append(Stage(Program(self.graph.tape(leaves, [], arguments)), part))
            for output in part.outputs:
                node = self.nodes[output] = self.graph.input(output)
                self._arguments[node] = arguments
                leaves.append(node)

    @cached_property
    def compiled(self) -> bool:
        """It runs without Python: points are cheap, and derivatives exact."""
        return not self.stages

    @cached_property
    def explicit(self) -> bool:
        """It is one tape from the inputs to the responses, and a method may look inside."""
        return self.compiled and not self._states

    @cached_property
    def costly(self) -> bool:
        """Some part of it is called point by point."""
        return any(stage.call.mode not in IN_BULK for stage in self.stages)

    @cached_property
    def native(self) -> bool:
        """It has calls, but only of C functions, which any thread may make."""
        return {stage.call.mode for stage in self.stages} == {"native"}

    @property
    def work(self) -> int:
        """Roughly the compiled operations that one sampled point takes."""
        solving = self._states.work if self._states else 0
        return 8 * len(self.variables) + solving + self.program.length + 4 * len(self.responses)

    @property
    def chunk(self) -> int:
        """Sampled points for a few milliseconds of work, whatever the size of the model."""
        return 1 << min(19, max(9, 25 - self.work.bit_length()))

    def factory(self, parameters: Array) -> Callable[[Meter], Evaluator]:
        """Makes evaluators of a compiled or native model, on any thread.

        That of a compiled one can be sent to another machine too.
        """
        if self.native:
            return lambda meter: self.evaluator(parameters, meter, {}, Unattended())
        if self._states:
            return self._states.factory(self.program, self._nominal(parameters), self.precision)
        return partial(TapeEvaluator, self.program, parameters, precision=self.precision)

    def evaluator(
        self, parameters: Array, meter: Meter, memory: Memory, workers: Workers
    ) -> Evaluator:
        if self.explicit:
            return TapeEvaluator(self.program, parameters, meter, self.precision)
        if self.compiled:
            return self.factory(parameters)(meter)
        given = self.stages, self.program, self.used, parameters, meter, memory, workers
        if self._states:
            return CalledEvaluator(*given, self._states.solver(self._nominal(parameters)))
        return NativeEvaluator(*given) if self.native else CalledEvaluator(*given)

    def _reached(self, responses: Collection[str]) -> set[int]:
        """The nodes behind these responses, through calls too."""
        found: set[int] = set()
        roots = [self.nodes[name] for name in responses]
        while roots:
            new = set(self.graph.reached(roots)) - found
            found |= new
            roots = [argument for node in new for argument in self._arguments.get(node, ())]
        return found

    def in_equations(self, response: str) -> bool:
        """It is a state, or the states depend on it."""
        states = self._states.names if self._states else ()
        return self.nodes[response] in self._reached(states)

    def uses(self, responses: Collection[str]) -> NDArray[np.bool_]:
        """For each variable and then each parameter, whether these responses depend on it."""
        key = frozenset(responses)
        if key not in self._uses:
            found, names = self._reached(responses), self.variables + self.parameters
            self._uses[key] = np.array([self.nodes[name] in found for name in names], dtype=bool)
        return self._uses[key].copy()

    @cached_property
    def _uses(self) -> dict[frozenset[str], NDArray[np.bool_]]:
        return {}

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        return self.uses(self.responses)

    @cached_property
    def rough(self) -> frozenset[str]:
        """The responses with a kink or a jump in the variables, as far as the graph shows."""
        varying = {self.nodes[name] for name in self.variables}
        rough: set[int] = set()
        # Further passes go from the equations to the states, for what varies and then for kinks.
        for node, op in list(enumerate(self.graph.ops)) * (3 if self._states else 1):
            operands = self._arguments.get(node, self.graph.operands[node])
            if not varying.isdisjoint(operands):
                varying.add(node)
                switches = op in ROUGH and (op != "where" or operands[0] in varying)
                if switches or not rough.isdisjoint(operands):
                    rough.add(node)
        return frozenset(name for name in self.responses if self.nodes[name] in rough)


def read_formula(text: str, known: Collection[str]) -> Expression:
    """A formula that uses only `known` names."""
    expression = parse(text, known)
    for item in expression.graph.inputs:
        if item not in known:
            raise ProblemError(unknown("name", item, known))
    return expression


def _read(
    name: str, given: object, known: Collection[str], plain: Sequence[str]
) -> Expression | Call:
    if isinstance(given, Solver):
        return solver_call(given, known, plain)
    with located(f"responses.{name}"):
        if isinstance(given, str):
            return read_formula(given, known)
        if isinstance(given, Fitted):
            for item in given.box:
                if item not in known:
                    raise ProblemError(f"the surrogate uses an {unknown('name', item, known)}")
            return given._expression
        if isinstance(given, Expression):
            return given
        if is_native(given):
            return native_call(name, given, known, plain)
        if isinstance(given, BlackBox) or callable(given):
            return function_call(name, given, known, plain)
        raise ProblemError(
            f"a response is a formula in quotes or a function, got {checks.shown(given)}."
        )


def _read_equation(
    place: str,
    given: object,
    known: Collection[str],
    plain: Sequence[str],
    probes: Callable[[], dict[str, Array]],
) -> Expression:
    """The residual, which is 0 where the equation holds."""
    with located(place):
        if isinstance(given, Expression):
            return given
        if isinstance(given, str):
            left, *right = texts = [text.strip() for text in sides(given)]
            parts = [read_formula(text, known) for text in texts]
            return read_formula(f"({left}) - ({right[0]})", known) if right else parts[0]
        if not callable(given):
            raise ProblemError(
                "an equation is a formula in quotes or a function that can be traced, got "
                f"{checks.shown(given)}."
            )
        call = function_call("", given, known, plain)
        values = _with_guesses(probes, dict.fromkeys(set(call.inputs) - set(probes()), 0.0))
        arguments = np.array([values[name] for name in call.inputs or values])
        try:
            traced = fastest_form(call, arguments[: len(call.inputs)])[0]
        except ProblemError as error:
            raise ProblemError(str(error).removeprefix("responses.: ")) from error.__cause__
        if not isinstance(traced, Expression):
            raise ProblemError(
                "the function cannot be traced. Use NumPy's functions in place of math's, and "
                "numpy.where in place of if, or write a formula."
            )
        return traced


def _with_guesses(
    probes: Callable[[], dict[str, Array]], starts: Mapping[str, float | str]
) -> dict[str, Array]:
    """The probes, and values near its start for each state, or near 1 if that says nothing."""
    values = probes()
    shifts = np.arange(len(next(iter(values.values()), [0.0])))
    return values | {
        name: (1 if isinstance(start, str) else start or 1) * (1 + np.sin(shifts * (k + 1)) / 2)
        for k, (name, start) in enumerate(sorted(starts.items()))
    }


def _in_order(parts: Mapping[str, Expression | Call]) -> list[str]:
    needs = {name: [item for item in part.inputs if item in parts] for name, part in parts.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise ProblemError(
            f"responses.{circle[0]}: the definition is circular: {' -> '.join(circle)}."
        ) from None


def _speed_up(
    parts: dict[str, Expression | Call], order: Sequence[str], values: dict[str, Array]
) -> None:
    """Replace each plain function by its fastest faithful form."""
    count = len(next(iter(values.values()), [0.0]))
    for place, name in enumerate(order):
        part = parts[name]
        arguments = np.array([values[item] for item in part.inputs]).reshape(
            len(part.inputs), count
        )
        if isinstance(part, Expression):
            values[name] = part.evaluate(arguments)
        elif isinstance(part, FunctionCall) and part.mode == "scalar":
            parts[name], values[name] = fastest_form(part, arguments)
        else:  # too costly to ask, and any values serve to check what follows
            values[name] = np.exp(np.sin(place + np.arange(count)))
