"""NumPy as it is used is compiled, and keeps its values."""

import math

import numpy as np
import pytest
import scipy.linalg
from cases.faithful import assert_faithful, points
from scipy import integrate, interpolate, special, stats

import betapoint as bp

CASES = []
MATRIX = np.array([[4.0, 1, 0, 0], [1, 5, 2, 0], [0, 2, 6, 1], [0, 0, 1, 7]])


def case(function):
    CASES.append(function)
    return function


OF_ONE = """sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh
tanh arcsinh arccosh arctanh abs fabs sign floor ceil trunc rint round square reciprocal negative
degrees deg2rad isnan isfinite logical_not sinc real imag conj angle nan_to_num"""
OF_TWO = """add subtract multiply divide floor_divide mod fmod power float_power minimum maximum
fmin fmax hypot arctan2 copysign heaviside logaddexp less greater_equal equal logical_and
logical_xor isclose"""
REDUCTIONS = """sum prod mean std var min max ptp argmin argmax median any all count_nonzero cumsum
cumprod sort nansum average diff"""


@pytest.mark.parametrize(
    "function",
    [getattr(np, name) for name in OF_ONE.split()]
    + [special.erf, special.erfc, special.gamma, special.gammaln, special.ndtr, special.ndtri]
    + [special.expit, stats.norm.cdf, stats.norm(1, 2).sf, stats.norm.pdf, stats.norm.isf],
    ids=lambda function: function.__name__,
)
def test_elementwise_on_numbers_and_arrays(function):
    assert_faithful(lambda a, x: np.r_[function(a), function(x), min(2.0, function(a))])


@pytest.mark.parametrize("name", OF_TWO.split())
def test_elementwise_of_two(name):
    function = getattr(np, name)
    assert_faithful(lambda a, b, x: np.r_[function(a, b), function(x, b), function([1, 2], a)])


@pytest.mark.parametrize(
    "name", ["sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
)
def test_complex_functions(name):
    def function(a, b):
        z = getattr(np, name)(a + 1j * (b + 0.1))
        return [z.real, z.imag]

    assert_faithful(function, rtol=1e-9)


@pytest.mark.parametrize("name", REDUCTIONS.split())
def test_reductions(name):
    function = getattr(np, name)
    assert_faithful(lambda x: function(x))
    assert_faithful(lambda x: np.ravel(function(np.outer(x[:3], x.round()), axis=1)))
    assert_faithful(lambda x: function(np.sqrt(x + 1)))


CASES += [
    lambda a, x: np.concatenate([x[1:], [a, 1], np.zeros(2), x[::-2]]),
    lambda a, x: np.stack([x, a * x, np.ones(4)], axis=1).T[1:, [0, 3]].ravel(),
    lambda a, x: np.vstack([x, np.hstack([a, x[:3]])]).sum(axis=0, keepdims=True)[0],
    lambda a, x: np.block([[np.diag(x), np.eye(4)]]).diagonal() + np.roll(np.tile(x, 2), 1)[:4],
    lambda a, x: np.append(np.insert(np.delete(x, 1), 0, a), np.pad(x, 1)) + np.c_[x, x].trace(),
    lambda a, b: np.array([[a, 0], [1, b]], dtype=float).reshape(-1) * np.full(4, a),
    lambda a, x: np.zeros_like(x) + np.ones_like(a) + np.full_like(x, a) + x.shape[0] + len(x),
    lambda a, b: np.linspace(a, b, 5) + np.linspace(0, a, 5, endpoint=False),
    lambda a, x: np.where(x > a, np.sqrt(x), 0) + np.clip(x, -1, a) + x.clip(min=0),
    lambda x: np.select([x < -1, x < 1], [0, x], default=1.0),
    lambda a, x: np.interp(np.r_[a, x], [-2, 0, 0.5, 3], [1, -1, 4, 2]),
    lambda a, b, x: np.interp(a, np.cumsum(1 + x * x), x, left=b, right=2),
    lambda a, x: np.polyval(x, a) + np.polyval([1, 2, 3], x) + np.poly1d([1, 0, 2])(a),
    lambda a: np.polynomial.Polynomial([1, 2, 3], domain=[0, 5])(a),
    lambda a, x: (
        np.trapezoid(x, dx=a) + np.trapezoid(x**2, x) + integrate.trapezoid(x, [0, 1, 3, 4])
    ),
    lambda x: integrate.cumulative_trapezoid(x, dx=0.5, initial=0) + np.gradient(x, 0.5),
    lambda x: x @ MATRIX @ x + (MATRIX @ x).dot(x) + np.einsum("i,ij,j", x, MATRIX, x),
    lambda x: (np.eye(4) @ np.sqrt(x))[0],
    lambda x: np.cross(x[:3], x[1:]) + np.convolve(x, [1, 2], "valid") + np.kron(x, x)[:3],
    lambda x: [np.linalg.norm(x, order) for order in (None, 1, 3, np.inf)],
    lambda x: np.r_[np.linalg.norm(np.outer(x, x), axis=1), np.linalg.norm(np.outer(x, x), 1)],
    lambda x: np.argsort(np.sqrt(x + 1), stable=True) + np.nanmax(np.r_[0, np.log(x)]),
    lambda x: np.r_[abs(np.fft.rfft(x)), np.polyfit(range(4), x, 1), integrate.simpson(x, dx=2)],
    lambda a, x: scipy.linalg.block_diag(x, [[a]], np.eye(2)).ravel() + np.logspace(0, a / 9, 3)[1],
    lambda x: np.percentile(x, [10, 50]) + np.allclose(x, 0.5, atol=1),
    lambda x: (x > 0).sum() + ((x > 0) + (x > 1)).mean() + (~(x > 0) & (x > -1)).astype(float),
    lambda x: x[x > 0].sum() + len(x[x < 0]) + np.max(x[x > -1] ** 2) + np.mean(x[x > -1]),
    lambda x: (
        x[np.argmax(x**2)]
        + x[np.argsort(-x, stable=True)]
        + x.astype(int)
        + x[: np.argmin(x)].sum()
    ),
    lambda a: np.array([1.0, 5, 2, 8])[np.searchsorted([-1, 0, 1], a)] + np.digitize(a, [0, 1]),
    lambda a: MATRIX[min(3, abs(int(a)))] + MATRIX[1, int(a > 0)],
    lambda x: np.maximum.accumulate(x) + np.add.reduce(x) + np.subtract.outer(x, x)[1],
    lambda a, x: np.vectorize(lambda p, q: p if p > q else 2 * q)(x, a),
    lambda a, x: abs(1 / (a - np.arange(1, 5) ** 2 * x + 0.1j)) + np.angle(x + 1j, deg=True),
    lambda a, b: 0 * a - 1 if np.any(b > 4.5) else a - b,
]


@case
def fills(a, b, x):
    K, f = np.zeros((3, 3)), np.empty(3)
    f[:] = a, b, 1
    for k in range(2):
        at = [k, k + 1]
        K[np.ix_(at, at)] += x[k] * np.array([[1, -1], [-1, 1]])
    identity = np.eye(3)
    identity[0, 1:] = x[2:]
    np.fill_diagonal(identity, b)
    return (K + identity) @ f


@case
def views_share_memory(a, b):
    grid = np.ones((3, 4), order="F")
    row, corner = grid[1], grid[::-1, ::2].T
    row *= a
    if b > 0:
        corner[0, 1] = b
    return np.r_[row, grid.sum(axis=1)]


@case
def in_place(a, x):
    other = x
    x += a
    x[1:] /= 2
    np.multiply(x, x, out=other)
    np.add.at(x, [0, 0, 2], a)
    np.sqrt(x, out=x, where=x > 1)
    x.sort()
    return other


@case
def masks(a, x):
    y = np.zeros(4)
    x[x < -1] = a
    high = x > 1
    y[high] = 2 * np.log(x[high])
    y[~high] += 1
    return y


@case
def written_for_arrays_of_points(a):
    a = np.asarray(a, dtype=float)
    y = np.zeros_like(a)
    y[a > 0] = np.sqrt(a[a > 0])
    return np.atleast_1d(y)[0] + float(a)


@case
def whole_numbers_truncate(a):
    counts = np.array([0, 0])
    counts[0] = 3 * a
    return counts[0] / 2 + np.array([1.0, 2.0])[counts[1:]].sum()


@case
def history(a, b):
    u = np.zeros(30)
    for k in range(1, 30):
        if u[k - 1] > 4:
            break
        u[k] = u[k - 1] + (a if k % 2 else b)
    return np.abs(u).max()


@case
def arrays_chosen_by_a_branch(a, x):
    for _ in range(3):
        if np.linalg.norm(x) > 2:
            x = x / 2
        x += a
    return x


@case
def stores_by_a_varying_index(x):
    y = np.zeros(4)
    y[np.argmax(x)] = 1
    y[np.argsort(x, kind="stable")] += np.arange(4)
    return y


@case
def complex_arrays(a, b):
    Z = np.zeros((2, 2), dtype=complex)
    Z[0, 0], Z[1, 1] = 3 + 1j * a, 2j + b
    Z[0, 1] = Z[1, 0] = -1
    current = np.linalg.solve(Z, np.array([1, 0]))
    return np.r_[current.real, np.abs(Z.conj().T @ current), np.linalg.det(Z).imag]


@pytest.mark.parametrize(
    "function", CASES, ids=lambda f: f"{f.__name__}-{f.__code__.co_firstlineno}"
)
def test_it_is_compiled_and_keeps_its_values(function):
    assert_faithful(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.linalg.solve(MATRIX + np.diag(x), x),
        lambda x: np.linalg.solve(MATRIX, np.c_[x, x**2]).ravel(),
        lambda a: np.linalg.solve([[a + 4, 1], [1, 1]], [1, 2]),
        lambda a, x: np.linalg.inv(np.outer(x, x[::-1]) + MATRIX * (5 + a)).ravel(),
        lambda x: scipy.linalg.solve(MATRIX * np.exp(x / 9), x),
        lambda x: np.linalg.solve(np.stack([MATRIX + v for v in x]), np.ones(4)).ravel(),
        lambda x: [np.linalg.det((MATRIX + np.diag(x))[:n, :n]) for n in (1, 2, 3, 4)],
        lambda x: abs(np.linalg.det(MATRIX + 1j * np.diag(x))),
        lambda a, b: max(0.0, np.linalg.solve([[a, 1], [0, 1]], [b, 2])[1]),
        lambda a, x: np.linalg.solve(np.sqrt(a + 3) * np.eye(4), x),
        # The division's guard lies before the solve.
        lambda a, x: math.atan(1 / a) + np.linalg.solve(MATRIX * math.atan(1 / a), x),
    ],
)
def test_linear_algebra(function):
    """Some points make the nominal pivots 0, and some make the matrix singular."""
    x = np.c_[points(7)[:, :300], np.full(7, -4.0), np.zeros(7)]
    assert_faithful(function, x=x, rtol=1e-8)


def lopsided(x):
    """Its two triangles differ. Each makes a matrix that is definite at only some points."""
    return np.diag(x + 2.5) + np.diag(x[:3] / 2, 1) + np.diag([0.3, -0.2], -2) + np.eye(4, k=3) / 5


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize(
    "solver",
    [
        lambda a, b, lower: scipy.linalg.solve(a, b, lower, assume_a="sym"),
        lambda a, b, lower: scipy.linalg.solve(a, b, lower=lower, assume_a="pos"),
        lambda a, b, lower: scipy.linalg.cho_solve(scipy.linalg.cho_factor(a, lower), b),
        lambda a, b, lower: scipy.linalg.cho_solve((np.eye(4) + 0.1, lower), np.c_[b, a]),
        lambda a, b, lower: scipy.linalg.cholesky(a, lower=lower) @ b,
        lambda a, b, lower: np.linalg.cholesky(a, upper=not lower),
        lambda a, b, lower: scipy.linalg.solve_triangular(a, b, lower=lower),
        lambda a, b, lower: scipy.linalg.solve_triangular(a, [1, 2, 3, 4], "T", lower, True),
        lambda a, b, lower: scipy.linalg.solve_banded((1, 2) if lower else (3, 0), a + 1, b),
        lambda a, b, lower: scipy.linalg.solveh_banded(
            np.array([np.diag(a), b / 3, a[0] / 9][:: 1 if lower else -1]), b, lower=lower
        ),
    ],
)
def test_solvers_for_special_matrices_read_the_same_entries_and_fail_alike(solver, lower):
    x = np.c_[points(7)[:, :300], np.full(7, -2.5)]
    assert_faithful(lambda a, x: solver(lopsided(x), x * a, lower).ravel(), x=x, rtol=1e-8)


def test_lu_factor_is_called_and_names_the_way_out():
    def model(x):
        return scipy.linalg.lu_solve(scipy.linalg.lu_factor(lopsided(x)), x)[0]

    assert "Use numpy.linalg.solve" in str(assert_faithful(model, "scalar"))


SPLINE = interpolate.CubicSpline([-3, -1, 0, 2], [1, 0, 2, 1])
TABLE = interpolate.interp1d([-1, 0, 2], [1, 0, 2])


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: special.j0(a) * b,
        lambda a, b: 0 * a - 1 if np.any(b > 4.5) else special.j0(a) - b,
        lambda a, b: -1.0 if isinstance(b, float) and b > 4.5 else special.iv(1, special.j1(a)),
        lambda a, b: special.y0(math.sqrt(a)) if a > 0 else b,
        lambda a, x: stats.t.cdf(x, df=3, loc=a) + stats.gamma(2).sf(a) + bp.Gumbel(0, 1).cdf(a),
        lambda a, b: float(SPLINE(a)) + (max(0, TABLE(b)) if a > 0 else 0),
    ],
)
def test_what_works_element_by_element_is_called_on_arrays(function):
    assert "is not compiled, but called on arrays" in repr(assert_faithful(function, "vectorized"))
