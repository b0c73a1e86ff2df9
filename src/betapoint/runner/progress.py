"""The progress bar behind `progress=True`."""

from __future__ import annotations

import time
from typing import Any

_DELAY = 0.5  # seconds; quicker work shows no bar


class Bar:
    """Draws on standard error, and clears itself at the end."""

    def __init__(self, label: str) -> None:
        self._label, self._due = label, time.monotonic() + _DELAY
        self._display: Any = None

    def __call__(self, done: int, total: int | None) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.05
        if self._display is None:
            from rich import progress
            from rich.console import Console

            self._display = progress.Progress(
                progress.TextColumn(self._label, markup=False),
                progress.BarColumn(bar_width=20),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.completed:,} points"),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._display.add_task("", total=total, completed=done)
            self._display.start()
        self._display.update(self._task, completed=done, total=total)

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()
