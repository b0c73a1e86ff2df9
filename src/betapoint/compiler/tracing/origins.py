"""Tells the user's own code from that of libraries."""

from __future__ import annotations

import os
import sys
import sysconfig
from functools import cache, partial
from types import FunctionType
from typing import Any


@cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    return (*(paths[key] + os.sep for key in ("stdlib", "purelib", "platlib")), "<frozen")


def module_of(item: Any) -> str:
    """The name of the module that a function, method, class or object comes from."""
    owner = getattr(item, "__self__", None) if callable(item) else None
    if owner is not None and not isinstance(owner, type(sys)):
        item = owner
    return str(getattr(item, "__module__", None) or type(item).__module__)


def package_of(item: Any) -> str:
    return module_of(item).partition(".")[0]


def name_of(function: Any) -> str:
    """As a user would know it: without the private modules that it is defined in."""
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    name, parts = name or type(function).__name__, module_of(function).split(".")
    for count in range(1, len(parts) + 1):
        module = ".".join(parts[:count])
        if callable(getattr(sys.modules.get(module), name.partition(".")[0], None)):
            return f"{module}.{name}".removeprefix("builtins.")
    return name


class Origins:
    def __init__(self, model: Any) -> None:
        """The package of the model is the user's, even if it is installed beside the libraries."""
        while isinstance(model, partial):
            model = model.func
        self._own = package_of(model)

    def is_users(self, item: Any) -> bool:
        """Of a Python function or a class."""
        file = item.__code__.co_filename if isinstance(item, FunctionType) else None
        return self.is_users_module(str(getattr(item, "__module__", None)), file)

    def is_users_module(self, module: str, file: str | None = None) -> bool:
        package = module.partition(".")[0]
        if package == "betapoint":
            return False
        file = file or getattr(sys.modules.get(module), "__file__", None)
        if file is None:
            return package not in sys.stdlib_module_names
        installed = file.startswith(_library_folders()) or "site-packages" in file
        return not installed or package == self._own
