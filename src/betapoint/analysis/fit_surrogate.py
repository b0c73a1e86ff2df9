"""Fits surrogates to a problem's model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from betapoint import checks, files
from betapoint.checks import read_seed
from betapoint.elements import expanded
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.surrogate.base import Surrogate, Validation
from betapoint.surrogate.campaign import MOST_RUNS, Campaign, design_box, worth_fitting
from betapoint.surrogate.kinds import KINDS
from betapoint.tables import Table, table


@dataclass(frozen=True, kw_only=True, repr=False)
class SurrogateResult(Result):
    surrogates: Mapping[str, Surrogate]
    validation: Mapping[str, Validation]

    def to_dict(self) -> dict[str, Any]:
        fitted = {name: item.to_dict() for name, item in self.surrogates.items()}
        return super().to_dict() | {"surrogates": fitted}

    def _tables(self) -> list[Table]:
        rows = [
            (name, v.rmse, v.relative_rmse, v.largest_error, v.mean_percent_error)
            for name, v in self.validation.items()
        ]
        header = ("response", "RMSE", "over its std", "largest", "mean %")
        return [table("Errors on points left out", header, rows)]


@restartable
def fit_surrogate(
    problem: Problem,
    *,
    surrogate: str = "kriging",
    responses: Sequence[str] | None = None,
    samples: int | None = None,
    rtol: float | None = None,
    beta: float = 4,
    save: files.PathLike | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> SurrogateResult:
    """Fit a "kriging" or a "response_surface" to each of `responses`: by default, the called ones.

    The runs are a Latin hypercube of `samples` points, over the design's range and each variable's
    scatter out to `beta`. With `rtol`, runs are added where the fit knows least (Song & Lee c.
    2008) until its RMSE on points left out is within that share of the response's std, and
    `samples` is the most to run. Such an average says little of the tails: for a probability of
    failure use `adaptive_kriging`. `save` is a folder, which gets a NAME.json for each response.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"x": bp.Normal(3, 0.5)}, responses={"y": bp.BlackBox(lambda x: x**3)}
    ... )
    >>> print(round(bp.fit_surrogate(problem).surrogates["y"].predict({"x": 2}), 2))
    8.0
    """
    run = Run(problem, fit_surrogate, options)
    kind, seed = KINDS[checks.one_of("surrogate", surrogate, KINDS)], read_seed(seed)
    names = worth_fitting(run) if responses is None else checks.sequence("responses", responses)
    names = expanded(names, problem._model.sizes)
    names = [checks.one_of("response", name, problem._model.responses) for name in names]
    if checks.positive("beta", beta) > 8:
        raise ProblemError(f"beta must be at most 8, got {beta:g}.")
    campaign = Campaign(run, list(dict.fromkeys(names)), design_box(run, beta), kind)
    size = len(campaign.active)
    if not size:
        raise ProblemError("responses: name one that depends on an input that varies.")
    first = 10 * size if surrogate == "kriging" else max((size + 1) * (size + 2), 10)
    rtol = None if rtol is None else checks.fraction("rtol", rtol)
    most = first if rtol is None else min(5 * first, MOST_RUNS)
    most = most if samples is None else checks.whole("samples", samples, size + 2, MOST_RUNS)
    folder = None if save is None else files.named("save", save)
    if folder and not folder.is_dir():
        raise ProblemError(f"save must be a folder that exists, got {checks.shown(save)}.")
    with run:
        random = np.random.default_rng(seed)
        campaign.fill(most if rtol is None else min(first, most), random)
        done = campaign.count == most
        shortfall = f"max_evaluations allowed only {campaign.count} runs."
        if rtol is not None:
            campaign.explore(rtol, most, random)
            done = campaign.error <= rtol
            shortfall = (
                f"After {campaign.count} runs the relative RMSE is {campaign.error:.3g}, not "
                f"within rtol = {rtol:g}. Allow more with samples and max_evaluations."
            )
        if not done:
            run.warn(shortfall)
        campaign.warn_of_invalid()
        for name, fit in campaign.fits.items():
            try:
                if folder:
                    fit.save(folder / f"{name}.json")
            except ProblemError as error:  # the runs were costly, so they are still handed over
                run.warn(str(error))
        return run.result(
            SurrogateResult,
            status="converged" if done else "max_evaluations",
            seed=seed,
            surrogates=Frozen(campaign.fits),
            validation=Frozen((name, fit.validate()) for name, fit in campaign.fits.items()),
        )
