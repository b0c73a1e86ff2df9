"""SciPy's distributions, special functions and curves.

The normal distribution is on the tape. The others are not, but are known to work element by
element. Each use of one becomes an input of the graph, which a call on an array of points fills.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from betapoint.compiler.tracing.complex_numbers import is_complex, select
from betapoint.compiler.tracing.errors import FOREIGN, UntraceableError
from betapoint.compiler.tracing.origins import module_of, name_of
from betapoint.compiler.tracing.recorder import Foreign, recorder
from betapoint.compiler.tracing.rules.registry import Function
from betapoint.compiler.tracing.rules.ufuncs import elementwise, is_known
from betapoint.compiler.tracing.symbols import (
    FLOAT64,
    Symbol,
    Varying,
    is_nan,
    is_tame,
    node_of,
    operation,
    raises,
)

_OF_DISTRIBUTIONS = ("cdf", "sf", "pdf", "ppf", "isf", "logcdf", "logsf", "logpdf", "pmf")
_CURVES = ("interp1d", "PPoly", "BSpline", "UnivariateSpline")
_DISTRIBUTIONS = ("rv_generic", "rv_frozen", "Distribution")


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
    curve = _is_a(function, _CURVES, "scipy.interpolate")
    if of_distribution or curve or (is_known(function) and not function.signature):
        return partial(_called, function)
    return None


def _called(function: Function, *args: Any, **kwargs: Any) -> Any:
    def of(*values: Any) -> Any:
        if not any(isinstance(value, Varying) for value in values):
            return np.float64(Foreign(function, (), tuple(kwargs), 0).at(values))
        return _recorded(function, values, tuple(kwargs))

    return elementwise(of, *args, *kwargs.values())


def _recorded(function: Function, values: tuple[Any, ...], keywords: tuple[str, ...]) -> Any:
    active = recorder()
    if any(map(is_complex, values)):
        raise UntraceableError(f"it gives {name_of(function)} a complex number", FOREIGN)
    # A call is made at every point, also those whose branch does not need it.
    usable = [v if is_tame(v) else select(abs(v) < math.inf, v, np.float64(1)) for v in values]
    nodes = tuple(map(node_of, usable))
    key = id(getattr(function, "__self__", function)), name_of(function), nodes, keywords
    if key not in active.foreign:
        value = active.input(f"call {len(active.foreign)}")
        active.foreign[key] = Foreign(function, nodes, keywords, value)
        _check(active.foreign[key])
    active.infinities = True
    result: Any = Symbol(active.foreign[key].value, FLOAT64)
    if getattr(function, "bounds_error", False):
        raises(is_nan(result), ValueError("a value is outside the table"), result, as_nan=True)
    for value in values:
        result = result if is_tame(value) else operation("unless", result, value - value)
    return result


def _check(foreign: Foreign) -> None:
    """It must give one real number for a point."""
    function = foreign.function
    try:
        found = foreign.at(recorder().typical(foreign.arguments))
    except ValueError:  # outside its table
        return
    if np.ndim(found) or np.asarray(found).dtype != float:
        raise UntraceableError(f"it calls {name_of(function)}, which cannot be traced", FOREIGN)
