"""The 3^n moment method: every combination of three levels of each variable."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Unpack

import numpy as np

from betapoint import checks
from betapoint._core.grid import Grid, Sweep, sweep
from betapoint._core.moments import Moments
from betapoint._core.program import Program
from betapoint._types import Array
from betapoint.analysis import three_point
from betapoint.analysis.from_moments import findings
from betapoint.analysis.grid_code import Code, compile_grid
from betapoint.analysis.grid_layout import INNER, layout_of
from betapoint.analysis.separation.separated import Separated
from betapoint.analysis.three_point import Rule
from betapoint.capacity import GRID_AXES
from betapoint.compiler.graph import Graph, plain_evaluator
from betapoint.errors import ConvergenceError, ProblemError
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.results import ResponseResult, Result
from betapoint.runner.restart import restartable
from betapoint.runner.run import Options, Run

_CHUNK_WORK = 2**26  # additions: a few milliseconds
_HOUR_WORK = 1e13  # additions: about the hour that `GRID_AXES` allows


@restartable
def full_factorial(
    problem: Problem, *, rule: str = "mean_centred", **options: Unpack[Options]
) -> Result:
    """Four moments of each response from a 3^n grid, and probabilities from Pearson curves.

    Each of the n variables that scatter and are used takes three weighted levels (Seo & Kwak
    2002). The "mean_centred" rule has one at the mean and matches four moments; "gauss" matches
    five. Correlated variables take their levels in independent normal space.

    Where a formula is made of sums and products of parts that share few variables, the same
    moments come from the parts' own small grids, and n may be in the thousands. `evaluations`
    counts the points that were visited.

    It assumes responses that are smooth and nearly quadratic in each variable over its scatter.
    It misleads at kinks and jumps, with several peaks, and for probabilities below about 1e-4.
    There is no error estimate, but a large gap between the two rules shows a large error.

    >>> import betapoint as bp
    >>> problem = bp.Problem(
    ...     variables={"a": bp.Normal(3, 0.3), "b": bp.Uniform(1, 2)},
    ...     responses={"area": "a*b"},
    ...     limits={"area": bp.Limits(upper=6)},
    ... )
    >>> result = bp.full_factorial(problem)
    >>> result.evaluations, round(result.responses["area"].std, 6), round(result.pf, 3)
    (9, 0.979796, 0.077)
    """
    run = Run(problem, full_factorial, options)
    factorial = Factorial(run, run.instance, checks.one_of("rule", rule, three_point.RULES))
    with run:
        return run.result(Result, **findings(run, *factorial.moments()))


class Factorial:
    """The grid of one instance. Making it refuses what cannot be done, and evaluates nothing."""

    def __init__(self, run: Run, instance: Instance, rule: str) -> None:
        self._run, self._instance, self._model = run, instance, run.problem._model
        self._layout = layout_of(self._model, instance, rule)
        self._axes = self._layout.axes
        for key, sentence in self._layout.notes.items():
            run.note(key, sentence)
        self._refuse_size()

    def _refuse_size(self) -> None:
        run, count, parts = self._run, len(self._axes), self._layout.parts
        model = self._model
        kind = "compiled" if model.explicit else "costly" if model.costly else "vectorized"
        usual = GRID_AXES[kind]
        if model.explicit and self._layout.transform:  # each point then runs the whole model
            usual = min(usual, int(math.log(_HOUR_WORK / model.work, 3)))
        points = parts.points if parts else 3**count
        if points <= (3**usual if run.budget is None else run.remaining):
            return
        which = f"{count} variables"
        if parts:
            count = parts.widest
            which = f"its parts, of which the largest that does not separate has {count} variables,"
        size = (
            f"3^{count}" if count >= 40 else f"{points:,}" if parts else f"3^{count} = {points:,}"
        )
        bound = f"the 3^{usual} that this model is allowed without max_evaluations"
        if run.budget is not None:
            bound = f"max_evaluations = {run.budget:,} allows"
        raise ProblemError(
            f"{run.name}: {which} make a grid of {size} points, more than {bound}. Use "
            "dimension_reduction, response_surface_moments, taylor or monte_carlo."
        )

    def _code(self) -> Code:
        if not self._layout.transform:
            return self._layout.code()
        return self._layout.code(int(math.log(self._run.evaluator(self._instance).capacity, 3)))

    def _chunks(self, code: Code, pairs: int) -> Iterator[range]:
        blocks = 3**code.grid.outer
        work = code.work + 4 * len(self._model.responses) + 2 * pairs
        if self._layout.transform:
            work += self._model.work + 3 * self._model.program.length
        count = math.ceil(work * blocks * code.grid.block / _CHUNK_WORK)
        # Equal shares for two or four threads.
        count = min(blocks, count if count == 1 else count + -count % 4)
        return (range(blocks * k // count, blocks * (k + 1) // count) for k in range(count))

    def moments(self, correlations: bool = True) -> tuple[list[ResponseResult], Array]:
        """Each response's moments, and the correlations between those with limits. Without
        `correlations` those are left out where they take work of their own."""
        paired = sorted({limit.response for limit in self._run.problem._limits})
        if self._layout.parts:
            rows = self._layout.parts.moments(self._run, self._stream)
            broken = [j for j, row in enumerate(rows) if math.isnan(row[0])]
            if not broken:
                return self._by_parts(self._layout.parts, rows, paired if correlations else [])
            # The whole grid can name the point, and can hold any units.
            if 3 ** len(self._axes) > min(3**18, self._run.remaining):
                raise self._run.failure(
                    f"{self._model.responses[broken[0]]} has no finite value somewhere on the "
                    "grid, or a fourth power of it has none. Use monte_carlo.",
                    "invalid",
                )
        return self._swept(paired)

    def _by_parts(
        self, parts: Separated, rows: Sequence[Sequence[float]], paired: Sequence[int]
    ) -> tuple[list[ResponseResult], Array]:
        run, instance = self._run, self._instance
        nominal: Sequence[float | None] = [None] * len(rows)
        if self._layout.centred and run.remaining and np.isfinite(instance.means).all():
            nominal = run.evaluator(instance).value(instance.means).tolist()
        found = [three_point.response_of(y, *row) for y, row in zip(nominal, rows, strict=True)]
        self.warn_of_responses(found)
        stds = [item.std or 0.0 for item in found]
        return found, parts.correlation(run, paired, stds, self._stream)

    def _stream(self, graph: Graph, rules: Sequence[Rule], root: int) -> Sequence[float]:
        """The moments of one large part."""
        code = compile_grid(graph, rules, [root], min(INNER, len(rules)))
        program = graph.program(range(len(rules)), [], [root])
        total = Moments(1)
        task = partial(_sweep_part, code.grid, program)
        for blocks, part in self._run.map(task, self._chunks(code, 0)):
            if part.broken:
                return (math.nan,) * 4
            total.merge(part.moments)
            self._run.finished(len(blocks) * code.grid.block)
        return total.summary()[0][1:]

    def _swept(self, paired: list[int]) -> tuple[list[ResponseResult], Array]:
        run, code, count = self._run, self._code(), len(self._model.responses)
        task = partial(sweep, code.grid, self._layout.transform, paired)
        chunks = self._chunks(code, math.comb(len(paired), 2))
        run.expect(3 ** len(self._axes))
        total: Sweep | None = None
        for part in run.chunks(task, chunks, self._instance):
            if part.broken:
                raise self._failure(code, *part.broken)
            if total is None:
                total = part
            else:
                total.merge(part, paired)
        assert total is not None
        summary = total.moments.summary()
        found = [
            three_point.response_of(first if self._layout.centred else None, *moments[1:])
            for first, moments in zip(total.first, summary, strict=False)
        ]
        self.warn_of_responses(found)
        for i in self._layout.mapped:
            name, marginal = self._model.variables[i], self._instance.marginals[i]
            three_point.warn_if_distorted(run, name, marginal, summary[count + i][2:5])
        correlation = np.eye(count if paired else 0)
        if total.correlation is not None:
            correlation[np.ix_(paired, paired)] = total.correlation.clip(-1, 1)
        return found, correlation

    def _failure(self, code: Code, point: int, response: int) -> ConvergenceError:
        graph, roots = self._layout.inputs()
        visits = code.levels_at(point)
        levels = np.array([rule.levels[visits[k]] for k, rule in enumerate(self._layout.rules)])
        x = np.empty(0)
        if roots:
            x = plain_evaluator(graph.program(range(len(levels)), [], roots)).value(levels)
            x = self._layout.transform.at(x)[0] if self._layout.transform else x
        return self._run.failure(three_point.without_value(self._model, response, x), "invalid")

    def warn_of_responses(self, found: Sequence[ResponseResult]) -> None:
        model = self._model
        stds = {
            name: item.std
            for name, item in zip(model.responses, found, strict=True)
            if (name in model.rough or not item.std) and model.uses([name])[self._axes].any()
        }
        three_point.warn_of_responses(self._run, stds)


def _sweep_part(grid: Grid, program: Program, blocks: range) -> tuple[range, Sweep]:
    return blocks, sweep(grid, None, [], plain_evaluator(program), blocks)
