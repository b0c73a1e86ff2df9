"""Results and samples as CSV, with numbers in full and no text that a spreadsheet would run."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TextIO, Unpack, cast

import numpy as np

from betapoint._core.evaluator import Evaluator, PythonEvaluator
from betapoint._types import Array
from betapoint.analysis.estimator import read_effort
from betapoint.analysis.monte_carlo import Sampler, monte_carlo, usual_samples
from betapoint.checks import read_seed
from betapoint.files import PathLike, writing
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.readings import several_results
from betapoint.results import Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import A, B, Options, Run, check_options

_ENCODING = "utf-8-sig"  # without the mark, Excel reads a local code page


def _inert(text: str) -> str:
    """An apostrophe before a formula's sign, wherever some spreadsheet would start a cell."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)


def _leaves(name: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(f"{name}.{key}" if name else str(key), item)
    elif value is not None:
        yield name, value


def write_csv(path: PathLike, results: Result | Sequence[Result]) -> None:
    """Write all that the results hold, one value a row: run, method, quantity, value.

    A quantity is its path in `to_dict()`, as "limits.g.lower.pf". What is missing or infinite has
    no row.

    >>> import betapoint as bp, pathlib, tempfile
    >>> problem = bp.Problem(variables={"x": bp.Normal(-3, 1)}, responses={"y": "x"})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bp.write_csv(f"{folder}/y.csv", bp.taylor(problem))
    ...     "1,taylor,responses.y.mean,-3.0" in pathlib.Path(folder, "y.csv").read_text("utf-8")
    True
    """
    import csv

    listed = several_results(results)
    with writing(path, _ENCODING) as file:
        writer = csv.writer(file)
        writer.writerow(("run", "method", "quantity", "value"))
        for number, result in enumerate(listed, 1):
            for name, value in _leaves("", result.to_dict()):
                row = (number, result.method, name, value)
                writer.writerow(_inert(item) if isinstance(item, str) else item for item in row)


def write_samples(
    path: PathLike,
    problem: Problem,
    *,
    samples: int | None = None,
    sampling: str = "random",
    rtol: float | None = None,
    seed: int | None = 0,
    **options: Unpack[Options],
) -> Result:
    """Run `monte_carlo`, writing each point's variables and responses as a row, and return it.

    The points are the very ones that `monte_carlo` takes with these options. Each is evaluated
    once, and memory does not grow with their number. A cell is empty where the model had no
    finite value.

    >>> import betapoint as bp, pathlib, tempfile
    >>> problem = bp.Problem(variables={"x": bp.Normal(0, 1)}, responses={"y": "2*x"})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = bp.write_samples(f"{folder}/y.csv", problem, samples=100)
    ...     len(pathlib.Path(folder, "y.csv").read_bytes().splitlines())
    101
    """
    own = {"samples": samples, "sampling": sampling, "rtol": rtol, "seed": seed}
    return _write_samples(problem, path, **own, **options)


@restartable
def _write_samples(problem: Problem, path: PathLike, **options: Any) -> Result:
    check_options(monte_carlo, problem, options)
    samples, sampling, rtol, seed = map(options.pop, ("samples", "sampling", "rtol", "seed"))
    run = _RecordedRun(problem, monte_carlo, cast(Options, options))
    effort = read_effort(run, samples, rtol, usual_samples(problem))
    with writing(path, _ENCODING) as run.file, run:
        run.file.write(",".join([*problem.variables, *problem.responses]) + "\r\n")
        return Sampler(run, run.instance, sampling, read_seed(seed)).result(effort)


class _RecordedRun(Run):
    """Takes its chunks in order, through an evaluator that writes down what passes."""

    file: TextIO

    def chunks(
        self,
        task: Callable[[Evaluator, A], B],
        chunks: Iterable[A],
        instance: Instance | None = None,
    ) -> Iterator[B]:
        return map(partial(task, _Recorder(self, self.evaluator(instance))), chunks)


class _Recorder(PythonEvaluator):
    def __init__(self, run: _RecordedRun, inner: Evaluator) -> None:
        super().__init__(inner.variables, inner.parameters, inner.responses, run.meter)
        self._run, self._inner = run, inner

    def stream(self, x: Array) -> Array:
        if isinstance(self._inner, PythonEvaluator):
            y = self._inner.stream(x.copy())
        else:
            invalid = self.meter.invalid  # the sampler counts them
            y, self.meter.invalid = self._inner.values(x), invalid
            self._run.finished(x.shape[1])
        block = np.vstack([x, y]).T
        cells: Any = block.astype(object)
        cells[~np.isfinite(block)] = ""
        self._run.file.writelines(",".join(map(str, row)) + "\r\n" for row in cells.tolist())
        return y
