"""Robust design from derivatives alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Unpack

import numpy as np

from betapoint import checks
from betapoint._types import Array
from betapoint.design.check import Check
from betapoint.design.domain import inward_scales
from betapoint.design.formulation import Formulation, Trial
from betapoint.design.nominal import nominal_point, nominal_responses, nominal_slopes
from betapoint.design.objective import Objective
from betapoint.design.procedure import Procedure
from betapoint.design.result import DesignResult
from betapoint.design.scales import Scales
from betapoint.errors import ProblemError
from betapoint.frozen import Frozen
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import NOTHING
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run
from betapoint.tables import Table, table


@dataclass(frozen=True, kw_only=True, repr=False)
class GradientIndexResult(DesignResult):
    """`gradient` is the response's change over one scale of each variable."""

    gradient: Mapping[str, float] = NOTHING

    def _tables(self) -> list[Table]:
        rows = sorted(self.gradient.items(), key=lambda row: -abs(row[1]))
        return [*super()._tables(), table("Gradient", ("variable", "change per scale"), rows)]


@restartable
def gradient_index(
    problem: Problem,
    *,
    response: str,
    target: float | None = None,
    scales: float | Mapping[str, float] | None = None,
    kappa: float = 3,
    ramp: Sequence[float] | None = None,
    starts: int = 1,
    anneal: bool = False,
    check: bool | int | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> GradientIndexResult:
    """Find the design whose `response` is least sensitive, while it stays on `target`.

    The objective is the gradient index: the largest change of the response over one scale of any
    one variable, by its derivatives at the means (Han & Kwak 2001). `scales` are the stds, unless
    they are given as a table or as one number; 1 gives the plain derivatives.

    Each limit keeps `kappa` times its own index to spare. With `ramp=[ct, ctmin]` that reserve is
    phased in as the limit's violation, over the size of its bound, rises from ct < 0 to ctmin > 0.

    It uses no distribution and no correlation, and sees no curvature: an index of 0 is not the
    end of scatter. `result.check` has the true stds and probabilities.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     design={"a0": bp.Design(1, 0.5, 9), "b0": bp.Design(4, 0.5, 9)},
    ...     variables={"a": bp.Normal("a0", 0.1), "b": bp.Normal("b0", 0.1)},
    ...     responses={"area": "a*b"},
    ... )
    >>> round(bp.gradient_index(problem, response="area", target=4).design["a0"], 4)
    2.0
    """
    run = Run(problem, gradient_index, options)
    checks.one_of("response", response, problem.responses)
    target = None if target is None else checks.number("target", target)
    if checks.number("kappa", kappa) < 0:
        raise ProblemError(f"kappa must be at least 0, got {kappa:g}.")
    if ramp is not None:
        ramp = [checks.number("ramp", end) for end in checks.sequence("ramp", ramp)]
        if len(ramp) != 2 or not ramp[0] < 0 <= ramp[1]:
            raise ProblemError(f"ramp must be [ct, ctmin] with ct < 0 <= ctmin, got {ramp}.")
    formulation = _Index(run, response, target, Scales(run, scales), kappa, ramp)
    procedure = Procedure(Check(run, check, seed, options), formulation.objective, starts, anneal)
    with run:
        return run.result(GradientIndexResult, **procedure.best(formulation))


class _Point(NamedTuple):
    responses: Array
    changes: Array  # [response, variable], over one scale


class _Index(Formulation[_Point]):
    """A limit has one margin for each variable, so that no largest of them makes a kink."""

    def __init__(
        self,
        run: Run,
        response: str,
        target: float | None,
        scales: Scales,
        kappa: float,
        ramp: Sequence[float] | None,
    ) -> None:
        super().__init__(run, Objective(run.problem, response, None))
        model = run.problem._model
        self._row, self._target = model.responses.index(response), target
        self._scales, self._kappa, self._ramp = scales, kappa, ramp
        uses = np.array([model.uses([name])[: len(model.variables)] for name in model.responses])
        self._variables = np.flatnonzero(uses[self._row] & scales.counted)
        if not len(self._variables):
            raise ProblemError(f"response: {response} depends on no variable that has a scale.")
        reached = uses[self.rows]
        reached[~reached.any(axis=1), 0] = True  # a deterministic limit has one margin too
        self._pairs = np.nonzero(reached)
        self.names = [self.names[k] for k in self._pairs[0].tolist()]
        self.names += [f"{response}.target"] * (0 if target is None else 2)

    @cached_property
    def noise(self) -> float:
        return self.derivative_noise()

    @cached_property
    def _size(self) -> float:
        """Of the target, but in proportion to how far the design can move the response."""
        run, scale = self.run, inward_scales(self.run.problem, self.run.instance)
        slopes = nominal_slopes(run.evaluator(), run.instance, np.arange(len(scale)), scale)
        reach, size = np.nan_to_num(np.abs(slopes[self._row] * scale)).max(), abs(self._target or 0)
        return float(np.clip(size, 0.03 * reach, reach)) or size or 1

    def analyse(self, instance: Instance, near: Trial[_Point] | None) -> Trial[_Point]:
        evaluator, x = self.run.evaluator(instance), nominal_point(instance)
        y, scales = evaluator.value(x), self._scales.at(instance)
        if evaluator.exact:
            slopes = evaluator.jacobian(x, scales)
        else:  # central differences, as these are differenced again; a scale may be far too long
            stds = np.where(instance.stds > 0, instance.stds, np.where(x != 0, abs(x), np.inf))
            slopes = evaluator.curvatures(x, np.minimum(scales, stds))[0]
        changes = np.where(scales > 0, slopes * scales, 0)
        margins, (limits, variables) = self.margins(y), self._pairs
        share = np.full(len(margins), self._kappa)
        if self._ramp:
            violations = -margins / np.where(self.bounds != 0, np.abs(self.bounds), 1)
            share = share * np.interp(violations, self._ramp, [0, 1])
        margins = margins[limits] - share[limits] * np.abs(changes[self.rows[limits], variables])
        if self._target is not None:
            margins = np.r_[margins, self.equality(y[self._row] - self._target, self._size)]
        terms = np.outer([1, -1], changes[self._row, self._variables]).ravel()
        spreads = np.zeros(len(margins))
        return Trial(instance, float(terms.max()), margins, spreads, _Point(y, changes), terms)

    def findings(self, trial: Trial[_Point]) -> dict[str, Any]:
        model, (y, changes) = self.run.problem._model, trial.analysis
        if model.responses[self._row] in model.rough:
            self.run.warn(
                f"{model.responses[self._row]} has a kink or a jump, which derivatives do not see. "
                "Go by the std in the check."
            )
        gradient = {model.variables[i]: float(changes[self._row, i]) for i in self._variables}
        return {"responses": nominal_responses(self.run.problem, y), "gradient": Frozen(gradient)}
