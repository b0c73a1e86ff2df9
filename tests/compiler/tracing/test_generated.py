"""Functions drawn at random from all that can be traced keep their values, far tails included."""

import math
import random

import numpy as np
import pytest
from cases import evaluator_of
from cases.faithful import own_values, points, problem_of
from scipy import special

# In a template, each {n} becomes a number, {v} an array of four, {c} a condition and {s} a name.
MATH = """sqrt exp log log1p expm1 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf
gamma cbrt fabs floor ceil"""
NUMPY = (
    "sqrt exp log log1p expm1 sin arctan tanh arcsinh arccosh arctanh cbrt abs sign floor square"
)
NUMBERS = [
    *(f"({{n}} {sign} {{n}})" for sign in "+ - * + - * / % //".split()),  # noqa: SIM905
    *(f"math.{name}({{n}})" for name in MATH.split()),
    *(f"np.{name}({{n}})" for name in NUMPY.split()),
    *(f"{name}({{n}}, {{n}})" for name in ("min", "max", "min", "max", "hypot", "np.maximum")),
    *(f"np.{name}({{v}})" for name in ("sum", "max", "min", "mean", "prod", "std", "linalg.norm")),
    *("({n} if {c} else {n})", "({n} if {c} else {n})", "({n} or {n})", "({c} and {n}) * 1.0"),
    *("abs({n})", "round({n}) / 2", "round({n}, 1)", "({n})**2", "abs({n})**0.7", "float({n})"),
    *("special.ndtr({n})", "special.erf({n})", "sum({v})", "max({v})", "({v} @ {v})", "{v}[2]"),
    *("sum(t for t in {v} if t > {n})", "sorted([a, b, c])[1]", "{v}[np.argmax(x)]"),
    *("np.interp({n}, [-2, 0, 1, 5], [3, 1, 2, -1])", "np.polyval({v}, {n})", "np.trapezoid({v})"),
    *("abs((a + 1j) / (b - 2j) * {n})", "np.exp(1j * a * b).imag", "np.linalg.det(K + np.diag(x))"),
    *("helper({n}, {n})", "closure({n})", "part.force({n})", "items[-1]", "table['k']", "K[1, 2]"),
]
ARRAYS = [
    *(f"({{v}} {sign} {{v}})" for sign in "+-*/"),
    *(f"np.{name}({{v}})" for name in (*NUMPY.split(), "sort", "cumsum", "sort", "cumsum")),
    *("({v} * {n})", "np.array([{n}, 1.0, {n}, a])", "{v}[::-1]", "{v}[[2, 0, 0, 3]]", "(K @ {v})"),
    *("np.concatenate([{v}[:1], {v}[1:]])", "np.stack([{v}, {v}]).max(axis=0)", "K[1]"),
    *("np.where({v} > {n}, {v}, {n})", "np.clip({v}, -1, 2)", "({v} if {c} else {v})"),
    *("np.linalg.solve(K + np.diag(np.tanh(x)), {v})", "np.linalg.inv(K + np.outer(x, x))[0]"),
]
CONDITIONS = [
    *(f"({{n}} {sign} {{n}})" for sign in ("<", "<=", ">", ">=", "<", ">")),
    *("({c} and {c})", "({c} or {c})", "(not {c})", "(-1 < {n} < 2)", "({n} > 12)", "({n} < -9)"),
    *("np.any({v} > 9)", "all(t < 3 for t in {v})", "(math.floor(a) == 1)", "np.isnan({n})"),
]
SIMPLE = [
    *("{s} = {n}", "{s} = {n}", "{s} += {n}", "{s}, {s} = {n}, {n}", "w[1] = {n}", "w[1:3] *= {n}"),
    *("w += {v}", "w[w > {n}] = {n}", "w[:] = {v}", "view[0] -= {n}", "items[0] = {n}"),
    *("items.append(items.pop(0) + {n})", "table['k'] += {n}", "K[1, 2] = math.tanh({n})"),
]
LEAVES = {
    "n": ["a", "b", "c", "p", "q", "a", "b", "c", "p", "q", "x[1]", "0.0", "1.5", "-2.0", "0.1"],
    "v": ["x", "x", "w"],
    "c": ["(a > 0)", "(b < c)", "(p > 1)"],
    "s": ["p", "q"],
}
BRANCHES = {"n": NUMBERS, "v": ARRAYS, "c": CONDITIONS, "s": LEAVES["s"]}
START = """
def model(a, b, c, x):
    p, q, w, items, table, part = a, 0.5, np.zeros(4), [b, c], {'k': 1.0}, Part(b)
    K = np.empty((4, 4))
    K[:] = 4 * np.eye(4)
    view = w[2:]
    def closure(t):
        return t * p if t > 0 else q
"""


def helper(first, second):
    if first < -15:
        raise ValueError("out of range")
    return first if first > second else 0.5 * second


class Part:
    def __init__(self, limit):
        self.limit, self.slip = abs(limit), 0.0

    def force(self, u):
        if u - self.slip > self.limit:
            self.slip = u - self.limit
        return u - self.slip


def filled(rng, template, depth):
    for kind in "nvcs":
        while f"{{{kind}}}" in template:
            deeper = depth and rng.random() < 0.6
            part = filled(rng, rng.choice((BRANCHES if deeper else LEAVES)[kind]), depth - deeper)
            template = template.replace(f"{{{kind}}}", part, 1)
    return template


def block(rng, depth, looping=False):
    def inner(head, loops=looping):
        return [filled(rng, head, 2), *(f"    {line}" for line in block(rng, depth - 1, loops))]

    lines = []
    for _ in range(rng.randint(1, 3)):
        kind = rng.choice(
            ["simple"] * 4 + ["if", "if", "for", "while", "try", "exit"] * (depth > 0)
        )
        if kind == "simple":
            lines.append(filled(rng, rng.choice(SIMPLE), 2))
        elif kind == "if":
            lines += inner("if {c}:")
            lines += [line for _ in range(rng.randint(0, 1)) for line in inner("elif {c}:")]
            lines += inner("else:") if rng.random() < 0.5 else []
        elif kind == "for":
            lines += inner(
                rng.choice(["for _ in range(3):", "for q in x:", "for p in items:"]), True
            )
        elif kind == "while":
            head, *body = inner(f"while k{depth} < 2:", True)
            lines += [f"k{depth} = 0", head, f"    k{depth} += 1", *body]
        elif kind == "try":
            lines += ["try:", f"    {filled(rng, 'p = {n}', 3)}"]
            lines += inner("except (ValueError, ArithmeticError):")
        else:
            ways = [
                "raise ValueError('no')",
                "return [{n}, p, q]",
                *["break", "continue"] * looping,
            ]
            lines += [filled(rng, "if {c}:", 2), f"    {filled(rng, rng.choice(ways), 1)}"]
    return lines


def generated(seed):
    rng = random.Random(seed)
    lines = [*block(rng, 2), *block(rng, 2), filled(rng, "return [{n}, p + q, np.sum({v})]", 2)]
    source = START + "".join(f"    {line}\n" for line in lines)
    names = {"math": math, "np": np, "special": special, "hypot": math.hypot}
    names |= {"helper": helper, "Part": Part}
    exec(source, names)
    return names["model"], source


def differing(found, own, slack=1e-8):
    with np.errstate(invalid="ignore"):
        close = np.abs(found - own) <= slack * (1 + np.abs(own))
    return ~(close | (~np.isfinite(found) & ~np.isfinite(own))).all(axis=0)


def disagreements(seed):
    """The points, of those at which rounding does not decide the function's own value."""
    function, source = generated(seed)
    x = points(7, seed, 80)[:, :120]
    own = own_values(function, x, 3)
    problem = problem_of(function)
    if np.isfinite(own).all(axis=0).mean() < 0.2 or len(problem.responses) < 3:
        return None  # it has a value almost nowhere
    assert set(problem._model.modes.values()) == {"traced"}, f"{source}\n{problem}"
    wrong = differing(evaluator_of(problem).values(x), own)
    x, own = x[:, wrong], own[:, wrong]
    steady = np.ones(wrong.sum(), bool)
    for nudges in np.random.default_rng(0).normal(0, 1e-13, (8, 7, 1)) if wrong.any() else ():
        steady &= ~differing(own_values(function, x + nudges * (1 + np.abs(x)), 3), own, 1e-9)
    return x[:, steady].T.tolist()


@pytest.mark.parametrize("first", range(0, 240, 30))
def test_compiled_values_are_the_functions_own(first):
    found = {seed: disagreements(seed) for seed in range(first, first + 30)}
    assert {seed: wrong for seed, wrong in found.items() if wrong} == {}
    assert sum(wrong is not None for wrong in found.values()) > 15
