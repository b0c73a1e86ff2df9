"""Digests that change when a model does, so that a journal never serves a stale value."""

from __future__ import annotations

import dis
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_STORES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_GROWS = frozenset(("append", "add", "extend", "update", "setdefault", "pop", "insert"))


def digest(content: str | bytes) -> str:
    from hashlib import sha256

    return sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:32]


def _members(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    inside = (item for item in path.rglob("*") if "__pycache__" not in item.parts)
    return sorted(item for item in inside if item.is_file())


def of_path(path: Path) -> str:
    """Of a file's content, or of all the files in a folder."""
    from hashlib import file_digest

    found = []
    for member in _members(path):
        with member.open("rb") as file:
            found.append((str(member.relative_to(path)), file_digest(file, "sha256").hexdigest()))
    return digest(repr(found))


def stamp(path: Path) -> list[tuple[int, int]]:
    """Cheap, and different whenever `of_path` may be."""
    return [(status.st_mtime_ns, status.st_size) for status in map(Path.stat, _members(path))]


def of_function(function: object) -> str:
    """Of its code, of the functions of its module that it names, and of the values that they read.

    What a function writes to, such as a count of its calls, is not part of the model.
    """
    return digest(_Reader(function).text(function))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class _Reader:
    def __init__(self, root: object) -> None:
        while isinstance(root, partial):
            root = root.func
        self._module = getattr(root, "__module__", None)
        self._seen: dict[int, object] = {}
        self._written: set[str] = set()

    def text(self, value: Any) -> str:
        if value is None or isinstance(value, Number | str | bytes | PurePath | np.generic):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype}{value.shape}{digest(value.tobytes())}"
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, tuple):
            return repr([self.text(item) for item in value])
        if isinstance(value, set | frozenset):
            return repr(sorted(map(self.text, value)))
        if id(value) in self._seen:
            return "again"
        self._seen[id(value)] = value
        if isinstance(value, list | Mapping):
            return self.text(tuple(value.items() if isinstance(value, Mapping) else value))
        if isinstance(value, CodeType):
            return self.text((value.co_code, value.co_names, value.co_varnames, value.co_consts))
        if isinstance(value, MethodType):
            return self.text((value.__func__, value.__self__))
        if isinstance(value, partial):
            return self.text((value.func, value.args, value.keywords))
        return self._own(value)

    def _own(self, value: Any) -> str:
        """A function, class or object in full if it is of the model's module, else its name."""
        name = getattr(value, "__qualname__", type(value).__qualname__)
        own = getattr(value, "__module__", None) == self._module
        if isinstance(value, FunctionType) and own:
            return self._function(value)
        if hasattr(value, "__wrapped__"):
            return self.text(value.__wrapped__)
        if not own:
            return str(name)
        kinds = value.__bases__ if isinstance(value, type) else type(value)
        behaviour = self.text(kinds)  # first, to learn which attributes it writes
        slots = {key: getattr(value, key, None) for key in getattr(type(value), "__slots__", ())}
        state = {
            key: item
            for key, item in (slots | dict(getattr(value, "__dict__", {}))).items()
            if key == "__call__" or not key.startswith("__")
        }
        return behaviour + self._values(state)

    def _function(self, function: FunctionType) -> str:
        code = function.__code__
        steps = [step for inner in _codes(code) for step in dis.get_instructions(inner)]
        read = {
            step.argval: function.__globals__[step.argval]
            for step in steps
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
        }
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet set
                read[name] = cell.cell_contents
        self._written |= _written(steps)
        defaults = function.__defaults__, function.__kwdefaults__
        return self.text((code, defaults)) + self._values(read)

    def _values(self, named: Mapping[str, object]) -> str:
        kept = [name for name in sorted(named) if name not in self._written]
        return repr([(name, self.text(named[name])) for name in kept])


def _written(steps: list[dis.Instruction]) -> set[str]:
    """The names in `name = ...`, `name.append(...)` and `name[key] += ...`."""
    found = {step.argval for step in steps if step.opname in _STORES}
    for first, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        grows = second.opname in ("LOAD_METHOD", "LOAD_ATTR") and second.argval in _GROWS
        keyed = second.opname.startswith("LOAD_") and (
            third.opname == "STORE_SUBSCR" or (third.opname, third.arg) == ("COPY", 2)
        )
        if isinstance(first.argval, str) and (grows or keyed):
            found.add(first.argval)
    return found
