import copy
import math
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from cases import clutch, single

import betapoint as bp


def designed():
    return bp.Problem(
        design={"d": bp.Design(4, 1, 9)},
        constants={"k": 0.3},
        variables={
            "x": bp.Weibull("2*d", cv="k"),
            "z": bp.Uniform(nominal="d", tolerance=["-k", "3*k"]),
        },
        correlation={("x", "z"): 0.3},
        responses={"g": lambda y, z: y - z, "y": "x", "w": "z"},
        limits={"g": {"lower": 0, "upper": 9}},
    )


@pytest.mark.parametrize(("at", "d", "k"), [(None, 4, 0.3), ({"d": 2, "k": 0.1}, 2, 0.1)])
def test_parameters_may_be_formulas(at, d, k):
    found = bp.monte_carlo(designed(), at=at, samples=50_000, sampling="descriptive").responses
    assert [found["y"].mean, found["y"].std] == pytest.approx([2 * d, 2 * d * k], rel=1e-3)
    assert [found["w"].mean, found["w"].std] == pytest.approx([d + k, 4 * k / 12**0.5], rel=5e-3)


def test_a_value_that_breaks_a_distribution_names_it():
    with pytest.raises(bp.ProblemError, match=r"variables\.x: a weibull needs mean > 0, got -2"):
        bp.monte_carlo(designed(), at={"d": -1})


def test_copies_give_the_same_answer_even_with_a_lambda():
    problem = designed()
    expected = bp.monte_carlo(problem, samples=999)
    for other in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert bp.monte_carlo(other, samples=999) == expected


def test_threads_may_share_a_new_problem():
    problem = designed()

    def run(k):
        return bp.monte_carlo(problem, samples=20_000, at={"k": 0.11 + k % 3 / 10})

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(run, range(12))) == [run(k) for k in range(12)]


def test_a_problem_cannot_be_changed():
    problem = clutch()
    with pytest.raises(AttributeError, match="at="):
        problem.title = "new"
    with pytest.raises(TypeError, match="frozen"):
        problem.variables["x1"] = bp.Normal(0, 1)


def test_any_identifier_is_a_name():
    micro = "\N{MICRO SIGN}"  # Python spells an argument of this name with a Greek mu
    problem = bp.Problem(
        constants={"pi": 3, "lambda": 2, "exp": 5, micro: 7},
        responses={"y": f"pi*lambda*exp*exp(0)*{micro}", "z": eval(f"lambda {micro}: {micro}")},
    )
    assert [item.mean for item in bp.monte_carlo(problem, samples=2).responses.values()] == [210, 7]


def test_a_function_of_nothing():
    assert bp.monte_carlo(single(lambda: 2.0), samples=5).responses["g"].mean == 2


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"responses": {}}, "responses: a problem needs at least one"),
        ({"responses": "x"}, "responses must be a table"),
        ({"responses": {"g": 3}}, "responses.g: a response is a formula"),
        ({"responses": {"g": "h", "h": "g + x"}}, "circular: g -> h -> g"),
        (
            {"responses": {"g": lambda xx: xx}},
            'responses.g: the function takes an unknown name "xx"',
        ),
        ({"responses": {"g": lambda *x: x[0]}}, "responses.g: name the function's arguments"),
        ({"responses": {"g": lambda x: x[0]}}, "responses.g: the function raised TypeError"),
        ({"variables": [bp.Normal(0, 1)]}, "variables must be a table"),
        ({"variables": {"x 1": bp.Normal(0, 1)}}, "variables: 'x 1' cannot be a name"),
        ({"variables": {"x": bp.Normal("m", 1)}}, 'variables.x.mean: unknown name "m"'),
        ({"variables": {"x": bp.Normal("g", 1)}}, '"g" is neither'),
        ({"variables": {"x": bp.Normal(0, "1/0")}}, "variables.x: std must be finite"),
        ({"constants": {"x": 1}}, "constants.x: the name is already used in variables"),
        ({"constants": {"k": "1"}}, "constants.k must be a number"),
        ({"constants": {"k": math.inf}}, "constants.k must be finite"),
        ({"limits": {"gg": {"lower": 0}}}, 'limits.gg: unknown response "gg". Did you mean "g"?'),
        ({"limits": {"g": {"lowr": 0}}}, 'Did you mean "lower"?'),
        ({"limits": {"g": {}}}, "limits.g: give lower, upper or both"),
        ({"limits": {"g": (0, 1)}}, "limits.g must be a table"),
        ({"limits": {"g": {"lower": 1, "upper": 1}}}, "limits.g: lower must be below upper"),
        ({"design": {"d": {"lower": 1}}}, 'design.d: "start" is missing'),
        ({"design": {"d": {"start": 0, "lower": 1}}}, "design.d: start must be at least"),
        ({"design": {"d": {"start": 0, "choices": [1, 2]}}}, "design.d: start must be one of"),
        ({"design": {"d": {"start": 1, "choices": [1], "lower": 0}}}, "choices or bounds"),
        ({"title": 1}, "title must be text"),
    ],
)
def test_bad_problems(parts, words):
    with pytest.raises(bp.ProblemError, match=re.escape(words)):
        bp.Problem(**{"variables": {"x": bp.Normal(0, 1)}, "responses": {"g": "x"}} | parts)
