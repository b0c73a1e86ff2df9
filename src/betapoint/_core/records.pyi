from typing import Any, TypeVar

from betapoint._types import Array

_T = TypeVar("_T")

def record(kind: type[_T], values: dict[str, Any]) -> _T: ...
def named(kind: type[_T], names: tuple[str, ...], values: Array) -> _T: ...
