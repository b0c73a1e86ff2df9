"""`scipy.linalg`: the general solve, and those for symmetric, banded and triangular matrices.

No rule takes `overwrite_a` or its kin, since what they leave in an array is not defined.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from betapoint.compiler.tracing import arrays
from betapoint.compiler.tracing.arrays import lift
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.rules import linear_algebra
from betapoint.compiler.tracing.rules.linear_algebra import Line, square, taint_of
from betapoint.compiler.tracing.rules.registry import Function, rule
from betapoint.compiler.tracing.symbols import is_nan, operation, raises

_SYMMETRIC, _DEFINITE = ("sym", "symmetric", "her", "hermitian"), ("pos", "positive definite")


def _finite(value: Any) -> np.ndarray:
    array = lift(value)
    raises(is_nan(taint_of(array.flat)), ValueError("an array is not finite"))
    return array


def _real(value: Any) -> np.ndarray:
    """Finite too, whatever `check_finite` says: without it, SciPy promises nothing of a NaN."""
    if arrays.kind_of(lift(value)) is np.complex128 or np.ndim(lift(value)) > 2:
        raise ValueError("it is given a complex array, or one with over two axes")
    return _finite(lift(value, np.float64))


def _as_numpy(
    apply: Function, a: Any, *args: Any, check_finite: bool = True, **options: Any
) -> Any:
    return apply(_finite(a) if check_finite else a, *args, **options)


rule("scipy.linalg:inv")(partial(_as_numpy, linear_algebra.inverse))
rule("scipy.linalg:det")(partial(_as_numpy, linear_algebra.determinant))
rule("scipy.linalg:norm")(partial(_as_numpy, linear_algebra.norm))


@rule("scipy.linalg:block_diag")
def _blocks(*blocks: Any) -> Any:
    given = [np.atleast_2d(lift(block)) for block in blocks]
    rows = [
        [a if i == j else np.zeros((len(a), b.shape[1])) for j, b in enumerate(given)]
        for i, a in enumerate(given)
    ]
    return arrays.settled(np.block(rows))


@rule("scipy.linalg:solve")
def _solve(
    a: Any, b: Any, lower: bool = False, *, check_finite: bool = True, assume_a: Any = None
) -> Any:
    if assume_a in _DEFINITE:
        return _by_factor(_factor(a, lower), b)
    if assume_a in _SYMMETRIC:
        half = _real(a) if lower else _real(a).T
        a = arrays.settled(np.where(np.tri(len(half), dtype=bool), half, half.T))
    elif assume_a not in (None, "gen", "general"):
        raise UntraceableError(f"it solves with assume_a={assume_a!r}", "Use numpy.linalg.solve.")
    return linear_algebra.solve(*map(_finite if check_finite else lift, (a, b)))


@rule("scipy.linalg:lu_factor")
def _lu(*args: Any, **options: Any) -> Any:
    raise UntraceableError(
        "the pivots of lu_factor depend on the inputs",
        "Use numpy.linalg.solve: compiled solves with one matrix share its factors.",
    )


def _unpacked(bands: Any, below: int, above: int) -> np.ndarray:
    """LAPACK's band storage has `a[i, j]` at `bands[above + i - j, j]`."""
    given = _finite(bands)
    if given.ndim != 2 or len(given) != below + above + 1:
        raise ValueError(f"its array of bands has the shape {given.shape}")
    size = given.shape[1]
    matrix = np.zeros((size, size), object)
    for (band, j), item in np.ndenumerate(given):
        if 0 <= band - above + j < size:
            matrix[band - above + j, j] = item
    return arrays.settled(matrix)


@rule("scipy.linalg:solve_banded")
def _banded(l_and_u: Any, ab: Any, b: Any, *, check_finite: bool = True) -> Any:
    return linear_algebra.solve(_unpacked(ab, *l_and_u), _finite(b))


@rule("scipy.linalg:solveh_banded")
def _definite_banded(ab: Any, b: Any, *, lower: bool = False, check_finite: bool = True) -> Any:
    width = len(ab) - 1
    return _by_factor(_factor(_unpacked(ab, width * lower, width * (not lower)), lower), b)


def _factor(a: Any, lower: bool) -> np.ndarray:
    """Cholesky's L, from one triangle: `L[i,j] L[j,j] = a[i,j] - sum(L[i,k] L[j,k], k < j)`."""
    matrix = square(_real(a))
    factor = np.zeros(matrix.shape, object)
    rows: list[dict[int, Any]] = []
    for i, line in enumerate(matrix if lower else matrix.T):
        given = Line(line[: i + 1]).items
        row: dict[int, Any] = {}
        rows.append(row)
        for j in range(min(given, default=i), i + 1):  # fill stays right of the first entry
            terms = [row[k] * rows[j][k] for k in row if k in rows[j]]
            rest = given.get(j, np.float64(0)) - sum(terms)
            if j == i:
                raises(rest <= 0, np.linalg.LinAlgError("Matrix is not positive definite"))
                factor[i, i] = row[i] = operation("sqrt", rest)
            elif terms or j in given:
                factor[i, j] = row[j] = rest / rows[j][j]
    return arrays.settled(factor, np.float64)


def _substituted(matrix: np.ndarray, b: np.ndarray, lower: bool, unit: bool = False) -> Any:
    """The solution with one triangle of the matrix."""
    if not lower:
        return _substituted(matrix[::-1, ::-1], b[::-1], True, unit)[::-1].copy()
    if len(b) != len(square(matrix)):
        raise ValueError(f"the shapes {matrix.shape} and {b.shape} do not fit")
    x = np.array(b, object).reshape(len(b), -1)
    for i, line in enumerate(matrix):
        pivot, before = 1 if unit else line[i], Line(line[:i]).items
        raises(pivot == 0, np.linalg.LinAlgError("Singular matrix"))
        for column in x.T:
            column[i] = (column[i] - sum(item * column[k] for k, item in before.items())) / pivot
    return arrays.settled(x.reshape(b.shape), np.float64)


def _by_factor(factor: np.ndarray, b: Any) -> Any:
    return _substituted(factor.T, _substituted(factor, _real(b), True), False)


@rule("scipy.linalg:solve_triangular")
def _triangular(
    a: Any,
    b: Any,
    trans: Any = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    *,
    check_finite: bool = True,
) -> Any:
    turned = {0: False, "N": False, 1: True, "T": True, 2: True, "C": True}[trans]
    matrix = _real(a).T if turned else _real(a)
    return _substituted(matrix, _real(b), bool(lower) != turned, bool(unit_diagonal))


@rule("scipy.linalg:cholesky")
def _cholesky(a: Any, lower: bool = False, *, check_finite: bool = True) -> Any:
    return _factor(a, lower) if lower else _factor(a, lower).T


rule(np.linalg.cholesky)(lambda a, *, upper=False: _cholesky(a, not upper))


@rule("scipy.linalg:cho_factor")
def _with_side(a: Any, lower: bool = False, *, check_finite: bool = True) -> Any:
    """SciPy leaves the other triangle undefined."""
    return _cholesky(a, lower), lower


@rule("scipy.linalg:cho_solve")
def _from_side(c_and_lower: Any, b: Any, *, check_finite: bool = True) -> Any:
    factor, lower = c_and_lower
    return _by_factor(_real(factor) if lower else _real(factor).T, b)
