"""SciPy's distributions, special functions and curves.

The normal distribution is on the tape. The others are not, but are known to work element by
element. Each use of one becomes an input of the graph, which a call on an array of points fills.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from betapoint.compiler.tracing.arrays import Masked, lift
from betapoint.compiler.tracing.complex_numbers import select
from betapoint.compiler.tracing.errors import FOREIGN, UntraceableError
from betapoint.compiler.tracing.origins import module_of, name_of
from betapoint.compiler.tracing.recorder import Foreign, recorder
from betapoint.compiler.tracing.rules import prelude
from betapoint.compiler.tracing.rules.registry import Function
from betapoint.compiler.tracing.rules.ufuncs import elementwise, is_known
from betapoint.compiler.tracing.symbols import (
    FLOAT64,
    Symbol,
    Varying,
    is_nan,
    node_of,
    operation,
    raises,
)
from betapoint.compiler.tracing.values import Call

_OF_DISTRIBUTIONS = ("cdf", "sf", "pdf", "ppf", "isf", "logcdf", "logsf", "logpdf", "pmf")
_RAISES = 2  # the `ext` of a spline that refuses points outside its table
_CURVES = ("interp1d", "PPoly", "BSpline", "UnivariateSpline")
_DISTRIBUTIONS = ("rv_generic", "rv_frozen", "Distribution")
# Written in Python, so they are no ufuncs, though they work as those do.
_SPECIAL = """zeta polygamma factorial comb softplus spherical_jn spherical_yn jvp yvp ivp kvp"""


def _normal(name: str, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    def of(x: Any, loc: Any, scale: Any) -> Any:
        recorder().infinities = True
        scale = select(scale > 0, scale, np.float64(math.nan))
        if name in ("ppf", "isf"):
            z = operation("normal_quantile", x)
            return loc + scale * (z if name == "ppf" else -z)
        z = (x - loc) / scale
        if name == "pdf":
            return operation("exp", -z * z / 2) / math.sqrt(math.tau) / scale
        return operation("normal_cdf", z if name == "cdf" else -z)

    return elementwise(of, x, loc, scale)


def _is_a(item: Any, names: tuple[str, ...], package: str) -> bool:
    """Of one of the library's own classes: a user's subclass may do anything."""
    kinds = type(item).__mro__
    return module_of(type(item)).startswith(package) and any(k.__name__ in names for k in kinds)


def rule_for(function: Any) -> Function | None:
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if name in _OF_DISTRIBUTIONS[:5]:
        if type(owner).__name__ == "norm_gen":
            return partial(_normal, name)
        if type(getattr(owner, "dist", None)).__name__ == "norm_gen":
            return lambda x: _normal(name, x, *owner.args, **owner.kwds)  # type: ignore[union-attr]
    of_distribution = name in _OF_DISTRIBUTIONS and (
        _is_a(owner, _DISTRIBUTIONS, "scipy.stats") or _is_a(owner, _DISTRIBUTIONS, "betapoint")
    )
    special = module_of(function).startswith("scipy.special") and name in _SPECIAL.split()
    curve = _is_a(function, _CURVES, "scipy.interpolate")
    if of_distribution or special or curve or (is_known(function) and not function.signature):
        return partial(_called, function)
    if _is_a(function, ("RegularGridInterpolator",), "scipy.interpolate"):
        return partial(_on_grid, function)
    if _is_a(function, ("rv_generic",), "scipy.stats"):
        return lambda *args, **kwargs: Call(prelude.Frozen, [function, *args], kwargs)
    return None


class _Bound(NamedTuple):
    """A function of those of its arguments that depend on the inputs."""

    function: Function
    given: tuple[Any, ...]  # with `...` in the place of each of those
    keywords: tuple[str, ...]  # the names of the last ones
    together: bool = False  # they go to it as one tuple

    def __call__(self, *rows: Any) -> Any:
        rest = iter(rows)
        values = [next(rest) if item is ... else item for item in self.given]
        if self.together:
            return self.function(tuple(values))
        split = len(values) - len(self.keywords)
        named = dict(zip(self.keywords, values[split:], strict=True))
        return self.function(*values[:split], **named)


def _called(function: Function, *args: Any, **kwargs: Any) -> Any:
    return _elementwise(_Bound(function, (*args, *kwargs.values()), tuple(kwargs)))


def _on_grid(function: Function, points: Any) -> Any:
    """A tuple has the coordinates, and anything else has them along its last axis."""
    if not isinstance(points, tuple):
        points = np.moveaxis(np.atleast_2d(lift(points)), -1, 0)
    return _elementwise(_Bound(function, tuple(points), (), True))


def _elementwise(whole: _Bound) -> Any:
    spread = [isinstance(item, Varying | np.ndarray | list | Masked) for item in whole.given]

    def of(*values: Any) -> Any:
        rest = iter(values)
        given = [next(rest) if own else item for item, own in zip(whole.given, spread, strict=True)]
        bound = whole._replace(given=tuple(... if isinstance(v, Varying) else v for v in given))
        varying = [item for item in given if isinstance(item, Varying)]
        return _recorded(bound, tuple(map(node_of, varying))) if varying else np.float64(bound())

    return elementwise(of, *compress(whole.given, spread))


def _recorded(bound: _Bound, nodes: tuple[int, ...]) -> Any:
    """The call is made at every point, also those whose branch does not need it."""
    active, function = recorder(), bound.function
    key = id(getattr(function, "__self__", function)), name_of(function), bound[1:], nodes
    if key not in active.foreign:
        with suppress(ValueError):  # outside its table
            found = bound(*(np.full(2, value) for value in active.typical(nodes)))
            if np.shape(found) != (2,) or found.dtype != float:
                raise UntraceableError(f"{name_of(function)} gives no real number", FOREIGN)
        value = active.input(f"call {len(active.foreign)}")
        active.foreign[key] = Foreign(bound.__call__, name_of(function), nodes, value)
    active.infinities = True
    result = Symbol(active.foreign[key].value, FLOAT64)
    if getattr(function, "bounds_error", False) or getattr(function, "ext", 0) == _RAISES:
        raises(is_nan(result), ValueError("a value is outside the table"), result, as_nan=True)
    return result
