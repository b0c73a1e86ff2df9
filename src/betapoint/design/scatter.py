"""Which variables and limits scatter. A tolerance of 0 makes that differ from design to design."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from betapoint._types import Array
from betapoint.design.domain import held, inward_scales
from betapoint.errors import ProblemError
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.runner.run import Run


def scattered_variables(instance: Instance) -> Array:
    return np.array([marginal.scale != 0 for marginal in instance.marginals], dtype=bool)


def limits_reached(problem: Problem, variables: Array) -> Array:
    """Whether each limit depends on one of the variables marked, for each row of marks."""
    model = problem._model
    uses = [model.uses([model.responses[limit.response]]) for limit in problem._limits]
    matrix = np.array(uses, dtype=bool).reshape(len(uses), len(model.used))
    return np.asarray(variables @ matrix[:, : len(model.variables)].T)


def scattered_limits(problem: Problem, instance: Instance) -> Array:
    return limits_reached(problem, scattered_variables(instance))


def landmarks(run: Run) -> list[Instance]:
    """The start, and other designs that show what can scatter: one beside it, those at the bounds,
    and one with each choice."""
    return run.lasting("landmarks", lambda: _landmarks(run))


def _landmarks(run: Run) -> list[Instance]:
    problem, start, listed = run.problem, run.instance, {}
    beside = 1e-3 * inward_scales(problem, start)
    for i, (name, item) in enumerate(problem.design.items()):
        if problem._space.followers[name] and not held(run, name):
            near = item.start + beside[i]
            bounds = [near if end is None else end for end in (item.lower, item.upper)]
            listed[i] = item.choices or (near, *bounds)
    found = [start]
    for k in range(max(map(len, listed.values()), default=0)):
        parameters = start.parameters.copy()
        parameters[list(listed)] = [values[k % len(values)] for values in listed.values()]
        with suppress(ProblemError):
            found.append(start.space.at(parameters, start))
    return found


def limits_by_design(run: Run) -> Array:
    """[landmark, limit]: whether it scatters there."""
    return limits_reached(run.problem, np.array(list(map(scattered_variables, landmarks(run)))))


def scattered_start(run: Run) -> Array:
    """The parameters to search from. A reliability index is infinite at a tolerance of 0, and has
    no slope to follow, so such a start gives way to the design beside it."""
    counts = limits_by_design(run)[:2].sum(axis=1)
    return landmarks(run)[counts.argmax()].parameters


def needs_scatter(run: Run) -> Array:
    """The limits that scatter in some design. Refuses a problem with none."""
    varying = np.asarray(limits_by_design(run).any(axis=0))
    if not varying.any():
        raise ProblemError("limits: none depends on a variable that scatters. Use optimize.")
    return varying
