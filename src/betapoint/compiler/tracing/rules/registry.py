"""The table of rules: for a function, what takes its place in a trace."""

from __future__ import annotations

import sys
from collections.abc import Callable
from enum import Enum, auto
from operator import attrgetter
from typing import Any, NamedTuple

Function = Callable[..., Any]


class Kind(Enum):
    # It is always used, and gets the heap and then the arguments as they are.
    HEAP = auto()
    # It is used where an argument holds a symbol, and gets views of the arguments.
    NUMBERS = auto()
    # The same, but its result may share an argument's memory, so it is used for any shadow.
    VIEW = auto()


class Rule(NamedTuple):
    kind: Kind
    apply: Function
    target: object  # kept, so that its id stays its own


RULES: dict[int, Rule] = {}  # by the id of the function
_LATER: list[tuple[str, Kind, Function]] = []


def rule(*targets: object, kind: Kind = Kind.NUMBERS) -> Callable[[Function], Function]:
    """A target that is text, as "scipy.linalg:solve", waits until the user imports its module."""

    def register(apply: Function) -> Function:
        for target in targets or [apply]:
            if isinstance(target, str):
                _LATER.append((target, kind, apply))
            else:
                RULES[id(target)] = Rule(kind, apply, target)
        return apply

    return register


def with_heap(*targets: object) -> Callable[[Function], Function]:
    """Without targets the function is a rule for itself: traced code calls it without the heap."""
    return rule(*targets, kind=Kind.HEAP)


def find_imported() -> None:
    for target, kind, apply in _LATER:
        module, _, name = target.partition(":")
        if hasattr(sys.modules.get(module), name.partition(".")[0]):
            rule(attrgetter(name)(sys.modules[module]), kind=kind)(apply)
