"""A dictionary that cannot be changed, for problems and results."""

from __future__ import annotations

from typing import Any, NoReturn, TypeVar

import numpy as np

from betapoint.elements import whole
from betapoint.errors import unknown

K = TypeVar("K")
V = TypeVar("V")


class Frozen(dict[K, V]):
    __slots__ = ()

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is frozen; copy it with dict() to change it")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __missing__(self, key: K) -> Any:
        """An array's elements, by its whole name: numbers as an array, and others as a tuple."""
        found = [self[name] for name in self if isinstance(name, str) and whole(name) == key]
        if not found:
            raise KeyError(unknown("name", key, map(str, self)))
        if all(isinstance(item, float | np.ndarray) for item in found):
            return np.array(found).T  # a batch's sets stay the first axis
        alike = isinstance(found[0], str) and len(set(found)) == 1
        return found[0] if alike else tuple(found)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
