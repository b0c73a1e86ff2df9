"""What the tests and the benchmarks share.

The tools and the common problems are here by name. The others come from their own modules.
"""

from cases.published import SIDE_IMPACT, clutch, cylinder, short_column, side_impact, truss, two_bar
from cases.tools import (
    at,
    black_box,
    changed,
    evaluator_of,
    example_path,
    four,
    manual_page,
    printed_apart,
    single,
    standard,
    warned,
)

__all__ = [
    "SIDE_IMPACT",
    "at",
    "black_box",
    "changed",
    "clutch",
    "cylinder",
    "evaluator_of",
    "example_path",
    "four",
    "manual_page",
    "printed_apart",
    "short_column",
    "side_impact",
    "single",
    "standard",
    "truss",
    "two_bar",
    "warned",
]
