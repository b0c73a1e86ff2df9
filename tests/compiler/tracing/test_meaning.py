"""A function never changes its meaning: it is compiled exactly, or called, and says why."""

import itertools
import math
import pickle
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cases import evaluator_of, single, warned
from cases.faithful import assert_faithful, problem_of
from scipy import integrate, optimize, special

import betapoint as bp
from betapoint.compiler.tracing import machine

LINES = Path(__file__).read_text("utf-8").splitlines()
REFUSED = []


def refused(words):
    def keep(function):
        REFUSED.append((function, words))
        return function

    return keep


@refused("`while` loop runs until a value says stop.*fixed number of turns")
def converges(a):
    root = 1.0
    while abs(root * root - (1 + a * a)) > 1e-9:  # here
        root = (root + (1 + a * a) / root) / 2
    return root


@refused("`while` loop")
def converges_with_a_break(a):
    while True:
        a /= 2
        if abs(a) < 0.1:  # here
            return a


def _solved(a):
    return optimize.fsolve(lambda z: z**3 + z - a, 0.0)[0]  # here


@refused("it calls scipy.optimize.fsolve")
def solves_in_a_helper(a):
    return 2 * _solved(a)


@refused("it calls scipy.integrate.quad")
def integrates(a):
    return integrate.quad(lambda t: math.cos(a * t), 0, 1)[0]  # here


@refused("it calls numpy.linalg.eigvalsh")
def finds_eigenvalues(a, b):
    return np.linalg.eigvalsh([[a, 1], [1, b]])[0]  # here


@refused("over 1,000,000 operations")
def takes_too_many_steps(a):
    for _ in range(150_000):  # here
        a = 0.1 + a * (1 + a * (2 + a * (3 + a * (4 + a * (5 + a * (6 + a)))))) * 0.0001 % 0.1
    return a


@refused("it may raise AssertionError.*Raise ValueError")
def asserts(a):
    if a < -35:
        raise AssertionError("too low")  # here
    return a


@refused("it may raise UnboundLocalError")
def leaves_a_gap(a):
    if a < 33:
        y = a
    elif 33 < a < 34 or a >= 34:
        y = 2 * a
    return y  # here


@refused("it may raise IndexError")
def indexes_past_the_end(a):
    return list(range(32))[int(abs(a))]  # here


@refused("a count, an index or a key depends on the inputs")
def counts_by_a_value(a):
    return sum(range(int(100 * abs(a))))  # here


@refused("length of an array depends on the inputs.*numpy.where")
def filters(x):
    return np.sort(np.r_[0, x[x > 0]])[-1]  # here


@refused("text that was made from a value.*use round")
def prints_digits(a):
    return float(f"{a:.5g}")  # here


@refused("computes in float32")
def is_single_precision(a):
    return float(np.float32(2) * a)  # here


@refused("prints something")
def complains(a):
    if a > 35:
        print("high")  # here
    return a


@refused("for some inputs only, and that may have side effects")
def looks_at_the_clock(a):
    return time.time() if a > 35 else a  # here


@refused("may have given a second name")
def aliases(a, x):
    other = np.zeros(4)
    chosen = x if a > 6 else other
    chosen[0] = 5.0
    return x[0]  # here


@refused("asks for the type of a value")
def mixes_types(a):
    return 1.0 if isinstance(max(a, -6), int) else a  # here


@pytest.mark.parametrize(("function", "words"), REFUSED, ids=[f.__name__ for f, _ in REFUSED])
def test_what_cannot_be_traced_is_called_and_says_why_and_where(function, words, capsys):
    x = np.random.default_rng(0).normal(0, 4, (7, 3 if "steps" in function.__name__ else 40))
    problem = assert_faithful(function, "scalar", x)
    assert capsys.readouterr() == ("", "")
    _, remark = repr(problem).splitlines()
    assert bp.monte_carlo(problem, samples=2).warnings[-1] == remark
    with pytest.raises(bp.ProblemError, match=words):
        raise bp.ProblemError(remark)
    line = int(remark.partition(f"{__file__}, line ")[2].partition(")")[0])
    assert LINES[line - 1].endswith("# here")


def test_an_exception_that_must_stop_a_run_still_does():
    def model(a):
        if a > 7:
            raise KeyError("no such grade")
        return 8 - a

    with pytest.raises(KeyError, match="no such grade"):
        bp.form(single(model, a=bp.Normal(0, 1)))


def test_what_the_inputs_cannot_reach_is_no_obstacle():
    def model(E, c, u):
        assert E > 0, "a modulus is positive"
        if 0 <= u < 2:
            return [1.0, 2.0][int(u)] + 9
        return 4 - [0, 1, 2][int(c)] - u + 0 * E

    problem = single(model, E=bp.LogNormal(1, 0.1), c=bp.Uniform(0, 3), u=bp.Normal(0, 1))
    assert problem._model.modes == {"g": "traced"}
    exact = np.mean(special.ndtr([-4, -3, -2]))
    assert bp.analyze(problem).pf == pytest.approx(exact, rel=0.03)
    assert np.isnan(evaluator_of(problem).values([[-1.0, 1], [1, 3.5], [-1, -1]])).all()


@pytest.mark.parametrize("extra", [lambda S: 0, lambda S: 0 * special.j0(S)], ids=["traced", "j0"])
def test_one_point_does_not_fail_its_whole_batch(extra):
    """P(S > 10.5) is 1.9e-8, and R - S has beta = 6/sqrt(2)."""
    problem = single(
        lambda R, S: 0 * R - 1 if np.any(S > 10.5) else R - S + extra(S),
        R=bp.Normal(11, 1),
        S=bp.Normal(5, 1),
    )
    assert bp.importance_sampling(problem).pf == pytest.approx(1.106e-5, rel=0.06)


def test_a_branch_on_the_type_is_kept():
    problem = single(
        lambda R, S: -1.0 if isinstance(S, float) and S > 10.5 else R - S,
        R=bp.Normal(16, 1),
        S=bp.Normal(5, 1),
    )
    assert bp.analyze(problem).pf == pytest.approx(special.ndtr(-5.5), rel=0.04)


def test_a_branch_that_raises_marks_its_points_and_the_result_names_it():
    def model(u):
        if u > 1:
            raise ValueError("buckled")
        return 5 - u

    result = bp.monte_carlo(single(model, u=bp.Normal(0, 1)), samples=1000, sampling="descriptive")
    assert (result.evaluated_as["g"], result.invalid) == ("traced", 159)
    line = model.__code__.co_firstlineno + 2
    assert warned(result, f"ValueError('buckled') ({__file__}, line {line})")


WORK, LOG, SETTINGS = np.zeros(2), [], SimpleNamespace(last=None)
count = 0


def uses_scratch_space(a, b):
    global count
    count += 1
    LOG.append(a)
    SETTINGS.last = WORK[0] = a
    WORK[1] = b if a > 0 else 0
    return SETTINGS.last * WORK.sum()


def test_nothing_outside_is_changed_or_seen_to_be():
    """A second thread watches at each step of the trace."""
    originals, wrong = (math.sin, np.zeros, max, uses_scratch_space.__code__), []

    def look():
        now = (math.sin, np.zeros, max, uses_scratch_space.__code__)
        plain = all(type(item) in (float, type(None)) for item in (*LOG, SETTINGS.last))
        wrong.append(now != originals or not plain or WORK.dtype != float or type(count) is not int)

    def watch(frame, event, argument):
        if event == "call" and frame.f_code is machine.Machine._apply.__code__:
            other = threading.Thread(target=look)
            other.start()
            other.join()

    sys.setprofile(watch)
    try:
        problem = problem_of(uses_scratch_space)
    finally:
        sys.setprofile(None)
    assert problem._model.modes == {"g": "traced"}
    assert len(wrong) > 10
    assert not any(wrong)
    assert count == len(LOG)
    assert_faithful(uses_scratch_space)


def test_threads_trace_at_the_same_time():
    from concurrent.futures import ThreadPoolExecutor

    def build(k):
        def model(a):
            for _ in range(100):
                a = a + k if a < 500 else a
            return a

        return evaluator_of(problem_of(model)).value(np.zeros(7))[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(build, range(5))) == [0, 100, 200, 300, 400]


def test_state_or_chance_in_a_rare_branch_is_noticed():
    state, rng, ticks = {"broken": 0.0}, np.random.default_rng(0), itertools.count()

    def remembers(a):
        value = a - state["broken"]
        if a > 9:
            state["broken"] = 1.0
        return value

    def gambles(a):
        noise = rng.normal()
        return a + noise if a > 9 else a

    for function in (remembers, gambles):
        assert "earlier calls, or on chance" in repr(problem_of(function))
    assert "not compiled" in repr(problem_of(lambda a: next(ticks) if a > 9 else a))
    assert_faithful(lambda a: a * np.random.default_rng(1).normal(size=3).sum())


@pytest.mark.parametrize("ending", ["pass", "break", "return u", "raise ValueError"])
def test_a_branch_in_a_loop_adds_as_much_to_each_turn(ending):
    """Also, a function needs no source file."""
    sizes = []
    for turns in (100, 200, 400):
        names = {}
        exec(
            f"""def model(a, b):
                u = 0.0
                for k in range({turns}):
                    u = u - b / a if u > 1 and b < k else u + a
                    if u > 50:
                        {ending}
                return u""",
            names,
        )
        sizes.append(len(assert_faithful(names["model"])._model.graph.ops))
    assert sizes[2] - sizes[1] == pytest.approx(2 * (sizes[1] - sizes[0]), rel=0.02)
    assert sizes[2] < 30 * 400


def test_derivatives_are_exact_and_cost_no_calls():
    def model(a, b):
        y = math.atan(a) * b if a > 0 else 0.0
        return max(y, np.linalg.solve([[a, 1], [1, b]], [1, 0])[0])

    evaluator, x = evaluator_of(problem_of(model)), np.r_[2.0, 3, np.zeros(5)]
    assert evaluator.jacobian(x, x)[0, :2] == pytest.approx([3 / 5, math.atan(2)], rel=1e-14)
    x[:2] = 2.0, 0.6  # b/(a*b - 1) is the larger
    assert evaluator.jacobian(x, x)[0, :2] == pytest.approx([-9, -25], rel=1e-12)
    assert evaluator.meter.evaluations == 2


def test_equal_values_each_keep_their_derivative_when_sorted():
    evaluator = evaluator_of(problem_of(lambda x: np.sort(x).sum() + sum(sorted(x))))
    assert evaluator.jacobian(np.zeros(7), np.ones(7))[0, 3:].tolist() == [2, 2, 2, 2]


def test_guards_leave_a_smooth_sum_of_parts_as_it_is():
    """The whole grid would have 3**40 points."""
    problem = bp.Problem(
        variables={"x": bp.Normal(2, 0.1, size=40)},
        responses={"y": lambda x: sum(math.exp(-1 / v) + math.sqrt(v) for v in x.tolist())},
    )
    result = bp.full_factorial(problem)
    assert result.responses["y"].mean == pytest.approx(40 * (math.exp(-0.5) + 2**0.5), rel=1e-3)
    assert not problem._model.rough


def test_a_compiled_function_travels_without_its_code():
    problem = problem_of(lambda a, x: np.linalg.solve(np.diag(x) + 9, x) * (a if a > 0 else 1))
    x = np.random.default_rng(0).normal(size=(7, 5))
    copy = pickle.loads(pickle.dumps(problem))
    assert (evaluator_of(copy).values(x) == evaluator_of(problem).values(x)).all()


def test_a_trace_that_disagrees_with_real_calls_is_dropped(monkeypatch):
    from betapoint.compiler.tracing.rules.registry import RULES

    monkeypatch.setitem(RULES, id(math.sin), RULES[id(math.cos)])
    assert "values differ from its own" in repr(assert_faithful(lambda a: math.sin(a), "scalar"))
