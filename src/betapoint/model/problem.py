"""A problem: everything that the methods need to know, checked and compiled once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from betapoint import capacity, checks
from betapoint._core.points import Points
from betapoint._core.tally import Criteria
from betapoint._types import Array
from betapoint.errors import ProblemError, listing, located, unknown
from betapoint.frozen import Frozen
from betapoint.model import nataf
from betapoint.model.adapted import as_distribution
from betapoint.model.design_variable import Design, read_design
from betapoint.model.distribution import Distribution
from betapoint.model.equations import Equation, read_equations, with_states
from betapoint.model.fitted import reliances
from betapoint.model.limits import Limit, Limits, read_limits, read_system, sides_of
from betapoint.model.network import Network, stamp
from betapoint.model.responses import Model, Response
from betapoint.model.space import Instance, Space
from betapoint.solver.call import with_outputs
from betapoint.solver.solver import Solver

_GIVEN = (
    "variables",
    "responses",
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
    inputs and responses that it uses. A function is called a few times here: it is traced into
    compiled code if the trace agrees with those calls, and the values of its globals are then
    fixed. `correlation` is Pearson's, between the variables themselves. The outputs of a `solver`,
    an external program, are responses too.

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

    def __init__(
        self,
        *,
        variables: Mapping[str, Any] | None = None,
        responses: Mapping[str, Response] | None = None,
        solver: Solver | None = None,
        limits: Mapping[str, Limits | Mapping[str, float]] | None = None,
        system: str | Sequence[Sequence[str]] = "series",
        correlation: Mapping[tuple[str, str], float] | None = None,
        constants: Mapping[str, float] | None = None,
        design: Mapping[str, Design | Mapping[str, Any]] | None = None,
        states: Mapping[str, float | str] | None = None,
        equations: Sequence[Equation] | Mapping[str, Equation] | None = None,
        network: Network | Mapping[str, Mapping[str, Any]] | None = None,
        title: str = "",
    ) -> None:
        responses = with_outputs(responses, solver)
        stamped = stamp(network)
        implicit = read_equations(states, equations, stamped)
        responses = with_states(responses, limits, implicit.starts)
        names = _names(
            variables=variables,
            design=design,
            constants=constants,
            states=states,
            network=stamped and stamped.starts,
            # A state is reported by a response that is just its name.
            responses={k: v for k, v in responses.items() if k not in implicit.starts or v != k},
        )
        if not responses:
            raise ProblemError("responses: a problem needs at least one.")
        if not isinstance(title, str):
            raise ProblemError(f"title must be text, got {checks.shown(title)}.")
        keep = vars(self).update
        keep(
            title=title,
            variables=_read_variables(variables or {}),
            design=Frozen(read_design(design)),
            constants=Frozen(
                (name, checks.number(f"constants.{name}", value))
                for name, value in (constants or {}).items()
            ),
            states=Frozen(implicit.starts),
            equations=tuple(implicit.given.values()),
            responses=Frozen(responses),
            limits=Frozen(read_limits(limits, list(responses))),
            correlation=Frozen(nataf.read_pairs(correlation, list(variables or {}))),
        )
        start = {name: item.start for name, item in self.design.items()} | dict(self.constants)
        keep(_space=Space(self.variables, self.correlation, list(start), names))
        keep(_start=self._space.at(np.array(list(start.values()), dtype=float)))
        _ = self._start.transform  # refuses an impossible correlation now
        sides = sides_of(self.limits, list(responses))
        system, cut_sets = read_system(system, sides)
        keep(
            system=system,
            _model=Model(
                list(self.variables), list(start), responses, self._probes, implicit, self._nominal
            ),
            _limits=sides,
            _cut_sets=cut_sets,
            _criteria=Criteria([side[1:] for side in sides], cut_sets),
            _notes=tuple(
                f"variables.{name}: {note}"
                for name, item in self.variables.items()
                for note in item._notes
            ),
        )
        keep(_notes=self._notes + reliances(self._model.fitted))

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

    def _at(self, at: Mapping[str, float] | None) -> Instance:
        """The variables with some design values or constants overridden."""
        if at is None:
            return self._start
        names = self._model.parameters
        parameters = self._start.parameters.copy()
        for name, value in checks.table("at", at).items():
            if name not in names:
                raise ProblemError(f"at: {unknown('design variable or constant', name, names)}")
            if checks.is_many(value):
                raise ProblemError(f"at.{name} must be one number: only form takes arrays.")
            parameters[names.index(name)] = checks.number(f"at.{name}", value)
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
        given = {name: getattr(self, name) for name in _GIVEN}
        given["responses"] = dict(self.responses) | self._model.traces
        given["equations"] = list(self._model.equations.values())
        return partial(Problem, **given), (), {"_notes": self._notes}

    def __repr__(self) -> str:
        parts = {
            "variables": self.variables,
            "design": self.design,
            "states": self.states,
            "responses": self.responses,
            "limits": [limit.name for limit in self._limits],
        }
        return f"Problem({'; '.join(f'{k}: {listing(v)}' for k, v in parts.items() if v)})"


def _names(**sections: object) -> dict[str, str]:
    """The section of each name. They must be distinct, and fit for a formula."""
    found: dict[str, str] = {}
    for section, given in sections.items():
        for name in checks.table(section, given):
            checks.identifier(name, f"{section}: ")
            if found.setdefault(name, section) != section:
                raise ProblemError(f"{section}.{name}: the name is already used in {found[name]}.")
    return found


def _read_variables(given: Mapping[str, Any]) -> Frozen[str, Distribution]:
    capacity.VARIABLES.check(len(given))
    found = {}
    adapted: dict[int, Distribution] = {}  # one table for an object that many variables share
    for name, item in given.items():
        if id(item) not in adapted:
            with located(f"variables.{name}"):
                adapted[id(item)] = as_distribution(item)
        found[name] = adapted[id(item)]
    return Frozen(found)
