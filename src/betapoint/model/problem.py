"""A problem: everything that the methods need to know, checked and compiled once."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np

from betapoint import checks, elements
from betapoint._core.points import Points
from betapoint._core.tally import Criteria
from betapoint._types import Array
from betapoint.compiler.formula_functions import check_knots
from betapoint.elements import ArrayExpectedError, Sizes
from betapoint.errors import ProblemError, listing, unknown
from betapoint.frozen import Frozen
from betapoint.model import nataf
from betapoint.model.definitions import Definitions, Response, revised
from betapoint.model.design_variable import Design, read_design
from betapoint.model.distribution import Distribution
from betapoint.model.equations import Equation, Equations, read_equations, with_states
from betapoint.model.fitted import reliances
from betapoint.model.functions import Key, names_in
from betapoint.model.limits import Limit, Limits, read_limits, read_system, sides_of
from betapoint.model.network import Network, stamp
from betapoint.model.ranges import Ranges
from betapoint.model.residuals import read_residuals, with_guesses
from betapoint.model.responses import Model
from betapoint.model.space import Instance, Space
from betapoint.model.variables import read_constants, read_variables
from betapoint.outputs import OutputsLearned
from betapoint.solver.call import with_outputs
from betapoint.solver.solver import Solver

_GIVEN = (
    "variables",
    "limits",
    "system",
    "correlation",
    "constants",
    "design",
    "states",
    "title",
)


class Problem:
    """A model, the scatter of its inputs and its limits. Immutable, picklable and thread-safe.

    A response is a formula, a `BlackBox`, or a function whose arguments are named after the
    inputs and responses that it uses. A function is called a few times here, and compiled with
    the present values of its globals. If it cannot be, it is called at each point, and printing
    the problem says why. `correlation` is Pearson's, between the variables themselves. The outputs
    of a `solver`, an external program, are responses too.

    Variables, design variables, constants and responses may be 1-D arrays, and a tuple of names
    gives a function several outputs. The attributes hold each element apart, as `A[0]`.

    `states` are unknowns, each with a start, that as many `equations` fix; a `network` adds its
    own. Responses and limits use them by name.

    It fails when any limit is broken, unless `system` says otherwise: "parallel" if every response
    with limits must break one, or cut sets such as `[["a", "b"], ["c.upper"]]`, if all the members
    of some set must.

    >>> import betapoint as bp
    >>> bp.Problem(
    ...     variables={"R": bp.Normal(4, 1), "S": bp.Normal(2, 1)},
    ...     responses={"g": "R - S"},
    ...     limits={"g": bp.Limits(lower=0)},
    ... )
    Problem(variables: R, S; responses: g; limits: g.lower)
    """

    variables: Mapping[str, Distribution]
    responses: Mapping[str, Response]
    limits: Mapping[str, Limits]
    system: str | Sequence[Sequence[str]]
    correlation: Mapping[tuple[str, str], float]
    constants: Mapping[str, float]
    design: Mapping[str, Design]
    states: Mapping[str, float | str]
    equations: Sequence[Equation]
    title: str

    # For the methods.
    _space: Space
    _start: Instance
    _model: Model
    _limits: tuple[Limit, ...]
    _cut_sets: tuple[tuple[int, ...], ...]  # it fails when all the limits of some set are broken
    _criteria: Criteria
    _notes: tuple[str, ...]
    _knots: list[tuple[str, list[int]]]  # the parameters that a response's look-up has for knots

    def __init__(
        self,
        *,
        variables: Mapping[str, Any] | None = None,
        responses: Mapping[Any, Response] | None = None,
        solver: Solver | None = None,
        limits: Mapping[str, Limits | Mapping[str, float]] | None = None,
        system: str | Sequence[Sequence[str]] = "series",
        correlation: Mapping[tuple[str, str], float] | None = None,
        constants: Mapping[str, Any] | None = None,
        design: Mapping[str, Design | Mapping[str, Any]] | None = None,
        states: Mapping[str, Any] | None = None,
        equations: Sequence[Equation] | Mapping[str, Equation] | None = None,
        network: Network | Mapping[str, Mapping[str, Any]] | None = None,
        title: str = "",
    ) -> None:
        stamped = stamp(network)
        implicit = read_equations(states, equations, stamped)
        responses = with_states(with_outputs(responses, solver), limits, implicit.starts)
        unknowns = {elements.whole(str(name)) for name in implicit.starts}
        sizes = _names(
            variables=checks.table("variables", variables),
            design=checks.table("design", design),
            constants=checks.table("constants", constants),
            states=checks.table("states", states),
            network=stamped.starts if stamped else (),
            # A state is reported by a response that is just its name.
            responses=names_in(
                [k for k, v in responses.items() if elements.split(k)[0] not in unknowns or v != k]
            ),
        )
        if not responses:
            raise ProblemError("responses: a problem needs at least one.")
        if not isinstance(title, str):
            raise ProblemError(f"title must be text, got {checks.shown(title)}.")
        vars(self).update(
            title=title,
            states=Frozen(implicit.starts),
            equations=tuple(implicit.given.values()),
        )
        inputs = self._read_inputs(variables, design, constants, correlation, sizes)
        while True:
            try:
                return self._compile(responses, limits, system, implicit, inputs)
            except OutputsLearned as learned:  # a call had to be asked for its sizes
                responses = revised(responses, learned)

    def _read_inputs(
        self,
        variables: Any,
        design: object,
        constants: object,
        correlation: object,
        sizes: dict[str, int | None],
    ) -> Sizes:
        """Returns the sizes of all that a response may use, but for other responses."""
        keep = vars(self).update
        keep(design=Frozen(read_design(design)), constants=Frozen(read_constants(constants)))
        start = {name: item.start for name, item in self.design.items()} | dict(self.constants)
        others = elements.sizes_of("", (*start, *self.states))
        sizes.update(others)
        keep(variables=Frozen(read_variables(variables, sizes)))
        inputs = elements.sizes_of("", self.variables)
        sizes.update(inputs)
        keep(correlation=Frozen(nataf.read_pairs(correlation, inputs)))
        keep(_space=Space(self.variables, self.correlation, list(start), sizes))
        keep(_start=self._space.at(np.array(list(start.values()), dtype=float)))
        _ = self._start.transform  # refuses an impossible correlation now
        inputs.update(others)
        return inputs

    def _compile(
        self,
        responses: Mapping[Key, Any],
        limits: object,
        system: object,
        implicit: Equations,
        inputs: Sizes,
    ) -> None:
        probes = cache(partial(with_guesses, self._probes, implicit.starts))
        defined = Definitions(responses, inputs, probes, Ranges(self._start, self.design))
        try:
            read = read_limits(limits, elements.sizes_of("", defined.responses))
            sides = sides_of(read, list(defined.responses))
            system, cut_sets = read_system(system, sides)
        except ArrayExpectedError as error:
            defined.ask(error)
            raise
        parameters = {name: k for k, name in enumerate((*self.design, *self.constants))}
        residuals = read_residuals(implicit, defined.sizes, inputs, probes)
        model = Model(
            list(self.variables),
            list(parameters),
            defined,
            implicit.starts,
            residuals,
            self._nominal,
        )
        notes = dict.fromkeys(
            f"variables.{elements.whole(name)}: {note}"
            for name, item in self.variables.items()
            for note in item._notes
        )
        vars(self).update(
            responses=Frozen(defined.responses),
            limits=Frozen(read),
            system=system,
            _model=model,
            _limits=sides,
            _cut_sets=cut_sets,
            _criteria=Criteria([side[1:] for side in sides], cut_sets),
            _notes=(*notes, *reliances(model.fitted)),
            _knots=[
                (name, [parameters[knot] for knot in knots if knot in parameters])
                for name, knots in defined.knots
            ],
        )
        self._check_knots(self._start.parameters)

    def _check_knots(self, parameters: Array) -> None:
        for name, places in self._knots:
            try:
                check_knots(parameters[places].tolist())
            except ProblemError as error:
                raise ProblemError(f"responses.{name}: {error}.") from None

    def _ask(self, error: ArrayExpectedError) -> None:
        """Expand, if a call behind the error's names gives arrays. That takes one point."""
        try:
            if self._model.ask:
                self._model.ask(error)
        except OutputsLearned as learned:
            self._expand(learned)

    def _expand(self, learned: OutputsLearned) -> None:
        """Become the problem that one of its calls has shown it to be."""
        if next(iter(learned.gives)) in self._model.unsized:  # or another thread has done it
            expanded = Problem(**self._given(revised(self.responses, learned)))
            vars(self).update(vars(expanded), _notes=self._notes)

    def _given(self, responses: Mapping[Any, Response]) -> dict[str, Any]:
        """The arguments for a problem like this one, but for its responses."""
        given = {name: getattr(self, name) for name in _GIVEN}
        return given | {"responses": responses, "equations": list(self._model.equations.values())}

    def _probes(self) -> dict[str, Array]:
        """Values of every input, from the centre out to the tails and across the design's range."""
        spread = np.array([0, 1, 1, 1, 2, 2, 3, 3, 1, 1])
        count = len(self.variables)
        u = Points(count + len(self._start.parameters), 0).take(0, len(spread)) * spread
        u[:count, -2:] = -5, 5  # so that no variable misses either tail
        x = self._start.transform.to_x_exactly(u[:count].clip(-5, 5))[0]
        parameters = self._start.parameters[:, None] * (1 + 0.01 * u[count:].clip(-5, 5))
        for row, item, shift in zip(parameters, self.design.values(), u[count:], strict=False):
            if item.choices:
                row[:] = np.resize(item.choices, len(row))
            elif item.lower is not None and item.upper is not None:
                row[1:] = item.lower + (item.upper - item.lower) * (1 + np.sin(shift[1:])) / 2
        # Constants are left as they are: one may be a count or a switch.
        parameters[len(self.design) :] = self._start.parameters[len(self.design) :, None]
        names = (*self.variables, *self.design, *self.constants)
        return dict(zip(names, np.vstack([x, parameters]), strict=True))

    def _nominal(self, parameters: Array | None) -> Array:
        """The variables' means, or the median of one that has none, and then the parameters."""
        instance = self._start if parameters is None else self._space.at(parameters, self._start)
        x = instance.means
        if not np.isfinite(x).all():
            x = np.where(np.isfinite(x), x, instance.transform.to_x(np.zeros((len(x), 1)))[:, 0])
        return np.concatenate([x, instance.parameters])

    def _at(self, at: Mapping[str, Any] | None) -> Instance:
        """The variables with some design values or constants overridden."""
        if at is None:
            return self._start
        names = self._model.places
        parameters = self._start.parameters.copy()
        for name, value in elements.spread("at", at, self._model.arrays).items():
            if name not in names:
                raise ProblemError(f"at: {unknown('design variable or constant', name, names)}")
            if checks.is_many(value):
                raise ProblemError(f"at.{name} must be one number: only form takes arrays.")
            parameters[names[name]] = checks.number(f"at.{name}", value)
        self._check_knots(parameters)
        instance = self._space.at(parameters, self._start)
        _ = instance.transform  # refuses a correlation that these values make impossible
        return instance

    def _only(self, limit: Limit) -> Problem:
        """The problem with this one limit, sharing its compiled model."""
        narrowed = object.__new__(Problem)
        own = {"_limits": (limit,), "_cut_sets": ((0,),), "_criteria": Criteria([limit[1:]], [[0]])}
        vars(narrowed).update(vars(self), **own)
        return narrowed

    def _note(self, sentences: Sequence[str]) -> None:
        """Add warnings for each of its results. Only for a reader that has just built it."""
        vars(self)["_notes"] += tuple(sentences)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Problem cannot be changed; pass at={...} to a method instead")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        # A traced function travels as its trace, so that a lambda is no obstacle.
        given = self._given({**self.responses, **self._model.traces})
        return partial(Problem, **given), (), {"_notes": self._notes}

    def __repr__(self) -> str:
        parts = {
            "variables": self.variables,
            "design": self.design,
            "states": self.states,
            "responses": self.responses,
            "limits": [limit.name for limit in self._limits],
        }
        listed = "; ".join(f"{kind}: {listing(names)}" for kind, names in parts.items() if names)
        return "\n".join([f"Problem({listed})", *self._model.remarks])


def _names(**sections: Collection[Any]) -> dict[str, int | None]:
    """The whole names, which must be distinct. Only those given by element have sizes yet."""
    found: dict[str, int | None] = {}
    before: dict[str, Collection[str]] = {}
    for section, given in sections.items():
        sizes = before[section] = elements.sizes_of(section, given)
        if not found.keys().isdisjoint(sizes):
            name = next(name for name in sizes if name in found)
            home = next(other for other, names in before.items() if name in names)
            raise ProblemError(f"{section}.{name}: the name is already used in {home}.")
        found.update(sizes)
    return found
