"""A block program gives, bit for bit, what NumPy gives for the operations one at a time."""

import itertools
from functools import reduce

import numpy as np
import pytest
from cases.operations import reference
from numpy.testing import assert_array_equal

from betapoint._core.evaluator import Meter
from betapoint._core.program import TapeEvaluator
from betapoint.compiler.graph import Graph
from betapoint.compiler.operations import expand

POOL = [0.0, -0.0, 1, -2.3, 0.7, np.inf, np.nan]
PYTHONS = [f"fill(a {sign} b, 0)" for sign in ("<", "<=", "==")] + ["fill(a != b, 1)"]
PYTHONS += ["fill(min(a, b), a)", "fill(max(a, b), a)"]
OTHERS = ["fill(a < b, 1)", "fill(a != b, 0)", "fill(max(a, b), b)", "fill(a < b, c)"]
OTHERS += ["a*b + c", "c - a*b", "a*b - c", "a*b + a*b", "where(fill(a < b, 0), c, a)"]
OTHERS += [f"a {sign} b" for sign in ("+", "-", "*", "/", "<", "<=", "==", "!=")]
OTHERS += [f"{op}(a, b)" for op in ("min", "max", "fill", "unless")]
OTHERS += ["where(a, b, c)", "where(a < b, a, c)"]


def assert_identical(found, expected):
    assert_array_equal(found, expected)
    zero = expected == 0
    assert_array_equal(np.signbit(found[zero]), np.signbit(expected[zero]))


@pytest.mark.parametrize("formula", PYTHONS + OTHERS)
def test_each_operand_as_a_row_a_scalar_or_the_last_result(formula, level):
    x = np.transpose(list(itertools.product(POOL, repeat=3)))
    for kinds in itertools.product(["row", "scalar", "result"], repeat=3):
        graph, scalar = Graph(), np.array(kinds) == "scalar"
        inputs = np.array([graph.input(name) for name in "abc"])
        names, negated = {}, np.where(np.array(kinds) == "result", -1, 1)[:, None]
        for name, node, kind in zip("abc", inputs.tolist(), kinds, strict=True):
            names[name] = graph.apply("neg", node) if kind == "result" else node
        program = graph.program(inputs[~scalar], inputs[scalar], [graph.formula(formula, names)])
        for held in itertools.product([-0.0, 0.7, np.nan], repeat=scalar.sum()):
            at = x.copy()
            at[scalar] = np.reshape(held, (-1, 1))
            found = TapeEvaluator(program, np.array(held), Meter()).values(at[~scalar])[0]
            given = dict(zip("abc", negated * at, strict=True))
            assert_identical(found, expand(formula, given, reference, float))


def code_of(build, inputs):
    graph = Graph()
    x = [graph.input(str(k)) for k in range(inputs)]
    return graph.program(x, [], build(graph, x)).block


@pytest.mark.parametrize("formula", [*PYTHONS, "a*b + c", "c - a*b"])
def test_these_are_one_step(formula):
    code = code_of(lambda graph, x: [graph.formula(formula, dict(zip("abc", x, strict=True)))], 3)
    assert code.length == 3  # with the chain's head and a load


@pytest.mark.parametrize("seed", range(8))
def test_long_random_programs_with_many_rows(seed, level):
    """These run in strips, whose last is only partly filled."""
    rng, graph = np.random.default_rng(seed), Graph()
    x = rng.normal(size=(5, rng.choice([1, 17, 33, 49, 64, 100, 256, 300])))
    nodes, values = [graph.input(str(k)) for k in range(5)], list(x)
    formulas = [*PYTHONS[-2:], *["a*b + c", "c - a*b", "a + b", "b - a", "a*0.3"] * 3, "-a"]
    formulas += ["where(fill(a < b, 0), c, a)", "a/(1 + b**2)", "mod(a, 1.7)", "abs(a)"]
    for formula in rng.choice(formulas, 600).tolist():
        taken = [rng.choice([-1, rng.integers(len(nodes))]) for _ in "abc"]
        nodes.append(
            graph.formula(formula, {n: nodes[k] for n, k in zip("abc", taken, strict=True)})
        )
        given = {n: values[k] for n, k in zip("abc", taken, strict=True)}
        values.append(expand(formula, given, reference, float))
    outputs = [0, -1, -1, *rng.integers(400, 600, 12)]
    program = graph.program(nodes[:5], [], [nodes[k] for k in outputs])
    assert program.block.row_count > 30 and program.length > 200
    found = TapeEvaluator(program, np.empty(0), Meter()).values(x)
    assert_identical(found, np.array([values[k] for k in outputs]))


def test_code_on_arrays_runs_element_by_element():
    def build(graph, x):
        terms = [graph.apply("mul", x[0], graph.literal(k + 0.5)) for k in range(300)]
        terms = [graph.apply("exp", term) for term in terms]
        return [reduce(lambda total, term: graph.apply("add", total, term), terms)]

    assert code_of(build, 1).row_count < 6


def test_running_results_keep_up_with_a_time_loop():
    def build(graph, x):
        state, peak, energy = x
        for _ in range(300):
            state = graph.formula("a - b*sin(a)", {"a": state, "b": x[1]})
            peak = graph.formula("fill(max(a, abs(b)), a)", {"a": peak, "b": state})
            energy = graph.formula("a + b**2 + 3*b", {"a": energy, "b": state})
        return [state, peak, energy]

    assert code_of(build, 3).row_count < 16
