"""What a study can name. Exporting a method or a distribution is all that it takes."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import betapoint
from betapoint.model.distribution import Distribution
from betapoint.results import Result


def _exported() -> dict[str, Any]:
    return {name: getattr(betapoint, name) for name in betapoint.__all__}


def methods() -> dict[str, Callable[..., Result]]:
    return {
        name: item
        for name, item in _exported().items()
        if inspect.isfunction(item) and list(inspect.signature(item).parameters)[:1] == ["problem"]
    }


def families() -> dict[str, type[Distribution]]:
    return {
        item.family: item
        for item in _exported().values()
        if isinstance(item, type) and issubclass(item, Distribution) and "family" in vars(item)
    }
