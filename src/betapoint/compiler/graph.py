"""The expression graph that formulas and traced functions share, and its way onto a tape."""

from __future__ import annotations

import copy
import math
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from betapoint._core.evaluator import Meter
from betapoint._core.program import Program, TapeEvaluator
from betapoint._core.tape import Tape, fold
from betapoint._types import Array
from betapoint.compiler.operations import DEFINITIONS, OPERATIONS, expand

_COMMUTATIVE = frozenset(name for name, row in OPERATIONS.items() if row.commutative)
_CODES = {name: row.code for name, row in OPERATIONS.items()}
# Other operations are simplified only if an operand is a literal or both are the same.
_ALWAYS_REWRITTEN = frozenset({*DEFINITIONS, "where", "fill"})
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1, "pow": 1, "unless": 0}  # as the second operand
# Up to here, repeated multiplication is faster than pow and within a few ulp of it.
_LARGEST_EXPANDED_POWER = 16


class Graph:
    """Nodes are numbers, and an operation's operands always have smaller ones.

    So every pass is a plain loop, however deep a formula is. Equal expressions get one node,
    and operations on literals are done at once. No rewrite hides a NaN or reorders a sum.

    A *macro* is a node that stands for many operations: a part of a linear solve (linear.py).
    """

    def __init__(self) -> None:
        self.ops: list[str] = []
        self.operands: list[tuple[int, ...]] = []
        self.inputs: dict[str, int] = {}
        self.literals: dict[int, float] = {}
        self.macros: dict[int, tuple[Any, int]] = {}  # each one's detail, and its operations
        self._known: dict[object, int] = {}
        self._in_macros = 0

    @property
    def size(self) -> int:
        """About the operations of a tape for all its nodes."""
        return len(self.ops) + self._in_macros

    def copy(self) -> Graph:
        other = Graph()
        vars(other).update({name: copy.copy(part) for name, part in vars(self).items()})
        return other

    def _node(self, key: Hashable, op: str, operands: tuple[int, ...] = ()) -> int:
        new = len(self.ops)
        node = self._known.setdefault(key, new)
        if node == new:
            self.ops.append(op)
            self.operands.append(operands)
        return node

    def input(self, name: str) -> int:
        node = self.inputs[name] = self._node("input" + name, "input")
        return node

    def literal(self, value: float) -> int:
        node = self._node(value.hex(), "literal")
        self.literals[node] = value
        return node

    def macro(self, op: str, operands: tuple[int, ...], detail: Hashable, work: int) -> int:
        node = self._node((op, operands, detail), op, operands)
        if node not in self.macros:
            self.macros[node] = detail, work
            self._in_macros += work
        return node

    def has(self, op: str, operands: tuple[int, ...], detail: Hashable) -> bool:
        """Whether there is such a macro already."""
        return (op, operands, detail) in self._known

    def apply(self, op: str, *operands: int) -> int:
        """The node for one of the OPERATIONS or COMPOSITES."""
        a, b, literals = operands[0], operands[-1], self.literals
        if a in literals or b in literals or a == b or op in _ALWAYS_REWRITTEN:
            simpler = self._simplified(op, operands, literals.get(a), literals.get(b))
            if simpler is not None:
                return simpler
        if a > b and op in _COMMUTATIVE:
            operands = b, a
        return self._node((op, operands), op, operands)

    def formula(self, text: str, names: Mapping[str, int]) -> int:
        """The node for a formula of the table of operations."""
        return expand(text, names, self.apply, self.literal)

    def _selection(self, test: int, yes: int, no: int) -> int:
        known = self.literals.get(test, math.nan)
        if not math.isnan(known):
            return yes if known else no
        if self.ops[yes] == "where" and self.operands[yes][0] == test:
            yes = self.operands[yes][1]
        if self.ops[no] == "where" and self.operands[no][0] == test:
            no = self.operands[no][2]
        if yes == no and self._is_filled(test):
            return yes
        return self._node(("where", (test, yes, no)), "where", (test, yes, no))

    def _is_filled(self, node: int) -> bool:
        """It is never NaN, because a number stands in."""
        stand_in = self.operands[node][1] if self.ops[node] == "fill" else node
        return not math.isnan(self.literals.get(stand_in, math.nan))

    def _simplified(
        self, op: str, operands: tuple[int, ...], first: float | None, last: float | None
    ) -> int | None:
        a, b = operands[0], operands[-1]
        if op in DEFINITIONS:
            return self.formula(DEFINITIONS[op][1], {"a": a, "b": b})
        if first is not None and last is not None and operands[len(operands) // 2] in self.literals:
            values = [self.literals[node] for node in operands] + [0.0, 0.0]
            return self.literal(fold(_CODES[op], *values[:3]))
        if op == "where":
            return self._selection(*operands)
        if op in _NEUTRAL and last == _NEUTRAL[op]:
            return a
        if op in ("add", "mul") and first == _NEUTRAL[op]:
            return b
        if op == "mul" and a == b:
            return self.apply("square", a)
        if op == "neg" and self.ops[a] == "neg":
            return self.operands[a][0]
        if op == "div" and last and 1e-300 < last < 1e300 and math.frexp(last)[0] == 0.5:
            return self.apply("mul", a, self.literal(1 / last))
        if op == "fill" and (a == b or self._is_filled(a)):
            return a
        if op == "pow" and last == 0.5:
            return self.apply("sqrt", a)
        if op == "pow" and last and last.is_integer() and abs(last) <= _LARGEST_EXPANDED_POWER:
            power = a
            for digit in f"{abs(int(last)):b}"[1:]:
                power = self.apply("square", power)
                if digit == "1":
                    power = self.apply("mul", power, a)
            return power if last > 0 else self.apply("div", self.literal(1.0), power)
        return None

    def reached(self, roots: Iterable[int], ends: Container[int] = ()) -> list[int]:
        """The nodes that `roots` need, in order, looking no further down than `ends`."""
        found, operands = set(roots), self.operands
        pending = list(found)
        for node in pending:
            for operand in operands[node] if node not in ends else ():
                if operand not in found:
                    found.add(operand)
                    pending.append(operand)
        return sorted(pending)

    def take(self, source: Graph, roots: Sequence[int], leaves: Mapping[int, int]) -> list[int]:
        """Copy `roots` in from `source`, as far down as `leaves`, which has nodes of this graph."""
        here = dict(leaves)
        moved = here.__getitem__
        for node in source.reached(roots, leaves):
            if node in source.literals:
                here[node] = self.literal(source.literals[node])
            elif node not in here:
                here[node] = self.repeat(source, node, tuple(map(moved, source.operands[node])))
        return [here[node] for node in roots]

    def repeat(self, source: Graph, node: int, operands: tuple[int, ...]) -> int:
        """The operation or macro of a node of `source`, on operands of this graph."""
        if node in source.macros:
            return self.macro(source.ops[node], operands, *source.macros[node])
        return self.apply(source.ops[node], *operands)

    def include(self, expression: Expression, nodes: Mapping[str, int]) -> int:
        return self.include_all(expression.graph, [expression.root], nodes)[0]

    def include_all(
        self, source: Graph, roots: Sequence[int], nodes: Mapping[str, int]
    ) -> list[int]:
        """Copy `roots` in from `source`, with its inputs replaced by the `nodes` of their names."""
        return self.take(source, roots, {node: nodes[name] for name, node in source.inputs.items()})

    def written_out(
        self, roots: Sequence[int], quick: bool = False
    ) -> tuple[Graph, list[int], int]:
        """A copy with operations in place of the macros behind `roots`, its own roots, and the
        node that is positive where `quick` code is sound. Other nodes keep their numbers."""
        from betapoint.compiler.linear import write_out  # few models need it

        graph = self.copy()
        return graph, *write_out(graph, roots, quick)

    def tape(
        self, variables: Sequence[int], parameters: Sequence[int], outputs: Sequence[int]
    ) -> Tape:
        """Code for `outputs` that is right at every point."""
        graph, outputs, _ = self.written_out(outputs) if self.macros else (self, outputs, 0)
        return graph._tape(variables, parameters, outputs)

    def _tape(
        self, variables: Sequence[int], parameters: Sequence[int], outputs: Sequence[int]
    ) -> Tape:
        """All that depends on no variable is moved to the front."""
        varying, ops, operands = set(variables), self.ops, self.operands
        literals, fixed, moving = [], [], []
        for node in self.reached(outputs):
            if not varying.isdisjoint(operands[node]):
                varying.add(node)
                moving.append(node)
            elif operands[node]:
                fixed.append(node)
            elif node in self.literals:
                literals.append(node)
        order = [*variables, *parameters, *literals, *fixed, *moving]
        slot = {node: place for place, node in enumerate(order)}
        code: list[int] = []  # flat, as a list for each step would keep the collector busy
        for node in fixed + moving:
            a, b, c = (operands[node] * 3)[:3]
            code += _CODES[ops[node]], slot[node], slot[a], slot[b], slot[c]
        values = [self.literals[node] for node in literals]
        ends = [slot[node] for node in outputs]
        return Tape(len(variables), len(parameters), values, code, len(fixed), ends)

    def program(
        self, variables: Sequence[int], parameters: Sequence[int], outputs: Sequence[int]
    ) -> Program:
        """The fastest code for `outputs`, to be run by a `TapeEvaluator`."""
        if not self.macros:
            return Program(self._tape(variables, parameters, outputs))
        graph, roots, margin = self.written_out(outputs, quick=True)
        if graph.literals.get(margin, 0.0) > 0:
            return Program(graph._tape(variables, parameters, roots))
        careful = partial(self.tape, list(variables), list(parameters), list(outputs))
        return Program(graph._tape(variables, parameters, [*roots, margin]), careful)


class Expression(NamedTuple):
    """One value, in a graph of its own whose inputs are the names that it uses."""

    graph: Graph
    root: int

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.graph.inputs)

    def evaluate(self, arguments: Array) -> Array:
        """Its values, given a row for each input."""
        program = self.graph.program(list(self.graph.inputs.values()), [], [self.root])
        return plain_evaluator(program).values(arguments)[0]


def plain_evaluator(program: Program) -> TapeEvaluator:
    """For a program without parameters, whose points count against no budget."""
    return TapeEvaluator(program, np.empty(0), Meter())
