"""State equations: their solution at the nominal point, and the evaluators that start from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from betapoint._core.evaluator import Evaluator, Meter
from betapoint._core.implicit import StateEvaluator
from betapoint._core.newton import Newton
from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.compiler.graph import Graph, plain_evaluator
from betapoint.errors import ProblemError, listing
from betapoint.model.newton_code import step_programs

# A Jacobian that loses this many digits in the best of units cannot be told from a singular one.
_SINGULAR = 1e13


class States:
    """The equations of one model, solved at its nominal point or refused."""

    def __init__(
        self,
        graph: Graph,
        inputs: Sequence[str],
        split: int,
        starts: Mapping[str, int],
        residuals: Mapping[str, int],
        nominal: Array,
    ) -> None:
        """The first `split` of the inputs vary within a block. `nominal` has a value for each."""
        self._graph, self._inputs, self._split = graph, inputs, split
        self.names, self._places = list(starts), list(residuals)
        self._roots = list(residuals.values())
        leaves, states = ([graph.inputs[name] for name in names] for names in (inputs, starts))
        self._starts = graph.program(leaves, [], list(starts.values()))
        self._tape = graph.tape(states, leaves, self._roots)
        self._own = graph.program([*leaves, *states], [], states)
        self._start = plain_evaluator(self._starts).value(nominal)
        for name, value in zip(starts, self._start, strict=True):
            if not np.isfinite(value):
                raise ProblemError(f"states.{name}: the start is {value} at the nominal point.")
        newton, solved = self._search(self._start, nominal)
        z, values, scales, jacobian = newton.last()
        self._refuse(solved, values, scales, jacobian)
        self._anchor = np.concatenate([z, nominal])
        self._scaled = jacobian / (scales[:, None] + 1e-200)

    @property
    def work(self) -> int:
        """Roughly the compiled operations that solving one point of a block takes."""
        return 20 * self._tape.length

    @cached_property
    def _steps(self) -> tuple[Program, Program] | None:
        variables, parameters = self._inputs[: self._split], self._inputs[self._split :]
        with np.errstate(all="ignore"):
            return step_programs(
                self._graph, variables, parameters, self.names, self._roots, self._scaled
            )

    def factory(
        self, outer: Program, nominal: Array, precision: float = 0
    ) -> Callable[[Meter], Evaluator]:
        """Makes evaluators of `outer` for the parameters in these nominal inputs."""
        anchor, parameters = self._anchor_at(nominal), nominal[self._split :]
        return partial(
            StateEvaluator, outer, self._tape, self._steps, anchor, parameters, precision
        )

    def solver(self, nominal: Array) -> Callable[[Array], Array]:
        """From a row for each input to one for each state. All the inputs must vary."""
        return self.factory(self._own, nominal)(Meter()).values

    def _anchor_at(self, nominal: Array) -> Array:
        """The solution from which all points start, where the nominal inputs have moved here.

        It is on the problem's own branch, unless that ends or the starts have moved too.
        """
        if np.array_equal(nominal, self._anchor[len(self.names) :]):
            return self._anchor
        start = plain_evaluator(self._starts).value(nominal)
        along = Newton(self._tape, self._anchor)
        newton, solved = along, along.reach(nominal)
        if not (solved and np.array_equal(start, self._start)):
            afresh, found = self._search(start, nominal)
            if found:
                newton, solved = afresh, True
        return np.concatenate([newton.last()[0], nominal]) if solved else self._anchor

    def _search(self, start: Array, nominal: Array) -> tuple[Newton, bool]:
        tried = []
        for guess in _guesses(start):
            tried.append(Newton(self._tape, np.r_[guess, nominal]))
            if tried[-1].search():
                return tried[-1], True
        regular = (item for item in tried if _undetermined(item.last()[3]) is None)
        return next(regular, tried[0]), False

    def _refuse(self, solved: bool, values: Array, scales: Array, jacobian: Array) -> None:
        finite = np.isfinite(values) & np.isfinite(jacobian).all(axis=1)
        if not finite.all():
            raise ProblemError(
                f"{self._places[finite.argmin()]}: it has no finite value or slope at the nominal "
                "point, from these starts. Give starts at which it has."
            )
        loose = _undetermined(jacobian)
        if loose and (solved or len(loose[1]) > 1):
            states = listing(self.names[j] for j in loose[0])
            places = listing(self._places[i] for i in loose[1])
            raise ProblemError(
                f"{places}: the Jacobian is singular at the nominal point, so nothing fixes "
                f"{states}. Look for an equation that repeats or contradicts others."
            )
        if not solved:
            worst = (np.abs(values) / (scales + 1e-300)).argmax()
            raise ProblemError(
                f"{self._places[worst]}: no solution was found at the nominal point; its residual "
                f"stopped at {values[worst]:.6g}. Check that the equations can all hold, or "
                "give starts nearer to the solution."
            )


def _guesses(start: Array) -> Iterator[Array]:
    """The start, then with other values for its zeros, where laws often have no usable slope."""
    yield start
    if not start.all():
        unequal = 1 + np.sin(np.arange(len(start))) / 2
        for size in (1, 1e-4, 1e4, 1e-12, 1e12):
            yield np.where(start == 0, size * unequal, start)


def _undetermined(jacobian: Array) -> tuple[Array, Array] | None:
    """For a singular Jacobian, the states that it leaves free and the equations at fault."""
    with np.errstate(all="ignore"):
        matrix = np.nan_to_num(jacobian, nan=0, posinf=0, neginf=0)
        for axis in (1, 0) * 20:
            matrix = matrix / np.sqrt(np.abs(matrix).max(axis=axis, keepdims=True) + 1e-300)
        if np.linalg.slogdet(matrix)[0]:
            # The spectral radius of this is the condition number in the best of units (Bauer 1963).
            growth = np.abs(np.linalg.inv(matrix)) @ np.abs(matrix)
            if np.isfinite(growth).all() and np.abs(np.linalg.eigvals(growth)).max() < _SINGULAR:
                return None
    left, _, right = np.linalg.svd(matrix)
    return np.flatnonzero(np.abs(right[-1]) > 1e-6), np.flatnonzero(np.abs(left[:, -1]) > 1e-6)
