import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import betapoint as bp
from betapoint._core.points import Points
from betapoint.model.nataf import in_normal_space


def correlated(correlation, **variables):
    return bp.Problem(variables=variables, correlation=correlation, responses={"y": "a"})


@pytest.mark.parametrize(
    ("first", "second", "rho", "expected"),
    [
        (bp.LogNormal(1, 1), bp.LogNormal(1, 1), 0.5, 0.584963),
        (bp.LogNormal(1, 0.5), bp.LogNormal(4, 2), 0.3, 0.324099),
        (bp.Uniform(0, 1), bp.Uniform(2, 5), -0.999, 2 * math.sin(-0.999 * math.pi / 6)),
        (bp.Normal(0, 1), bp.Uniform(0, 1), 0.7, 0.7 * (math.pi / 3) ** 0.5),
        (bp.Normal(0, 1), bp.LogNormal(1, 2), 0.4, 0.8 / math.log(5) ** 0.5),
    ],
)
def test_closed_forms(first, second, rho, expected):
    found = in_normal_space(first._marginal.shape, second._marginal.shape, rho)
    assert found == pytest.approx(expected, abs=1e-6)


GAPPED = bp.GappedNormal(0, 1, removed=0.9)


@pytest.mark.parametrize(
    ("a", "b", "rho", "error"),
    [
        (bp.Exponential(1), bp.Exponential(1), -0.64, 0.004),
        (bp.Gumbel(0, 1), bp.GumbelMin(0, 1), 0.85, 0.002),
        (bp.Beta(alpha=0.05, beta=0.05), bp.Gamma(shape=0.5, scale=1), 0.5, 0.005),
        (bp.Triangular(0, 0, 1), stats.t(8), -0.8, 0.003),
        (GAPPED, GAPPED, 0.95, 0.002),
        (GAPPED, GAPPED, -0.99, 0.001),
    ],
)
def test_samples_have_the_correlation_and_keep_their_marginals(a, b, rho, error):
    transform = correlated({("a", "b"): rho}, a=a, b=b)._start.transform
    x = transform.to_x(Points(2, 0).take(0, 400_000))
    assert np.corrcoef(x)[0, 1] == pytest.approx(rho, abs=error)
    assert np.mean(x[1] < b.ppf(0.2)) == pytest.approx(0.2, abs=0.003)


def test_interleaved_groups_by_block_point_inverse_and_gradient(level):
    pairs = {("e", "a"): 0.5, ("b", "d"): -0.4, ("c", "e"): 0.3}
    problem = correlated(pairs, **dict.fromkeys("abcdef", bp.Gumbel(1, 2)))
    transform, u = problem._start.transform, Points(6, 0).take(0, 100_001)
    x, expected = transform.to_x(u), np.eye(6)
    for (first, second), rho in pairs.items():
        i, j = map("abcdef".index, (first, second))
        expected[i, j] = expected[j, i] = rho
    assert_allclose(np.corrcoef(x), expected, atol=0.012)
    assert_allclose(transform.to_u(x[:, :50]), u[:, :50], atol=1e-9)
    point = u[:, 0].copy()
    slopes = [transform.at(point + e)[0] - transform.at(point - e)[0] for e in 1e-5 * np.eye(6)]
    found = transform.pulled_back(transform.at(point)[1], np.eye(6))
    assert_allclose(found, np.transpose(slopes) / 2e-5, atol=1e-8)


def test_correlation_follows_a_changing_shape():
    problem = bp.Problem(
        constants={"s": 0.1},
        variables=dict.fromkeys("ab", bp.LogNormal(1, "s")),
        correlation={("a", "b"): -0.6},
        responses={"y": "a*b"},
    )
    mean = bp.monte_carlo(problem, at={"s": 0.5}).responses["y"].mean
    assert mean == pytest.approx(1 - 0.6 * 0.25, abs=0.002)
    with pytest.raises(bp.ProblemError, match=r"correlation\.a\.b: .* between -0\.5 and 1"):
        bp.monte_carlo(problem, at={"s": 1})


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        (dict.fromkeys([("a", "b"), ("b", "c"), ("a", "c")], -0.45), "between a, b, c are imposs"),
        ({("a", "b"): 1}, "as a formula of the other"),
        ({("a", "a"): 0.5}, "two different variables"),
        ({("a", "z"): 0.5}, 'unknown variable "z"'),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "given twice"),
        ({("a", "b"): "high"}, "must be a number"),
        ({"ab": 0.5}, "a key is a pair"),
        ({("a", "d"): 0.5}, "no finite standard deviation"),
        (np.eye(2), "must be a table"),
    ],
)
def test_bad_correlations(pairs, words):
    wild = {"d": stats.cauchy()} if "finite" in words else {}
    with pytest.raises(bp.ProblemError, match=f"^correlation.*{words}"):
        correlated(pairs, **dict.fromkeys("abc", bp.LogNormal(1, 1)), **wild)
