"""The options that all methods share."""

import itertools
import multiprocessing
import re
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from cases import black_box, clutch, short_column, standard

import betapoint as bp
from betapoint.runner import progress
from betapoint.runner.pool import Pool
from betapoint.runner.run import Run, check_options


@pytest.mark.parametrize("sampling", ["random", "descriptive", "latin_hypercube"])
@pytest.mark.parametrize("hidden", [False, True])
def test_the_answer_does_not_depend_on_the_threads(sampling, hidden):
    problem = black_box(clutch())[0] if hidden else clutch()
    options = {"samples": 301 if hidden else 1_100_001, "sampling": sampling}
    expected = bp.monte_carlo(problem, threads=1, **options)
    assert bp.monte_carlo(problem, threads=3, **options) == expected
    with ThreadPoolExecutor(2) as executor:
        assert bp.monte_carlo(problem, executor=executor, **options) == expected


def test_processes_give_the_same_answer_and_refuse_a_lambda():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for problem in (clutch(), short_column()):
            found = bp.monte_carlo(problem, rtol=0.05, executor=executor)
            assert found == bp.monte_carlo(problem, rtol=0.05)
        with pytest.raises(bp.ProblemError, match=r"responses\.g: .* top level of a module"):
            bp.monte_carlo(standard(bp.BlackBox(lambda u1: u1), 1), executor=executor)


def test_a_function_stays_on_the_callers_thread_unless_asked_and_no_thread_is_left():
    seen, before = set(), threading.active_count()
    problem = standard(bp.BlackBox(lambda u1: seen.add(threading.get_ident()) or u1), 1)
    bp.monte_carlo(problem, samples=50)
    assert seen == {threading.get_ident()}
    bp.monte_carlo(problem, samples=50, threads=2)
    assert len(seen) > 1
    assert threading.active_count() == before


def test_the_pool_is_lazy_and_keeps_order():
    pool, items = Pool(3), itertools.count()
    assert list(itertools.islice(pool.map(str, items), 40)) == list(map(str, range(40)))
    pool.close(wait=True)
    assert next(items) < 60


@pytest.mark.parametrize(
    ("problem", "samples"), [(clutch(), 2_000_000), (black_box(clutch())[0], 50)]
)
def test_progress_rises_to_the_total(problem, samples):
    seen = []
    bp.monte_carlo(problem, samples=samples, progress=lambda *report: seen.append(report))
    assert len(seen) > 1
    assert seen == sorted(seen)
    assert seen[-1] == (samples, samples)


def test_the_bar_keeps_off_standard_output(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    bp.monte_carlo(clutch(), samples=1000, progress=True)
    printed = capsys.readouterr()
    assert not printed.out
    assert "monte_carlo" in printed.err


def test_an_interrupt_ends_endless_work():
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bp.monte_carlo(clutch(), samples=10**15, threads=2, progress=interrupt)


def test_a_spent_budget_raises_with_a_partial_result():
    problem, counted = black_box(standard("u1", 1))
    run = Run(problem, bp.monte_carlo, {"max_evaluations": 3})
    with pytest.raises(bp.ConvergenceError, match="max_evaluations = 3") as caught, run:
        for x in range(9):
            run.evaluator().values([[float(x)]])
    assert caught.value.result.status == "max_evaluations"
    assert caught.value.result.evaluations == len(counted["g"].points) == 3


def test_checking_options_evaluates_nothing():
    problem, counted = black_box(clutch())
    check_options(bp.monte_carlo, problem, {"samples": 10})
    assert not counted["y"].points


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample": 5}, 'unknown option "sample". Did you mean "samples"?'),
        ({"samples": 0}, "samples must be at least 1"),
        ({"samples": 2.5}, "samples must be a whole number"),
        ({"samples": 11, "max_evaluations": 10}, "more than max_evaluations = 10"),
        ({"sampling": "latin-hypercube"}, 'Did you mean "latin_hypercube"?'),
        ({"seed": -1}, "seed must be at least 0"),
        ({"rtol": 5}, "rtol must lie between 0 and 1"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"threads": True}, "threads must be a whole number"),
        ({"threads": 2, "executor": object()}, "not both"),
        ({"executor": 4}, "executor must be one of concurrent.futures"),
        ({"progress": "yes"}, "progress must be true or false"),
        ({"max_evaluations": 0}, "max_evaluations must be at least 1"),
        ({"at": {"P": 1}}, 'at: unknown design variable or constant "P"'),
        ({"at": {"b": "wide"}}, "at.b must be a number"),
        ({"at": [1]}, "at must be a table"),
    ],
)
def test_bad_options_are_refused_by_a_run_and_by_a_check(options, words):
    with pytest.raises(bp.ProblemError, match=re.escape(words)):
        bp.monte_carlo(short_column(), **options)
    with pytest.raises(bp.ProblemError, match=re.escape(words)):
        check_options(bp.monte_carlo, short_column(), options)
