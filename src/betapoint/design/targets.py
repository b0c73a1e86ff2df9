"""Numbers that a user gives by limit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.errors import ProblemError, unknown
from betapoint.model.limits import response_of
from betapoint.model.problem import Problem

SYSTEM = "system"


def target_names(problem: Problem) -> list[str]:
    return [*(limit.name for limit in problem._limits), SYSTEM]


def by_limit(
    option: str,
    given: object,
    names: Sequence[str],
    read: Callable[[str, object], float],
    default: float,
) -> Array:
    """A number for each of `names`, from a table by response or by side, which comes first."""
    flat: dict[str, object] = {}
    for key, value in checks.table(option, given).items():
        if isinstance(value, Mapping):  # as TOML reads `g.lower = 3`
            flat |= {f"{key}.{side}": number for side, number in value.items()}
        else:
            flat[key] = value
    responses = [response_of(name) for name in names]
    known = dict.fromkeys([*responses, *names])
    found = {}
    for key, value in flat.items():
        if key not in known:
            raise ProblemError(f"{option}: {unknown('limit', key, known)}")
        found[key] = read(f"{option}.{key}", value)
    return np.array(
        [found.get(side, found.get(y, default)) for side, y in zip(names, responses, strict=True)]
    )
