"""The public function."""

from __future__ import annotations

from typing import Unpack

from betapoint import checks
from betapoint.analysis.from_moments import findings
from betapoint.analysis.response_surface.aims import STOPS
from betapoint.analysis.response_surface.expansion import Expansion
from betapoint.analysis.response_surface.records import ResponseSurfaceResult
from betapoint.errors import ProblemError
from betapoint.model.problem import Problem
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run


@restartable
def response_surface_moments(
    problem: Problem, *, rtol: float = 0.01, stop: str = "settled", **options: Unpack[Options]
) -> ResponseSurfaceResult:
    """The answer of `full_factorial` from a few of its 3^n points, for costly or wide models.

    A quadratic through the centre and the 2n axial points stands in for the rest of the grid. The
    point with most influence on pf is evaluated and allows one more cross term, and so on (Lee &
    Kwak 2006). A response without limits is refined for its moments.

    With `stop="settled"` it ends when min(pf, 1 - pf) has stayed within `rtol` over 2n/3 new
    cross terms, and then tests the surface at far points. If it fails there, it is given all its
    cross terms where that is affordable, and the status is "not_converged" if it still fails. With
    "published" it ends after three changes of pf in a row below `rtol`, which is often too soon.

    It assumes smooth, nearly quadratic responses, and misleads where `full_factorial` does: at
    kinks and jumps, and below a pf of about 1e-4. `rtol` is not a bound on the error.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={f"x{i}": bp.Normal(1, 0.1) for i in range(6)},
    ...     responses={"y": "x0*x1 + x2 + x3 + x4 + x5"},
    ...     limits={"y": bp.Limits(upper=5.5)},
    ... )
    >>> result = bp.response_surface_moments(problem)
    >>> round(result.pf, 4), round(bp.full_factorial(problem).pf, 4), result.evaluations < 40
    (0.0218, 0.0218, True)
    >>> round(result.surface["y"].coefficients["x0*x1"], 6)
    0.03
    """
    run = Run(problem, response_surface_moments, options)
    rtol, stop = checks.fraction("rtol", rtol), checks.one_of("stop", stop, STOPS)
    expansion = Expansion(run, run.instance, rtol, stop)
    count = len(expansion.lattice.variables)
    if run.remaining <= 2 * count:
        raise ProblemError(
            f"{run.name}: max_evaluations must be at least {2 * count + 1} for the first fit in "
            f"{count} variables, got {run.budget}."
        )
    with run:
        found = findings(run, *expansion.moments()) | expansion.details()
        return run.result(ResponseSurfaceResult, status=expansion.status, **found)
