"""What all distributions share: the ways to give their parameters, and their functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cache, cached_property
from itertools import combinations
from numbers import Real
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from betapoint import checks, elements
from betapoint._core import normal
from betapoint._core.transform import Transform
from betapoint._types import Array
from betapoint.errors import ProblemError, located, unknown
from betapoint.model.shapes import Marginal

# A number, a formula of design variables and constants, or one of those for each element.
Parameter = float | str | Sequence[float | str] | Array
_PLAIN = frozenset({float, int, str})
_DEVIATIONS = ("tolerance[0]", "tolerance[1]")


def deviations(p: Mapping[str, Any]) -> tuple[Any, Any]:
    """A tolerance band's ends, from its nominal value. `p` is as `Distribution._flat` gives."""
    half = p.get("tolerance", 0.0)
    return p.get(_DEVIATIONS[0], -half), p.get(_DEVIATIONS[1], half)


def _is_a_pair(lists: Mapping[str, tuple[Any, ...]], size: object) -> bool:
    """Whether the tolerance is two deviations, and not an entry for each element."""
    tolerance = lists["tolerance"]
    others = elements.common_size({k: v for k, v in lists.items() if k != "tolerance"}, size)
    if any(map(checks.is_many, tolerance)):
        return False
    if len(tolerance) != 2 and others is None:
        raise ProblemError(
            "tolerance is one number, for plus or minus, or the lower and upper deviations, as "
            f"[-0.03, 0.01]; got {checks.shown(list(tolerance))}. For an array, give size too."
        )
    if len(tolerance) == others == 2 and all(
        isinstance(t, Real) and float(t) > 0 for t in tolerance
    ):
        raise ProblemError(
            f"tolerance = {list(tolerance)} could be two deviations, or a plus/minus for each of "
            "the two elements. Give each its deviations, as [[-0.1, 0.1], [-0.2, 0.2]]."
        )
    return len(tolerance) == 2


class Distribution:
    """A variable's scatter.

    `mean` and `std` are those of the variable itself. `cv` may stand for `std`, and a drawing's
    `nominal` and `tolerance` for both: the tolerance is a plus/minus or a pair of deviations, the
    mean is the middle of that band, and the band is six standard deviations wide. Each family
    also has native parameters. Any parameter may be a formula of design variables and constants.

    Parameters
    ----------
    size : int, optional
        Makes an array of this many variables. So does a list or an array as a parameter, which
        has an entry for each element, and a formula that gives an array.
    """

    family: ClassVar[str]  # its `dist` in a study file
    _forms: ClassVar[tuple[str, ...]]  # sets of parameters; those in brackets are optional
    _notes: tuple[str, ...] = ()  # warnings for each result that rests on it
    _size: int | None = None
    _each: tuple[Distribution, ...] = ()  # the elements, if their parameters differ

    def __init__(
        self, mean: Parameter | None = None, std: Parameter | None = None, **parameters: Any
    ) -> None:
        size = parameters.pop("size", None)
        given = {"mean": mean, "std": std, **parameters}
        given = {key: value for key, value in given.items() if value is not None}
        if frozenset(given) not in _accepted(self._forms):
            raise self._unknown_form(given)
        self._given = given
        if size is not None or not _PLAIN.issuperset(map(type, given.values())):
            self._read_lists(size)
        if self._each:
            return
        if formulas := self._formulas():
            self._numbers(dict.fromkeys(formulas, 1.0))
        else:
            vars(self)["_marginal"] = self._resolve({})

    def _read_lists(self, size: object) -> None:
        given = self._given
        lists = {key: elements.listed(key, v) for key, v in given.items() if checks.is_many(v)}
        given.update(lists)
        if "tolerance" in lists and _is_a_pair(lists, size):
            del lists["tolerance"]
        self._size = elements.common_size(lists, size)
        each = []
        for i in range(self._size or 0) if lists else ():
            with located(f"element {i}"):
                each.append(type(self)(**given | elements.picked(lists, i)))
                if each[-1]._size is not None:
                    raise ProblemError("an array has one dimension, so its entries are not lists.")
        self._each = tuple(each)

    def _elements(self, size: int) -> Sequence[Distribution]:
        """Each as a variable of its own. Those that are alike are one object."""
        if self._each:
            return self._each
        single = copy(self)
        vars(single).update(vars(self), _size=None)
        return [single] * size

    def _unknown_form(self, given: Mapping[str, object]) -> ProblemError:
        names = sorted(frozenset().union(*_accepted(self._forms)))
        for key in given:
            if key not in names:
                return ProblemError(f"{self._a()} has an {unknown('parameter', key, names)}")
        forms = "; or ".join(form.replace(" ", ", ") for form in self._forms)
        return ProblemError(
            f"{self._a()} takes {forms}. Got {', '.join(given) or 'nothing'}. "
            "cv may stand for std, and nominal and tolerance for mean and std."
        )

    def _a(self) -> str:
        return f"{'an' if self.family[0] == 'e' else 'a'} {self.family}"

    def _flat(self) -> dict[str, Any]:
        """The parameters with a pair of deviations as two. Not to be changed."""
        flat = self._given
        if type(flat.get("tolerance")) is tuple:
            flat = dict(flat)
            flat.update(zip(_DEVIATIONS, flat.pop("tolerance"), strict=True))
        return flat

    def _formulas(self) -> dict[str, str]:
        return {key: value for key, value in self._flat().items() if isinstance(value, str)}

    def _numbers(self, values: Mapping[str, float]) -> dict[str, float]:
        open_ended = self.family == "truncated_normal"
        return {
            key: checks.number(key, value, infinite=open_ended and key in ("lower", "upper"))
            for key, value in (self._flat() | dict(values)).items()
        }

    def _resolve(self, values: Mapping[str, float]) -> Marginal:
        """The variable, given the values of its formulas."""
        p = self._numbers(values)
        for key in ("std", "cv", "tolerance"):
            if p.get(key, 0) < 0:
                self._refuse(f"{key} >= 0", p[key])
        if "cv" in p:
            if p["mean"] == 0 and p["cv"]:
                self._refuse("a mean other than 0 to go with cv", 0.0, "Give std instead.")
            p["std"] = p.pop("cv") * abs(p["mean"])
        if "nominal" in p:
            low, high = deviations(p)
            p = {key: value for key, value in p.items() if not key.startswith("tolerance")}
            if low > high:
                self._refuse("the lower deviation first in tolerance", [low, high])
            nominal = p.pop("nominal")
            p = self._band(nominal + low, nominal + high, high - low) | p
        try:
            marginal = self._build(p)
        except (OverflowError, ZeroDivisionError):
            marginal = None
        if marginal is None or not math.isfinite(marginal.location + marginal.scale):
            self._refuse("less extreme parameters", p)
        return marginal

    def _band(self, lower: float, upper: float, width: float) -> dict[str, float]:
        """The parameters that a tolerance band stands for."""
        return {"mean": (lower + upper) / 2, "std": width / 6}

    def _build(self, p: dict[str, float]) -> Marginal:
        raise NotImplementedError

    def _refuse(self, rule: str, value: object, way_out: str = "") -> NoReturn:
        raise ProblemError(
            f"{self._a()} needs {rule}, got {checks.shown(value)}. {way_out}".strip()
        )

    def _positive(self, p: Mapping[str, float], key: str) -> float:
        if not p[key] > 0:
            self._refuse(f"{key} > 0", p[key])
        return p[key]

    @cached_property
    def _marginal(self) -> Marginal:
        if self._each:
            raise ProblemError(
                "the elements of this array differ. Take one from a Problem's variables."
            )
        if self._formulas():
            raise ProblemError(f"{self!r} has formulas in it, so it has values only in a Problem.")
        return self._resolve({})

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={value!r}" for key, value in self._given.items())
        size = "" if self._size is None else f", size={self._size}"
        return f"{type(self).__name__}({listed}{size})"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_marginal"}

    @property
    def mean(self) -> float:
        return self._marginal.mean

    @property
    def std(self) -> float:
        return self._marginal.std

    @property
    def skewness(self) -> float:
        return self._marginal.shape.moments.skewness

    @property
    def kurtosis(self) -> float:
        """3 for a normal distribution."""
        return self._marginal.shape.moments.kurtosis

    @property
    def support(self) -> tuple[float, float]:
        return self._marginal.lower, self._marginal.upper

    def _through(self, values: ArrayLike, function: Callable[[Transform, Array], Array]) -> Any:
        given = np.asarray(values, dtype=float)
        with np.errstate(all="ignore"):
            result = function(Transform([self._marginal.placement]), given.reshape(1, -1))
        return result.reshape(given.shape) if given.ndim else float(result[0, 0])

    def _normal_at(self, transform: Transform, x: Array) -> Array:
        if self._marginal.scale == 0:
            return np.where(x >= self.mean, np.inf, x * 0 - np.inf)
        return transform.to_u(x)

    def _quantile_at(self, transform: Transform, u: Array) -> Array:
        x = transform.to_x_exactly(u)[0]
        return np.select([u == -np.inf, u == np.inf, np.isnan(u)], [*self.support, np.nan], x)

    def cdf(self, x: ArrayLike) -> Any:
        """The chance of a value at or below x."""
        return self._through(x, lambda t, x: normal.cdfs(self._normal_at(t, x)))

    def sf(self, x: ArrayLike) -> Any:
        """The chance of a value above x, precise however small."""
        return self._through(x, lambda t, x: normal.cdfs(-self._normal_at(t, x)))

    def ppf(self, p: ArrayLike) -> Any:
        """The inverse of `cdf`."""
        return self._through(p, lambda t, p: self._quantile_at(t, normal.quantiles(p)))

    def isf(self, p: ArrayLike) -> Any:
        """The inverse of `sf`."""
        return self._through(p, lambda t, p: self._quantile_at(t, -normal.quantiles(p)))

    def pdf(self, x: ArrayLike) -> Any:
        """The density; 0 on a bound."""

        def density(transform: Transform, x: Array) -> Array:
            u = self._normal_at(transform, x)
            # At u = 0 itself, a gapped normal's map is in the middle of its gap.
            back, slope = transform.to_x_exactly(np.where(u == 0, 1e-300, u))
            in_a_gap = np.abs(back - x) > 1e-6 * slope + 1e-13 * np.abs(x)
            return np.where(np.isinf(u) | in_a_gap, 0, np.exp(-u * u / 2) / math.tau**0.5 / slope)

        return self._through(x, density)


@cache
def _accepted(forms: tuple[str, ...]) -> frozenset[frozenset[str]]:
    found: set[frozenset[str]] = set()
    for form in forms:
        needed = frozenset(word for word in form.split() if word[0] != "[")
        optional = [word[1:-1] for word in form.split() if word[0] == "["]
        spellings = [needed]
        if "std" in needed:
            spellings += [needed - {"std"} | {"cv"}]
            spellings += [needed - {"mean", "std"} | {"nominal", "tolerance"}]
        for count in range(len(optional) + 1):
            for extra in combinations(optional, count):
                found.update(spelling.union(extra) for spelling in spellings)
    return frozenset(found)
