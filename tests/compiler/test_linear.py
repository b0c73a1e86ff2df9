"""Solves and determinants against numpy.linalg, at points where the nominal pivots fail too."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from betapoint._core.evaluator import Meter
from betapoint._core.program import Program, TapeEvaluator
from betapoint.compiler.graph import Graph, plain_evaluator
from betapoint.compiler.linear import TooLargeError, solve
from betapoint.model.states import States


class System:
    """A x = b in which each entry that `pattern` marks, and each of b, is an input."""

    def __init__(self, typical, symmetric=False, pattern=None):
        typical = np.array(typical, dtype=float)
        self.size, self.graph, self.symmetric = len(typical), Graph(), symmetric
        pattern = np.ones_like(typical) if pattern is None else pattern
        self.places = np.nonzero(np.triu(pattern) if symmetric else pattern)
        self.matrix = {
            (i, j): self.graph.input(f"{i} {j}") for i, j in np.transpose(self.places).tolist()
        }
        if symmetric:
            self.matrix |= {(j, i): node for (i, j), node in self.matrix.items()}
        right = [self.graph.input(str(i)) for i in range(self.size)]
        (solution,), determinant = solve(self.graph, self.matrix, [right], typical)
        self.inputs, self.outputs = list(self.graph.inputs.values()), [*solution, determinant]
        self.program = self.graph.program(self.inputs, [], self.outputs)

    def points(self, matrices):
        matrices = np.array(matrices, dtype=float)
        right = np.random.default_rng(0).uniform(1, 2, (self.size, len(matrices)))
        return np.r_[matrices[:, *self.places].T, right]

    def matrix_at(self, point):
        matrix = np.zeros((self.size, self.size), dtype=point.dtype)
        if self.symmetric:
            matrix.T[self.places] = point[: -self.size]
        matrix[self.places] = point[: -self.size]
        return matrix

    def expected(self, point):
        matrix = self.matrix_at(point)
        return np.r_[np.linalg.solve(matrix, point[-self.size :]), np.linalg.det(matrix)]

    def doubted(self, x):
        return ~(plain_evaluator(Program(self.program.quick)).values(x)[-1] > 0)

    def check(self, x, rtol=1e-10):
        expected = np.transpose([self.expected(point) for point in x.T])
        model = plain_evaluator(self.program)
        found = model.values(x)
        assert_allclose(found[-1], expected[-1], rtol=rtol)
        assert (np.abs(found - expected)[:-1] <= rtol * np.abs(expected[:-1]).max(axis=0)).all()
        assert_array_equal(np.transpose([model.value(point.copy()) for point in x.T]), found)
        assert model.meter.evaluations == 2 * x.shape[1]


def banded(size, width):
    return np.abs(np.subtract.outer(*[np.arange(size)] * 2)) <= width


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("shift", [6, -6, 0], ids=["positive", "negative", "indefinite"])
def test_sparse_matrices_near_the_nominal_one_and_far_from_it(symmetric, shift, level):
    rng = np.random.default_rng(1)
    pattern = (rng.random((9, 9)) < 0.2) | np.eye(9, dtype=bool)
    typical = rng.normal(size=(9, 9)) * pattern + shift * np.eye(9)
    if symmetric:
        typical, pattern = typical + typical.T, pattern | pattern.T
    system = System(typical, symmetric, pattern)
    near = system.points(typical * rng.normal(1, 0.01, (40, 9, 9)))
    far = rng.normal(size=(300, 9, 9))
    far[::2, range(9), range(9)] *= rng.choice([1e-7, 1, 1, 1, 1], (150, 9))
    far = system.points(far[np.linalg.cond(far * pattern) < 1e4])
    far = far[:, [np.linalg.cond(system.matrix_at(point)) < 1e4 for point in far.T]]
    assert not system.doubted(near).any() and system.doubted(far).any()
    system.check(np.c_[near, far], 1e-9)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("nominal", [4, 0, 1e-17, np.nan])
def test_a_pivot_that_vanishes_with_exact_derivatives(nominal, symmetric):
    typical = np.array([[nominal, 1, 0.5], [1, 3, 1], [0.5, 1, 2]])
    system, matrices = System(typical, symmetric), []
    for value in (4, 0, 1e-17, -1e-9, -2):
        for place in [(0, 0), (0, 1), (1, 1), (2, 2)]:
            matrices.append(np.nan_to_num(typical))
            matrices[-1][place] = value
    x = system.points(matrices)
    x = x[:, [np.linalg.cond(system.matrix_at(point)) < 1e3 for point in x.T]]
    assert 0 < system.doubted(x).sum() < x.shape[1]
    system.check(x)
    model, steps = plain_evaluator(system.program), np.eye(len(x))

    def jacobian(point):
        """d(solution) = inv(A) (db - dA solution), and d(det) = det trace(inv(A) dA)."""
        inverse, (*solution, det) = np.linalg.inv(system.matrix_at(point)), system.expected(point)
        changes = [(system.matrix_at(step), step[-3:]) for step in steps]
        return np.transpose(
            [[*inverse @ (db - da @ solution), det * np.trace(inverse @ da)] for da, db in changes]
        )

    for point in np.ascontiguousarray(x.T):
        hessians = np.stack([jacobian(point + 1e-30j * step).imag * 1e30 for step in steps], -1)
        size = np.abs(hessians).max()
        assert_allclose(model.hessians(point, point, range(4)), hessians, atol=1e-9 * size)
        first, second = model.curvatures(point, point)
        assert_allclose(first, jacobian(point), atol=1e-10 * size)
        assert_allclose(second, hessians.diagonal(0, 1, 2), atol=1e-9 * size)


def test_a_row_that_is_tiny_only_at_the_nominal_point():
    """Its pivot keeps its nominal size, so the multiplier alone would not show the growth."""
    system = System([[1e-17, 0], [1, 1]])
    system.check(system.points([[[1e-17, 1], [1, 1]], [[1e-17, 0], [1, 1]]]))


def test_a_column_that_is_tiny_only_at_the_nominal_point():
    """Once scaled it dwarfs the rows that have it, so their growth alone would not show."""
    typical = np.array([[4, 1, 0], [1, 4, 1e-9], [1, 1, 4e-9]])
    system = System(typical, pattern=typical != 0)
    system.check(system.points([[[1e-10, 1, 0], [1, 4.1, 1], [1.3, 1, 4]]]))


def test_growth_that_compounds_from_modest_multipliers():
    pattern = np.eye(12) + np.eye(12, k=-1) + np.eye(12, k=11)
    system = System(pattern + 3 * np.eye(12), pattern=pattern + (np.arange(12) == 11))
    matrix = np.eye(12) + 30.1 * np.eye(12, k=-1)
    matrix[:, -1] = np.linspace(1, 2, 12)
    system.check(system.points([matrix, matrix.T + np.eye(12, k=-1) / 30]))


@pytest.mark.parametrize("symmetric", [False, True])
def test_units_do_not_matter(symmetric):
    rng, pattern = np.random.default_rng(2), banded(12, 2)
    rows, columns = 10 ** rng.uniform(-12, 12, (2, 12))
    columns = rows if symmetric else columns
    plain = (5 * np.eye(12) - 1) * pattern * rng.normal(1, 0.01, (30, 12, 12)) + np.eye(12)
    plain = (plain + plain.transpose(0, 2, 1)) / 2 if symmetric else plain
    system = System(rows[:, None] * plain[0] * columns, symmetric, pattern)
    x = system.points(rows[:, None] * plain * columns)
    expected = np.linalg.solve(plain, x[-12:].T[..., None])[..., 0]
    x[-12:] *= rows[:, None]
    assert not system.doubted(x).any()
    assert_allclose(plain_evaluator(system.program).values(x)[:-1].T * columns, expected, 1e-12)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("typical", [np.eye(3), np.ones((3, 3)), np.zeros((3, 3))])
def test_singular_matrices(typical, symmetric):
    system = System(typical, symmetric)
    singular = [np.zeros((3, 3)), [[49, 49, 1], [49, 49, 1], [1, 1, 5]], np.diag([0, 1e90, 1e90])]
    x = system.points([*singular, np.diag([1, 2, 3])])
    found = plain_evaluator(system.program).values(x)
    assert np.isnan(found[:3, :3]).all() and not found[3, :3].any()
    assert_allclose(found[:, 3], system.expected(x[:, 3]))


def test_a_determinant_has_derivatives_where_it_is_zero():
    system, point = System(np.eye(2)), np.array([0.0, 3, 0, 5, 1, 1])
    model = plain_evaluator(system.program)
    assert_allclose(model.jacobian(point, point)[2], [5, 0, -3, 0, 0, 0], atol=1e-100)


def test_zeros_that_make_any_matrix_singular():
    system = System(np.ones((3, 3)), pattern=np.array([[1, 1, 1], [1, 0, 0], [1, 0, 0]]))
    found = plain_evaluator(system.program).values(system.points([np.ones((3, 3))]))
    assert_array_equal(found[:, 0], [np.nan, np.nan, np.nan, 0])


def test_constant_matrices_and_inverses():
    values = np.array([[0.0, 2, 1], [3, 1, 0], [1, 0, 4]])
    graph = Graph()
    x = graph.input("x")
    matrix = {(i, j): graph.literal(values[i, j]) for i, j in np.argwhere(values).tolist()}
    unit = [list(map(graph.literal, row)) for row in np.eye(3)]
    inverse, determinant = solve(graph, matrix, unit, values)
    found = [[graph.literals[node] for node in column] for column in inverse]
    assert_allclose(np.transpose(found), np.linalg.inv(values))
    assert_allclose(graph.literals[determinant], np.linalg.det(values))
    solution = solve(graph, matrix, [[x, x, x]], values)[0][0]
    found = plain_evaluator(graph.program([x], [], solution)).value(np.ones(1))
    assert_allclose(found, np.linalg.solve(values, np.ones(3)))
    inverse = solve(graph, matrix | {(0, 0): x}, unit, values)[0]
    model = plain_evaluator(graph.program([x], [], np.ravel(inverse).tolist()))
    assert_allclose(model.value(np.zeros(1)).reshape(3, 3).T, np.linalg.inv(values))


def test_a_point_depends_on_neither_neighbours_nor_threads_nor_pickling():
    rng, system = np.random.default_rng(3), System(4 * np.eye(4) + 1, symmetric=True)
    x = system.points(rng.normal(size=(700, 4, 4)) + 2 * np.eye(4))
    assert 100 < system.doubted(x).sum() < 600
    copy = pickle.loads(pickle.dumps(system.program))
    orders = [rng.permutation(700) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda order: plain_evaluator(copy).values(x[:, order]), orders))
    for order, values in zip(orders, found, strict=True):
        assert_array_equal(values, plain_evaluator(system.program).values(x)[:, order])


def test_parameters_that_spoil_a_pivot():
    system = System([[2, 1], [1, 2]], symmetric=True)
    program = system.graph.program(system.inputs[3:], system.inputs[:3], system.outputs)
    for entries in ([2, 1, 2], [0, 1, 2], [2, 1, 1e-17]):
        model, point = TapeEvaluator(program, np.array(entries), Meter()), np.r_[entries, 1.0, 3]
        assert_allclose(model.values(point[3:, None])[:, 0], system.expected(point))
        by_entries = plain_evaluator(system.program).jacobian(point, point)[:, :3]
        assert_array_equal(model.parameter_jacobian(point[3:], point[:3]), by_entries)


def test_work_follows_the_zeros_and_factors_are_shared():
    order = np.random.default_rng(4).permutation(200)
    typical = (3 * np.eye(200) - banded(200, 1) / 2)[np.ix_(order, order)]
    system = System(typical, True, typical != 0)
    assert system.program.quick.length < 15 * 200 and system.program.tape.length < 60 * 200
    assert 0.5 < system.graph.size / system.program.quick.length < 2
    dense = System(np.eye(20) + 1)
    (other,), _ = solve(dense.graph, dense.matrix, [dense.inputs[:20]], np.eye(20) + 1)
    both = dense.graph.program(dense.inputs, [], dense.outputs + other)
    assert both.quick.length - dense.program.quick.length <= 2 * 20**2
    copy = Graph()
    copy.take(dense.graph, dense.outputs + other, {k: copy.input(str(k)) for k in dense.inputs})
    assert copy.size == dense.graph.size


def test_a_huge_solve_is_refused_before_it_is_built():
    graph = Graph()
    x = graph.input("x")
    with pytest.raises(TooLargeError):
        solve(graph, dict.fromkeys(np.ndindex(200, 200), x), [[x] * 200], np.eye(200))
    with pytest.raises(TooLargeError):
        solve(graph, dict.fromkeys(np.ndindex(30, 30), x), [[x] * 30] * 1000, np.eye(30))
    assert graph.size == 1


def test_solves_in_a_state_equation_and_after_it():
    """With A = [[x, 1], [1, z]], z solves z - 2 = inv(A)[0, 0]/10, and the response is the same."""
    graph = Graph()
    x, z = graph.input("x"), graph.input("z")
    one, zero = graph.literal(1.0), graph.literal(0.0)
    matrix = {(0, 0): x, (0, 1): one, (1, 0): one, (1, 1): z}
    corner = solve(graph, matrix, [[one, zero]], np.array([[3.0, 1], [1, 2]]))[0][0][0]
    residual = graph.formula("a - 2 - b/10", {"a": z, "b": corner})
    nominal = np.array([3.0])
    states = States(graph, ["x"], 1, {"z": graph.literal(2.0)}, {"r": residual}, nominal)
    model = states.factory(graph.program([x, z], [], [corner]), nominal)(Meter())

    def expected(x):
        return 10 * (max(np.roots([x, -1.1 - 2 * x, 2]), key=lambda z: -abs(z - 2)) - 2)

    assert_allclose(model.values([[3, 2, 1.5]])[0], list(map(expected, [3, 2, 1.5])))
    states = States(graph, ["x"], 1, {"z": graph.literal(2.0)}, {"r": residual}, -nominal)
    model = states.factory(graph.program([x, z], [], [corner]), -nominal)(Meter())
    assert_allclose(model.values([[-3, 0]])[0], [expected(-3), expected(0)])
    point, near = np.array([-1.0]), [expected(-1 + 1e-4 * k) for k in (-1, 0, 1)]
    assert_allclose(model.hessians(point, point, [0]).item(), np.diff(near, 2) / 1e-8, 1e-5)
    assert_allclose(model.jacobian(point, point).item(), (near[2] - near[0]) / 2e-4, 1e-6)
