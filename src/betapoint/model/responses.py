"""Compiles a problem's responses into one model."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from betapoint._core.evaluator import Evaluator, Meter
from betapoint._core.program import TapeEvaluator
from betapoint._types import Array
from betapoint.compiler.formula import read_formula
from betapoint.compiler.graph import Expression, Graph
from betapoint.compiler.operations import OPERATIONS
from betapoint.errors import ProblemError, located
from betapoint.frozen import Frozen
from betapoint.model.called import IN_BULK, CalledEvaluator, Memory, Stage
from betapoint.model.chain_rule import ChainEvaluator, has_gradient
from betapoint.model.compiled import Compiled
from betapoint.model.definitions import Definitions, Part
from betapoint.model.fitted import Fitted
from betapoint.model.functions import EPSILON
from betapoint.model.native import NativeEvaluator
from betapoint.model.states import States
from betapoint.outputs import Call
from betapoint.workers import Unattended, Workers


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
        definitions: Definitions,
        starts: Mapping[str, float | str],
        equations: Mapping[str, Expression],
        nominal: Callable[[Array | None], Array],
    ) -> None:
        """`nominal` gives the inputs' nominal values for some parameters, or the problem's own."""
        self.variables, self.parameters = tuple(variables), tuple(parameters)
        responses, self.sizes = definitions.responses, definitions.sizes
        self.responses = tuple(responses)
        forms = {name: part.form for part in definitions.parts for name in part.names}
        self.traces = {
            name: form
            for name, form in forms.items()
            if isinstance(form, Compiled) and form.mode == "traced"
        }
        # Why functions are not compiled, and why compiled ones may have no value.
        self.remarks = tuple(filter(None, (_remark(part.form) for part in definitions.parts)))
        compiled = (part.form for part in definitions.parts if isinstance(part.form, Compiled))
        self.raises = tuple(form.warning for form in compiled if form.raises)
        self.fitted = {name: item for name, item in responses.items() if isinstance(item, Fitted)}
        self.precision = max((item._precision for item in self.fitted.values()), default=EPSILON)
        self.modes = Frozen((k, forms[k].mode if k in forms else "formula") for k in responses)
        self.graph = Graph()
        self.nodes = {name: self.graph.input(name) for name in (*variables, *parameters, *starts)}
        self.stages: list[Stage] = []
        self._arguments: dict[int, list[int]] = {}  # of the call behind each of its outputs
        leaves = list(self.nodes.values())
        for part in definitions.parts:
            self._add(part, leaves)
        # The outputs of calls that are taken for numbers, and may turn out to be arrays.
        self.unsized = [name for _, call in self.stages if not call.sized for name in call.gives]
        self.ask = definitions.ask if self.unsized else None
        roots = [self.nodes[name] for name in responses]
        fixed = [] if self.stages else [self.nodes[name] for name in parameters]
        varying = sorted(set(leaves) - set(fixed))
        self.program = self.graph.program(varying, fixed, roots)
        self.equations = equations
        self._nominal = nominal
        self._states = self._solve(starts) if starts else None

    def _solve(self, starts: Mapping[str, float | str]) -> States:
        graph, inputs = self.graph, self.variables + self.parameters
        states, called = {self.nodes[name] for name in starts}, set(self._arguments)
        names = {node: name for name, node in graph.inputs.items()}
        guesses, residuals = {}, {}
        for name, start in starts.items():
            with located(f"states.{name}"):
                guess = read_formula(str(start), self.sizes).number()
                guesses[name] = graph.include(guess, self.nodes)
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

    def _add(self, part: Part, leaves: list[int]) -> None:
        form = part.form
        if isinstance(form, Compiled):
            nodes = self.graph.include_all(form.graph, form.roots, self.nodes)
        else:
            arguments = [self.nodes[item] for item in form.inputs]
            self.stages.append(Stage(self.graph.program(leaves, [], arguments), form))
            nodes = [self.graph.input(output) for output in form.outputs]
            self._arguments |= dict.fromkeys(nodes, arguments)
            leaves += nodes
        outputs = dict(zip(form.outputs, nodes, strict=True))
        for name in part.names:
            self.nodes[name] = outputs[name]
            value = self.graph.literals.get(outputs[name], 0.0)
            if not math.isfinite(value) and form.mode != "traced":
                raise ProblemError(f"responses.{name}: it is {value}, whatever the inputs are.")

    @cached_property
    def arrays(self) -> dict[str, int]:
        """The size of each name that has one."""
        return {name: size for name, size in self.sizes.items() if size}

    @cached_property
    def places(self) -> dict[str, int]:
        """Of each parameter among the parameters."""
        return {name: k for k, name in enumerate(self.parameters)}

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
        if any(has_gradient(stage.call) for stage in self.stages):
            return ChainEvaluator(*given, states=self._state_evaluator(parameters))
        if self._states:
            return CalledEvaluator(*given, self._states.solver(self._nominal(parameters)))
        return NativeEvaluator(*given) if self.native else CalledEvaluator(*given)

    def _state_evaluator(self, parameters: Array) -> Evaluator | None:
        """From all the inputs to the states, with their derivatives."""
        if not self._states:
            return None
        states = [self.nodes[name] for name in self._states.names]
        inputs = [self.nodes[name] for name in self.variables + self.parameters]
        own = self.graph.program(inputs + states, [], states)
        return self._states.factory(own, self._nominal(parameters))(Meter())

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
                row = OPERATIONS.get(op)
                switches = row and any(operands[k] in varying for k in row.kinks)
                inert = row.inert if row else ()
                if switches or any(n in rough for k, n in enumerate(operands) if k not in inert):
                    rough.add(node)
        return frozenset(name for name in self.responses if self.nodes[name] in rough)


def _remark(form: Compiled | Call) -> str:
    obstacle = getattr(form, "obstacle", "")
    how = "on arrays in part" if form.mode == "vectorized" else "point by point"
    return obstacle and (
        f"The function for {next(iter(form.gives))} is not compiled, but called {how}, which is "
        f"slower and has no exact derivatives: {obstacle}"
    )
