"""A dictionary that cannot be changed, for problems and results."""

from __future__ import annotations

from typing import Any, NoReturn, TypeVar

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

    def __missing__(self, key: K) -> NoReturn:
        raise KeyError(unknown("name", key, map(str, self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
