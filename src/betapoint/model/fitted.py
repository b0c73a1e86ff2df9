"""What a model needs to know of a response that is a surrogate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from betapoint._core import normal
from betapoint._core.transform import Transform
from betapoint.compiler.graph import Expression
from betapoint.errors import listing

if TYPE_CHECKING:
    from betapoint.model.space import Instance


class Fitted(ABC):
    kind: ClassVar[str]
    box: Mapping[str, tuple[float, float]]  # the range of each input that it was fitted over

    @property
    @abstractmethod
    def _expression(self) -> Expression: ...

    @property
    @abstractmethod
    def _precision(self) -> float:
        """The rounding error of its values, relative to their size."""

    @property
    @abstractmethod
    def _note(self) -> str:
        """The warning for each result that rests on it."""


def reliances(fitted: Mapping[str, Fitted]) -> tuple[str, ...]:
    return tuple(f"responses.{name}: {item._note}" for name, item in fitted.items())


def extrapolations(
    fitted: Mapping[str, Fitted], instance: Instance, pf: float | None
) -> Iterator[str]:
    """Warnings of inputs that leave a fitted range often enough to matter beside `pf`."""
    space = instance.space
    parameters = dict(zip(space.followers, instance.parameters.tolist(), strict=True))
    marginals = dict(zip(space.names, instance.marginals, strict=True))
    for response, surrogate in fitted.items():
        outside = []
        for name, (lower, upper) in surrogate.box.items():
            marginal = marginals.get(name)
            if marginal and marginal.scale:
                ends = np.clip([[lower, upper]], marginal.lower, marginal.upper)
                low, high = Transform([marginal.placement]).to_u(ends)[0]
                share = normal.cdf(low) + normal.cdf(-high)
                if share > (1e-3 if pf is None else min(pf / 10, 1e-3)):
                    outside.append(f"{name} with probability {share:.2g}")
            elif marginal or name in parameters:
                value = marginal.location if marginal else parameters[name]
                if not lower <= value <= upper:
                    outside.append(f"{name} at {value:.6g}")
        if outside:
            yield (
                f"responses.{response}: its surrogate is used outside the range that it was fitted "
                f"over ({listing(outside)}), where it is a guess. Add runs there."
            )
