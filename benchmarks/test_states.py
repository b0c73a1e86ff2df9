"""State equations: blocks of samples, and single points with their derivatives."""

from pathlib import Path

import pytest

import betapoint as bp

PROBLEMS = {
    "kepler": lambda: bp.Problem(
        variables={"M": bp.Normal(1, 0.1), "e": bp.Uniform(0.2, 0.4)},
        states={"E": "M"},
        equations=["E - e*sin(E) = M"],
        limits={"E": bp.Limits(upper=1.6)},
    ),
    "eight_pipes": lambda: bp.load(Path(bp.__file__).parent / "examples" / "pipe_network.toml"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_sampling(benchmark, name):
    benchmark(bp.monte_carlo, PROBLEMS[name](), samples=100_000, threads=1)


@pytest.mark.parametrize("name", PROBLEMS)
def test_design_points(benchmark, name):
    benchmark(bp.form, PROBLEMS[name]())
