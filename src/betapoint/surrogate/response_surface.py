"""A quadratic whose terms are chosen by their significance."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np

from betapoint._types import Array
from betapoint.compiler.graph import Graph
from betapoint.errors import ProblemError
from betapoint.model.functions import EPSILON
from betapoint.surrogate.base import Surrogate
from betapoint.surrogate.runs import numbers

_ENTER, _LEAVE = 0.05, 0.10  # p-values
_MOST_INPUTS = 60
_ROUNDING = 1e-24  # a mean square, of values whose own is 1


class ResponseSurface(Surrogate):
    """A stepwise quadratic, fitted by least squares (Koch, Yang & Gu 2004).

    `points` holds each input's values by name, and `values` the response's. A term enters at the
    5% level of an F test and leaves at 10%; `terms` lists those that stayed. It smooths noise and
    needs few runs, but misleads where the response is not nearly quadratic. The terms are chosen
    on all the runs, so with few of them `validate()` flatters it.

    >>> a, b = [0, 1, 2, 0, 1, 2, 0, 1, 2], [0, 0, 0, 1, 1, 1, 2, 2, 2]
    >>> ResponseSurface({"a": a, "b": b}, [x * x + 3 * y for x, y in zip(a, b)]).terms
    (('a',), ('b',), ('a', 'a'))
    """

    kind = "response_surface"

    @property
    def terms(self) -> tuple[tuple[str, ...], ...]:
        """The factors of each term beside the constant, as distances from the middle of `box`."""
        return tuple(tuple(self.inputs[i] for i in term) for term in self._terms[1:])

    def _fit(self, like: Self | None) -> None:
        size = len(self.inputs)
        if size > _MOST_INPUTS:
            raise ProblemError(
                f"a response surface takes at most {_MOST_INPUTS} inputs, got {size}. Leave out "
                "those that matter least."
            )
        terms = [t for k in range(3) for t in combinations_with_replacement(range(size), k)]
        columns = _columns(terms, self._z)
        kept = _stepwise(columns, self._y, size)
        self._terms = [terms[k] for k in kept]
        self._coefficients = np.linalg.lstsq(columns[:, kept], self._y)[0]

    def _settings(self) -> dict[str, Any]:
        return {"terms": list(map(list, self.terms)), "coefficients": self._coefficients.tolist()}

    def _restore(self, settings: Mapping[str, Any]) -> None:
        self._terms = [(), *(tuple(map(self.inputs.index, term)) for term in settings["terms"])]
        given = numbers("coefficients", settings["coefficients"])
        self._coefficients = given.reshape(len(self._terms))

    def _scaled_values(self, z: Array) -> Array:
        return np.asarray(_columns(self._terms, z) @ self._coefficients)

    def _left_out(self) -> Array:
        leverages = (np.linalg.qr(_columns(self._terms, self._z))[0] ** 2).sum(axis=1)
        errors = (self._y - self._scaled_values(self._z)) / np.maximum(1 - leverages, 1e-9)
        # A run that alone sets a term cannot be predicted from the others at all.
        return np.where(leverages < 1 - 1e-9, errors, self._y)

    @property
    def _precision(self) -> float:
        return EPSILON

    def _scaled_node(self, graph: Graph, z: list[int]) -> int:
        total = graph.literal(0.0)
        for term, coefficient in zip(self._terms, self._coefficients, strict=True):
            node = graph.literal(coefficient)
            for i in term:
                node = graph.apply("mul", node, z[i])
            total = graph.apply("add", total, node)
        return total


def _columns(terms: list[tuple[int, ...]], z: Array) -> Array:
    return np.column_stack([z[list(term)].prod(axis=0) for term in terms])


def _stepwise(columns: Array, y: Array, size: int) -> list[int]:
    """The columns to keep (Efroymson 1960). It starts from all, or from the linear ones, where the
    runs allow: terms that matter together may each look like noise alone."""
    from scipy.special import fdtrc

    count, most = columns.shape
    first = next(
        k
        for k in (most, size + 1, 1)
        if k == 1 or (k <= count and np.linalg.matrix_rank(columns[:, :k], rtol=1e-8) == k)
    )
    kept = list(range(first))
    for _ in range(4 * most):
        basis, triangle = np.linalg.qr(columns[:, kept])
        residuals = y - basis @ (basis.T @ y)
        unexplained, free = residuals @ residuals, count - len(kept)
        inverse = np.linalg.inv(triangle)
        losses = ((inverse @ (basis.T @ y)) ** 2 / (inverse**2).sum(axis=1))[1:]
        noise = max(unexplained / max(free, 1), _ROUNDING)
        if len(losses) and fdtrc(1, max(free, 1), losses.min() / noise) > _LEAVE:
            del kept[1 + int(losses.argmin())]
            continue
        rest = columns - basis @ (basis.T @ columns)
        lengths = (rest**2).sum(axis=0)
        gains = (residuals @ rest) ** 2 / np.where(lengths > 1e-12 * count, lengths, np.inf)
        noise = max((unexplained - gains.max()) / max(free - 1, 1), _ROUNDING)
        if free < 2 or fdtrc(1, free - 1, gains.max() / noise) > _ENTER:
            break
        kept.append(int(gains.argmax()))
    return sorted(kept)
