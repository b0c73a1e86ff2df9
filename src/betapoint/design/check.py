"""The independent analysis that ends a design method."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from betapoint import checks
from betapoint.analysis.estimator import read_seed
from betapoint.analysis.monte_carlo import monte_carlo, usual_samples
from betapoint.errors import listing
from betapoint.model.space import Instance
from betapoint.results import Result
from betapoint.runner.run import Options, Run

# Times the half-width of a 95% interval, so that a limit right on its target is taken for a miss
# once in a thousand checks.
_SURE = 1.6


class Check:
    """Reads its options when it is made. Its evaluations are counted in its own result."""

    def __init__(self, run: Run, check: bool | None, seed: int | None, options: Options) -> None:
        self._run, self._options, self._seed = run, options, read_seed(seed)
        self._wanted = None if check is None else checks.flag("check", check)

    def of(self, instance: Instance, target: float | None = None) -> Result | None:
        """Warns of each limit whose probability of failure is above `target`."""
        run, problem = self._run, self._run.problem
        if self._wanted is None:
            scattered = np.array([marginal.scale != 0 for marginal in instance.marginals])
            if not problem._model.used[: len(scattered)][np.flatnonzero(scattered)].any():
                return None
            if problem._model.costly:
                run.warn(
                    "The design was not checked by sampling, as the model is called point by "
                    f"point. check=True spends {usual_samples(problem):,} calls on that."
                )
                return None
        elif not self._wanted:
            return None
        if not run.remaining:
            run.warn("The design was not checked by sampling: max_evaluations is spent.")
            return None
        options = self._options.copy()
        options["at"] = dict(zip(problem._model.parameters, instance.parameters, strict=True))
        samples = min(usual_samples(problem), run.remaining)
        result = monte_carlo(problem, samples=samples, seed=self._seed, **options)
        if result.invalid:
            run.warn(
                f"In the check the model had no finite value at {result.invalid:,} of "
                f"{samples:,} points."
            )
        if target is not None and result.limits:
            self._compare(result, target)
        return result

    def _compare(self, result: Result, target: float) -> None:
        missed = {}
        for name, limit in result.limits.items():
            assert limit.pf is not None and limit.pf_interval
            if (
                limit.pf_interval[0] * (limit.pf_interval[0] / (limit.pf or 1)) ** (_SURE - 1)
                > target
            ):
                missed[name] = limit.pf
        if missed:
            self._run.warn(
                f"The check by sampling finds the target of pf = {target:.3g} missed by "
                f"{_listed(missed)}. Raise the target to make up for the estimate's error."
            )
        elif target * result.evaluations < 10:
            self._run.warn(
                f"The check's {result.evaluations:,} samples are too few to confirm a target of "
                f"pf = {target:.3g}. Analyse the design by form, with at=result.design."
            )


def _listed(chances: Mapping[str, float]) -> str:
    return listing(f"{name} (pf = {pf:.3g})" for name, pf in chances.items())
