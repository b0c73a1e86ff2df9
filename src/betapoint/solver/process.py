"""Runs one program in a process group of its own, so that all of it can be ended."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from betapoint.errors import BetapointError, ProblemError
from betapoint.workers import abandoned

_GRACE = 1.0  # seconds between SIGTERM and SIGKILL, in which to give back a licence


def run_program(command: Sequence[str], timeout: float | None, **popen: Any) -> str:
    """How it failed, or "" if it did not."""
    import subprocess

    try:
        process = subprocess.Popen(command, start_new_session=True, **popen)
    except OSError as error:
        raise ProblemError(
            f'solver.command: the program "{command[0]}" cannot be started: {error.strerror}. '
            "It must be on the PATH or given by its path, and a script must be executable and "
            "start with #!, or come after its interpreter."
        ) from None
    status, start = None, time.monotonic()
    try:
        while (status := process.poll()) is None:
            elapsed = time.monotonic() - start
            if abandoned.get()():
                raise BetapointError("the solver was stopped, as its run has ended.")
            if timeout is not None and elapsed > timeout:
                return f"timed out after {timeout:g} s"
            time.sleep(min(0.1, 0.0005 + elapsed / 30))  # so waiting adds 3% at most
    finally:
        if status != 0:
            try:
                _signal(process.pid, signal.SIGTERM)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_GRACE)
            finally:
                _signal(process.pid, signal.SIGKILL)
                process.wait()
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}" if status else ""


def _signal(group: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):  # it is gone already
        os.killpg(group, number)
