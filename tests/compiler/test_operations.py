"""Every row of the table of operations, in each interpreter but those of core/test_tape.py."""

import itertools
import math
import operator
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases.operations import HELD, NUMPY, arity, inside, reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from betapoint._core import tape
from betapoint._core.branch import Brancher
from betapoint._core.grid import sweep
from betapoint._core.interval import enclose
from betapoint.analysis.grid_code import compile_grid
from betapoint.analysis.separation.execute import execute
from betapoint.analysis.separation.plan import Planner
from betapoint.analysis.three_point import Rule
from betapoint.compiler import operations
from betapoint.compiler.graph import Expression, Graph, plain_evaluator
from betapoint.compiler.operations import COMPOSITES, OPERATIONS
from betapoint.model.newton_code import step_programs

every_operation = pytest.mark.parametrize("op", OPERATIONS)
INF = math.inf


def test_the_kernels_were_built_from_this_table():
    assert list(tape.UFUNCS.items()) == [(name, row.ufunc) for name, row in OPERATIONS.items()]
    assert set(NUMPY) == set(OPERATIONS)


@pytest.mark.parametrize("op", [op for op, row in OPERATIONS.items() if row.ufunc])
def test_a_row_names_its_ufunc(op):
    name = OPERATIONS[op].ufunc
    function = getattr(np, name, None) or getattr(special, name)
    assert (function.__name__, function.nin) == (name, arity(op))
    x = np.random.default_rng(0).uniform(-2, 2, (arity(op), 50))
    with np.errstate(all="ignore"):
        assert_array_equal(function(*x), reference(op, *x))


@pytest.mark.parametrize(
    ("rule", "broken", "complaint"),
    [
        ('("b", "a")', '("b",)', "mul: give a first derivative"),
        ('("0", "1", "0")', "()", "mul: give the second derivatives"),
        ('"product"', '""', "mul: give an interval rule"),
        ('"absolute_chords"', '""', "abs: an operation with a kink"),
    ],
)
def test_a_row_without_a_rule_stops_the_build(rule, broken, complaint, tmp_path):
    table = tmp_path / "table.py"
    table.write_text(Path(operations.__file__).read_text().replace(rule, broken))
    script = Path(__file__).parents[2] / "src/_core/generate.py"
    done = subprocess.run([sys.executable, script, table], capture_output=True, text=True)
    assert done.returncode and complaint in done.stderr


def boxes(op, count):
    """Narrow and wide ones, some with an end at a whole number: [box, end, operand]."""
    rng = np.random.default_rng(1)
    lower = rng.uniform(-3, 3, (count, arity(op))) * rng.choice([0.3, 1, 1, 15], (count, 1))
    lower = np.where(rng.random(lower.shape) < 0.2, lower.round(), lower)
    upper = lower + rng.choice([0, 1e-3, 0.3, 1, 4], lower.shape)
    if op in HELD:
        lower[::2, 1] = upper[::2, 1] = rng.integers(3, size=count // 2)
    return np.stack([lower, upper], axis=1)


def grid_in(box, count):
    return np.reshape(np.meshgrid(*np.linspace(*box, count).T), (box.shape[1], -1))


@every_operation
def test_an_enclosure_holds_every_value_and_is_tight_when_narrow(op):
    tight = 0
    for box in boxes(op, 200):
        lo, hi, doubtful = enclose(OPERATIONS[op].code, *box.T)
        y = reference(op, *grid_in(box, 9))
        assert doubtful or np.isfinite(y).all()
        y = y[np.isfinite(y)]
        slack = 1e-13 * np.abs(y)  # the reference's own error
        assert (lo <= y + slack).all() and (y - slack <= hi).all()
        if len(y) and not doubtful and np.ptp(box, axis=0).max() < 0.01:
            tight += hi - lo <= 1.01 * np.ptp(y) + 1e-11 * (1 + np.abs(y).max())
    assert tight >= 2


@every_operation
def test_an_enclosure_with_infinite_ends(op):
    ends = [(-INF, INF), (-INF, -2), (-INF, 0), (0, INF), (2, INF), (0, 0), (1, 1), (-1, 3)]
    pool = np.array([-INF, -1e308, -2.5, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 1e308, INF])
    for box in itertools.product(ends, repeat=arity(op)):
        lo, hi, doubtful = enclose(OPERATIONS[op].code, *box)
        x = np.meshgrid(*(pool[(a <= pool) & (pool <= b)] for a, b in box))
        y = reference(op, *x).ravel()
        assert doubtful or np.isfinite(y).all(), box
        y = y[np.isfinite(y)]
        assert (lo <= y).all() and (y <= hi).all(), box


def test_doubt_passes_from_one_enclosure_to_the_next():
    def of(op, *operands):
        return enclose(OPERATIONS[op].code, *operands)

    root = of("sqrt", (-1, 4))
    assert root == (0, 2, True) and of("lt", root, (5, 6)) == (1, 1, True)
    assert of("fill", of("lt", root, (5, 6)), (0, 0)) == (0, 1, False)
    assert of("fill", of("lt", (0, 2), (5, 6)), (0, 0)) == (1, 1, False)
    assert of("fill", of("sqrt", (-2, -1)), (7, 8)) == (7, 8, False)
    assert of("unless", (1, 2), (0, 0)) == (1, 2, False)
    assert of("unless", (1, 2), (0, 1)) == (1, 2, True)
    assert of("tanh", (-INF, INF)) == (-1, 1, False)


@every_operation
def test_interval_derivatives_lose_no_extreme(op):
    """A tilt makes the value's monotonicity, and so the search, depend on their size."""
    rng, closed = np.random.default_rng(2), 0
    for box in boxes(op, 80):
        graph, x = Graph(), grid_in(box, 41 if arity(op) < 3 else 9)
        y = reference(op, *x)
        if not np.isfinite(y).all():
            continue
        inputs = [graph.input(name) for name in "abc"[: arity(op)]]
        root, widths = graph.apply(op, *inputs), np.ptp(box, axis=0)
        tilts = rng.choice([-1, 1], len(x)) * (np.ptp(y) or 1) / np.where(widths, widths, INF)
        for node, tilt in zip(inputs, tilts, strict=True):
            root = graph.apply("add", root, graph.apply("mul", graph.literal(tilt), node))
        code, y = graph.tape(inputs, [], [root]), y + tilts @ x
        brancher = Brancher(code, np.empty(0), code.outputs[0], *box, box[0])
        for sign in (1, -1):
            seen, slack = (sign * y).min(), 1e-11 * np.abs(y).max() + 1e-300
            bounds = [brancher.least(sign, most)[1] for most in (4, 20, 300)]
            assert max(bounds) <= seen + slack
            closed += bounds[-1] >= seen - 0.05 * np.ptp(y) - slack
    assert closed >= 10


def test_a_filled_jump_is_not_taken_for_a_level_stretch():
    graph = Graph()
    x = graph.input("a")
    root = graph.formula("a - 3*fill(sqrt(a) < 5, 0)", {"a": x})
    code = graph.tape([x], [], [root])
    ends = np.array([[-1.0], [1.0]])
    assert Brancher(code, np.empty(0), code.outputs[0], *ends, ends[0]).least(1, 500)[1] <= -3


def of_axes(op, axes):
    """A graph with the operation on the first axes, plus the others; and the same in NumPy."""

    def build(apply, literal, x):
        total = inside(op, apply, literal, [x[0], x[-1], x[1]])
        for item in x:
            total = apply("add", total, item)
        return total

    graph = Graph()
    root = build(graph.apply, graph.literal, [graph.input(str(k)) for k in range(axes)])
    return graph, root, lambda x: build(reference, float, x)


@every_operation
def test_the_newton_step(op):
    """For residuals (f(z) - 1, z1, z2) it is the inverse Jacobian's product with them."""
    graph, root, function = of_axes(op, 3)
    z = np.array([0.37, 0.81, 0.59])
    gradient = [(function(z + e) - function(z - e)) / 2e-6 for e in 1e-6 * np.eye(3)]
    jacobian = np.eye(3)[[0, 1, 2]]
    jacobian[0] = np.add(gradient, [4, 0, 0])
    residuals = [graph.formula("a + 4*b", {"a": root, "b": 0}), 1, 2]
    setup, step = step_programs(graph, [], [], "012", residuals, jacobian)
    held = plain_evaluator(setup).value(np.empty(0))
    found = plain_evaluator(step).value(np.r_[z, np.zeros(6), held])[3:6]
    expected = np.linalg.solve(jacobian, [function(z) + 4 * z[0], z[1], z[2]])
    assert_allclose(found, expected, rtol=1e-6)


@every_operation
def test_moments_on_a_grid_and_by_parts(op):
    graph, root, function = of_axes(op, 4)
    rules = [Rule((0.1 + k / 20, 0.52, 0.9 - k / 30), (0.2, 0.5, 0.3)) for k in range(4)]
    y = function(np.meshgrid(*(rule.levels for rule in rules)))
    weights = np.prod(np.meshgrid(*(rule.weights for rule in rules)), axis=0)
    mean = (weights * y).sum()
    expected = mean, (weights * (y - mean) ** 2).sum()
    evaluator = plain_evaluator(graph.program(range(4), [], [root]))
    for inner in (1, 4):  # on scalars or rows
        grid = compile_grid(graph, rules, [root], inner).grid
        found = sweep(grid, None, [], evaluator, range(3**grid.outer)).moments.summary()[0]
        assert_allclose((found[1], found[2] ** 2), expected, rtol=1e-12)
    assert_allclose(execute(Planner(graph, 4).plan(root), rules, None)[:2], expected, rtol=1e-12)


PYTHON = {
    "gt": operator.gt,
    "ge": operator.ge,
    "degrees": math.degrees,
    "radians": math.radians,
    "ceil": math.ceil,
    "trunc": math.trunc,
    "fmod": math.fmod,
    "floordiv": operator.floordiv,
    "mod": operator.mod,
    "rint": round,
}


@pytest.mark.parametrize("op", [*COMPOSITES, "mod", "rint"])
def test_these_are_exactly_as_in_python(op):
    pool = [1.0, 0.1, 0.5, 2.5, 3.5, 6.0, 1e-20, 0.3, 7.7, 1e17, 123456.789]
    graph, count = Graph(), COMPOSITES.get(op) or arity(op)
    root = graph.apply(op, *map(graph.input, "ab"[:count]))
    points = list(itertools.product([*pool, *(-x for x in pool)], repeat=count))
    points += [(0.0, 2.0), (1.0, INF), (-1.0, INF)] if count == 2 else []
    found = Expression(graph, root).evaluate(np.transpose(points))
    assert found.tolist() == [PYTHON[op](*point) for point in points]


def test_selections_are_simplified_only_where_no_nan_is_lost():
    graph = Graph()
    a, b, c = map(graph.input, "abc")

    def node(text):
        return graph.formula(text, {"a": a, "b": b, "c": c})

    assert node("where(fill(a < b, 0), c, c)") == node("unless(c, 0)") == c
    assert node("where(a < b, c, c)") != c and node("where(fill(a, b), c, c)") != c
    assert node("where(a, where(a, b, 1), where(a, 2, c))") == node("where(a, b, c)")
