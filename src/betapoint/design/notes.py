"""A search analyses many designs, and only the warnings about the chosen one count."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from betapoint.runner.run import Run

# The keys of what functions and solvers report of their calls, which holds for the whole run.
_OF_THE_MODEL = ("changed ", "failed ", "journal ", "raised ", "unrepeatable ")


def withdraw(run: Run, kept: Collection[str]) -> dict[str, str]:
    """Take away the run's warnings, but for the model's own and those with the keys `kept`."""
    keys = [key for key in run.notes if key not in kept and not key.startswith(_OF_THE_MODEL)]
    return {key: run.notes.pop(key) for key in keys}


@contextmanager
def aside(run: Run) -> Iterator[dict[str, str]]:
    """The warnings that are added inside end up in the mapping, and not in the run."""
    kept = set(run.notes)
    taken: dict[str, str] = {}
    try:
        yield taken
    finally:
        taken |= withdraw(run, kept)
