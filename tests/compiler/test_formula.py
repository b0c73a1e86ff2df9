import math
import random
import re
from statistics import NormalDist

import numpy as np
import pytest

import betapoint as bp
from betapoint.compiler.formula import parse

VALUES = {"a": 1.3, "b": 0.7, "c": -2.1}


def value(text):
    expression = parse(text)
    given = np.array([VALUES[name] for name in expression.inputs]).reshape(-1, 1)
    return expression.evaluate(given).item()


def random_formula(rng, depth):
    def operand():
        sign = rng.choice(["", "", "", "-", "+", "--"])
        if depth and rng.random() < 0.3:
            form = rng.choice(["({})", "abs({})", "max({}, {})", "atan({})"])
            return sign + form.format(*(random_formula(rng, depth - 1) for _ in range(2)))
        return sign + rng.choice(["a", "b", "c", "2.", ".5", "3e0", "1_0.0e-1"])

    operators = ["+", "-", "*", "/", "**"] * 3 + ["<", ">", "<=", ">=", "==", "!="]
    return operand() + "".join(rng.choice(operators) + operand() for _ in range(rng.randrange(5)))


def test_precedence_is_pythons_and_a_caret_is_a_power():
    rng, compared = random.Random(0), 0
    for _ in range(1000):
        text = random_formula(rng, 2)
        try:
            expected = eval(text, {"atan": math.atan}, VALUES)
        except (ArithmeticError, TypeError):
            continue
        found = value(text)
        if math.isfinite(found):  # Python goes on with complex numbers, and cuts chains short
            assert found == pytest.approx(float(expected), rel=1e-9, abs=1e-12), text
            assert value(text.replace("**", "^")) == found
            compared += 1
    assert compared > 700


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -1.69),
        ("2^3^2", 512),
        ("4*a/(5*15^2)", 5.2 / 1125),
        ("c**-3", -1 / 9.261),
        ("c < b < a", 1),
        ("c < a < b", 0),
        ("degrees(pi) + radians(180)", 180 + math.pi),
        ("hypot(3, 4, 12)", 13),
        ("min(a, b, c) + max (a, b, c)", -0.8),
        ("where(c > 0, sqrt(c),\n b)", 0.7),
        ("atan2(1, -1) + sign(c) + floor(c)", 0.75 * math.pi - 4),
        ("2*c % 3 + mod(a, -1)", 1.8 - 0.7),
        ("1 + c // b * 2", 1 + -2.1 // 0.7 * 2),
        ("round(2.5) + round(c) + 10*ceil(c) + 100*trunc(c)", -220),
        *[
            (f"{name}(b)", getattr(math, name)(0.7))
            for name in "log1p expm1 cbrt asinh atanh erf erfc gamma lgamma log2".split()  # noqa: SIM905
        ],
        ("acosh(a)", math.acosh(1.3)),
        ("normal_cdf(c)", NormalDist().cdf(-2.1)),
        ("normal_quantile(b)", NormalDist().inv_cdf(0.7)),
    ],
)
def test_known_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "form", ["0*{}", "{0} - {0}", "{} < 1", "max({}, 1)", "min(1, {})", "where({}, 1, 1)"]
)
def test_nothing_hides_a_missing_value(form):
    assert math.isnan(value(form.format("sqrt(c)")))


def test_equal_parts_are_shared_and_literals_folded():
    assert parse("(a*b + 2*3) / (b*a + 6)").graph.ops.count("mul") == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (" ", "the formula is empty"),
        ("a +", "ends where a value should follow, at character 4"),
        ("(a + b", "never closed, at character 1"),
        ("a + b)", "never opened, at character 6"),
        ("2a", "A product needs its *"),
        ("a b", 'expected an operator, found "b", at character 3'),
        ("a * / b", 'expected a value, found "/"'),
        ("sqr(a)", 'Did you mean "sqrt"?'),
        ("ln(a)", "The natural logarithm is log"),
        ("a(b + 1)", "write a*(...)"),
        ("sqrt(a, b)", "sqrt takes 1 argument, got 2"),
        ("min(a)", "2 or more arguments, got 1"),
        ("1,5*a", "The decimal mark is a point"),
        ("a if b else 1", "where(condition, a, b)"),
        ("a*5%", "write 0.05"),
        ("arcsinh(a)", "it is asinh"),
        ("ndtr(a)", "it is normal_cdf"),
        ("rint(a)", "it is round"),
        ("unless(a, b)", 'unknown function "unless"'),
        ("2*[a + b]", "round brackets"),
        ("g = a", "only the right-hand side"),
        ("1e999*a", "too large"),
        ("a.real", 'found "."'),
        ("open('file')", 'unknown function "open"'),
        ("A + b", 'unknown name "A". Did you mean "a"?'),
        ("1/0", "whatever the inputs are"),
    ],
)
def test_errors_name_the_place_and_the_cause(text, words):
    with pytest.raises(bp.ProblemError, match=r"^responses\.g: .*" + re.escape(words)):
        bp.Problem(constants=VALUES, responses={"g": text})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("+".join(["a", "b"] * 50_000), 100_000),
        ("(" * 10_000 + "a" + "+b)" * 10_000, 7001.3),
        ("abs(" * 10_000 + "c" + ")" * 10_000, 2.1),
        ("-" * 10_001 + "a", -1.3),
    ],
    ids=["sum", "brackets", "calls", "signs"],
)
def test_size_is_no_obstacle(text, expected):
    variables = {name: bp.Normal(mean, 0) for name, mean in VALUES.items()}
    problem = bp.Problem(variables=variables, responses={"y": text})
    assert bp.monte_carlo(problem, samples=3).responses["y"].mean == pytest.approx(expected)


ARRAYS = {"A": np.array([3.0, -1, 2]), "B": np.array([1.0, 2, 4]), "k": 1.5}


def values(text, **at):
    problem = bp.Problem(constants=ARRAYS, responses={"g": text})
    return [item.mean for item in bp.monte_carlo(problem, samples=2, at=at).responses.values()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k*A/B + 1", [5.5, 0.25, 1.75]),
        ("A[0] + A[-1]*B [ 1 ]", [7]),
        ("A[1:] - A[:-1]", [-4, 3]),
        ("(A*B)[::-2]", [8, 3]),
        ("-A[0]**2", [-9]),
        ("sum(A) + mean(B)", [4 + 7 / 3]),
        ("[min(A), max(abs(A - 3)), hypot(A)]", [-1, 4, 14**0.5]),
        ("max(A, B, 2.5)", [3, 2.5, 4]),
        ("cumsum(A)", [3, 2, 4]),
        ("cumsum(A)[-2]", [2]),
        ("where(0 < A < B, A, 0)", [0, 0, 2]),
        ("[k, A[:2]]*B", [1.5, 6, -4]),
        ("interp(k, B, A)", [1]),
        ("interp(A, [0, k, 2.5], [10, 20, 40])", [40, 10, 30]),
    ],
)
def test_arrays(text, expected):
    assert values(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A + B[1:]", "arrays must be of one size, got 3 and 2 elements, at character 3"),
        ("A[3]", "Its elements are [0] to [2]"),
        ("A[2:1]", "takes nothing"),
        ("A[::0]", "is no index"),
        ("A[k]", "An index is a whole number"),
        ("k[0]", "k is one number"),
        ("sum(k)", "sum takes an array"),
        ("sum(C)", 'unknown name "C"'),
        ("[1, 2)", "never opened"),
        ("interp(k, B, A[1:])", "a value for each knot, got 2 for 3"),
        ("interp(k, [0, 2, 1], B)", "must not decrease, got 1 after 2"),
        ("interp(k, A, B)", "must not decrease, got -1 after 3"),
    ],
)
def test_errors_with_arrays(text, words):
    with pytest.raises(bp.ProblemError, match=r"^responses\.g: .*" + re.escape(words)):
        values(text)


def test_knots_that_come_to_decrease_give_no_number():
    with pytest.raises(bp.ProblemError, match="must not decrease, got 0 after 2"):
        values("interp(k, B, A)", B=[1, 2, 0])
    assert values("interp(k, 2*B, A)", B=[1, 2, 0]) == [None]


def test_a_name_may_be_that_of_a_function():
    problem = bp.Problem(constants={"sum": [1, 2], "mean": 4}, responses={"g": "sum(sum)*mean"})
    assert bp.monte_carlo(problem, samples=2).responses["g"].mean == 12
