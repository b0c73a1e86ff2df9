"""The `betapoint` command."""

from __future__ import annotations

import argparse
import io
import json
import os
import re
import shlex
import shutil
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from betapoint import __version__, examples
from betapoint.errors import BetapointError, ProblemError, located, unknown
from betapoint.report import summaries
from betapoint.report.outputs import Outputs
from betapoint.report.terminal import Terminal, harmless
from betapoint.results import Result
from betapoint.solver.call import SolverCall, resolved
from betapoint.study.file import Study, read_study
from betapoint.study.runs import PlannedRun, plan

DONE, NOT_CONVERGED, BAD_INPUT = 0, 1, 2
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE
_JSON_FORMAT = 1
_TABLE_OPTIONS = {
    "lower": "the response's lower limit",
    "upper": "the response's upper limit",
    "formula": "the response, if it is not the stack-up of the rows",
    "sheet": "the sheet to read, if several would do",
    "decimal": "the decimal mark, if the numbers leave it open",
}


class _Signalled(KeyboardInterrupt):
    pass


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
        status: int = arguments.command(arguments)
        sys.stdout.flush()
    except BetapointError as error:
        return _stop(str(error), BAD_INPUT if isinstance(error, ProblemError) else NOT_CONVERGED)
    except _Signalled as stop:
        return _stop(f"ended by {stop.args[0].name}.", 128 + stop.args[0])
    except KeyboardInterrupt:
        return _stop("interrupted.", INTERRUPTED)
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    return status


def _stop(message: str, status: int) -> int:
    print(f"betapoint: {harmless(message)}", file=sys.stderr)
    return status


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="betapoint",
        description="Reliability analysis and design under uncertainty.",
        epilog="To start: betapoint examples clutch && betapoint run clutch.toml",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"betapoint {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command, purpose in (
        ("run", _run, "make a study's runs and show their results"),
        ("check", _check, "find the mistakes in a study without evaluating its model"),
        ("examples", _examples, "list the example studies, or write one out to edit"),
    ):
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(command=command)
    for name in ("run", "check"):
        commands.choices[name].add_argument(
            "study", type=Path, metavar="STUDY.toml", help="a study file, or a table of variables"
        )
        commands.choices[name].add_argument(
            "--encoding", metavar="PAGE", help="the file's code page, as cp1251, if it is in doubt"
        )
        group = commands.choices[name].add_argument_group("for a table of variables (CSV or xlsx)")
        for option, purpose in _TABLE_OPTIONS.items():
            group.add_argument(f"--{option}", help=purpose)
    commands.choices["run"].add_argument(
        "--json", action="store_true", help="print the results as JSON, and nothing else"
    )
    commands.choices["run"].add_argument(
        "--scheduler", metavar="ADDRESS", help="do the work on the Dask cluster at this address"
    )
    for flag, file, purpose in (
        ("--report", "FILE.html", "also write a report, as one self-contained page"),
        ("--csv", "FILE.csv", "also write the results, one value a row"),
        ("--samples-csv", "FILE.csv", "also write each point of the first monte_carlo run"),
    ):
        commands.choices["run"].add_argument(flag, type=Path, metavar=file, help=purpose)
    commands.choices["examples"].add_argument(
        "name", nargs="?", metavar="NAME", help="write NAME.toml in the current folder"
    )
    if not argv:
        parser.exit(BAD_INPUT, parser.format_help())
    if not argv[0].startswith("-") and argv[0] not in commands.choices:
        parser.error(unknown("command", argv[0], commands.choices))
    return parser.parse_args(_attached(argv))


def _attached(argv: Sequence[str]) -> list[str]:
    """argparse would take the values in `--lower -1e-3` and `--formula -a+b` for options."""
    words: list[str] = []
    for word in argv:
        if words and words[-1] in ("--lower", "--upper", "--formula") and word[:2] != "--":
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _limit(flag: str, word: str) -> float:
    """It may have a decimal comma, as the table may, unless that could group thousands."""
    grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", word)
    try:
        return float(word if grouped else word.replace(",", "."))
    except ValueError:
        raise ProblemError(f"{flag} must be a number, as 1.234 or 1234, got {word!r}.") from None


def _planned(arguments: argparse.Namespace) -> tuple[Study, list[PlannedRun]]:
    options = {key: vars(arguments)[key] for key in (*_TABLE_OPTIONS, "encoding")}
    for side in ("lower", "upper"):
        if options[side] is not None:
            options[side] = _limit(f"--{side}", options[side])
    study = read_study(arguments.study, **options)
    with located(str(arguments.study)):
        return study, plan(study)


def _run(arguments: argparse.Namespace) -> int:
    outputs = Outputs(arguments.report, arguments.csv, arguments.samples_csv)
    study, runs = _planned(arguments)
    runs = outputs.prepare(arguments.study, study.files, runs)
    progress = sys.stderr.isatty()
    with _orderly_signals(), _cluster(arguments.scheduler) as client, located(str(arguments.study)):
        if client:
            runs = [_on_cluster(run, client) for run in runs]
        results = _run_to_json(runs, progress) if arguments.json else _run_to_text(runs, progress)
        outputs.write(runs, results)
    failed = [
        f"run {run.number} ({result.method}) ended as {result.status}"
        for run, result in zip(runs, results, strict=True)
        if result.status != "converged"
    ]
    return _stop(f"{'; '.join(failed)}.", NOT_CONVERGED) if failed else DONE


@contextmanager
def _orderly_signals() -> Iterator[None]:
    """Treat a queue's SIGTERM and a closed terminal as Ctrl-C, so that no solver is left over."""

    def interrupt(number: int, frame: object) -> None:
        raise _Signalled(signal.Signals(number))

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from betapoint.runner.cluster import connect
    except ImportError:
        raise ProblemError('--scheduler needs Dask: pip install "betapoint[cluster]".') from None
    with connect(address) as client:
        yield client


def _on_cluster(run: PlannedRun, client: Any) -> PlannedRun:
    if "threads" in run.options:
        raise ProblemError(f"run {run.number}: give threads or --scheduler, not both.")
    return replace(run, executor=client)


def _run_to_json(runs: Sequence[PlannedRun], progress: bool) -> list[Result]:
    results = [run.make(progress) for run in runs]
    document = {"format": _JSON_FORMAT, "runs": [result.to_dict() for result in results]}
    print(json.dumps(document, indent=2, allow_nan=False))
    return results


def _run_to_text(runs: Sequence[PlannedRun], progress: bool) -> list[Result]:
    terminal = Terminal()
    if title := runs[0].problem.title:
        terminal.heading(title)
    results = []
    for run in runs:
        terminal.heading(summaries.heading(run), "bold cyan")
        results.append(run.make(progress))
        terminal.result(results[-1])
    if comparison := summaries.comparison(list(zip(runs, results, strict=True))):
        terminal.table(comparison)
    return results


def _check(arguments: argparse.Namespace) -> int:
    study, runs = _planned(arguments)
    problem, terminal = study.problem, Terminal()
    if problem.title:
        terminal.heading(problem.title)
    for table in summaries.inputs(problem):
        terminal.table(table)
    terminal.heading("\n".join(map(summaries.heading, runs)), "")
    for call in (call for _, call in problem._model.stages if isinstance(call, SolverCall)):
        command = resolved(call.solver)
        terminal.heading(f"Running this study runs the program: {shlex.join(command)}", "")
        if not shutil.which(command[0]) and "{input}" not in command[0]:
            terminal.warning(f'This machine has no program "{command[0]}" that can be run.')
    for note in problem._notes:
        terminal.warning(note)
    terminal.heading(f"{arguments.study} is ready to run.", "green")
    return DONE


def _examples(arguments: argparse.Namespace) -> int:
    if arguments.name is not None:
        path = examples.write_out(arguments.name)
        print(f"Wrote {path}. Run it with: betapoint run {path}")
        return DONE
    titles = examples.titles()
    for name, title in titles.items():
        print(f"{name:{max(map(len, titles))}}  {title}")
    print("\nWrite one out to edit with: betapoint examples NAME")
    return DONE
