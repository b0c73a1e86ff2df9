"""The ways to estimate means and standard deviations inside a design search."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.analysis import from_moments
from betapoint.analysis.full_factorial import Factorial
from betapoint.analysis.insight.experiment import Layout, conduct, lay_out
from betapoint.analysis.taylor import Series
from betapoint.design.nominal import nominal_values
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError, listing
from betapoint.frozen import Frozen
from betapoint.model.space import Instance
from betapoint.results import ResponseResult, existing
from betapoint.runner.run import Run

_SERIES = {"taylor": (2, False), "taylor_full": (2, True), "first_order": (1, False)}
ESTIMATORS = (*_SERIES, "designed_experiment", "monte_carlo", "full_factorial")
_SAMPLES = 2000  # of a model that is not called point by point


class Estimate(NamedTuple):
    """The responses at one design; NaN for what cannot be had."""

    nominal: Array
    means: Array
    terms: Array  # a row for each response, smooth in the design; their products are covariances
    findings: Callable[[], dict[str, Any]]  # the values for a Result, with their warnings


class Estimator(NamedTuple):
    estimate: Callable[[Instance], Estimate]
    differences: bool  # it uses derivatives, so it has half the digits of a model that is called


def read_estimator(
    run: Run, name: str, samples: int | None, seed: int, related: Collection[str]
) -> Estimator:
    """The covariances of any responses among `related` will be needed."""
    checks.one_of("estimator", name, ESTIMATORS)
    if samples is not None and name != "monte_carlo":
        raise ProblemError(f'samples is for estimator = "monte_carlo", not for "{name}".')
    if name in _SERIES:
        return Estimator(partial(_by_series, run, *_SERIES[name]), True)
    if name == "full_factorial":
        mixed = [response for response in run.problem.responses if response in related]
        if len(mixed) > 1 and not set(mixed) <= set(run.problem.limits):
            raise ProblemError(
                f'estimator = "full_factorial" does not relate {listing(mixed)} to each other. '
                "Make the objective one response, or write it with mean(...) of each."
            )
        Factorial(run, run.instance, "mean_centred")  # refuses a grid that is too large
        return Estimator(partial(_by_grid, run), False)
    layout = _sample(run, samples, seed) if name == "monte_carlo" else None
    return Estimator(partial(_by_runs, run, layout or lay_out(run, "orthogonal_array")), False)


def _by_series(run: Run, order: int, cross_terms: bool, instance: Instance) -> Estimate:
    series = Series(run, instance, order, cross_terms)
    return Estimate(series.nominal, series.means, series.terms, series.findings)


def _sample(run: Run, samples: int | None, seed: int) -> Layout:
    """One Latin hypercube for every design, rid of its chance correlations and offsets."""
    if samples is None and not run.problem._model.costly:
        samples = _SAMPLES
    layout = lay_out(run, "latin_hypercube", None, samples, seed)
    u = layout.u
    assert u is not None
    if 0 < 2 * len(u) < u.shape[1]:
        u = u - u.mean(axis=1, keepdims=True)
        u = np.linalg.solve(np.linalg.cholesky(u @ u.T / u.shape[1]), u)
    return layout._replace(u=u)


def _by_runs(run: Run, layout: Layout, instance: Instance) -> Estimate:
    y = conduct(run, instance, layout).responses
    means = y[:, 0] + (y - y[:, :1]).mean(axis=1)
    terms = (y - means[:, None]) / y.shape[1] ** 0.5
    if not run.problem._model.costly and np.isfinite(terms).all():
        terms = np.asarray(np.linalg.qr(terms.T, mode="r")).T  # the same products, and smaller
    nominal = nominal_values(run, instance)
    return Estimate(nominal, means, terms, partial(_as_normal, run, nominal, means, terms))


def _by_grid(run: Run, instance: Instance) -> Estimate:
    """Only responses with limits get their covariances."""
    nominal = nominal_values(run, instance)
    try:
        with run.aside() as notes:
            moments, correlation = Factorial(run, instance, "mean_centred").moments()
    except BudgetSpentError:
        raise
    except ConvergenceError:
        return Estimate(nominal, nominal * np.nan, nominal[:, None], dict)
    means, stds = np.array([[item.mean, item.std] for item in moments]).T
    correlation = np.nan_to_num(correlation) if len(correlation) else np.eye(len(means))
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    terms = stds[:, None] * ((vectors * np.sqrt(values.clip(0))) @ vectors.T)

    def findings() -> dict[str, Any]:
        run.notes |= notes
        return _as_normal(run, nominal, means, terms, moments)

    return Estimate(nominal, means, terms, findings)


def _as_normal(
    run: Run, nominal: Array, means: Array, terms: Array, fuller: Sequence[ResponseResult] = ()
) -> dict[str, Any]:
    """Probabilities as the search saw them, which takes each response to be normal."""
    stds = np.linalg.norm(terms, axis=1)
    unit = terms / np.where(stds > 0, stds, 1)[:, None]
    moments = [
        ResponseResult(nominal=existing(at), mean=mean, std=std)
        for at, mean, std in np.transpose([nominal, means, stds]).tolist()
    ]
    found = from_moments.findings(run, moments, (unit @ unit.T).clip(-1, 1))
    if fuller:
        shown = [replace(full, nominal=a.nominal) for full, a in zip(fuller, moments, strict=True)]
        found["responses"] = Frozen(zip(found["responses"], shown, strict=True))
    return found
