"""Which combinations of discrete choices to try."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

Combination = tuple[float, ...]


def every(choices: Sequence[Sequence[float]], start: Combination) -> Iterator[Combination]:
    """`start` comes first, so that it wins a tie."""
    yield start
    yield from (combination for combination in product(*choices) if combination != start)


def nearby(
    choices: Sequence[Sequence[float]], start: Combination, best: Callable[[], Combination]
) -> Iterator[Combination]:
    """The neighbours of the `best` combination so far, until it has no untried ones."""
    tried = {start}
    yield start
    while True:
        untried = (item for item in _neighbours(choices, best()) if item not in tried)
        if (combination := next(untried, None)) is None:
            return
        tried.add(combination)
        yield combination


def _neighbours(choices: Sequence[Sequence[float]], centre: Combination) -> Iterator[Combination]:
    """Any change of one variable, then changes of two to their next values, which can trade one
    for another along a limit."""
    adjacent = []
    for i, values in enumerate(map(sorted, choices)):
        place = values.index(centre[i])
        adjacent.append(values[max(place - 1, 0) : place + 2])
        for value in values:
            yield (*centre[:i], value, *centre[i + 1 :])
    for i, j in combinations(range(len(centre)), 2):
        for a, b in product(adjacent[i], adjacent[j]):
            yield (*centre[:i], a, *centre[i + 1 : j], b, *centre[j + 1 :])
