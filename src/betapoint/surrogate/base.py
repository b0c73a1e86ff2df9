"""What every kind of surrogate can do."""

from __future__ import annotations

import json
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from betapoint import checks, files
from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.compiler.graph import Expression, Graph, plain_evaluator
from betapoint.errors import ProblemError, located
from betapoint.frozen import Frozen
from betapoint.model.fitted import Fitted
from betapoint.results import Record, existing
from betapoint.surrogate import runs as tables
from betapoint.surrogate.runs import Runs

FORMAT = 1
Points = Mapping[str, ArrayLike]
S = TypeVar("S", bound="Surrogate")


@dataclass(frozen=True, kw_only=True)
class Validation(Record):
    """Errors of prediction. `relative_rmse` is `rmse` over the std of the true values, and
    `mean_percent_error` leaves out those that are 0."""

    points: int
    rmse: float
    relative_rmse: float | None
    largest_error: float
    mean_percent_error: float | None


def _size(values: Array) -> float:
    """The root mean square, in any units."""
    top = float(np.abs(values).max())
    return top * float(np.sqrt(np.mean((values / top) ** 2))) if top else 0.0


class Surrogate(Fitted):
    """A subclass works on inputs from -1 to 1 and on values with mean 0 and std 1."""

    def __init__(self, points: Points, values: ArrayLike) -> None:
        self._take(tables.read_runs(points, values))
        self._fit(None)

    @classmethod
    def _of(cls, runs: Runs, like: Self | None = None) -> Self:
        """`like` is a fit to much the same runs, to start from."""
        made = cls.__new__(cls)
        made._take(runs)
        made._fit(like)
        return made

    def _take(self, runs: Runs) -> None:
        self._runs, self.inputs = runs, runs.inputs
        self.box = Frozen(zip(runs.inputs, map(tuple, runs.box.tolist()), strict=True))
        flat = runs.y.min() == runs.y.max()
        self._centre = float(runs.y[0] if flat else runs.y.mean())
        self._unit = _size(runs.y - self._centre) or 1.0
        self._distinct = distinct = runs.merged()
        self._z = runs.scaled(distinct.x)
        self._y = (distinct.y - self._centre) / self._unit

    @abstractmethod
    def _fit(self, like: Self | None) -> None: ...

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """What the fit found, as JSON."""

    @abstractmethod
    def _restore(self, settings: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def _scaled_values(self, z: Array) -> Array: ...

    @abstractmethod
    def _scaled_node(self, graph: Graph, z: list[int]) -> int: ...

    @abstractmethod
    def _left_out(self) -> Array:
        """The scaled error at each distinct point, when the fit does not see it."""

    def _doubt(self, z: Array) -> Array:
        """Larger where a run would tell more."""
        return np.asarray(tables.squared_distances(z, self._z).min(axis=1))

    def _values(self, x: Array) -> Array:
        return self._centre + self._unit * self._scaled_values(self._runs.scaled(x))

    @cached_property
    def _expression(self) -> Expression:
        graph = Graph()
        z = []
        for name, (lower, upper) in self.box.items():
            centred = graph.apply("sub", graph.input(name), graph.literal((lower + upper) / 2))
            z.append(graph.apply("mul", centred, graph.literal(2 / (upper - lower))))
        sized = graph.apply("mul", self._scaled_node(graph, z), graph.literal(self._unit))
        return Expression(graph, graph.apply("add", sized, graph.literal(self._centre)))

    @cached_property
    def _program(self) -> Program:
        graph, root = self._expression
        return graph.program(list(graph.inputs.values()), [], [root])

    @property
    def _note(self) -> str:
        found = self.validate()
        share = "" if found.relative_rmse is None else f", {found.relative_rmse:.2%} of their std"
        return (
            f"this rests on a {self.kind.replace('_', ' ')} surrogate, whose error no interval "
            f"here includes. On its {found.points} runs, each left out in turn, the RMSE is "
            f"{found.rmse:.3g}{share}. Confirm the result on the true model."
        )

    def predict(self, points: Points) -> Any:
        """The values at these points, by input name: a float for one point, else an array."""
        x = tables.read_points(points, self.inputs)
        return self._values(x.reshape(len(x), -1)).reshape(x.shape[1:])[()]

    def _one(self, point: Mapping[str, float]) -> Array:
        x = tables.read_points(point, self.inputs)
        if x.size != len(x):
            raise ProblemError(f"give one point, got {x.size // len(x)}.")
        return x.ravel()

    def gradient(self, point: Mapping[str, float]) -> Array:
        """Exact first derivatives, in the order of `inputs`."""
        x = self._one(point)
        return np.asarray(plain_evaluator(self._program).jacobian(x, np.ones(len(x)))[0])

    def hessian(self, point: Mapping[str, float]) -> Array:
        """Exact second derivatives, in the order of `inputs`."""
        x = self._one(point)
        return np.asarray(plain_evaluator(self._program).hessians(x, np.ones(len(x)), [0])[0])

    def validate(self, points: Points | None = None, values: ArrayLike | None = None) -> Validation:
        """The errors on other runs, or without any on its own, each left out in turn."""
        if points is None and values is None:
            y, errors = self._distinct.y, self._unit * self._left_out()
        elif points is None or values is None:
            raise ProblemError("give both points and values, or neither.")
        else:
            x, y = tables.read_values(points, values, self.inputs)
            errors = y - self._values(x)
        rmse, std, known = _size(errors), _size(y - y.mean()), y != 0
        with np.errstate(over="ignore"):
            percent = 100 * np.abs(errors[known] / y[known])
        return Validation(
            points=len(y),
            rmse=rmse,
            relative_rmse=rmse / std if np.ptp(y) else None,
            largest_error=float(np.abs(errors).max()),
            mean_percent_error=existing(percent.mean()) if known.any() else None,
        )

    def suggest(self, count: int = 1, *, stationary: bool = False) -> dict[str, Array]:
        """Where to run next: the `count` points of the box that it knows least about, and with
        `stationary` those where it is level, unless a run is near (Song & Lee c. 2008)."""
        count, size = checks.whole("count", count, 0, 1000), len(self.inputs)
        random = np.random.default_rng(len(self._y))
        z = random.uniform(-1.1, 1.1, (size, 4096)).clip(-1, 1)
        z = z[:, tables.spread_out(z, self._doubt(z), self._z, count)]
        for level in self._level_points() if checks.flag("stationary", stationary) else ():
            if tables.squared_distances(level, np.c_[self._z, z]).min() > 0.02**2:
                z = np.c_[z, level]
        return dict(zip(self.inputs, self._runs.unscaled(z), strict=True))

    def _level_points(self) -> list[Array]:
        """By Newton's method from each of the runs, and so with repeats."""
        evaluator, half = plain_evaluator(self._program), np.diff(self._runs.box)[:, 0] / 2
        found = []
        for z in self._z.T[:100]:
            for _ in range(30):
                x = self._runs.unscaled(z[:, None])[:, 0]
                bends = evaluator.hessians(x, half, [0])[0] * np.outer(half, half)
                slopes = evaluator.jacobian(x, half)[0] * half
                if np.abs(slopes).max() < 1e-5 * self._unit:
                    found.append(z[:, None])
                    break
                step = np.linalg.lstsq(bends, slopes)[0]
                z = (z - step / max(1, 4 * np.abs(step).max())).clip(-1, 1)
        return found

    def refined(self, points: Points, values: ArrayLike) -> Self:
        """A new surrogate, fitted to these runs as well."""
        x, y = tables.read_values(points, values, self.inputs)
        old = self._runs
        box = tables.hull(np.c_[old.box, x])
        return self._of(Runs(self.inputs, np.c_[old.x, x], np.r_[old.y, y], box))

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes."""
        return {
            "format": FORMAT,
            "kind": self.kind,
            "box": {name: list(ends) for name, ends in self.box.items()},
            "points": dict(zip(self.inputs, self._runs.x.tolist(), strict=True)),
            "values": self._runs.y.tolist(),
            **self._settings(),
        }

    def save(self, path: files.PathLike) -> None:
        """Write it as JSON. An earlier file is replaced only once the new one is whole."""
        with files.writing(files.named("save", path)) as file:
            json.dump(self.to_dict(), file, allow_nan=False)

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read what `save` wrote. The file holds numbers and no code."""
        return read_saved(path, {cls.kind: cls})

    @classmethod
    def _from_dict(cls, saved: Mapping[str, Any]) -> Self:
        inputs = tables.names_of(saved["points"])
        x, y = tables.read_values(saved["points"], saved["values"], inputs)
        box = tables.read_points(saved["box"], inputs).reshape(len(inputs), 2)
        if (box[:, 0] >= box[:, 1]).any():
            raise ProblemError(f"box: each range must rise, got {checks.shown(box.tolist())}.")
        made = cls.__new__(cls)
        made._take(Runs(inputs, x, y, box))
        made._restore(saved)
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.inputs)}; {len(self._runs.y)} runs)"


def read_saved(path: files.PathLike, kinds: Mapping[str, type[S]]) -> S:
    """A saved surrogate of one of these kinds."""
    source = files.named("load", path)
    with located(str(source)):
        try:
            saved = json.loads(files.read_bytes(source))
            if checks.whole("format", saved["format"]) > FORMAT:
                raise ProblemError(
                    f"it has format {saved['format']}, and this betapoint reads up to {FORMAT}. "
                    "Upgrade betapoint."
                )
            return kinds[checks.one_of("kind", saved["kind"], kinds)]._from_dict(saved)
        except ProblemError:
            raise
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise ProblemError(
                f"it is damaged, or is no saved surrogate ({type(error).__name__}: {error})."
            ) from None
