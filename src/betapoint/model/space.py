"""The random variables of a problem, as they follow its design variables and constants."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.compiler.formula import read_formula
from betapoint.compiler.graph import Graph, plain_evaluator
from betapoint.elements import Sizes, split, whole
from betapoint.errors import ProblemError, located
from betapoint.model import nataf
from betapoint.model.distribution import Distribution
from betapoint.model.placements import placements
from betapoint.model.shapes import Marginal

# The families that a change of mean, at a fixed std, slides along with no change of shape.
_SLIDING = ("normal", "gumbel", "gumbel_min")


def _own(name: str, roots: Sequence[int], size: int | None, sizes: Sizes) -> int:
    """A variable's share of a formula: all of a number, or its own element of an array."""
    if size is None:
        return roots[0]
    array, index = split(name)
    if index is None or size != sizes[array]:
        raise ProblemError(
            f"the formula gives {size} elements, and {array} has {sizes[array] or 1}."
        )
    return roots[index]


class Space:
    def __init__(
        self,
        variables: Mapping[str, Distribution],
        pairs: Mapping[tuple[str, str], float],
        parameters: Sequence[str],
        sizes: Sizes,
    ) -> None:
        """`sizes` has all the names of the problem, though a formula may use only `parameters`."""
        self.names = tuple(variables)
        self.groups = nataf.find_groups(pairs, self.names)
        self._distributions = tuple(variables.values())
        graph = Graph()
        nodes = {name: graph.input(name) for name in parameters}
        included: dict[str, tuple[list[int], int | None]] = {}

        def include(text: str) -> tuple[list[int], int | None]:
            formula = read_formula(text, sizes)
            for item in formula.graph.inputs:
                if item not in nodes:
                    raise ProblemError(
                        "a distribution's parameter may use design variables and constants, and "
                        f'"{whole(item)}" is neither.'
                    )
            return graph.include_all(formula.graph, formula.roots, nodes), formula.size

        roots: list[int] = []
        self._outputs: dict[int, dict[str, int]] = {}  # by variable, then by parameter's name
        self.followers: dict[str, set[int]] = {name: set() for name in parameters}
        for i, (name, distribution) in enumerate(variables.items()):
            for key, text in distribution._formulas().items():
                with located(f"variables.{name}.{key}"):
                    if text not in included:
                        included[text] = include(text)
                    roots.append(_own(name, *included[text], sizes))
                self._outputs.setdefault(i, {})[key] = len(roots) - 1
                for node in graph.reached(roots[-1:]):
                    if node < len(parameters):  # they are the graph's first nodes
                        self.followers[parameters[node]].add(i)
        self._program = graph.program(list(nodes.values()), [], roots) if roots else None

    def formula_values(self, parameters: Array) -> dict[int, dict[str, float]]:
        """The value of each formula, by variable and then by the name of its parameter."""
        values = plain_evaluator(self._program).value(parameters).tolist() if self._program else []
        return {i: {key: values[j] for key, j in own.items()} for i, own in self._outputs.items()}

    def _following(self, moved: Iterable[bool]) -> set[int]:
        """The variables that follow any of the parameters which have moved."""
        pairs = zip(self.followers.values(), moved, strict=True)
        return set().union(*(followers for followers, differs in pairs if differs))

    def at(self, parameters: Array, like: Instance | None = None) -> Instance:
        """The variables at these values. Those that they leave as in `like` are not built again."""
        changed: Collection[int] = range(len(self.names))
        if like:
            changed = self._following(parameters != like.parameters)
        marginals = dict(enumerate(like.marginals)) if like else {}
        values = []
        if changed and self._program:
            values = plain_evaluator(self._program).value(parameters).tolist()
        for i in changed:
            distribution, outputs = self._distributions[i], self._outputs.get(i)
            if outputs is None:
                marginals[i] = distribution._marginal
                continue
            try:
                marginals[i] = distribution._resolve({k: values[j] for k, j in outputs.items()})
            except ProblemError as error:
                raise ProblemError(f"variables.{self.names[i]}: {error}") from None
        instance = Instance(self, parameters, list(marginals.values()))
        if like and not changed:
            instance.transform = like.transform
        return instance

    def placements(self, sets: Array, first: Instance) -> tuple[Array, Array] | None:
        """The variables that rows of parameters move, and their placements in each set.

        None if some set changes more than that.
        """
        changed = sorted(self._following((sets != first.parameters).any(axis=0)))
        found = np.empty((len(sets), len(changed), 5))
        if changed and self._program:
            values = plain_evaluator(self._program).values(sets.T)
        correlated = {i for group in self.groups for i in group.members}
        for k, i in enumerate(changed):
            columns = {key: values[j] for key, j in self._outputs[i].items()}
            one = placements(self._distributions[i], first.marginals[i], columns, i in correlated)
            if one is None:
                return None
            found[:, k] = one
        return np.array(changed, dtype=np.intp), found

    @cached_property
    def _sliding(self) -> dict[int, int]:
        """The variables that parameters can only slide along, and the outputs for their means."""
        return {
            i: outputs["mean"]
            for i, outputs in self._outputs.items()
            if outputs.keys() == {"mean"}
            and self._distributions[i].family in _SLIDING
            and "std" in self._distributions[i]._given
        }

    def slides(self, parameters: Array, free: Array) -> Array | None:
        """(variables, free) derivatives of every point by the parameters with these indices, or
        None if one of them does more to a variable than slide it along."""
        followers = list(self.followers.values())
        if not all(followers[index] <= self._sliding.keys() for index in free):
            return None
        found = np.zeros((len(self.names), len(free)))
        if self._program:
            slopes = plain_evaluator(self._program).jacobian(parameters, parameters)
            found[list(self._sliding)] = slopes[list(self._sliding.values())][:, free]
        return found


class Instance:
    """The variables at one set of parameter values: the design variables, then the constants."""

    def __init__(self, space: Space, parameters: Array, marginals: Sequence[Marginal]) -> None:
        self.space, self.parameters, self.marginals = space, parameters, marginals
        self.prepared: dict[object, Any] = {}  # immutable code that methods compiled for it

    @cached_property
    def transform(self) -> Transform:
        placements = []
        try:
            for marginal in self.marginals:
                placements.append(marginal.placement)
        except ProblemError as error:
            raise ProblemError(f"variables.{self.space.names[len(placements)]}: {error}") from None
        return Transform(
            placements, nataf.mixing(self.space.groups, self.marginals, self.space.names)
        )

    @cached_property
    def means(self) -> Array:
        """NaN for a variable that has none, as with `stds`."""
        return np.array([marginal.mean for marginal in self.marginals], dtype=float)

    @cached_property
    def stds(self) -> Array:
        return np.array([marginal.std for marginal in self.marginals], dtype=float)
