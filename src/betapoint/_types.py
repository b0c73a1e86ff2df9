"""Type aliases that every layer uses."""

from typing import Any

from numpy.typing import NDArray

# Of float64, unless it holds indices or flags.
Array = NDArray[Any]
