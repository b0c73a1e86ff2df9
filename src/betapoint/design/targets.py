"""Numbers that a user gives by limit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.elements import spread, whole
from betapoint.errors import ProblemError, unknown
from betapoint.model.limits import response_of
from betapoint.model.problem import Problem

SYSTEM = "system"


def target_names(problem: Problem) -> list[str]:
    return [*(limit.name for limit in problem._limits), SYSTEM]


def by_limit(
    problem: Problem,
    option: str,
    given: object,
    names: Sequence[str],
    read: Callable[[str, object], float],
    default: float,
) -> Array:
    """A number for each of `names`, from a table by response or by side, which comes first.

    An array stands for its elements, with one number or a list of one for each.
    """
    flat: dict[str, object] = {}
    for key, value in checks.table(option, given).items():
        if isinstance(value, Mapping):  # as TOML reads `g.lower = 3`
            flat |= {f"{key}.{side}": number for side, number in value.items()}
        else:
            flat[key] = value
    sizes = problem._model.sizes
    # From the most particular name to the least.
    ways = [(side, response_of(side), whole(side), whole(response_of(side))) for side in names]
    known = dict.fromkeys(key for keys in ways for key in keys)
    for key, value in flat.items():
        if key not in known:
            raise ProblemError(f"{option}: {unknown('limit', key, known)}")
        if not (sizes.get(response_of(key)) and checks.is_many(value)):
            read(f"{option}.{key}", value)  # even if others come before it everywhere
    found = np.full(len(names), default)
    for k, keys in enumerate(ways):
        for key in [key for key in keys if key in flat][:1]:
            by_element = spread(option, {response_of(key): flat[key]}, sizes)
            found[k] = read(f"{option}.{key}", by_element[keys[1]])
    return found
