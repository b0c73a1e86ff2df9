"""What a study can name. Exporting a method or a distribution is all that it takes."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import betapoint
from betapoint import checks
from betapoint.model.distribution import Distribution
from betapoint.results import Result
from betapoint.study.sheets import folded

_ALSO = {
    **dict.fromkeys(["gauss", "gaussian", "normale", "normalverteilung"], "normal"),
    **dict.fromkeys(["rectangular", "uniforme", "gleichverteilung", "rechteck"], "uniform"),
    **dict.fromkeys(["triangle", "triangulaire", "dreieck", "dreiecksverteilung"], "triangular"),
}


def _exported() -> dict[str, Any]:
    return {name: getattr(betapoint, name) for name in betapoint.__all__}


def methods() -> dict[str, Callable[..., Result]]:
    return {
        name: item
        for name, item in _exported().items()
        if inspect.isfunction(item) and list(inspect.signature(item).parameters)[:1] == ["problem"]
    }


@cache
def families() -> dict[str, type[Distribution]]:
    return {
        item.family: item
        for item in _exported().values()
        if isinstance(item, type) and issubclass(item, Distribution) and "family" in vars(item)
    }


def family_named(name: object) -> type[Distribution]:
    if isinstance(name, str):
        plain = folded(name)
        if family := families().get(_ALSO.get(plain, plain)):
            return family
    return families()[checks.spelled("dist", name, families())]
