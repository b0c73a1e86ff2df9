from typing import Any

from numpy.typing import ArrayLike

class Front:
    _four: tuple[float, float, float, float]
    def __init__(
        self,
        mean: float | str | None = None,
        std: float | str | None = None,
        skewness: float | str | None = None,
        kurtosis: float | str | None = None,
        **others: Any,
    ) -> None: ...
    def cdf(self, x: ArrayLike) -> Any: ...
    def sf(self, x: ArrayLike) -> Any: ...
