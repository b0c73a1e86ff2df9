"""What the methods return: frozen records, in which None stands for a value that is not there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np

from betapoint._core import normal
from betapoint.frozen import Frozen
from betapoint.tables import MOST_ROWS, Table, as_html, as_text, cell, some_of, table

NOTHING: Frozen[Any, Any] = Frozen()


@dataclass(frozen=True, kw_only=True)
class Record:
    """`record(kind, values)` makes one quickly; what `values` lacks is the class's default."""

    def to_dict(self) -> dict[str, Any]:
        """The attributes by name, as strict JSON: what is missing or infinite is None."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Chance(TypedDict):
    """One probability of failure, in the three ways that results give it."""

    pf: float
    beta: float
    sigma_level: float


def chance_of_pf(pf: float) -> Chance:
    pf = float(pf)
    level = 0.0 - normal.quantile(pf / 2)
    return {"pf": pf, "beta": 0.0 - normal.quantile(pf), "sigma_level": level}


def chance_of_beta(beta: float) -> Chance:
    """Keeps its precision where pf underflows or rounds to 1."""
    beta = float(beta)
    level = 0.0 - normal.quantile_of_log(normal.log_cdf(-beta) - math.log(2))
    return {"pf": normal.cdf(-beta), "beta": beta, "sigma_level": level}


@dataclass(frozen=True, kw_only=True)
class DesignPoint(Record):
    """A locally likeliest way to break a limit, at the distance `beta`.

    `alpha` is the unit vector towards failure in
    standard normal space: a positive entry is a load, a negative one a resistance, and the
    squares are shares of importance. With correlation, an entry also holds the variable's effect
    through those declared after it.
    """

    beta: float
    design_point: Mapping[str, float]
    alpha: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class LimitResult(Record):
    """One side of one response's limits.

    Where there are `design_points`, the nearest comes first and gives `design_point` and `alpha`.
    """

    pf: float | None = None
    beta: float | None = None
    sigma_level: float | None = None
    pf_interval: tuple[float, float] | None = None
    design_point: Mapping[str, float] | None = None
    alpha: Mapping[str, float] | None = None
    design_points: tuple[DesignPoint, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class ResponseResult(Record):
    """A response's moments. `nominal` is its value with every variable at its mean."""

    nominal: float | None = None
    mean: float | None = None
    std: float | None = None
    skewness: float | None = None
    kurtosis: float | None = None
    pearson_type: str | None = None


def existing(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Record):
    """The answer of any method. docs/results.md explains each attribute."""

    method: str
    status: str = "converged"
    pf: float | None = None
    beta: float | None = None
    sigma_level: float | None = None
    pf_interval: tuple[float, float] | None = None
    limits: Mapping[str, LimitResult] = NOTHING
    responses: Mapping[str, ResponseResult] = NOTHING
    at: Mapping[str, Any] = NOTHING
    design: Mapping[str, float] | None = None
    objective: float | None = None
    check: Result | None = None
    evaluations: int = 0
    invalid: int = 0
    evaluated_as: Mapping[str, str] = NOTHING
    seed: int | None = None
    warnings: tuple[str, ...] = ()

    def _headline(self) -> str:
        parts = [f"{self.method}: {self.status}"]
        if self.objective is not None:
            parts.append(f"objective {cell(self.objective)}")
        if self.pf is not None:
            interval = f" (95%: {cell(self.pf_interval)})" if self.pf_interval else ""
            parts.append(f"pf {self.pf:.4g}{interval}")
            parts.append(f"beta {self.beta:.4g}, sigma level {self.sigma_level:.4g}")
        parts.append(f"{self.evaluations:,} evaluation{'s' * (self.evaluations != 1)}")
        return ", ".join(parts)

    def _tables(self) -> list[Table]:
        """What there is to show. A subclass adds its own."""
        limits = list(self.limits.items())
        if len(limits) > MOST_ROWS:  # so that those which are cut off matter least
            limits.sort(key=lambda pair: math.inf if pair[1].beta is None else pair[1].beta)
        found = [
            table("Design", ("variable", "value"), (self.design or {}).items()),
            table(
                "Limits",
                ("limit", "pf", "95% interval", "beta", "sigma level"),
                [(k, v.pf, v.pf_interval, v.beta, v.sigma_level) for k, v in limits],
            ),
            table(
                "Responses",
                ("response", "nominal", "mean", "std", "skewness", "kurtosis", "Pearson type"),
                [
                    (k, v.nominal, v.mean, v.std, v.skewness, v.kurtosis, v.pearson_type)
                    for k, v in self.responses.items()
                ],
            ),
        ]
        located = [(name, limit) for name, limit in self.limits.items() if limit.design_point]
        for name, limit in sorted(located, key=lambda pair: pair[1].beta or 0.0)[:3]:
            point, alpha = limit.design_point or {}, limit.alpha or {}
            rows = [
                (key, point[key], round(alpha[key], 4), f"{alpha[key] ** 2:.1%}")
                for key in sorted(alpha, key=lambda key: -abs(alpha[key]))
            ]
            header = ("variable", "value", "alpha", "importance")
            found.append(table(f"Design point of {name}", header, rows))
        return found

    def _sections(self) -> list[str | Table]:
        """The whole result for display: lines and tables in order, without the warnings."""
        sections: list[str | Table] = [self._headline()]
        sections += some_of(self._tables())
        if self.check:
            sections.append(f"Check by {self.check._headline()}")
            sections += [
                shown._replace(title="Limits, by the check")
                for shown in self.check._tables()
                if shown.title == "Limits" and shown.rows
            ]
        return sections

    def __repr__(self) -> str:
        parts = [part if isinstance(part, str) else as_text(part) for part in self._sections()]
        return "\n".join(parts + [f"Warning: {warning}" for warning in self.warnings])

    def _repr_html_(self) -> str:
        from html import escape

        parts = [
            f"<p><b>{escape(part)}</b></p>" if isinstance(part, str) else as_html(part)
            for part in self._sections()
        ]
        return "".join(parts + [f"<p>Warning: {escape(text)}</p>" for text in self.warnings])
