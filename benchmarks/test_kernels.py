"""The kernels, for `pytest benchmarks`. The grid and state equations have files of their own."""

import numpy as np
import pytest
from cases import clutch, evaluator_of, short_column, side_impact, single, truss

import betapoint as bp
from betapoint._core.margin import Margin
from betapoint._core.multinormal import orthant
from betapoint._core.pearson import Curve
from betapoint._core.points import Points, StratifiedPoints
from betapoint._core.search import Search

COUNT = 2**15


def test_normals(benchmark):
    assert benchmark(Points(1, 0).take, 0, COUNT).std() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("centred", [True, False])
def test_strata(benchmark, centred):
    points = StratifiedPoints(1, 0, 0, COUNT, 1, 0, centred)
    assert benchmark(points.take, 0, COUNT).std() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("family", [bp.Normal, bp.LogNormal, bp.Gumbel, bp.Gamma])
def test_transform(benchmark, family):
    transform = single("x", x=family(10, 1))._start.transform
    x = benchmark(transform.to_x, Points(1, 0).take(0, COUNT))
    assert x.mean() == pytest.approx(10, abs=0.03)


@pytest.mark.parametrize("case", [clutch, truss, side_impact])
def test_tape_on_blocks(benchmark, case):
    problem = case()
    x = problem._start.transform.to_x(Points(len(problem.variables), 0).take(0, COUNT))
    assert np.isfinite(benchmark(evaluator_of(problem).values, x)).all()


def test_tape_gradients(benchmark):
    start = side_impact()._start
    slopes = benchmark(evaluator_of(side_impact()).jacobian, start.means, start.stds)
    assert slopes[0, 0] == 4.9


def test_tape_hessian(benchmark):
    start = truss()._start
    (hessian,) = benchmark(evaluator_of(truss()).hessians, start.means, start.stds, [0])
    assert hessian == pytest.approx(hessian.T)


@pytest.mark.parametrize("sampling", ["random", "descriptive", "latin_hypercube"])
def test_sampling_loop(benchmark, sampling):
    result = benchmark(bp.monte_carlo, clutch(), samples=2**20, sampling=sampling, threads=1)
    assert result.pf == pytest.approx(1.98e-3, rel=0.1)


@pytest.mark.parametrize("learn", [False, True], ids=["hlrf", "sqp"])
def test_search(benchmark, learn):
    problem = short_column()
    search = Search(Margin(problem._start.transform, evaluator_of(problem), 0, 0, 1))
    assert benchmark(search.to_limit, None, learn)[4] == pytest.approx(-3.07774, abs=1e-5)


@pytest.mark.parametrize(
    ("skewness", "kurtosis", "cdf"),
    [(0.5, 3, 0.0025271), (0.5, 4, 0.0134238), (1, 4.8, 0.0006017), (0, 4, 0.0246661)],
    ids=["I", "IV", "VI", "VII"],
)
def test_pearson(benchmark, skewness, kurtosis, cdf):
    assert benchmark(lambda: Curve(skewness, kurtosis).cdf(-2.0)) == pytest.approx(cdf, abs=1e-6)


def test_multinormal(benchmark):
    correlation = (np.eye(5) + 1) / 2
    assert benchmark(orthant, correlation, np.zeros(5)) == pytest.approx(1 / 6, rel=1e-3)
