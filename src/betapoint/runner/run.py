"""One call of a method. Every method has this form:

    @restartable
    def method(problem, *, own_option=..., **options: Unpack[Options]) -> Result:
        run = Run(problem, method, options)
        ...                 # check the method's own options; evaluate nothing
        with run:
            ...             # the work
            return run.result(Result, ...)

So `check_options` can try a method's options without running it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Generator, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from types import TracebackType
from typing import Any, TypedDict, TypeVar

import numpy as np

from betapoint import checks
from betapoint._core.evaluator import Evaluator, Meter, PythonEvaluator
from betapoint._core.records import record
from betapoint.elements import spread
from betapoint.errors import BudgetSpentError, ConvergenceError, ProblemError, unknown
from betapoint.frozen import Frozen
from betapoint.model.called import Memory
from betapoint.model.fitted import extrapolations
from betapoint.model.problem import Problem
from betapoint.model.space import Instance
from betapoint.outputs import EARLIER, OutputsLearned
from betapoint.results import NOTHING, Result
from betapoint.runner.alike import MOST_ALIKE, condensed
from betapoint.runner.pool import Pool
from betapoint.runner.progress import Bar
from betapoint.runner.watch import Watch
from betapoint.workers import HopelessError

A = TypeVar("A")
B = TypeVar("B")
R = TypeVar("R", bound=Result)


class Options(TypedDict, total=False):
    """The options of every method. docs/python.md explains them."""

    at: Mapping[str, Any] | None
    threads: int | None
    executor: Any
    progress: bool | Callable[[int, int | None], object] | None
    max_evaluations: int | None
    deadline: float | None
    cancel: Any


_SHARED = frozenset(Options.__annotations__)
_DRY = "only check the options"
AFRESH = "what the run before this one left"


class _UnknownOptionError(ProblemError, TypeError):
    pass


class _OptionsAreGood(Exception):
    pass


def _own_options(method: Callable[..., Any]) -> list[inspect.Parameter]:
    return [p for p in inspect.signature(method).parameters.values() if p.kind is p.KEYWORD_ONLY]


def check_options(method: Callable[..., Any], problem: Problem, options: Mapping[str, Any]) -> None:
    """Raise the ProblemError that this call would raise before its first evaluation."""
    own = _own_options(method)
    _refuse_unknown(method, set(options) - {p.name for p in own})
    for parameter in own:
        if parameter.default is parameter.empty and parameter.name not in options:
            raise ProblemError(f'{method.__name__} needs the option "{parameter.name}".')
    with suppress(_OptionsAreGood):
        method(problem, **options, **{_DRY: True})


def _refuse_unknown(method: Callable[..., Any], names: Iterable[str]) -> None:
    for name in sorted(set(names) - _SHARED - {_DRY, AFRESH}):
        known = [p.name for p in _own_options(method)] + sorted(_SHARED)
        raise _UnknownOptionError(f"{method.__name__} has an {unknown('option', name, known)}")


class Run:
    """Holds what the steps of one call share: a budget, a memory of costly points, warnings."""

    # What holds without options. A call that gives none, as a service's may, then costs least.
    at: Mapping[str, Any] = NOTHING
    budget: int | None = None
    _watch: Watch | None = None
    _pool: Pool | None = None
    _progress: Callable[[int, int | None], object] | None = None
    _reported: frozenset[str] = frozenset()
    _dry = False
    _done = 0
    _total: int | None = None

    def __init__(self, problem: Problem, method: Callable[..., Any], options: Options) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"{method.__name__} needs a Problem, got {checks.shown(problem)}.")
        self.problem, self.name, self.instance = problem, method.__name__, problem._start
        self.meter = Meter()
        self.memory: Memory = {}
        self._lasting: dict[Hashable, Any] = {}
        self.notes = {note: note for note in problem._notes} if problem._notes else {}
        if options:
            if not _SHARED.issuperset(options):
                _refuse_unknown(method, options)
            self._read(options)

    def _read(self, options: Options) -> None:
        self._dry = _DRY in options
        if isinstance(before := options.get(AFRESH), OutputsLearned):
            self._lasting[EARLIER] = before.earlier
            for key, sentence in before.notes.items():
                self.report(key, sentence)
        if (at := options.get("at")) is not None:
            self.instance, arrays = self.problem._at(at), self.problem._model.arrays
            self.at = spread("at", at, arrays) if arrays else at
        if (budget := options.get("max_evaluations")) is not None:
            self.limit(checks.whole("max_evaluations", budget))
        deadline, cancel = options.get("deadline"), options.get("cancel")
        if deadline is not None or cancel is not None:
            self._watch = cancel if isinstance(cancel, Watch) else Watch(deadline, cancel)
            # A run that this one starts with the same options then shares its clock.
            self.meter.watch = options["cancel"] = self._watch
        threads, executor = options.get("threads"), options.get("executor")
        if threads is not None or executor is not None:
            self._pool = _pool(self.problem, threads, executor)
        progress = options.get("progress")
        if progress is not None and not callable(progress):
            progress = Bar(self.name) if checks.flag("progress", progress) else None
        self._progress = progress

    def __enter__(self) -> Run:
        if self._dry:
            raise _OptionsAreGood
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._pool:
            self._pool.close(not isinstance(error, KeyboardInterrupt))
        if self._progress and isinstance(self._progress, Bar):
            self._progress.close()
        if error is None:
            return
        if isinstance(error, OutputsLearned):
            error.notes |= {key: self.notes[key] for key in self._reported}
            error.watch = self._watch
        if isinstance(error, BudgetSpentError):
            raise self.failure(str(error), "max_evaluations", error.result) from None
        if isinstance(error, HopelessError):
            self.meter.invalid = error.invalid
            raise self.failure(str(error), "invalid") from None

    def needs_limits(self) -> None:
        if not self.problem._limits:
            raise ProblemError(f"limits: {self.name} needs at least one.")

    @property
    def remaining(self) -> int:
        """Evaluations left in the budget; huge if there is none."""
        return self.meter.limit - self.meter.evaluations

    def limit(self, budget: int) -> None:
        """Set a budget, for a method that needs one when the user gave none."""
        self.budget = self.meter.limit = budget

    @contextmanager
    def limited(self, evaluations: int) -> Iterator[None]:
        """Allow the steps inside only this much of the budget."""
        whole = self.meter.limit
        self.meter.limit = min(whole, self.meter.evaluations + evaluations)
        try:
            yield
        finally:
            self.meter.limit = whole

    def evaluator(self, instance: Instance | None = None) -> Evaluator:
        instance, model = instance or self.instance, self.problem._model
        evaluator = model.evaluator(instance.parameters, self.meter, self.memory, self)
        if isinstance(evaluator, PythonEvaluator) and instance.marginals:
            # A variable without scatter is differenced only to learn what a new mean would do.
            evaluator.support = np.array(
                [(v.lower, v.upper) if v.scale else (-np.inf, np.inf) for v in instance.marginals],
                dtype=float,
            )
        return evaluator

    def chunks(
        self,
        task: Callable[[Evaluator, A], B],
        chunks: Iterable[A],
        instance: Instance | None = None,
    ) -> Iterator[B]:
        """`task(evaluator, chunk)` for each chunk, in order. `task` must be picklable.

        For a compiled or native model the chunks are spread over the workers, and the caller keeps
        their sum within `remaining`. For any other it is each block's calls that are spread.
        """
        model = self.problem._model
        if not (model.compiled or model.native):
            yield from map(partial(task, self.evaluator(instance)), chunks)
            return
        # A C function may be slow, so its chunks look at the clock too. They stay in this process.
        watch = self._watch if model.native else None
        job = _Job(task, model.factory((instance or self.instance).parameters), watch)
        for result, evaluations, invalid in self.map(job, chunks):
            self.meter.spend(evaluations)
            self.meter.invalid += invalid
            self.finished(evaluations)
            yield result

    def map(
        self,
        function: Callable[[A], B],
        items: Iterable[A],
        keep: Callable[[int, B], None] | None = None,
        threads: int | None = None,
    ) -> Generator[B, None, None]:
        return self._workers().map(function, items, keep, threads)

    @property
    def serial(self) -> bool:
        return self._workers().serial

    @property
    def cancelled(self) -> Callable[[], bool] | None:
        return self._watch.cancelled if self._watch else None

    def _workers(self) -> Pool:
        self._pool = self._pool or _pool(self.problem, None, None)
        return self._pool

    def lasting(self, key: Hashable, make: Callable[[], A]) -> A:
        if key not in self._lasting:
            self._lasting[key] = make()
        found: A = self._lasting[key]
        return found

    def expect(self, points: int) -> None:
        """Tell the progress bar that this many more points are coming."""
        self._total = self._done + points

    def finished(self, points: int) -> None:
        self._done += points
        if self._watch and not self.problem._model.compiled:
            self._watch()
        if self._progress:
            known = self._total is not None and self._done <= self._total
            self._progress(self._done, self._total if known else None)

    def note(self, key: str, sentence: str, update: bool = False) -> None:
        """Add a warning. One with this key stays, unless this is an `update`."""
        if update or key not in self.notes:
            self.notes[key] = sentence

    def report(self, key: str, sentence: str, update: bool = False) -> None:
        """As `note`, for what the model's calls tell, which holds for the whole run."""
        self._reported |= {key}
        self.note(key, sentence, update)

    def withdraw(self, kept: Collection[str]) -> dict[str, str]:
        """Take away the warnings, but for the model's own and those with the keys `kept`."""
        keys = [key for key in self.notes if key not in kept and key not in self._reported]
        return {key: self.notes.pop(key) for key in keys}

    @contextmanager
    def aside(self) -> Iterator[dict[str, str]]:
        """The warnings that are added inside end up in the mapping, and not in the run."""
        kept = set(self.notes)
        taken: dict[str, str] = {}
        try:
            yield taken
        finally:
            taken |= self.withdraw(kept)

    def warn(self, sentence: str) -> None:
        self.note(sentence, sentence)

    def result(self, kind: type[R], **values: Any) -> R:
        """A result, with all that the run itself knows filled in."""
        if self._watch and self._watch.status:
            values["status"] = self._watch.status
            self.notes = {
                k: text for k, text in self.notes.items() if "max_evaluations" not in text
            }
            self.warn(self._watch.sentence)
        model, warnings = self.problem._model, tuple(self.notes.values())
        if model.remarks or (model.raises and self.meter.invalid):
            causes = model.raises if self.meter.invalid else ()
            warnings = tuple(dict.fromkeys((*causes, *warnings, *model.remarks)))
        if model.fitted:
            design = values.get("design")
            instance = self.problem._at({**self.at, **design}) if design else self.instance
            warnings += tuple(extrapolations(model.fitted, instance, values.get("pf")))
        if len(warnings) > MOST_ALIKE:
            warnings = condensed(warnings, model.sizes)
        if self.at and "at" not in values:
            values["at"] = Frozen((name, float(value)) for name, value in self.at.items())
        if "evaluated_as" not in values:
            values["evaluated_as"] = model.modes
        values["method"], values["warnings"] = self.name, warnings
        values["evaluations"], values["invalid"] = self.meter.evaluations, self.meter.invalid
        return record(kind, values) if kind is Result else kind(**values)

    def failure(
        self, sentence: str, status: str, partial_values: Mapping[str, Any] | None = None
    ) -> ConvergenceError:
        """The error to raise when there is no answer. `partial_values` go into its result."""
        self.warn(sentence)
        if self._watch and self._watch.status:
            sentence = self._watch.sentence
        result = self.result(Result, status=status, **(partial_values or {}))
        return ConvergenceError(f"{self.name}: {sentence}", result)


@dataclass(frozen=True)
class _Job:
    """A task with what it needs to make its own evaluator, on any thread or machine."""

    task: Callable[[Evaluator, Any], Any]
    evaluator: Callable[[Meter], Evaluator]
    watch: Watch | None

    def __call__(self, chunk: Any) -> tuple[Any, int, int]:
        meter = Meter()
        meter.watch = self.watch
        result = self.task(self.evaluator(meter), chunk)
        return result, meter.evaluations, meter.invalid


def _refuse_unsendable(problem: Problem, executor: object) -> None:
    import pickle
    from concurrent.futures import ProcessPoolExecutor

    for stage in problem._model.stages if isinstance(executor, ProcessPoolExecutor) else ():
        try:
            pickle.dumps(stage.call)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ProblemError(
                f"responses.{stage.call.outputs[0]}: the function cannot be sent to another "
                f"process ({error}). Define it at the top level of a module, or use threads."
            ) from None


def _pool(problem: Problem, threads: int | None, executor: Any) -> Pool:
    if executor is not None:
        if threads is not None:
            raise ProblemError("give threads or executor, not both.")
        if not hasattr(executor, "submit"):
            got = checks.shown(executor)
            raise ProblemError(
                f"executor must be one of concurrent.futures or a Dask client, got {got}."
            )
        if any(stage.call.mode == "native" for stage in problem._model.stages):
            raise ProblemError("a C function cannot be sent to an executor. Use threads.")
        _refuse_unsendable(problem, executor)
    if threads is not None:
        return Pool(checks.whole("threads", threads, 1, 4096))
    # A user's function may not be safe to call from two threads.
    return Pool(None, executor, None if problem._model.compiled or problem._model.native else 1)
