import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from betapoint._core import normal


def test_the_cdf_keeps_relative_precision():
    u = np.linspace(-37, 8, 181)
    with mpmath.workdps(40):
        assert_allclose(normal.cdfs(u), [float(mpmath.ncdf(x)) for x in u], rtol=3e-13)


def test_the_quantile_keeps_relative_precision():
    small = np.geomspace(1e-15, 0.4, 200)
    p = np.r_[np.geomspace(1e-320, 0.5, 500), 0.5 - small, 0.5 + small, 1 - small]
    assert_allclose(normal.quantiles(p), special.ndtri(p), rtol=4e-15)


@pytest.mark.parametrize("u", [-1e6, -300, -37.1, -36.9, -34, -5, 0.3, 9, 30])
def test_logarithms_reach_past_underflow(u):
    assert normal.log_cdf(u) == pytest.approx(special.log_ndtr(u), rel=1e-12, abs=0)
    assert normal.quantile_of_log(special.log_ndtr(u)) == pytest.approx(u, rel=1e-13)


def test_the_ends():
    assert_array_equal(normal.quantiles([0, 1, -1, 2, np.nan]), [-np.inf, np.inf] + [np.nan] * 3)
    assert_array_equal(normal.cdfs([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
