"""Black boxes with a gradient, on arrays of points, and called one point at a time."""

import math
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import evaluator_of, printed_apart, single, warned
from numpy.testing import assert_allclose

import betapoint as bp

INPUTS = {
    "variables": {"x": bp.Normal(1.5, 0.2), "A": bp.LogNormal([2, 3], cv=0.1)},
    "design": {"d": bp.Design(1.2, 0.5, 3)},
    "constants": {"k": 0.7},
}
AROUND = {"s": "x*d + k", "y": "u**2*v[1] + sin(x)*v[0]"}
FORMULAS = {"u": "s**2*A[0] + k*A[1]", "v": "exp(A/s)"}
POINT, SCALE = np.array([1.4, 2.1, 2.8]), np.array([0.2, 0.2, -0.3])


def model(s, A, k):
    return s**2 * A[0] + k * A[1], np.exp(A / s)


def rows(s, A, k):
    v = np.exp(A / s)
    return [
        (2 * s * A[0], np.array([s**2, k]), A[1]),
        (-v[0] * A[0] / s**2, [v[0] / s, 0], 0),
        (-v[1] * A[1] / s**2, [0, v[1] / s], 0),
    ]


def matrix(s, A, k):
    return np.array([np.hstack(row) for row in rows(s, A, k)])


def model_of_points(s, A, k):
    assert (s.ndim, A.shape, k.shape) == (1, (len(s), 2), s.shape)
    return {"u": s**2 * A[:, 0] + k * A[:, 1], "v": np.exp(A / s[:, None])}


def matrices(s, A, k):
    return np.array(list(map(matrix, s, A, k)))


def twins(box, hidden=None, **more):
    """The problem as formulas, and with the box."""
    formulas = FORMULAS | AROUND
    called = {("u", "v"): box} | AROUND | (hidden or {})
    return [bp.Problem(responses=responses, **INPUTS | more) for responses in (formulas, called)]


def assert_same_derivatives(problems, first, second):
    exact, found = map(evaluator_of, problems)
    assert_allclose(found.jacobian(POINT, SCALE), exact.jacobian(POINT, SCALE), first)
    by_parameters = [one.parameter_jacobian(POINT, np.ones(2)) for one in (found, exact)]
    assert_allclose(*by_parameters, first)
    assert_allclose(found.curvatures(POINT, SCALE), exact.curvatures(POINT, SCALE), second, second)
    hessians = [one.hessians(POINT, SCALE, [4, 0]) for one in (found, exact)]
    assert_allclose(*hessians, second, second)


@pytest.mark.parametrize(
    "box",
    [
        bp.BlackBox(model, gradient=rows),
        bp.BlackBox(model, gradient=matrix),
        bp.BlackBox(model, gradient=lambda s, A, k: (rows(s, A, k)[0], matrix(s, A, k)[1:])),
        bp.BlackBox(model_of_points, gradient=matrices, vectorized=True),
    ],
)
def test_a_gradient_serves_every_derivative(box):
    assert_same_derivatives(twins(box), 1e-13, 1e-7)


def test_a_gradient_serves_beside_calls_that_have_none():
    calls = []
    box = bp.BlackBox(lambda s, A, k: calls.append(s) or model(s, A, k), gradient=rows)
    hidden = {
        "s": bp.BlackBox(lambda x, d, k: x * d + k),
        "y": bp.BlackBox(lambda u, v, x: u**2 * v[1] + math.sin(x) * v[0]),
    }
    problems = twins(box, hidden)
    bp.monte_carlo(problems[1], samples=2)  # it learns that v is an array
    calls.clear()
    evaluator_of(problems[1]).jacobian(POINT, SCALE)
    assert len(calls) == 2  # the point, and the check
    assert_same_derivatives(problems, 1e-6, 1e-3)


def test_a_gradient_serves_after_states():
    state = {"states": {"s": 1}, "equations": ["s**3 = x*d + k"], **INPUTS}
    last = {"y": AROUND["y"], "z": "s"}
    box = bp.BlackBox(model, gradient=rows)
    given = (FORMULAS | last, {("u", "v"): box} | last)
    assert_same_derivatives([bp.Problem(responses=item, **state) for item in given], 1e-9, 1e-5)


def test_with_a_gradient_the_cost_does_not_grow_with_the_inputs():
    calls = []
    box = bp.BlackBox(lambda u: calls.append(u) or 30 - u.sum(), gradient=lambda u: -np.ones(100))
    result = bp.form(single(box, u=bp.Normal(0, 1, size=100)), starts=1)
    assert result.beta == pytest.approx(3, rel=1e-12)
    assert len(calls) == result.evaluations <= 4


def derivatives(function, gradient, **options):
    box = bp.BlackBox(function, gradient=gradient, **options)
    return bp.taylor(single(box, a=bp.Normal(2, 0.5), b=bp.Normal(1, 0.5)), order=1)


def right(a, b):
    return 2 * a * b, a * a + 1


def smooth(a, b):
    return a * a * b + b


def noisy(size):
    return lambda a, b: smooth(a, b) + size * math.sin(1e9 * a + 3e8 * b)


@pytest.mark.parametrize("function", [smooth, noisy(1e-5), lambda a, b: round(smooth(a, b), 5)])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda a, b: right(a, b)[::-1],
        lambda a, b: (2 * a * b, a * a),
        lambda a, b: (2.1 * a * b, a * a + 1),
        lambda a, b: np.negative(right(a, b)),
        lambda a, b: (0, 0),
    ],
)
def test_a_wrong_gradient_is_refused(function, wrong):
    with pytest.raises(bp.ProblemError, match=r"responses\.g: its gradient is wrong"):
        derivatives(function, wrong)


def test_a_wrong_derivative_by_a_design_variable_is_refused():
    problem = bp.Problem(
        design={"d": bp.Design(5, 1, 9)},
        variables={"u": bp.Normal(0, 1)},
        responses={"g": bp.BlackBox(lambda d, u: d - u, gradient=lambda d, u: (2, -1))},
        limits={"g": bp.Limits(lower=0)},
    )
    with pytest.raises(bp.ProblemError, match="gradient is wrong"):
        bp.rbdo(problem, minimize="d", beta=3)


@pytest.mark.parametrize(
    ("function", "gradient", "options"),
    [
        *[(noisy(size), right, {}) for size in (1e-9, 1e-6, 1e-4, 1e-3)],
        (lambda a, b: round(smooth(a, b), 2), right, {}),
        (lambda a, b: float(f"{smooth(a, b):.3e}"), right, {"precision": 1e-3}),
        (lambda a, b: 1e12 + smooth(a, b), right, {}),
        (lambda a, b: math.exp(300 * (a - 2)), lambda a, b: (300 * math.exp(300 * (a - 2)), 0), {}),
        (lambda a, b: (a - 2) ** 2 + (b - 1) ** 4, lambda a, b: (2 * a - 4, 4 * (b - 1) ** 3), {}),
        (lambda a, b: abs(a - 2) + b, lambda a, b: (np.sign(a - 2), 1), {}),
        (lambda a, b: max(a, 2.00001), lambda a, b: (a > 2.00001, 0), {}),
        (lambda a, b: (a > 2) + b, lambda a, b: (0, 1), {}),
        (lambda a, b: smooth(a, b) + 0 * math.sqrt(2 - a), right, {}),
    ],
)
def test_a_right_gradient_is_not_refused(function, gradient, options):
    result = derivatives(function, gradient, **options)
    assert result.responses["g"].std == pytest.approx(0.5 * math.hypot(*gradient(2.0, 1.0)))
    assert not warned(result, "gradient")


def test_a_gradient_that_noise_hides_is_used_with_a_warning():
    assert warned(derivatives(noisy(10), right), "could not be confirmed")


@pytest.mark.parametrize(
    ("gradient", "words"),
    [
        (lambda s, A, k: matrix(s, A, k).T, "4 partial derivatives, by s, A[0], A[1], k"),
        (lambda s, A, k: rows(s, A, k)[0], "a row for each of the 3 outputs; got 4 in all"),
        (lambda s, A, k: None, "must return"),
        (lambda s, A, k: 1 / 0, "its gradient raised ZeroDivisionError"),
    ],
)
def test_a_gradient_of_the_wrong_form(gradient, words):
    with pytest.raises(bp.ProblemError, match=r"responses\.u: .*" + re.escape(words)):
        bp.taylor(twins(bp.BlackBox(model, gradient=gradient))[1])


def test_a_vectorized_box_is_called_on_arrays_of_points():
    counts = []

    def function(s, A, k):
        counts.append(len(s))
        return model_of_points(s, A, k)

    box = bp.BlackBox(function, vectorized=True)
    problems = [
        bp.Problem(responses=r | {"s": "x*d"}, **INPUTS) for r in (FORMULAS, {("u", "v"): box})
    ]
    exact, found = (bp.monte_carlo(problem, samples=20_000) for problem in problems)
    assert found.evaluated_as["v"] == "vectorized"
    assert sum(counts) == found.evaluations == 20_000
    assert len(counts) < 10
    for name, item in exact.responses.items():
        assert found.responses[name].to_dict() == pytest.approx(item.to_dict())


@pytest.mark.parametrize("join", [tuple, np.array, np.column_stack])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_several_outputs_of_a_vectorized_box(join, count):
    box = bp.BlackBox(lambda a: join([a, 10 * a]), vectorized=True)
    problem = bp.Problem(variables={"a": bp.Normal(0, 1)}, responses={("p", "q"): box})
    a = np.arange(1.0, count + 1)
    assert_allclose(evaluator_of(problem).values(a[None]), [a, 10 * a])


@pytest.mark.parametrize("function", [np.sum, lambda a: a[1:], lambda a: np.array([a, a]), str])
def test_a_vectorized_box_of_the_wrong_shape(function):
    box = bp.BlackBox(lambda a: function(a), vectorized=True)
    with pytest.raises(bp.ProblemError, match=r"responses\.g: given 50 points.* shape \(50,\)"):
        bp.monte_carlo(single(box, a=bp.Normal(0, 1)), samples=50)


def test_a_vectorized_box_that_raises_loses_only_the_points_at_fault():
    def guarded(a):
        if (a < -2).any():
            raise ValueError("too low")
        return np.column_stack([a, a])

    problem = single(bp.BlackBox(guarded, vectorized=True), a=bp.Normal(0, 1))
    result = bp.monte_carlo(problem, samples=1000, sampling="descriptive")
    assert result.invalid == 23
    assert warned(result, "raised ValueError('too low') at a=-")


def test_a_vectorized_box_with_a_journal(tmp_path):
    counts = []

    def run(samples):
        def function(a):
            counts.append(len(a))
            return a, np.column_stack([a, 2 * a]).astype(np.float32)

        box = bp.BlackBox(function, vectorized=True, journal=tmp_path / "runs.sqlite", version=1)
        problem = bp.Problem(variables={"a": bp.Normal(0, 1)}, responses={("p", "q"): box})
        return bp.monte_carlo(problem, samples=samples)

    first, second = run(100), run(150)
    assert counts == [100, 50]
    assert second.responses["q[1]"].std == pytest.approx(2 * second.responses["p"].std)
    assert warned(first, "Give precision=1e-07")


class Tensor:
    """What matters of one of PyTorch's: NumPy cannot read it while it tracks gradients."""

    def __init__(self, values):
        self.values = values

    def detach(self):
        return self

    def cpu(self):
        return self.values


@pytest.mark.parametrize(
    "wrap",
    [
        lambda f: bp.BlackBox(f, vectorized=True),
        lambda f: bp.BlackBox(lambda a, b: Tensor(f(a, b)), vectorized=True),
        bp.BlackBox,
        lambda f: lambda a, b: f(float(str(a)), b),
    ],
)
def test_single_precision_is_noticed(wrap):
    problem = single(
        wrap(lambda a, b: np.float32(smooth(a, b))), a=bp.Normal(2, 0.5), b=bp.Normal(1, 0.5)
    )
    assert bp.taylor(problem, order=1).responses["g"].std == pytest.approx(41**0.5 / 2, rel=2e-3)


JAX_MODEL = """
import betapoint as bp, jax
from cases import single

def margin(R, S):
    return R - jax.numpy.sum(S, axis=-1)

gradient = jax.grad(lambda R, S: margin(R, S).sum(), argnums=(0, 1))
for options in ({}, {"gradient": gradient}):
    box = bp.BlackBox(margin, vectorized=True, **options)
    print(bp.form(single(box, R=bp.Normal(12, 1), S=bp.Normal(2, 1, size=3)), starts=1).beta)
"""


def test_a_jax_model_in_single_precision():
    betas = list(map(float, printed_apart(JAX_MODEL).split()))
    assert betas == pytest.approx([3, 3], abs=2e-3)


def test_a_finite_element_model_with_two_outputs():
    fem = pytest.importorskip("skfem")
    basis = fem.Basis(fem.MeshLine(np.linspace(0, 2, 9)), fem.ElementLineP1())
    calls = []

    def bar(EA, q):
        """Of length 2, fixed at one end, under a uniform axial load."""
        calls.append(EA)
        stiffness = fem.BilinearForm(lambda u, v, _: EA * u.grad[0] * v.grad[0]).assemble(basis)
        load = fem.LinearForm(lambda v, _: q * v).assemble(basis)
        u = fem.solve(*fem.condense(stiffness, load, D=np.array([0])))
        return u[-1], (load - stiffness @ u)[0]

    problem = bp.Problem(
        variables={"EA": bp.LogNormal(mu=5, sigma=0.3), "q": bp.LogNormal(mu=0, sigma=0.4)},
        responses={("tip", "reaction"): bp.BlackBox(bar)},
        limits={"tip": bp.Limits(upper=0.05), "reaction": bp.Limits(upper=6)},
    )
    result = bp.form(problem)
    assert len(calls) == result.evaluations
    # The tip moves by q*L**2/(2*EA) and the reaction is q*L, so both are lognormal.
    expected = [(math.log(0.025) + 5) / 0.5, math.log(3) / 0.4]
    assert [item.beta for item in result.limits.values()] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda a: (a, np.array([a, 2 * a])),
        lambda a: [a > 0, [a, 1]],
        lambda a: {"q": np.arange(2) * a, "p": int(a)},
        lambda a: (a, [a, a]) if a > -1 else math.nan,
        lambda a: (a, [math.sqrt(a), a]),
        lambda a: (np.array(a), np.array([a, a]) if a < 1 else np.array([a, 1j])),
    ],
)
def test_the_plain_loop_gives_what_workers_give(function):
    def run(**options):
        problem = bp.Problem(
            variables={"a": bp.Normal(0, 1)}, responses={("p", "q"): bp.BlackBox(function)}
        )
        return bp.monte_carlo(problem, samples=300, **options)

    with ThreadPoolExecutor(1) as executor:
        assert run() == run(executor=executor)


def test_a_buffer_that_the_function_fills_again_is_read_at_once():
    buffer = np.empty(2)

    def function(a):
        buffer[:] = a
        return buffer

    problem = bp.Problem(
        variables={"a": bp.Normal(0, 1)}, responses={"y": bp.BlackBox(function), "z": "a"}
    )
    found = bp.monte_carlo(problem, samples=3000).responses
    assert found["y[1]"] == found["z"]


def test_progress_follows_each_slow_call_after_many_fast_ones():
    calls, shown = [], []

    def function(a):
        calls.append(a)
        if len(calls) > 500:
            time.sleep(0.002)
        return a

    problem = single(bp.BlackBox(function), a=bp.Normal(0, 1))
    bp.monte_carlo(problem, samples=504, progress=lambda done, total: shown.append(done))
    assert shown[-4:] == [501, 502, 503, 504]
