"""Reliability analysis and design under uncertainty.

The public names are listed once, in `__init__.pyi`. Each is imported on its first use, so that a
program pays only for the methods that it calls.
"""

import importlib as _importlib
import os as _os
import re as _re

__version__ = "0.1.0"

with open(_os.path.join(_os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _HOMES = {
        name: home for home, name in _re.findall(r"from (\S+) import \(?\s*(\w+) as", _stub.read())
    }

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'betapoint' has no attribute {name!r}")
    if _HOMES[name] == __name__:  # a module
        return _importlib.import_module(f"{__name__}.{name}")
    value = globals()[name] = getattr(_importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
