"""The largest inputs that betapoint takes. docs/data-files.md has the same table."""

from __future__ import annotations

from typing import NamedTuple

from betapoint.errors import ProblemError


class Capacity(NamedTuple):
    most: int
    what: str
    way_out: str

    def check(self, size: int) -> None:
        if size > self.most:
            raise ProblemError(f"the limit is {self.most:,} {self.what}. {self.way_out}")


_SPLIT = "Split it into several responses."
_TRIM = "Save only the rows and columns that are needed."

FORMULA_LENGTH = Capacity(10_000_000, "characters in a formula", _SPLIT)
FORMULA_DEPTH = Capacity(100_000, "brackets and operators open at once in a formula", _SPLIT)
VARIABLES = Capacity(1_000_000, "variables", "Combine those that act together.")
CORRELATED = Capacity(
    5_000, "variables linked by correlations", "Write what they share as a variable of its own."
)
FILE_SIZE = Capacity(64_000_000, "bytes in a study or a data file", "Is this the right file?")
KEY_DEPTH = Capacity(32, "dots in one key of a study", "Is a formula missing its quotes?")
WORD_LENGTH = Capacity(1_000, "characters in a name or a number of a study", "Shorten it.")
UNPACKED_SIZE = Capacity(256_000_000, "bytes in a workbook once it is unpacked", _TRIM)
CELLS = Capacity(5_000_000, "cells in a data file, empty ones included", _TRIM)

# The n of the largest 3^n grid without `max_evaluations`: each is about an hour's work.
GRID_AXES = {"compiled": 26, "vectorized": 22, "costly": 15}
