"""Sigma levels, as Koch, Yang & Gu (2004) define them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from betapoint import checks
from betapoint._core import normal
from betapoint.errors import ProblemError
from betapoint.results import Record, chance_of_beta, chance_of_pf

_DRIFT = 1.5  # standard deviations: the customary long-term shift of a process's mean


@dataclass(frozen=True, kw_only=True)
class Sigma(Record):
    """One quality level, in each of the usual measures."""

    level: float  # -Phi_inv(pf/2): two limits, each this many standard deviations away
    k: float  # -Phi_inv(pf): one limit this far away fails as often; the same as beta
    pf: float
    reliability: float  # 1 - pf: the yield
    ppm: float
    ppm_long_term: float  # with the mean 1.5 standard deviations off centre; both tails count


def sigma(
    level: float | None = None,
    *,
    k: float | None = None,
    pf: float | None = None,
    reliability: float | None = None,
    ppm: float | None = None,
) -> Sigma:
    """Convert any one of these measures of quality to all the others.

    `level` is two-sided even where there is only one limit, so level 3 is not the same as a limit
    three standard deviations away, which is `k=3`.

    >>> round(sigma(3).k, 4), round(sigma(k=3).level, 4), round(sigma(6).ppm_long_term, 1)
    (2.7822, 3.2052, 3.4)
    """
    if sum(value is not None for value in (level, k, pf, reliability, ppm)) != 1:
        raise ProblemError("give exactly one of level, k, pf, reliability and ppm.")
    if level is not None:
        level = checks.positive("level", level)
        chance = chance_of_beta(-normal.quantile_of_log(normal.log_cdf(-level) + math.log(2)))
        chance["sigma_level"] = level
    elif k is not None:
        chance = chance_of_beta(checks.number("k", k))
    elif reliability is not None:
        chance = chance_of_beta(normal.quantile(checks.fraction("reliability", reliability)))
    elif ppm is not None:
        chance = chance_of_pf(checks.fraction("ppm/1e6", checks.number("ppm", ppm) / 1e6))
    else:
        chance = chance_of_pf(checks.fraction("pf", pf))
    level = chance["sigma_level"]
    return Sigma(
        level=level,
        k=chance["beta"],
        pf=chance["pf"],
        reliability=normal.cdf(chance["beta"]),
        ppm=1e6 * chance["pf"],
        ppm_long_term=1e6 * (normal.cdf(_DRIFT - level) + normal.cdf(-_DRIFT - level)),
    )
