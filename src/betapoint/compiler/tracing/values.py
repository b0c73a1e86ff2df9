"""What the machine holds in place of Python's own objects, besides numbers and arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import FunctionType, MappingProxyType
from typing import Any, NamedTuple, NoReturn

from betapoint.compiler.tracing.errors import UntraceableError

NULL: Any = type("Null", (), {})()  # an unbound variable, and the spare place beside a callable


class Call(NamedTuple):
    """A rule's answer, when its value is that of another call."""

    function: Callable[..., Any]
    args: Sequence[Any]
    kwargs: Mapping[str, Any] = MappingProxyType({})


class Method:
    """A method of an array or of a symbol, not yet called."""

    __slots__ = ("name", "owner")

    def __init__(self, owner: Any, name: str) -> None:
        self.owner, self.name = owner, name


class Cursor:
    """A `for` loop's place in a sequence or a generator. Each turn makes a new one."""

    __slots__ = ("head", "position", "sequence", "size")

    def __init__(self, sequence: Any, position: int, size: int, head: int = -1) -> None:
        """`size` is the graph's when the loop began, and `head` its step once it has."""
        self.sequence, self.position, self.size, self.head = sequence, position, size, head


class Paused(NamedTuple):
    step: int
    stack: tuple[Any, ...]
    variables: tuple[Any, ...]


class Generator:
    """Every iterator is one of these, as the state of Python's own cannot be copied."""

    __slots__ = ("function", "state")

    def __init__(self, function: FunctionType, state: Paused | None) -> None:
        self.function, self.state = function, state  # None once it is spent


class Text:
    """Text with a symbol's value in it. It is of use only as an exception's message."""

    __slots__ = ()

    def _unreadable(self, *_: object) -> NoReturn:
        raise UntraceableError(
            "it reads text that was made from a value", "To round a number, use round."
        )

    __bool__ = __eq__ = __ne__ = __hash__ = _unreadable

    def __repr__(self) -> str:
        return "..."


TEXT = Text()
