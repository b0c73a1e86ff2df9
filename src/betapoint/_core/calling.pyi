from collections.abc import Callable, Mapping
from typing import Any

from betapoint._types import Array

class Loop:
    def __init__(
        self,
        function: Callable[..., Any],
        takes: Mapping[str, int | None],
        keywords: tuple[str, ...],
        gives: Mapping[str, int | None],
        in_order: bool,
        shared: bool,
    ) -> None: ...
    def run(
        self,
        arguments: Array,
        values: Array,
        k: int,
        seconds: float,
        cancelled: Callable[[], bool] | None,
        raised: Callable[[int, Exception], None],
        unusual: Callable[[int, Any], None],
    ) -> int: ...
