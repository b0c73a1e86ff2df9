"""Reads a formula into an expression. Nothing in it is ever executed.

Python's own parser gives up on a sum of a few thousand terms, so this one keeps its own stacks
(the shunting-yard method). The syntax and precedence are Python's, and `^` is a power.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from betapoint import capacity
from betapoint.compiler.formula_functions import FUNCTIONS, SPELLINGS, Value, called, each
from betapoint.compiler.graph import Expression, Graph
from betapoint.elements import ArrayExpectedError, Sizes, whole
from betapoint.errors import ProblemError, unknown

_COMPARISON, _SIGN, _POWER = 1, 4, 5
_OPERATORS = {
    "<": ("lt", _COMPARISON),
    "<=": ("le", _COMPARISON),
    "==": ("eq", _COMPARISON),
    ">": ("gt", _COMPARISON),
    ">=": ("ge", _COMPARISON),
    "!=": ("ne", _COMPARISON),
    "+": ("add", 2),
    "-": ("sub", 2),
    "*": ("mul", 3),
    "/": ("div", 3),
    "//": ("floordiv", 3),
    "%": ("mod", 3),
    "**": ("pow", _POWER),
    "^": ("pow", _POWER),
}
_DIGITS = r"[0-9](?:_?[0-9])*"
_NAME = r"[^\W\d](?:\w|[^\x00-\x7f\s])*"
_SUBSCRIPT = r"\[[-0-9:\s]*\]"
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?)
      | (?P<name>{_NAME})(?:(?P<call>\s*\()|\s*(?P<index>{_SUBSCRIPT}))?
      | (?P<subscript>{_SUBSCRIPT}) | \*\* | // | [<>=!]= | \S""",
    re.VERBOSE,
)
_MENTION = re.compile(rf"(?<![\w.])(?>{_NAME})(?!\s*\()(?:\[[0-9]+\])?")
_TYPESET = str.maketrans("\u2212\u2013\u00d7", "--*")  # minus, en dash and times
_HINTS = {
    "ln": "The natural logarithm is log.",
    "pow": "Write a power as a**b.",
    "if": "Write where(condition, a, b).",
    "and": "Multiply conditions that must both hold: (a < b)*(c < d).",
    "or": "Write max(a < b, c < d) for either of two conditions.",
    "[": "An index is a whole number or a slice, as A[0], A[-1] or A[1:3].",
    "@": "Write the product of two arrays as sum(a*b).",
    "=": "A formula is only the right-hand side; a comparison is ==.",
}
_ONLY_ROUND = "Only round brackets group. A list has two or more items."


@dataclass(slots=True)
class _Pending:
    """An operator, or with precedence 0 an open bracket, that waits for its operands."""

    op: str
    precedence: int
    position: int
    count: int = 1
    chain: Value | None = None  # the comparisons before this one in `a < b < c`


class Formula(NamedTuple):
    """A number or an array, in a graph of its own whose inputs are numbers and elements."""

    graph: Graph
    value: Value
    knots: list[list[str]]  # each table of interp whose knots are all inputs

    @property
    def size(self) -> int | None:
        return len(self.value) if isinstance(self.value, list) else None

    @property
    def roots(self) -> list[int]:
        return self.value if isinstance(self.value, list) else [self.value]

    def number(self) -> Expression:
        if isinstance(self.value, list):
            raise ProblemError(
                f"the formula must give one number, and gives an array of {self.size}. Take an "
                "element, or use sum, mean, min or max."
            )
        return Expression(self.graph, self.value)


def parse(text: str, known: Iterable[str] = ()) -> Expression:
    """A formula of any numbers. A name in `known` takes precedence over `pi`."""
    return _Parser(text, dict.fromkeys(known), False).read().number()


def read_formula(text: str, sizes: Sizes) -> Formula:
    """A formula that uses only the names in `sizes`."""
    return _Parser(text, sizes, True).read()


def mentioned(text: str) -> list[str]:
    """The names in a formula, with a plain index where they have one. It needs no sizes."""
    capacity.FORMULA_LENGTH.check(len(text))
    return list(dict.fromkeys(_MENTION.findall(text.translate(_TYPESET))))


class _Parser:
    def __init__(self, text: str, sizes: Sizes, strict: bool) -> None:
        capacity.FORMULA_LENGTH.check(len(text))
        self.text, self.sizes, self.strict = text.translate(_TYPESET), sizes, strict
        self.graph = Graph()
        self.values: list[Value] = []
        self.pending: list[_Pending] = []
        self.knots: list[list[str]] = []
        self.arrays = False  # until there is one, no operand needs a look

    def read(self) -> Formula:
        wants_value, deepest = True, capacity.FORMULA_DEPTH.most
        for token in _TOKEN.finditer(self.text):
            wants_value = self._value(token) if wants_value else self._operator(token)
            if len(self.pending) > deepest:
                capacity.FORMULA_DEPTH.check(len(self.pending))
        if not self.text.strip():
            raise ProblemError("the formula is empty.")
        if wants_value:
            hint = "For a percentage, write 0.05 in place of 5%." * self.text.rstrip().endswith("%")
            raise self._error("the formula ends where a value should follow", len(self.text), hint)
        self._settle(_COMPARISON)
        if self.pending:
            raise self._error("this bracket is never closed", self.pending[-1].position)
        return Formula(self.graph, self.values[0], self.knots)

    def _error(self, what: str, position: int, hint: str = "") -> ProblemError:
        start, end = max(0, position - 30), position + 30
        excerpt = "..." * (start > 0) + self.text[start:end] + "..." * (end < len(self.text))
        where = f'at character {position + 1} of "{" ".join(excerpt.split())}"'
        return ProblemError(f"{what}, {where}. {hint}".strip())

    def _placed(
        self, error: ProblemError, position: int, at_fault: Iterable[Value] = ()
    ) -> ProblemError:
        message = str(self._error(str(error), position))
        if isinstance(error, ArrayExpectedError):
            behind = set(self.graph.reached(v for v in at_fault if isinstance(v, int)))
            names = (whole(name) for name, node in self.graph.inputs.items() if node in behind)
            return ArrayExpectedError(message, error.names or names)
        return ProblemError(message)

    def _value(self, token: re.Match[str]) -> bool:
        """Take a token where a value is due. Returns whether one still is."""
        word, name = token[0], token["name"]
        if token["call"]:
            if name not in FUNCTIONS:
                sentence = unknown("function", name, FUNCTIONS)
                what, _, hint = sentence.partition(". ")
                if name in SPELLINGS:
                    hint = f"In a formula it is {SPELLINGS[name]}."
                if name in self.sizes:
                    hint = f"For a product, write {name}*(...)."
                raise self._error(what, token.start(), _HINTS.get(name, hint))
            self.pending.append(_Pending(name, 0, token.end() - 1))
        elif word == "(":
            self.pending.append(_Pending("", 0, token.start()))
        elif word == "[":
            self.pending.append(_Pending("[", 0, token.start()))
        elif word == "-":
            self.pending.append(_Pending("neg", _SIGN, token.start()))
        elif token["number"]:
            if math.isinf(float(word)):
                raise self._error(f"{word} is too large a number", token.start())
            self.values.append(self.graph.literal(float(word)))
            return False
        elif name:
            self.values.append(self._named(name, token))
            return False
        elif word != "+":
            hint = _ONLY_ROUND if token["subscript"] else _HINTS.get(word, "")
            raise self._error(f'expected a value, found "{word}"', token.start(), hint)
        return True

    def _named(self, name: str, token: re.Match[str]) -> Value:
        size, index = self.sizes.get(name), token["index"]
        if size is None:
            if name not in self.sizes:
                if name == "pi" and not index:
                    return self.graph.literal(math.pi)
                if self.strict:
                    raise ProblemError(unknown("name", name, self.sizes))
            if index:
                error = ArrayExpectedError(f"{name} is one number, and has no elements", [name])
                raise self._placed(error, token.start())
            return self.graph.input(name)
        chosen = self._chosen(size, index, token.start()) if index else range(size)
        if isinstance(chosen, int):
            return self.graph.input(f"{name}[{chosen}]")
        self.arrays = True
        return [self.graph.input(f"{name}[{i}]") for i in chosen]

    def _chosen(self, size: int, subscript: str, position: int) -> int | range:
        """The element or the elements that Python would take."""
        parts = subscript[1:-1].split(":")
        try:
            ends = [int(part) if part.strip() or len(parts) == 1 else None for part in parts]
            chosen = range(size)[slice(*ends)] if len(ends) > 1 else range(size)[ends[0] or 0]
        except (ValueError, TypeError):
            raise self._error(f"{subscript} is no index", position, _HINTS["["]) from None
        except IndexError:
            chosen = range(0)
        if chosen == range(0):
            what = f"{subscript} takes nothing from an array of {size}"
            raise self._error(what, position, f"Its elements are [0] to [{size - 1}].")
        return chosen

    def _subscript(self, token: re.Match[str]) -> None:
        array = self.values.pop()
        if not isinstance(array, list):
            raise self._placed(
                ArrayExpectedError("one number has no elements"), token.start(), [array]
            )
        chosen = self._chosen(len(array), token[0], token.start())
        self.values.append(array[chosen] if isinstance(chosen, int) else [array[i] for i in chosen])

    def _operator(self, token: re.Match[str]) -> bool:
        """Take a token that follows a value. Returns whether another value is due."""
        word = token["name"] or token[0]
        if word in _OPERATORS:
            op, precedence = _OPERATORS[word]
            self._settle(precedence + (precedence in (_POWER, _COMPARISON)))
            chain = None
            if precedence == _COMPARISON and self.pending and self.pending[-1].precedence:
                middle = self.values[-1]
                self._settle(_COMPARISON)
                chain, self.values[-1] = self.values[-1], middle
            self.pending.append(_Pending(op, precedence, token.start(), 2, chain))
            return True
        if token["subscript"]:
            self._subscript(token)
            return False
        if word not in (",", ")", "]"):
            product = token["name"] or token["number"] or word == "("
            hint = _HINTS.get(word, "A product needs its *." if product else "")
            raise self._error(f'expected an operator, found "{word}"', token.start(), hint)
        self._settle(_COMPARISON)
        if word == ",":
            if not self.pending or not self.pending[-1].op:
                what = "a comma belongs only between a function's arguments"
                raise self._error(what, token.start(), "The decimal mark is a point.")
            self.pending[-1].count += 1
            return True
        if not self.pending or (self.pending[-1].op == "[") != (word == "]"):
            raise self._error("this bracket was never opened", token.start())
        self._close(self.pending.pop())
        return False

    def _take(self, count: int) -> list[Value]:
        taken = self.values[-count:]
        del self.values[-count:]
        return taken

    def _settle(self, precedence: int) -> None:
        """Apply the waiting operators that bind at least this tightly."""
        while self.pending and self.pending[-1].precedence >= precedence:
            step = self.pending.pop()
            operands = self._take(step.count)
            if not self.arrays and step.chain is None:
                self.values.append(self.graph.apply(step.op, *operands))  # type: ignore[arg-type]
                continue
            value = self._apply(step.op, operands, step.position)
            if step.chain is not None:
                value = self._apply("mul", [step.chain, value], step.position)
            self.values.append(value)

    def _apply(self, op: str, operands: list[Value], position: int) -> Value:
        try:
            return each(partial(self.graph.apply, op), operands)
        except ProblemError as error:
            raise self._placed(error, position) from None

    def _close(self, bracket: _Pending) -> None:
        if not bracket.op:
            return
        arguments = self._take(bracket.count)
        if bracket.op == "[":
            if bracket.count == 1:
                raise self._error("this is a list of one", bracket.position, _ONLY_ROUND)
            self.arrays = True
            self.values.append([n for v in arguments for n in (v if isinstance(v, list) else [v])])
            return
        try:
            self.values.append(called(self.graph, bracket.op, arguments))
        except ProblemError as error:
            raise self._placed(error, bracket.position, arguments) from None
        if bracket.op == "interp" and isinstance(knots := arguments[1], list):
            names = {node: name for name, node in self.graph.inputs.items()}
            if all(knot in names for knot in knots):
                self.knots.append([names[knot] for knot in knots])
