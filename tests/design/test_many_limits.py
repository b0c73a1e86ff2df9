"""An array of design variables, with a limit on each element of a response."""

import numpy as np
import pytest
from cases import structures
from numpy.testing import assert_allclose
from scipy.stats import norm

import betapoint as bp
from betapoint.analysis.motion import point_slopes


@pytest.mark.parametrize(("correlation", "steps"), [({}, 2), ({("A[0]", "A[1]"): 0.5}, 4)])
def test_the_elements_share_their_difference_steps(correlation, steps):
    """With a fixed cv, each variable is in proportion to its own mean."""
    areas = np.arange(1.0, 7)
    start = bp.Problem(
        design={"area": bp.Design(areas, 0.1, 10)},
        variables={"A": bp.LogNormal("area", cv=0.2)},
        correlation=correlation,
        responses={"y": "sum(A)"},
    )._start
    seen = []

    def where(instance):
        seen.append(instance.transform.at(np.linspace(-2, 2, 6))[0])
        return seen[-1]

    slopes = point_slopes(start, where, np.arange(6), areas)
    assert_allclose(slopes, np.diag(seen[0] / areas), atol=1e-8)
    assert len(seen) == 1 + steps


def truss(**limits):
    return bp.Problem(
        design={"A": bp.Design(2e-3, 1e-4, 1e-2, size=23)},
        constants={"L": structures.LENGTHS},
        variables={"E": bp.LogNormal(2.1e11, cv=0.1), "P": bp.Normal(5e4, 7.5e3, size=6)},
        responses={("sag", "stress"): structures.sized_truss, "volume": "sum(L*A)"},
        limits=limits,
    )


def test_a_fully_stressed_truss_is_checked_by_one_count():
    """It is statically determinate, so each bar's force is normal."""
    result = bp.rbdo(truss(stress=bp.Limits(-250, 250)), minimize="volume", beta=3)
    forces = np.array([structures.sized_truss(1, np.ones(23), P)[1] for P in np.eye(6)])
    worst = 5e4 * np.abs(forces.sum(axis=0)) + 3 * 7.5e3 * np.linalg.norm(forces, axis=0)
    assert_allclose(result.design["A"], np.maximum(worst / 250, 1e-4), rtol=1e-4)
    assert result.check.method == "monte_carlo"
    assert result.check.limits["stress[2].upper"].pf == pytest.approx(norm.sf(3), rel=0.1)
