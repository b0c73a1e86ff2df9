"""The tape's values against NumPy, and its derivatives against differences."""

import itertools

import mpmath
import numpy as np
import pytest
from cases.operations import NUMPY, PRECISE, arity, inside
from numpy.testing import assert_allclose, assert_array_equal

from betapoint._core.evaluator import Meter
from betapoint._core.program import Program, TapeEvaluator
from betapoint.compiler.graph import Graph
from betapoint.compiler.operations import OPERATIONS
from betapoint.errors import BudgetSpentError

SPECIAL = [0.0, -0.0, 1, -1, 0.5, -0.5, 2, 5e-324, 1e-310, 1e-260, 709.7, 710, -745, -720]
SPECIAL += [2.0**52 + 1, -(2.0**51) - 0.5, 1e308, -1e308, np.inf, -np.inf, np.nan]


def evaluator(graph, variables, parameters, outputs, values=(), limit=None):
    program = Program(graph.tape(variables, parameters, outputs))
    return TapeEvaluator(program, np.array(values, dtype=float), Meter(limit))


def one_operation(op, limit=None):
    graph = Graph()
    inputs = [graph.input(name) for name in "abc"[: arity(op)]]
    return evaluator(graph, inputs, [], [graph.apply(op, *inputs)], limit=limit)


def by_points(model, x):
    return np.transpose([model.value(point.copy()) for point in x.T])


@pytest.mark.parametrize("op", OPERATIONS)
def test_an_operation_on_ordinary_and_special_values(op, level):
    few = arity(op) == 3 or op == "polygamma"
    pool = [0.0, -0.0, 2, -0.25, np.inf, np.nan] if few else SPECIAL
    special = np.transpose(list(itertools.product(pool, repeat=arity(op))))
    x = np.c_[special, np.random.default_rng(0).normal(size=(arity(op), 301))]
    with np.errstate(all="ignore"):
        expected = NUMPY[op](*x)
    model, loose = one_operation(op), op in PRECISE or op == "polygamma"
    for found in (model.values(x)[0], by_points(model, x)[0]):
        if loose:  # SciPy differs on which of inf and NaN a pole gives
            found, expected = (np.where(np.isfinite(y), y, np.nan) for y in (found, expected))
        assert_allclose(found, expected, *((1e-12, 1e-15) if loose else (1e-15, 1e-323)))


@pytest.mark.parametrize(
    ("op", "points", "error"),
    [
        ("erf", [1e-300, -1e-9, 0.4, 5], 1e-15),
        ("erfc", [-3, 1e-9, 5, 26], 1e-15),
        ("gamma", [1e-300, 0.5, 171.3, -0.5, -3 + 1e-9, -150.2], 3e-15),
        ("lgamma", [1e-300, 1 + 1e-9, 2 - 1e-9, 1e300, -150.2], 3e-15),
        ("normal_cdf", [-37.4, -20, -8, 1e-9, 8], 3e-13),
        ("normal_quantile", [1e-320, 1e-300, 1e-20, 0.3, 0.5 + 1e-9, 1 - 1e-15], 2e-15),
    ],
)
def test_special_functions_in_their_far_tails(op, points, error):
    with mpmath.workdps(40):
        expected = [float(PRECISE[op](x)) for x in points]
    assert_allclose(one_operation(op).values([points])[0], expected, rtol=error)


@pytest.mark.parametrize("order", range(5))
def test_polygamma(order):
    points = [1e-9, 0.3, 2, 15.9, 16, 1e9, -1e-9, -0.3, -7.9, -100.25]
    with mpmath.workdps(30):
        expected = [float(mpmath.polygamma(order, x)) for x in points]
    assert_allclose(one_operation("polygamma").values([points, [order] * 10])[0], expected, 1e-14)


@pytest.mark.parametrize("op", [op for op in OPERATIONS if arity(op) > 1])
def test_scalar_operands_in_every_place(op, level):
    rng = np.random.default_rng(1)
    for fixed in itertools.product([False, True], repeat=arity(op)):
        for count in (1, 7, 17, 257):
            graph, fixed = Graph(), np.array(fixed)
            nodes = np.array([graph.input(name) for name in "abc"[: arity(op)]])
            x = rng.integers(0, 4, (arity(op), count)) * 0.75
            x[fixed] = x[fixed, :1]
            root = graph.apply(op, *nodes.tolist())
            model = evaluator(graph, nodes[~fixed], nodes[fixed], [root], x[fixed, 0])
            with np.errstate(all="ignore"):
                assert_allclose(model.values(x[~fixed])[0], NUMPY[op](*x), rtol=2e-15)


@pytest.mark.parametrize("seed", range(12))
def test_random_programs_equal_numpy_exactly(seed, level):
    """Correctly rounded operations only, so any difference is a row that was reused too soon."""
    rng, graph = np.random.default_rng(seed), Graph()
    x, parameters = rng.normal(size=(4, rng.integers(1, 700))), rng.normal(size=2)
    inputs = [graph.input(name) for name in "abcdef"]
    literals = [1.0, 2.0, -0.3]
    nodes = inputs + [graph.literal(value) for value in literals]
    values = [*x, *(np.full(x.shape[1], value) for value in (*parameters, *literals))]
    ops = ["add", "sub", "mul", "div", "neg", "abs", "min", "max", "lt", "where", "floor", "square"]
    for op in rng.choice(ops, 80).tolist():
        taken = rng.integers(len(nodes), size=arity(op))
        nodes.append(graph.apply(op, *(nodes[k] for k in taken)))
        with np.errstate(all="ignore"):
            values.append(NUMPY[op](*(values[k] for k in taken)))
    outputs = [0, 4, 7, -1, -1, *rng.integers(len(nodes), size=12)]
    model = evaluator(graph, inputs[:4], inputs[4:], [nodes[k] for k in outputs], parameters)
    expected = np.array([values[k] for k in outputs])
    assert_array_equal(model.values(x), expected)
    assert_array_equal(by_points(model, x[:, :20]), expected[:, :20])


ULPS = {"sqrt": 1, "exp": 1, "log": 2, "asin": 3, "acos": 2, "sin": 1.5, "cos": 1.5, "tan": 3}


@pytest.mark.parametrize(("op", "ulps"), ULPS.items())
def test_the_stated_errors_of_the_vector_functions(op, ulps, level):
    rng = np.random.default_rng(2)
    wide = np.finfo(np.longdouble).eps < 1e-18
    share = rng.uniform(-1, 1, 40_000 if wide else 1000)
    near_one = 1 - 10 ** (-8 - 8 * share)
    right_angles = np.arange(1, 64_000, 1 if wide else 64) * np.arccos(np.longdouble(0))
    x = {
        **dict.fromkeys(
            ["sin", "cos", "tan"],
            np.r_[share, 7 * share, 2e5 * share, share**9, right_angles.astype(float)],
        ),
        "sqrt": np.r_[10 ** (307 * share), 2 + share],
        "exp": np.r_[708 * share, share, share**9],
        "log": np.r_[10 ** (307 * share), 1.25 + 0.75 * share, near_one, 1 / near_one],
    }.get(op, np.r_[share, near_one, -near_one, share**9, 0.5 + share / 100])
    found = one_operation(op).values(x[None])[0]
    if wide:
        error = found - NUMPY[op](x.astype(np.longdouble))
    else:
        with mpmath.workdps(30):
            error = [float(y - getattr(mpmath, op)(a)) for a, y in zip(x, found, strict=True)]
    assert (np.abs(error) / np.spacing(np.abs(found))).max() <= ulps


@pytest.mark.parametrize("op", ULPS)
def test_a_value_does_not_depend_on_its_neighbours(op, level):
    """Neighbours that are all alike take a shorter path than mixed ones."""
    rng = np.random.default_rng(3)
    ranges = [(-0.5, 0.5), (0.5, 1), (-1, -0.5), (1, 700), (0, 0.5)]
    x = np.r_[np.concatenate([rng.uniform(*ends, 256) for ends in ranges]), np.repeat(SPECIAL, 32)]
    order = rng.permutation(len(x))
    model = one_operation(op)
    assert_array_equal(model.values(x[None, order])[0], model.values(x[None])[0, order])


def test_perfect_squares_have_exact_roots(level):
    roots = np.r_[1:5000, 2**26 - 5000 : 2**26].astype(float)
    assert_array_equal(one_operation("sqrt").values(roots[None] ** 2)[0], roots)


def differences(function, x, step=1e-5):
    return np.stack(
        [(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))], axis=-1
    )


@pytest.mark.parametrize("op", OPERATIONS)
def test_derivatives_match_differences(op):
    """The operation sits between others, and each operand has a variable and a parameter."""
    graph = Graph()
    a, b, c, p = inputs = [graph.input(name) for name in "abcp"]
    operands = [graph.apply("mul", a, b), graph.apply("sin", c), graph.apply("square", a)]
    operands = [graph.apply("mul", p, node) for node in operands]
    roots = [inside(op, graph.apply, graph.literal, nodes) for nodes in (operands, [a] * 3)]
    roots[0] = graph.apply("asinh", roots[0])
    for point in np.random.default_rng(3).uniform(0.3, 0.9, (4, 4)):
        free = evaluator(graph, inputs, [], roots)
        model, x = evaluator(graph, inputs[:3], [p], roots, point[3:]), point[:3]
        slopes = differences(free.value, point)
        assert_allclose(model.jacobian(x, x), slopes[:, :3], rtol=1e-6, atol=1e-9)
        assert_allclose(model.parameter_jacobian(x, x), slopes[:, 3:], rtol=1e-6, atol=1e-9)
        bends = differences(lambda x, model=model: model.jacobian(x, x), x)
        assert_allclose(model.hessians(x, x, [1, 0]), bends[::-1], rtol=1e-6, atol=1e-8)
        assert_allclose(model.curvatures(x, x)[1], bends.diagonal(0, 1, 2), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("x", "slope", "bend"), [(-2.0, 12, -12), (0.0, 0, 0)])
def test_a_constant_power_has_derivatives_where_the_logarithm_has_none(x, slope, bend):
    graph = Graph()
    a, n = graph.input("a"), graph.input("n")
    model, x = evaluator(graph, [a], [n], [graph.apply("pow", a, n)], [3]), np.array([x])
    assert_allclose(np.ravel(model.curvatures(x, x)), [slope, bend])
    assert_allclose(model.hessians(x, x, [0]), bend)


def test_a_branch_not_taken_spoils_no_derivative():
    graph = Graph()
    a = graph.input("a")
    positive = graph.apply("gt", a, graph.literal(0.0))
    root = graph.apply("where", positive, graph.apply("sqrt", a), graph.apply("square", a))
    model, x = evaluator(graph, [a], [], [root]), np.array([-3.0])
    assert_array_equal(np.ravel(model.curvatures(x, x)), [-6, 2])
    assert model.hessians(x, x, [0]).item() == 2


def test_the_meter_counts_a_point_with_its_derivatives_once():
    model, x = one_operation("log", limit=4), np.array([2.0])
    model.value(x), model.jacobian(x, x), model.hessians(x, x, [0])
    model.values([[1.0, -1.0]])
    assert (model.meter.evaluations, model.meter.invalid) == (3, 1)
    with pytest.raises(BudgetSpentError):
        model.values([[1.0, 2.0]])
    assert model.meter.evaluations == 3
