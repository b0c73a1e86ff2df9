"""A part of a model that the tape can hold: a formula, a surrogate or a traced function."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from betapoint import elements
from betapoint._types import Array
from betapoint.compiler.graph import Graph, plain_evaluator
from betapoint.elements import Sizes

_NAMED_CAUSES = 3  # in one warning


class Compiled(NamedTuple):
    """Its graph's inputs are the names of numbers and elements. It has a root for each output."""

    graph: Graph
    roots: Sequence[int]
    gives: Sizes
    mode: str = "traced"
    raises: tuple[str, ...] = ()  # what a traced function does where it has no value, and where

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.graph.inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        return elements.flat(self.gives)

    @property
    def warning(self) -> str:
        """For a result with invalid points. Which of the causes they met is not recorded."""
        causes = " or ".join(self.raises[:_NAMED_CAUSES])
        return (
            f"The function for {next(iter(self.gives))} has no value where a call would have "
            f"{causes}{', or the like' * (len(self.raises) > _NAMED_CAUSES)}."
        )

    def values(self, arguments: Array) -> Array:
        """A row for each output, given one for each input."""
        program = self.graph.program(list(self.graph.inputs.values()), [], self.roots)
        return plain_evaluator(program).values(arguments)
