"""Arrays as variables, design variables, constants and responses, and several outputs."""

import pickle
import re

import numpy as np
import pytest
from cases import changed, evaluator_of
from numpy.testing import assert_allclose
from scipy import stats

import betapoint as bp

LOADS = {"P": bp.Normal([10, 5], [2, 1])}
SPRING_LIMITS = {"joint": bp.Limits(upper=0.22), "end": bp.Limits(upper=0.36)}


def springs(P):
    return np.linalg.solve([[150, -50], [-50, 50]], P)


def counted(function, calls):
    def wrapper(P):
        calls.append(P.tolist())
        return function(P)

    return wrapper


def means(variable, **parts):
    problem = bp.Problem(variables={"x": variable}, responses={"y": "x"}, **parts)
    found = bp.taylor(problem, order=1).responses["y"]
    return [item.mean for item in found], [item.std for item in found]


def test_a_bundle_of_fibres():
    def strength(x):
        return np.max(np.arange(6, 0, -1) * np.sort(x))

    problem = bp.Problem(
        variables={"x": bp.Weibull(shape=5, scale=1, size=6)},
        responses={"strength": strength},
        limits={"strength": bp.Limits(lower=2.7)},
    )
    # By the recursion of Daniels (1945). The tolerance is 3 standard errors.
    assert bp.monte_carlo(problem, samples=100_000).pf == pytest.approx(5.028962e-3, rel=0.14)


@pytest.mark.parametrize(
    "function",
    [
        springs,
        lambda P: tuple(springs(P)),
        lambda P: list(springs(P)),
        lambda P: dict(zip(("end", "joint"), springs(P)[::-1], strict=True)),
        lambda **inputs: springs(inputs["P"]),
        bp.BlackBox(springs),
    ],
)
def test_two_springs_with_two_outputs(function):
    problem = bp.Problem(
        variables=LOADS, responses={("joint", "end"): function}, limits=SPRING_LIMITS
    )
    result = bp.form(problem)
    found = [result.limits["joint.upper"].pf, result.limits["end.upper"].pf, result.pf]
    assert found == pytest.approx([8.725593e-4, 1.140969e-3, 1.644084e-3], rel=1e-4)


@pytest.mark.parametrize(
    ("variable", "mean", "std"),
    [
        (bp.Normal(2, 0.1, size=3), [2, 2, 2], [0.1] * 3),
        (bp.Normal(2, 0.1, size=1), [2], [0.1]),
        (bp.Gumbel(np.array([5, 6]), (1, 2)), [5, 6], [1, 2]),
        (bp.LogNormal([5, 6], cv=0.1), [5, 6], [0.5, 0.6]),
        (bp.Uniform(0, [6, 12]), [3, 6], [3**0.5, 12**0.5]),
        (bp.Normal(nominal=[1, 2], tolerance=[-0.5, 0.1]), [0.8, 1.8], [0.1, 0.1]),
        (bp.Normal(nominal=[1, 2], tolerance=[[-3, 3], [0, 6]]), [1, 5], [1, 1]),
        (bp.Normal(nominal=1, tolerance=[3, 6, 9], size=3), [1, 1, 1], [1, 2, 3]),
        (bp.Pearson([0, 1], 1, 0.5, 4), [0, 1], [1, 1]),
        (bp.Pearson(0, 1, 0.5, 4, size=2), [0, 0], [1, 1]),
        (bp.Measured([1, 2, 3], fit="normal", size=2), [2, 2], [1, 1]),
        (stats.gamma([4, 9], scale=2), [8, 18], [4, 6]),
        (stats.Normal(mu=[1, 2], sigma=3), [1, 2], [3, 3]),
        ([bp.Normal(1, 2), stats.expon()], [1, 1], [2, 1]),
        ({"dist": "normal", "mean": [1, 2], "std": 1}, [1, 2], [1, 1]),
        (bp.Normal("a", cv="k"), [10, 20], [1, 4]),
        (bp.Normal("sum(a)", "a[0]", size=3), [30] * 3, [10] * 3),
        (bp.Normal(["a[1]", 3], "k"), [20, 3], [0.1, 0.2]),
    ],
)
def test_ways_to_give_an_array_variable(variable, mean, std):
    found = means(variable, design={"a": bp.Design([10, 20], 0)}, constants={"k": [0.1, 0.2]})
    assert_allclose(found, [mean, std], rtol=1e-6, atol=1e-12)


def mixed():
    return bp.Problem(
        design={"a": bp.Design(2, lower=[1, 1.5, 1], upper=4)},
        constants={"L": np.array([1.0, 2, 3])},
        variables={"A": bp.Normal("a", cv=0.1), "F": bp.Normal(10, 1)},
        correlation={("A", "A"): 0.3, ("A[0]", "A[2]"): 0.1},
        responses={"peak": "max(stress)", "stress": "F*L/A", "last": lambda F: 2 * F},
        limits={"stress[2]": bp.Limits(upper=21), "stress": bp.Limits([0, None, 1], [9, 15, 30])},
    )


def test_a_problem_holds_elements_and_gives_arrays_back():
    problem = mixed()
    assert list(problem.variables) == ["A[0]", "A[1]", "A[2]", "F"]
    assert list(problem.responses) == ["peak", "stress[0]", "stress[1]", "stress[2]", "last"]
    assert problem.design["a[1]"] == bp.Design(2, 1.5, 4)
    assert problem.constants["L"].tolist() == [1, 2, 3]
    assert [problem.limits[f"stress[{i}]"] for i in range(3)] == [
        bp.Limits(0, 9),
        bp.Limits(upper=15),
        bp.Limits(1, 21),
    ]
    assert problem.correlation == {
        ("A[0]", "A[1]"): 0.3,
        ("A[1]", "A[2]"): 0.3,
        ("A[0]", "A[2]"): 0.1,
    }


def test_copies_give_the_same_answer():
    problem = mixed()
    expected = bp.monte_carlo(problem, samples=999)
    for other in (pickle.loads(pickle.dumps(problem)), changed(problem)):
        assert bp.monte_carlo(other, samples=999) == expected


def test_at_takes_arrays_and_elements():
    result = bp.taylor(mixed(), order=1, at={"a[0]": 4, "a": [1, 2, 3], "L": 6})
    assert [item.nominal for item in result.responses["stress"]] == pytest.approx([15, 30, 20])
    assert result.at["a"].tolist() == [4, 2, 3]


def test_form_takes_a_row_of_an_array_for_each_set():
    problem = bp.Problem(
        constants={"c": [0, 0]},
        variables={"u": bp.Normal(0, 1)},
        responses={"g": "c[0] + 2*c[1] - u"},
        limits={"g": bp.Limits(lower=0)},
    )
    assert bp.form(problem, at={"c": [1, 1]}).beta == pytest.approx(3)
    rows = [[1, 1], [2, 0], [0, 2]]
    for at in ({"c": rows}, {"c": np.array(rows)}, {"c[0]": [1, 2, 0], "c[1]": [1, 0, 2]}):
        result = bp.form(problem, at=at)
        assert_allclose(result.beta, [3, 2, 4])
        assert result.at["c"].tolist() == rows


@pytest.mark.parametrize(
    ("system", "pf"),
    [
        ("series", 7 / 8),
        ("parallel", 1 / 8),
        ([["y[0]", "y[1].upper"]], 1 / 4),
        ([["y", "z"]], 3 / 8),
        ([["y.upper"]], 3 / 4),
    ],
)
def test_systems_of_elements(system, pf):
    problem = bp.Problem(
        variables={"u": bp.Normal(0, 1, size=3)},
        responses={"y": "u[:2]", "z": "u[-1]"},
        limits=dict.fromkeys("yz", bp.Limits(upper=0)),
        system=system,
    )
    assert bp.monte_carlo(problem, samples=40_000).pf == pytest.approx(pf, abs=0.01)


def test_a_function_gets_a_fresh_array():
    def spoiling(P, k):
        assert P.dtype == k.dtype == float
        P += k
        k[:] = 0
        return P

    problem = bp.Problem(
        variables=LOADS, constants={"k": [1, 2]}, responses={"y": bp.BlackBox(spoiling), "z": "P"}
    )
    found = bp.taylor(problem, order=1).responses
    assert [item.mean for item in found.values()] == pytest.approx([11, 7, 10, 5])


def test_one_function_for_several_responses_is_called_once():
    calls = []
    box = bp.BlackBox(counted(np.sum, calls))
    problem = bp.Problem(variables=LOADS, responses=dict.fromkeys("abc", box))
    result = bp.monte_carlo(problem, samples=200)
    assert len(calls) == result.evaluations == 200
    assert result.responses["a"] == result.responses["c"]


def test_sizes_come_from_any_probe_that_has_a_value():
    def beyond_the_centre(x):
        if x < 1:
            raise ValueError
        return [x, 2 * x]

    problem = bp.Problem(variables={"x": bp.Normal(0, 1)}, responses={"y": beyond_the_centre})
    assert list(problem.responses) == ["y[0]", "y[1]"]


@pytest.mark.parametrize("options", [{}, {"threads": 2}, {"seed": None}])
def test_black_boxes_that_return_arrays_need_no_declaration_and_lose_no_call(options):
    first, second, third = [], [], []
    problem = bp.Problem(
        variables=LOADS,
        responses={
            "total": bp.BlackBox(counted(np.sum, first)),
            "u": bp.BlackBox(counted(springs, second)),
            ("one", "two"): bp.BlackBox(counted(lambda P: (1.0, P), third)),
            "mm": "1000*u",
            "most": lambda mm: np.max(mm),
        },
        limits={"u": bp.Limits(upper=0.26)},
    )
    assert not first + second + third
    result = bp.monte_carlo(problem, samples=1500, **options)
    assert len(first) == len(second) == len(third) == result.evaluations == 1500
    assert list(result.limits) == ["u[0].upper", "u[1].upper"]
    assert result.responses["most"].mean == pytest.approx(
        1000 * np.mean([springs(P)[1] for P in first])
    )
    assert result == bp.monte_carlo(problem, samples=1500, seed=result.seed)


@pytest.mark.parametrize(
    "parts",
    [
        {"responses": {"v": "max(abs(u))"}},
        {"responses": {"v": "w[1]", "w": "2*u"}},
        {"responses": {"v": lambda u: u[1]}},
        {"limits": {"u[1]": bp.Limits(0)}},
        {"limits": {"u": bp.Limits([0, 1])}},
        {"limits": {"u": bp.Limits(0)}, "system": [["u[0]", "u[1]"]]},
    ],
)
def test_a_black_box_that_must_give_an_array_is_called_once_to_learn_its_size(parts):
    calls, others = [], []
    boxes = {"s": bp.BlackBox(counted(np.sum, others)), "u": bp.BlackBox(counted(springs, calls))}
    problem = bp.Problem(
        variables=LOADS, **parts | {"responses": boxes | parts.get("responses", {})}
    )
    assert (len(calls), len(others)) == (1, 0)
    assert len(problem.responses["u"]) == 2


def test_a_journal_keeps_arrays(tmp_path):
    calls = []

    def run():
        box = bp.BlackBox(counted(springs, calls), journal=tmp_path / "runs.sqlite", version=1)
        return bp.monte_carlo(bp.Problem(variables=LOADS, responses={"u": box}), samples=20)

    first, second = run(), run()
    assert len(calls) == 20
    assert first.responses == second.responses
    assert not first.warnings
    assert "supplied u at 20 points" in second.warnings[0]


@pytest.mark.parametrize("wrap", [lambda f: f, bp.BlackBox])
def test_a_size_that_changes_is_refused(wrap):
    with pytest.raises(bp.ProblemError, match=r"responses\.y: its size must not change"):
        responses = {"y": wrap(lambda P: [1.0] * (2 + bool(P[0] > 11)))}
        bp.monte_carlo(bp.Problem(variables=LOADS, responses=responses), samples=99)


def test_arrays_of_states():
    problem = bp.Problem(
        variables=LOADS,
        states={"z": [1, 1]},
        equations=["z**3 = P"],
        responses={"y": "z[0]*z[1]"},
        limits={"z": bp.Limits(upper=3)},
    )
    found = evaluator_of(problem).value(np.array([8.0, 27.0]))
    assert_allclose(found, [6, 2, 3])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bp.Normal([1, 2], [1, 2, 3]), "one size, got 2 for mean, 3 for std"),
        (lambda: bp.Normal([1, 2], 1, size=3), "got 3 for size, 2 for mean"),
        (lambda: bp.Normal(1, 1, size=0), "size must be at least 1"),
        (lambda: bp.Normal([], 1), "mean needs at least one element"),
        (lambda: bp.Normal([1, 2], [1, -1]), "element 1: a normal needs std >= 0"),
        (lambda: bp.Normal(np.ones((2, 2)), 1), "one dimension"),
        (lambda: bp.Normal(nominal=[1, 2], tolerance=[0.1, 0.2]), "could be two deviations"),
        (lambda: bp.Design([1, 5], upper=4), "element 1: start must be at most upper"),
        (lambda: bp.Limits([0, 5], 4), "element 1: lower must be below upper"),
        (lambda: bp.taylor(mixed(), at={"a": [1, 2]}), "at.a needs 3 values, got 2"),
        (lambda: bp.form(mixed(), at={"a": [[1, 2]] * 3}), "at.a needs 3 values in each row"),
        (lambda: bp.taylor(mixed(), at={"a[3]": 1}), 'unknown design variable or constant "a[3]"'),
    ],
)
def test_bad_arrays(make, words):
    with pytest.raises(bp.ProblemError, match=re.escape(words)):
        make()


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"constants": {"k[1]": 1}}, "constants.k: k[0] is missing"),
        ({"constants": {"k": [1], "k[0]": 1}}, "both whole and by its elements"),
        ({"constants": {"k": [[1, 2]]}}, "constants.k[0] must be a number"),
        ({"constants": {"P[0]": 1}}, "constants.P: the name is already used in variables"),
        (
            {"constants": {"k": [1, 2, 3]}, "variables": {"P": bp.Normal("k", 1, size=2)}},
            "the formula gives 3 elements, and P has 2",
        ),
        ({"limits": {"y[2]": bp.Limits(0)}}, "limits.y[2]: the elements of y are [0] to [1]"),
        ({"limits": {"y": bp.Limits([0] * 3)}}, "limits.y: it has 3 entries, and y has 2"),
        ({"responses": {("a", "b"): "P"}}, "a tuple of names is for the outputs of a Python"),
        ({"responses": {("a", "a"): springs}}, "responses.a: it is defined twice"),
        ({"responses": {("a", "b", "c"): springs}}, "a value for each of a, b, c"),
        (
            {"responses": {("a", "b"): lambda P: {"a": 1}}},
            'responses.b: the function returned a dict without "b"',
        ),
        ({"responses": {"y": lambda P: np.outer(P, P)}}, "got the shape (2, 2)"),
        ({"responses": {"y": lambda P: (1, 2)}}, "give it under a tuple of names"),
        ({"responses": {"y[0]": "P"}}, "responses.y[0]: its definition has another size"),
    ],
)
def test_bad_problems(parts, words):
    with pytest.raises(bp.ProblemError, match=re.escape(words)):
        bp.Problem(**{"variables": LOADS, "responses": {"y": "P"}} | parts)
