"""The evaluator for a model with calls in it: batches, a memory of points, and differences."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from betapoint._core.evaluator import Meter, PythonEvaluator
from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.compiler.graph import plain_evaluator
from betapoint.elements import Sizes
from betapoint.outputs import EARLIER, Call, Earlier, OutputsLearned, bytes_of, keys_of
from betapoint.workers import Workers

IN_BULK = ("vectorized", "native")  # the modes of calls that take many points cheaply
# What calls have given: by the number of a stage, and then by the bytes of its arguments. One for
# each run.
Memory = dict[Hashable, dict[bytes, Any]]


class Stage(NamedTuple):
    arguments: Program  # from the variables, the parameters, the states and earlier calls' outputs
    call: Call


class CalledEvaluator(PythonEvaluator):
    """A point counts as an evaluation when some call had to be made for it."""

    _bulk_tiles = 64  # in a block, where calls take many points

    def __init__(
        self,
        stages: Sequence[Stage],
        last: Program,
        used: NDArray[np.bool_],
        parameters: Array,
        meter: Meter,
        memory: Memory,
        workers: Workers,
        states: Callable[[Array], Array] | None = None,
    ) -> None:
        self._states = states
        precision = max(stage.call.precision for stage in stages)
        variables = len(used) - len(parameters)
        tiles = self._bulk_tiles if all(stage.call.mode in IN_BULK for stage in stages) else 4
        super().__init__(
            variables, len(parameters), last.tape.responses, meter, precision, False, tiles
        )
        self._stages = [(plain_evaluator(stage.arguments), stage.call) for stage in stages]
        self._last = plain_evaluator(last)
        self._used, self._values = used, parameters
        self._memory, self._workers = memory, workers
        self._earlier: Earlier = workers.lasting(EARLIER, dict)

    def values(self, x: Array) -> Array:
        return self._evaluate(self._with_parameters(x))

    def stream(self, x: Array) -> Array:
        return self._evaluate(self._with_parameters(x), remember=False)

    def at_inputs(self, inputs: Array) -> Array:
        """As `values`, for points that each have their own parameters, after the variables."""
        return self._evaluate(inputs)

    def _with_parameters(self, x: Array) -> Array:
        fixed = np.broadcast_to(self._values[:, None], (self.parameters, np.shape(x)[1]))
        return np.vstack([x, fixed])

    def _evaluate(self, inputs: Array, remember: bool = True) -> Array:
        return self._through(inputs, remember)[1]

    def _through(self, inputs: Array, remember: bool = True) -> tuple[Array, Array]:
        """The inputs of the last tape, which end with the calls' outputs, and the responses."""
        if self._states:
            inputs = np.vstack([inputs, self._states(inputs)])
        count = inputs.shape[1]
        charged = np.zeros(count, dtype=bool)
        made: list[tuple[Sizes, Array, Array]] = []
        for number, (arguments_of, call) in enumerate(self._stages):
            arguments = arguments_of.values(inputs)
            try:
                outputs = self._outputs(number, arguments, charged, remember)
            except OutputsLearned as learned:
                for batch in made:
                    learned.keep(*batch)
                raise
            made.append((call.gives, arguments, outputs))
            inputs = np.vstack([inputs, outputs])
        responses = self._last.values(inputs)
        if remember:
            self.meter.invalid += int((charged & ~np.isfinite(responses).all(axis=0)).sum())
        else:
            self.meter.spend(count - int(charged.sum()))
        return inputs, responses

    def _outputs(self, number: int, arguments: Array, charged: Array, remember: bool) -> Array:
        """Of one stage's call. Points that need one are charged, unless they are `charged`."""
        call = self._stages[number][1]
        outputs = np.full((len(call.outputs), arguments.shape[1]), np.nan)
        # A call is not handed what an earlier step could not work out.
        new = valid = np.flatnonzero(np.isfinite(arguments).all(axis=0))
        if remember:
            memory, keys = self._memory.setdefault(number, {}), keys_of(arguments[:, valid])
            missing = {k: i for k, i in zip(keys, valid.tolist(), strict=True) if k not in memory}
            new = np.fromiter(missing.values(), dtype=np.intp)
        first = ~charged[new]
        self.meter.spend(int(np.count_nonzero(first)))
        charged[new] = True
        if len(new) == len(charged):
            outputs = self._called(call, arguments, first)
        else:
            outputs[:, new] = self._called(call, arguments[:, new], first)
        if remember:
            memory.update(zip(missing, bytes_of(outputs[:, new]), strict=True))
            if len(new) < len(keys):
                kept = np.frombuffer(b"".join(map(memory.__getitem__, keys)))
                outputs[:, valid] = kept.reshape(len(keys), -1).T
        return outputs

    def _called(self, call: Call, arguments: Array, counted: Array) -> Array:
        """The outputs at these points. Those that are `counted` show as progress."""
        outputs = np.empty((len(call.outputs), arguments.shape[1]))
        left = np.arange(arguments.shape[1])
        if earlier := self._earlier.get(next(iter(call.gives))):
            kept = {k: earlier[key] for k, key in enumerate(keys_of(arguments)) if key in earlier}
            for k, values in kept.items():
                outputs[:, k] = values
            self._workers.finished(int(counted[list(kept)].sum()))
            left = np.delete(left, list(kept))
            arguments = arguments[:, left]
        for piece in call.evaluate(arguments, self._workers) if len(left) else ():
            done, left = left[: piece.shape[1]], left[piece.shape[1] :]
            outputs[:, done] = piece
            self._workers.finished(int(np.count_nonzero(counted[done])))
        return outputs

    def jacobian(self, x: Array, scale: Array) -> Array:
        return self._jacobian(x, np.r_[scale, np.zeros(self.parameters)])[:, : self.variables]

    def parameter_jacobian(self, x: Array, scale: Array) -> Array:
        return self._jacobian(x, np.r_[np.zeros(self.variables), scale])[:, self.variables :]

    def _steps(self, centre: Array, scale: Array, root: int, factor: float) -> tuple[Array, Array]:
        """The inputs that matter, and their steps as shares of `scale`.

        An input's own rounding is taken as the model's noise, so an input that is large beside
        its scatter gets a longer step. Nothing here depends on the units. The forward step
        and the test for drowning are also in _core/native.pyx.
        """
        active = np.flatnonzero(self._used[: len(scale)] & (scale != 0) & np.isfinite(scale))
        noise = self.precision * np.maximum(1, np.abs(centre[active] / scale[active]))
        return active, np.minimum(factor * noise ** (1 / root), 0.5)

    def _room(self, centre: Array, active: Array) -> tuple[Array, Array]:
        """The longest steps down and up: half way to the last number inside the support.

        There is no end to a parameter's room, nor where no step could be inside the support.
        """
        ends = np.vstack([self.support, np.full((self.parameters, 2), (-np.inf, np.inf))])[active]
        x = centre[active]
        lower, upper = np.where(np.isfinite(ends), np.nextafter(ends, ends[:, ::-1]), ends).T
        free = (x < ends[:, 0]) | (x > ends[:, 1]) | (lower >= upper)
        below, above = np.where(free, np.inf, [x - lower, upper - x]).clip(0) / 2
        return below, above

    def _confined(self, centre: Array, active: Array, steps: Array, turn: bool = True) -> Array:
        """Steps that stay in the support. One that does not fit may `turn` to the roomier side."""
        below, above = self._room(centre, active)
        ahead, behind = np.where(steps > 0, [above, below], [below, above])
        turned = (ahead == 0) | (turn & (ahead <= np.abs(steps)) & (behind > ahead))
        return np.where(turned, -steps, steps).clip(-below, above)

    @staticmethod
    def _moved(
        function: Callable[[Array], Array], centre: Array, active: Array, steps: Array
    ) -> tuple[Array, Array]:
        """Its values with each active input moved in turn, and the steps as rounded."""
        points = np.repeat(centre[:, None], len(active), axis=1)
        moved = centre[active] + steps
        moved = np.where(moved == centre[active], np.nextafter(moved, steps * np.inf), moved)
        points[active, np.arange(len(active))] = moved
        return function(points), moved - centre[active]

    def _jacobian(self, x: Array, scale: Array) -> Array:
        """(responses, inputs) derivatives by the inputs that have a scale."""
        return self._differences(self._evaluate, np.r_[x, self._values], scale)

    def _differences(
        self, function: Callable[[Array], Array], centre: Array, scale: Array
    ) -> Array:
        y = function(centre[:, None])
        active, shares = self._steps(centre, scale, 2, 4)
        slopes = np.zeros((len(y), len(centre)))
        with np.errstate(all="ignore"):
            steps = self._confined(centre, active, shares * scale[active])
            near, steps = self._moved(function, centre, active, steps)
            slopes[:, active] = (near - y) / steps
            # Where the model gives out, look the other way.
            lost = (~np.isfinite(near) & np.isfinite(y)).any(axis=0)
            if lost.any():
                back = self._confined(centre, active[lost], -steps[lost], turn=False)
                near[:, lost], steps[lost] = self._moved(function, centre, active[lost], back)
                slopes[:, active] = (near - y) / steps
            # Where a response is so large that its change drowned in rounding, step further.
            depends = np.abs(near - y).max(axis=1, initial=0)
            drowned = depends < self.precision ** (3 / 4) * np.abs(y[:, 0])
            if (drowned & (depends > 0)).any() or (len(active) and not depends.any()):
                further = steps * np.minimum(1000, 0.5 / shares)
                further = self._confined(centre, active, further, turn=False)
                near, steps = self._moved(function, centre, active, further)
                slopes[np.ix_(drowned, active)] = ((near - y) / steps)[drowned]
        return slopes

    def _central(self, x: Array, scale: Array) -> tuple[Array, ...]:
        """Parabolas through three points along each active variable."""
        centre = np.r_[x, self._values]
        y = self._evaluate(centre[:, None])
        active, shares = self._steps(x, scale, 4, 8)
        steps = shares * scale[active]
        room = np.minimum(*self._room(centre, active))
        # A step cut to a tenth has a hundred times the noise in its curvature. Nearer to a bound
        # than that, both points go on the other side, at least one number apart.
        cramped = room < np.abs(steps) / 10
        least = 2 * np.spacing(np.abs(x[active]))
        far = self._confined(centre, active, np.copysign(np.maximum(2 * abs(steps), least), steps))
        steps = steps.clip(-room, room)
        pairs = np.where(cramped, [far, far / 2], [steps, -steps])
        both, taken = self._moved(self._evaluate, centre, np.r_[active, active], pairs.ravel())
        with np.errstate(all="ignore"):
            (ahead, behind), (up, down) = np.hsplit((both - y) / taken, 2), np.split(taken, 2)
            bends = 2 * (ahead - behind) / (up - down)
            return active, ahead - bends * up / 2, bends, up, down, y

    def curvatures(self, x: Array, scale: Array) -> tuple[Array, Array]:
        active, slopes, bends, *_ = self._central(x, scale)
        full = np.zeros((2, self.responses, self.variables))
        full[:, :, active] = slopes, bends
        return full[0], full[1]

    def hessians(self, x: Array, scale: Array, responses: Sequence[int]) -> Array:
        active, slopes, bends, up, down, y = self._central(x, scale)
        full = np.zeros((self.responses, self.variables, self.variables))
        full[:, active, active] = bends
        i, j = np.array(list(combinations(range(len(active)), 2)), dtype=int).reshape(-1, 2).T
        # Opposite corners: their third-order errors cancel.
        for step in (up, down):
            points = np.repeat(x[:, None], len(i), axis=1)
            alone = slopes * step + bends * step**2 / 2
            for k in (i, j):
                points[active[k], np.arange(len(i))] += step[k]
            with np.errstate(all="ignore"):
                mixed = (self.values(points) - y - alone[:, i] - alone[:, j]) / (step[i] * step[j])
            full[:, active[i], active[j]] += mixed / 2
        full[:, active[j], active[i]] = full[:, active[i], active[j]]
        return full[list(responses)]
