import json
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import betapoint as bp
from betapoint.cli import main
from betapoint.model.responses import Model

COMMAND = [sys.executable, "-m", "betapoint"]
STUDY = """title = "Träger [/b]"
constants.c = 0.75
variables.x = { dist = "uniform", lower = 0, upper = 1 }
responses.g = "c - x"
limits.g = { lower = 0 }
"""
EXACT = 'method = "monte_carlo"\nsampling = "descriptive"\nsamples = 1000'
ENDLESS = 'method = "monte_carlo"\nsamples = 1e13'


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)


def study(*runs):
    text = STUDY + "".join(f"[[run]]\n{run}\n" for run in runs)
    Path("s.toml").write_text(text, encoding="utf-8")
    return "s.toml"


def runs_in(output):
    document = json.loads(output, parse_constant=pytest.fail)
    assert list(document) == ["format", "runs"]
    assert document["format"] == 1
    return document["runs"]


def test_json_is_all_that_is_printed():
    done = subprocess.run([*COMMAND, "run", study(EXACT), "--json"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert runs_in(done.stdout)[0]["pf"] == 0.25


def test_a_study_without_runs_is_analysed(capsys):
    assert main(["run", study(), "--json"]) == 0
    assert runs_in(capsys.readouterr().out)[0]["pf"] == pytest.approx(0.25, rel=0.1)


def test_analyses_stand_side_by_side(capsys):
    assert main(["run", study(EXACT, EXACT + "\nat = { c = 0.9 }")]) == 0
    rows = [line.split() for line in capsys.readouterr().out.split("Comparison")[1].splitlines()]
    assert ["pf", "0.25", "0.1"] in rows
    assert ["c", "0.75", "0.9"] in rows


def test_a_status_other_than_converged_is_exit_1(capsys):
    assert main(["run", study('method = "monte_carlo"\nsamples = 99\nrtol = 0.001'), "--json"]) == 1
    assert runs_in(capsys.readouterr().out)[0]["status"] == "max_evaluations"


@pytest.mark.parametrize(
    "partial", [None, bp.Result(method="new", status="stalled", objective=7.5)]
)
def test_a_new_method_is_found_and_its_failure_stops_nothing(capsys, monkeypatch, partial):
    from betapoint.runner.run import Run

    def new(problem, **options):
        with Run(problem, new, options):
            raise bp.ConvergenceError("it went in circles.", partial)

    monkeypatch.setattr(bp, "new", new, raising=False)
    monkeypatch.setattr(bp, "__all__", [*bp.__all__, "new"])
    path = study('method = "new"', EXACT)
    assert main(["run", path, "--json"]) == 1
    first, second = runs_in(capsys.readouterr().out)
    assert (first["status"], first["objective"]) == (
        ("stalled", 7.5) if partial else ("failed", None)
    )
    assert second["pf"] == 0.25
    assert main(["run", path]) == 1
    shown = capsys.readouterr()
    assert "it went in circles." in shown.out
    assert "run 1 (new)" in shown.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "none.toml"], "none.toml: there is no such file"),
        (["check", "."], "folder"),
        (["run", "s.toml", "--json"], "s.toml: run 2: samples must be"),
        (["examples", "cluch"], 'Did you mean "clutch"'),
    ],
)
def test_bad_input_is_exit_2_before_any_run(capsys, arguments, message):
    study(ENDLESS, 'method = "monte_carlo"\nsamples = "many"')
    assert main(arguments) == 2
    shown = capsys.readouterr()
    assert shown.out == ""
    assert message in shown.err


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [([], 2, "examples"), (["chek"], 2, 'mean "check"'), (["--version"], 0, bp.__version__)],
)
def test_usage(capsys, arguments, status, words):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == status
    assert words in "".join(capsys.readouterr())


def test_check_evaluates_nothing(capsys, monkeypatch):
    monkeypatch.setattr(Model, "evaluator", None)
    assert main(["check", study(ENDLESS)]) == 0
    assert "0.288675" in capsys.readouterr().out  # the std of x, 1/sqrt(12)


def test_examples_never_overwrite(capsys):
    assert main(["examples"]) == 0
    assert "side_impact" in capsys.readouterr().out
    Path("clutch.toml").write_text("mine")
    assert main(["examples", "clutch"]) == 2
    assert Path("clutch.toml").read_text() == "mine"


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_is_quiet(flags):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, "run", study(EXACT), *flags], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_an_ascii_terminal(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = subprocess.run([*COMMAND, "run", study(EXACT)], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_and_ctrl_c_ends_the_run(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    child = subprocess.Popen(
        [*COMMAND, "run", study(ENDLESS), "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        # A test run in the background would otherwise hand on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def read_past(words):
        seen = b""
        while words not in seen:
            assert select.select([screen], [], [], 60)[0], seen
            seen += os.read(screen, 65536)
        return seen

    with child:
        try:
            read_past(b"points")
            child.send_signal(signal.SIGINT)
            seen = read_past(b"interrupted")
            assert (child.wait(60), child.stdout.read()) == (130, b"")
        finally:
            child.kill()
            os.close(screen)
            os.close(terminal)
    assert b"Traceback" not in seen
    assert b"\x1b[?25h" in seen  # the cursor is back


def test_a_european_spreadsheet_goes_to_a_report(tmp_path):
    rows = ["Maßkette", "", "Name;Nominal;Plus;Minus", "Gehäuse;10,5;0,3;0,3", "Welle;20,0;0,4;0,4"]
    table, page = tmp_path / "maße.csv", tmp_path / "r.html"
    table.write_bytes("\r\n".join(rows).encode("cp1252"))
    assert main(["run", str(table), "--upper", "31", "--report", str(page)]) == 0
    # The sum has the mean 30.5 and the std 1/6, so the limit is three stds away.
    assert "Gehäuse" in page.read_text("utf-8") and "99.8" in page.read_text("utf-8")


def test_limits_as_they_are_typed(capsys):
    Path("t.csv").write_text("name;nominal;tol\na;0;0,3")
    assert main(["check", "t.csv", "--lower", "-1e-3", "--upper", "0,25", "--formula", "-a"]) == 0
    assert ["response", "-0.001", "0.25"] in map(str.split, capsys.readouterr().out.splitlines())
    assert main(["check", "t.csv", "--upper", "1,250"]) == 2


def test_an_error_cannot_steer_the_terminal(capsys):
    assert main(["check", study(r'method = "\u001b[2J"')]) == 2
    assert r'"\x1b[2J"' in capsys.readouterr().err
