"""Reads a formula into an expression. Nothing in it is ever executed.

Python's own parser gives up on a sum of a few thousand terms, so this one keeps its own stacks
(the shunting-yard method). The syntax and precedence are Python's, and `^` is a power.
"""

from __future__ import annotations

import math
import re
from collections.abc import Container
from dataclasses import dataclass
from functools import reduce

from betapoint import capacity
from betapoint.compiler.graph import Expression, Graph
from betapoint.errors import ProblemError, unknown

_OF_ONE = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh abs sign floor"
_FUNCTIONS = {
    **dict.fromkeys([*_OF_ONE.split(), "degrees", "radians"], 1),
    "atan2": 2,
    "where": 3,
    **dict.fromkeys(["hypot", "min", "max"], 0),  # two or more
}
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
    "**": ("pow", _POWER),
    "^": ("pow", _POWER),
}
_DIGITS = r"[0-9](?:_?[0-9])*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?)
      | (?P<name>[^\W\d](?:\w|[^\x00-\x7f\s])*)(?P<call>\s*\()?
      | \*\* | [<>=!]= | \S""",
    re.VERBOSE,
)
_TYPESET = str.maketrans("\u2212\u2013\u00d7", "--*")  # minus, en dash and times
_HINTS = {
    "ln": "The natural logarithm is log.",
    "pow": "Write a power as a**b.",
    "if": "Write where(condition, a, b).",
    "and": "Multiply conditions that must both hold: (a < b)*(c < d).",
    "or": "Write max(a < b, c < d) for either of two conditions.",
    "%": "Write a remainder as a - b*floor(a/b).",
    "[": "Only round brackets group.",
    "=": "A formula is only the right-hand side; a comparison is ==.",
}


@dataclass(slots=True)
class _Pending:
    """An operator, or with precedence 0 an open bracket, that waits for its operands."""

    op: str
    precedence: int
    position: int
    count: int = 1
    chain: int | None = None  # the comparisons before this one in `a < b < c`


def parse(text: str, known: Container[str] = ()) -> Expression:
    """The expression for `text`. A name in `known` takes precedence over `pi`."""
    capacity.FORMULA_LENGTH.check(len(text))
    return _Parser(text.translate(_TYPESET), known).read()


class _Parser:
    def __init__(self, text: str, known: Container[str]) -> None:
        self.text, self.known = text, known
        self.graph = Graph()
        self.values: list[int] = []
        self.pending: list[_Pending] = []

    def read(self) -> Expression:
        wants_value = True
        for token in _TOKEN.finditer(self.text):
            wants_value = self._value(token) if wants_value else self._operator(token)
            capacity.FORMULA_DEPTH.check(len(self.pending))
        if not self.text.strip():
            raise ProblemError("the formula is empty.")
        if wants_value:
            raise self._error("the formula ends where a value should follow", len(self.text))
        self._settle(_COMPARISON)
        if self.pending:
            raise self._error("this bracket is never closed", self.pending[-1].position)
        return Expression(self.graph, self.values[0])

    def _error(self, what: str, position: int, hint: str = "") -> ProblemError:
        start, end = max(0, position - 30), position + 30
        excerpt = "..." * (start > 0) + self.text[start:end] + "..." * (end < len(self.text))
        where = f'at character {position + 1} of "{" ".join(excerpt.split())}"'
        return ProblemError(f"{what}, {where}. {hint}".strip())

    def _value(self, token: re.Match[str]) -> bool:
        """Take a token where a value is due. Returns whether one still is."""
        word, name = token[0], token["name"]
        if token["call"]:
            if name not in _FUNCTIONS:
                sentence = unknown("function", name, _FUNCTIONS)
                what, _, hint = sentence.partition(". ")
                if name in self.known:
                    hint = f"For a product, write {name}*(...)."
                raise self._error(what, token.start(), _HINTS.get(name, hint))
            self.pending.append(_Pending(name, 0, token.end() - 1))
        elif word == "(":
            self.pending.append(_Pending("", 0, token.start()))
        elif word == "-":
            self.pending.append(_Pending("neg", _SIGN, token.start()))
        elif token["number"]:
            if math.isinf(float(word)):
                raise self._error(f"{word} is too large a number", token.start())
            self.values.append(self.graph.literal(float(word)))
            return False
        elif name:
            constant = name == "pi" and name not in self.known
            self.values.append(self.graph.literal(math.pi) if constant else self.graph.input(name))
            return False
        elif word != "+":
            hint = _HINTS.get(word, "")
            raise self._error(f'expected a value, found "{word}"', token.start(), hint)
        return True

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
        if word not in (",", ")"):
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
        if not self.pending:
            raise self._error("this bracket was never opened", token.start())
        self._close(self.pending.pop())
        return False

    def _take(self, count: int) -> list[int]:
        taken = self.values[-count:]
        del self.values[-count:]
        return taken

    def _settle(self, precedence: int) -> None:
        """Apply the waiting operators that bind at least this tightly."""
        while self.pending and self.pending[-1].precedence >= precedence:
            step = self.pending.pop()
            node = self.graph.apply(step.op, *self._take(step.count))
            if step.chain is not None:
                node = self.graph.apply("mul", step.chain, node)
            self.values.append(node)

    def _close(self, bracket: _Pending) -> None:
        if not bracket.op:
            return
        needed = _FUNCTIONS[bracket.op]
        if bracket.count != needed if needed else bracket.count < 2:
            wanted = f"{needed or '2 or more'} argument{'s' * (needed != 1)}"
            raise self._error(f"{bracket.op} takes {wanted}, got {bracket.count}", bracket.position)
        arguments = self._take(bracket.count)
        if needed:
            self.values.append(self.graph.apply(bracket.op, *arguments))
        else:
            self.values.append(reduce(lambda a, b: self.graph.apply(bracket.op, a, b), arguments))
