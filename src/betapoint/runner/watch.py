"""Stops a run at its deadline, or when it is cancelled."""

from __future__ import annotations

import math
import time
from typing import Any

from betapoint import checks
from betapoint.errors import BudgetSpentError, ProblemError


class Watch:
    """Stopping is a spent budget, so every method ends as it would then, with what it has."""

    def __init__(self, deadline: object, cancel: Any) -> None:
        if cancel is not None and not hasattr(cancel, "is_set"):
            raise ProblemError(f"cancel must be a threading.Event, got {checks.shown(cancel)}.")
        self._seconds = math.inf if deadline is None else checks.positive("deadline", deadline)
        self._end = time.monotonic() + self._seconds
        self.cancelled = None if cancel is None else cancel.is_set
        self.status = ""  # why it stopped the run, once it has

    @property
    def sentence(self) -> str:
        if self.status == "cancelled":
            return "The run was cancelled before it had finished."
        return f"The run was stopped by its deadline of {self._seconds:g} s before it had finished."

    def __call__(self) -> None:
        if self.cancelled and self.cancelled():
            self.status = self.status or "cancelled"
        elif time.monotonic() >= self._end:
            self.status = self.status or "deadline"
        if self.status:
            raise BudgetSpentError(self.sentence)
