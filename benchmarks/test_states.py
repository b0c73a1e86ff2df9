"""State equations: blocks of samples, and single points with their derivatives."""

import numpy as np
import pytest
from cases import example_path
from scipy.special import ndtr

import betapoint as bp

KEPLER = bp.Problem(
    variables={"M": bp.Normal(1, 0.1), "e": bp.Uniform(0.2, 0.4)},
    states={"E": "M"},
    equations=["E - e*sin(E) = M"],
    limits={"E": bp.Limits(upper=1.6)},
)
PIPES = bp.load(example_path("pipe_network"))
# E reaches 1.6 where M = 1.6 - e*sin(1.6): so many stds of M out, for e so many out.
U = np.linspace(-6, 6, 12_001)
REACH = (0.6 - (0.2 + 0.2 * ndtr(U)) * np.sin(1.6)) / 0.1


def test_sampling_kepler(benchmark):
    result = benchmark(bp.monte_carlo, KEPLER, samples=100_000, threads=1)
    assert result.pf == pytest.approx(
        np.average(ndtr(-REACH), weights=np.exp(-U * U / 2)), rel=0.15
    )


def test_design_point_kepler(benchmark):
    assert benchmark(bp.form, KEPLER).beta == pytest.approx(np.hypot(U, REACH).min(), abs=1e-5)


def test_sampling_eight_pipes(benchmark):
    result = benchmark(bp.monte_carlo, PIPES, samples=100_000, threads=1)
    assert (result.status, result.invalid) == ("converged", 0)


def test_design_points_eight_pipes(benchmark):
    result = benchmark(bp.form, PIPES)
    assert result.status == "converged"
    assert all(limit.design_point for limit in result.limits.values())
