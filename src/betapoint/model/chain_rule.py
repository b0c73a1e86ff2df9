"""The evaluator for a model in which some call comes with its gradient."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from betapoint._core.evaluator import Evaluator
from betapoint._types import Array
from betapoint.model.box_call import BoxCall
from betapoint.model.called import CalledEvaluator
from betapoint.model.given_gradient import check_gradient, partials_at
from betapoint.outputs import Call, keys_of


def has_gradient(call: Call) -> bool:
    return isinstance(call, BoxCall) and call.gradient is not None


class ChainEvaluator(CalledEvaluator):
    """Carries the derivatives by the inputs forward through the tapes and the calls.

    A call without a gradient is differenced alone, so those with one are not called for it.
    Second derivatives are central differences of first ones.
    """

    def __init__(self, *given: Any, states: Evaluator | None = None) -> None:
        """`states` gives the states from all the inputs."""
        super().__init__(*given)
        self._states = states.values if states else None
        self._solver = states
        # The precision of the type of any gradient so far, and each call's checked inputs.
        self._coarsest: list[float] = self._workers.lasting("gradients' precision", lambda: [0.0])
        self._checked: dict[int, set[int]] = self._workers.lasting("checked gradients", dict)

    def _jacobian(self, x: Array, scale: Array) -> Array:
        return self._jacobians(np.r_[x, self._values][:, None], scale)[0]

    def _jacobians(self, points: Array, scale: Array) -> Array:
        """(points, responses, inputs), for columns of inputs."""
        leaves = self._through(points)[0]
        for number, (tape, call) in enumerate(self._stages):
            if has_gradient(call):  # all at once, for the sake of workers
                self._partials(number, tape.values(leaves[: tape.variables]))
        with np.errstate(all="ignore"):
            return np.array([self._chained(point, scale) for point in leaves.T.copy()])

    def _chained(self, leaves: Array, scale: Array) -> Array:
        """`leaves` are the inputs, and then the states and the calls' outputs there."""
        centre = leaves[: len(scale)]
        active = self._steps(centre, scale, 2, 1)[0]
        # The derivatives of the leaves after the inputs, by the active inputs.
        inner = np.empty((0, len(active)))
        if self._solver:
            inner = self._solver.jacobian(centre, scale)[:, active]

        def total(tape: Evaluator) -> Array:
            point = leaves[: tape.variables]
            direct = tape.jacobian(point, point)
            return direct[:, active] + _product(direct[:, len(scale) :], inner)

        for number, (tape, call) in enumerate(self._stages):
            arguments, moves = tape.value(leaves[: tape.variables]), total(tape)
            if has_gradient(call):
                rows = _product(self._partials(number, arguments[:, None])[0], moves)
                self._check(number, arguments, moves * scale[active], active)
            else:
                along = partial(self._along, number, arguments, moves, centre[active], active)
                rows = self._differences(along, centre, scale)[:, active]
            inner = np.vstack([inner, rows])
        found = np.zeros((self.responses, len(scale)))
        found[:, active] = total(self._last)
        found[~np.isfinite(self._last.value(leaves)), :] = np.nan
        return found

    def _along(
        self, number: int, arguments: Array, moves: Array, centre: Array, active: Array, at: Array
    ) -> Array:
        """A call's outputs, with its arguments taken as linear in the inputs `at`."""
        return self._alone(
            number, arguments[:, None] + _product(moves, at[active] - centre[:, None])
        )

    def _alone(self, number: int, arguments: Array) -> Array:
        return self._outputs(number, arguments, np.zeros(arguments.shape[1], dtype=bool), True)

    def _partials(self, number: int, arguments: Array) -> Array:
        """(points, outputs, inputs) for a call with a gradient; NaN where it has no value."""
        call = self._stages[number][1]
        assert isinstance(call, BoxCall)
        memory, keys = self._memory.setdefault(("partials", number), {}), keys_of(arguments)
        valid: Any = np.isfinite(self._alone(number, arguments)).any(axis=0)
        points = zip(keys, arguments.T.tolist(), valid, strict=True)
        missing = {key: point for key, point, good in points if good and key not in memory}
        found = self._workers.map(partial(partials_at, call), missing.values())
        for key, (partials, precision) in zip(missing, found, strict=True):
            memory[key] = partials
            self._coarsest[0] = max(self._coarsest[0], precision)
            self._workers.finished(0)
        none = np.full((len(call.outputs), len(call.inputs)), np.nan)
        return np.array([memory.get(key, none) for key in keys])

    def _check(self, number: int, arguments: Array, moves: Array, active: Array) -> None:
        """Once for the variables, and once more if the run comes to need other derivatives.

        `moves` has each argument's change for one scale of each active input.
        """
        call, checked = self._stages[number][1], self._checked.setdefault(number, set())
        new = ~np.isin(active, list(checked)) & moves.any(axis=0) & np.isfinite(moves).all(axis=0)
        if new.any() and np.isfinite(self._alone(number, arguments[:, None])).all():
            assert isinstance(call, BoxCall)
            # Unequal weights show partials that are swapped, or whose errors would cancel.
            direction = moves[:, new] @ np.random.default_rng(0).uniform(0.3, 1, new.sum())
            values, partials = partial(self._alone, number), partial(self._partials, number)
            check_gradient(call, arguments, direction, values, partials, self._workers)
            checked.update(active[new].tolist())

    def _second(self, x: Array, scale: Array) -> tuple[Array, Array, Array]:
        """The active variables, the Jacobian, and its derivative by each of those."""
        centre, scale = np.r_[x, self._values], np.r_[scale, np.zeros(self.parameters)]
        first = self._jacobians(centre[:, None], scale)[0][:, : self.variables]
        exact = all(has_gradient(call) for _, call in self._stages)
        # The best central step is the cube root of the noise, which in a difference is already
        # the square root of that in the values.
        active, shares = self._steps(centre, scale, 3 if exact else 5, 2)
        steps = np.maximum(shares, self._coarsest[0] ** (1 / 3)) * scale[active]
        if not len(active):
            return active, first, np.empty((0, *first.shape))
        jacobians = partial(self._jacobians, scale=scale)
        both, taken = self._moved(jacobians, centre, np.r_[active, active], np.r_[steps, -steps])
        (ahead, behind), (up, down) = np.split(both[:, :, : self.variables], 2), np.split(taken, 2)
        with np.errstate(all="ignore"):
            return active, first, (ahead - behind) / (up - down)[:, None, None]

    def curvatures(self, x: Array, scale: Array) -> tuple[Array, Array]:
        active, first, second = self._second(x, scale)
        diagonal = np.zeros_like(first)
        diagonal[:, active] = second[np.arange(len(active)), :, active].T
        return first, diagonal

    def hessians(self, x: Array, scale: Array, responses: Sequence[int]) -> Array:
        active, _, second = self._second(x, scale)
        full = np.zeros((len(responses), self.variables, self.variables))
        full[:, active] = second[:, list(responses)].transpose(1, 0, 2)
        return (full + full.transpose(0, 2, 1)) / 2


def _product(left: Array, right: Array) -> Array:
    """The matrix product, in which a missing derivative counts only where it is used."""
    good_left, good_right = np.isfinite(left), np.isfinite(right)
    if good_left.all() and good_right.all():
        return left @ right
    spoiled = ~good_left @ (right != 0) | (left != 0) @ ~good_right
    return np.where(spoiled, np.nan, np.where(good_left, left, 0) @ np.where(good_right, right, 0))
