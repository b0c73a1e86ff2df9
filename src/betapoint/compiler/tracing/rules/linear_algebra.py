"""Products of matrices, norms and linear solves."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from typing import Any

import numpy as np

from betapoint.compiler import linear
from betapoint.compiler.tracing import arrays
from betapoint.compiler.tracing.arrays import along, lift
from betapoint.compiler.tracing.complex_numbers import conjugate, joined, parts, select
from betapoint.compiler.tracing.errors import UntraceableError
from betapoint.compiler.tracing.recorder import recorder
from betapoint.compiler.tracing.rules import reductions
from betapoint.compiler.tracing.rules.registry import Function, rule
from betapoint.compiler.tracing.rules.ufuncs import elementwise
from betapoint.compiler.tracing.symbols import (
    FLOAT64,
    Varying,
    is_nan,
    is_tame,
    node_of,
    number,
    operation,
    raises,
)


def taint_of(items: Iterable[Any]) -> Any:
    """What they give when they meet zeros: 0, unless one is NaN or infinite."""
    varying = (part for item in items if isinstance(item, Varying) for part in parts(item))
    return reduce(operator.add, [0 * part for part in varying if not is_tame(part)], 0)


class Line:
    """A row or a column: its elements that are not plainly zero."""

    def __init__(self, items: np.ndarray) -> None:
        self.items = {k: x for k, x in enumerate(items) if isinstance(x, Varying) or x != 0}

    @cached_property
    def taint(self) -> Any:
        return taint_of(self.items.values())


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.empty((len(a), b.shape[1]), object)
    columns = [Line(column) for column in b.T]
    for i, row in enumerate(map(Line, a)):
        for j, column in enumerate(columns):
            shorter = min(row.items, column.items, key=len)
            both = [k for k in shorter if k in row.items and k in column.items]
            terms = [row.items[k] * column.items[k] for k in both]
            terms += [line.taint for line in (row, column) if len(both) < len(line.items)]
            out[i, j] = reduce(operator.add, terms) if terms else 0
    return out


@rule(np.matmul, np.linalg.matmul)
def _matmul(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    left, right = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    if left.shape[-1] != right.shape[-2]:
        raise ValueError(f"the shapes {a.shape} and {b.shape} do not fit")
    stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    left, right = (np.broadcast_to(x, stack + x.shape[-2:], subok=True) for x in (left, right))
    out = np.empty((*stack, left.shape[-2], right.shape[-1]), object)
    for index in np.ndindex(stack):
        out[index] = _product(left[index], right[index])
    shape = stack + left.shape[-2:-1] * (a.ndim > 1) + right.shape[-1:] * (b.ndim > 1)
    kind = arrays.widest(arrays.kind_of(a), arrays.kind_of(b))
    return arrays.unwrapped(arrays.settled(out.reshape(shape), kind))


@rule(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if not (a.ndim and b.ndim):
        return elementwise(operator.mul, a, b)
    if b.ndim > 2:
        raise ValueError("its second array has over two axes")
    return _matmul(a, b)


rule(np.vdot)(lambda a, b: _matmul(elementwise(conjugate, lift(a).ravel()), lift(b).ravel()))
rule(np.linalg.multi_dot)(lambda factors: reduce(_dot, factors))


def _linear(function: Function, place: int = 0) -> Function:
    """For a function that is linear in one vector: its matrix is found by real calls."""

    def apply(*args: Any, **options: Any) -> Any:
        vector = lift(args[place])
        if vector.ndim != 1:
            raise ValueError("it is given an array with several axes")
        before, after = args[:place], args[place + 1 :]
        rows = [function(*before, unit, *after, **options) for unit in np.eye(len(vector))]
        return _matmul(vector, np.array(rows))

    return apply


rule(np.polyfit)(_linear(np.polyfit, 1))
rule("numpy.fft:fft")(_linear(lambda *args: np.fft.fft(*args)))
rule("numpy.fft:rfft")(_linear(lambda *args: np.fft.rfft(*args)))


@rule("scipy.integrate:simpson")
def _simpson(*args: Any, **options: Any) -> Any:
    from scipy.integrate import simpson

    return _linear(simpson)(*args, **options)


def _squared(value: Any) -> Any:
    real, imag = parts(value)
    return real * real + imag * imag


@rule(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if isinstance(x, arrays.Masked) and ord in (None, 2) and axis is None:
        return operation("sqrt", reductions.total(elementwise(_squared, x)))
    array = lift(x)
    of_matrix = np.size(axis) == 2 if axis is not None else array.ndim == 2
    if ord in (None, "fro") or (ord == 2 and not of_matrix):
        return along(
            lambda items: operation("sqrt", reduce(operator.add, map(_squared, items))),
            array,
            axis,
            keepdims,
        )
    sizes = lift(elementwise(abs, array), np.float64)
    if of_matrix:
        if axis is not None or keepdims or ord not in (1, math.inf):
            raise ValueError(f"the norm of a matrix has the order {ord}")
        return reductions.largest(reductions.total(sizes, int(ord != 1)))
    if math.isinf(ord):
        return (reductions.largest if ord > 0 else reductions.smallest)(
            sizes, axis, keepdims=keepdims
        )
    return reductions.total(elementwise(lambda v: v**ord, sizes), axis, keepdims=keepdims) ** (
        1 / ord
    )


def _null(node: int, known: dict[int, bool]) -> bool:
    """It is a sum of multiples of zero, kept only because a factor may not be finite."""
    graph = recorder().graph
    if node not in known:
        op, operands = graph.ops[node], graph.operands[node]
        if op == "mul":
            known[node] = any(graph.literals.get(n) == 0 or known.get(n, False) for n in operands)
            shallow = (n for n in operands if graph.ops[n] == "mul")
            known[node] = known[node] or any(
                graph.literals.get(m) == 0 for n in shallow for m in graph.operands[n]
            )
        else:
            known[node] = op in ("add", "sub", "neg") and all(
                _null(n, known) for n in operands[::-1]
            )
    return known[node]


def _is_connected(places: Collection[tuple[int, int]], size: int) -> bool:
    """Every unknown depends on every equation."""
    for side in (0, 1):
        linked: dict[int, list[int]] = defaultdict(list)
        for place in places:
            linked[place[side]].append(place[1 - side])
        found = [0]
        for k in found:
            found += linked.pop(k, ())
        if len(set(found)) < size:
            return False
    return all((k, k) in places for k in range(size))


def _real_solve(matrix: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, Any]:
    """The solution for the columns of `right`, and the determinant."""
    active, size = recorder(), len(matrix)
    known: dict[int, bool] = {}
    entries, taints = {}, {}
    for (i, j), item in np.ndenumerate(matrix):
        if isinstance(item, Varying) and _null(node_of(item), known):
            taints[node_of(item)] = item
        elif isinstance(item, Varying) or item != 0:
            entries[i, j] = node_of(item)
    columns = [[node_of(item) for item in column] for column in right.T]
    typical = np.zeros((size, size))
    if entries:
        typical[tuple(np.transpose(list(entries)))] = active.typical(list(entries.values()))
    try:
        solution, det = linear.solve(active.graph, entries, columns, typical)
    except linear.TooLargeError:
        raise UntraceableError(
            f"its linear system of {size} unknowns takes too many operations",
            "Use fewer unknowns, or a matrix with more zeros.",
        ) from None
    with suppress(np.linalg.LinAlgError):
        for nodes, column in zip(solution, columns, strict=True):
            usual = np.linalg.solve(typical, active.typical(column))
            active.assumed.update(zip(nodes, usual.tolist(), strict=True))
    taint = reduce(operator.add, taints.values(), 0)
    apart = not _is_connected(entries, size)  # then a NaN would not spread as it does in NumPy
    taint += taint_of(matrix.flat) if apart else 0
    out = np.empty(right.shape, object)
    for j, nodes in enumerate(solution):
        own = taint + taint_of(right[:, j]) if apart else taint
        out[:, j] = np.fromiter((number(node, FLOAT64) + own for node in nodes), object, size)
    if solution:
        singular = np.linalg.LinAlgError("Singular matrix")
        failed = is_nan(number(solution[0][0], FLOAT64)) & (number(det, FLOAT64) == 0)
        raises(failed, singular, *out.flat, as_nan=True)
    return out, number(det, FLOAT64) + taint


def _split(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    real, imag = (arrays.each(lambda z, k=k: parts(z)[k], array) for k in (0, 1))
    return np.asarray(real), np.asarray(imag)


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(A + iB)(x + iy) = c + id is the real system [[A, -B], [B, A]] [x, y] = [c, d]."""
    if np.complex128 not in (arrays.kind_of(matrix), arrays.kind_of(right)):
        return _real_solve(matrix, right)[0]
    a, b = _split(matrix)
    both = _real_solve(np.block([[a, -b], [b, a]]), np.vstack(_split(right)))[0]
    return arrays.each(joined, *np.split(both, 2))


def square(a: Any) -> np.ndarray:
    array = lift(a)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.size:
        raise ValueError("its matrix is not square")
    return lift(array, arrays.widest(arrays.kind_of(array), np.float64))


@rule(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    matrices, given = square(a), lift(b)
    right = given[:, None] if given.ndim == 1 else given
    if right.shape[-2] != matrices.shape[-1]:
        raise ValueError(f"the shapes {matrices.shape} and {given.shape} do not fit")
    stack = np.broadcast_shapes(matrices.shape[:-2], right.shape[:-2])
    matrices, right = (
        np.broadcast_to(x, stack + x.shape[-2:], subok=True) for x in (matrices, right)
    )
    out = np.empty(right.shape, object)
    for index in np.ndindex(stack):
        out[index] = _solved(matrices[index], right[index])
    return arrays.settled(out[..., 0] if given.ndim == 1 else out)


@rule(np.linalg.inv)
def inverse(a: Any) -> Any:
    return solve(a, np.eye(square(a).shape[-1]))


def _by_elimination(rows: list[list[Any]]) -> Any:
    """A determinant, with each pivot the largest of its column."""
    result: Any = np.complex128(1)
    while rows:
        first, *others = rows
        for k, row in enumerate(others):
            swap = _squared(row[0]) > _squared(first[0])
            pairs = list(zip(first, row, strict=True))
            first = [select(swap, b, a) for a, b in pairs]
            others[k] = [select(swap, a, b) for a, b in pairs]
            result = select(swap, -result, result)
        result, pivot = result * first[0], select(first[0] == 0, np.complex128(1), first[0])
        rows = [
            [b - row[0] / pivot * a for a, b in zip(first, row, strict=True)][1:] for row in others
        ]
    return result


@rule(np.linalg.det)
def determinant(a: Any) -> Any:
    matrices = square(a)
    size = matrices.shape[-1]

    def of(items: Sequence[Any]) -> Any:
        matrix = np.fromiter(items, object, size * size).reshape(size, size)
        if size <= _MOST_EXPANDED:
            return _expanded(matrix.tolist())
        if arrays.kind_of(matrices) is np.complex128:
            return _by_elimination(matrix.tolist())
        return _real_solve(matrix, np.empty((size, 0), object))[1]

    return along(of, matrices, (-2, -1), False)


_MOST_EXPANDED = 3  # up to here cofactors take fewer operations than an elimination


def _expanded(rows: list[list[Any]]) -> Any:
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    terms = [(-1) ** j * rows[0][j] * _expanded(minor) for j, minor in enumerate(minors)]
    return reduce(operator.add, terms)
