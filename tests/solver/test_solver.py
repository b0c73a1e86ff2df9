"""External programs: the ways to talk to one, and the ways in which it fails."""

import json
import math
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from programs import (
    FORMULA,
    HANG,
    LIMITS,
    STUDY,
    VARIABLES,
    calls,
    children_end,
    lines,
    margin,
    script,
    until,
)

import betapoint as bp
from betapoint.cli import main


@pytest.mark.parametrize("workers", [1, 3])
def test_a_program_gives_the_formulas_answer_to_the_last_digit(tmp_path, workers):
    result = bp.monte_carlo(margin(tmp_path, "", workers=workers), samples=30)
    assert result.responses == bp.monte_carlo(FORMULA, samples=30).responses
    assert result.evaluations == len(calls(tmp_path)) == 30
    assert result.evaluated_as == {"g": "solver"}
    assert not list((tmp_path / "points").iterdir())


def test_workers_run_at_the_same_time(tmp_path):
    meet = 'while [ $(wc -l < "$here/calls") -lt 3 ]; do sleep 0.01; done'
    assert not bp.monte_carlo(margin(tmp_path, meet, workers=3, timeout=20), samples=3).invalid


def test_form_works_on_six_printed_digits_and_formulas_use_the_outputs(tmp_path):
    (tmp_path / "bar.awk.template").write_text(
        'BEGIN {printf "step 1 STRESS = 0\\n STRESS = %g MPa\\nPeak 7\\n", {{F}}/{{ A }}}'
    )
    solver = bp.Solver(
        command=["awk", "-f", "{input}"],
        template=tmp_path / "bar.awk.template",
        outputs=["stress", "peak"],
        patterns={"peak": r"^Peak (\S+)"},
    )
    problem = bp.Problem(
        variables={"F": bp.Normal(900, 90), "A": bp.Normal(5, 0.2), "Y": bp.Normal(36, 2)},
        responses={"g": "peak*Y - stress"},
        solver=solver,
        limits={"g": {"lower": 0}},
    )
    exact = bp.Problem(variables=problem.variables, responses={"g": "7*Y - F/A"}, limits=LIMITS)
    copy = pickle.loads(pickle.dumps(problem))
    assert list(copy.responses) == ["stress", "peak", "g"]
    assert bp.form(copy).beta == pytest.approx(bp.form(exact).beta, abs=1e-3)


def test_a_parameter_that_the_program_never_sees_costs_no_run(tmp_path):
    (tmp_path / "deck").write_text("g = {{R}}\n")
    problem = bp.Problem(
        variables={"R": bp.Normal("mean", 1)},
        design={"mean": bp.Design(1, 0, 9), "price": bp.Design(2, 1, 3)},
        solver=bp.Solver(
            command=["tee", "-a", "{here}/calls"], template="deck", outputs=["g"], here=tmp_path
        ),
        limits={"g": {"lower": 2}},
    )
    result = bp.optimize(problem, minimize="mean + price")
    assert result.design == pytest.approx({"mean": 2, "price": 1}, abs=1e-3)
    assert len(set(calls(tmp_path))) == len(calls(tmp_path)) == result.evaluations


def test_json_holds_every_input_and_listed_files_are_copied(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "answer").write_text('{"y": 3, "note": "fine"}')
    odd = "a b; $(touch x)"
    solver = bp.Solver(
        command=["sh", "-c", 'echo "$0" > word; cp mesh/answer "$1"', odd, "{output}"],
        outputs=["y"],
        files=["mesh"],
        folder="kept here",
        keep=True,
        here=tmp_path,
    )
    problem = bp.Problem(
        variables={"x": bp.Normal(0.1, 0)},
        design={"d": bp.Design(1 / 3)},
        constants={"c": 1e-300},
        solver=solver,
    )
    assert bp.monte_carlo(problem, samples=1).responses["y"].mean == 3
    (folder,) = (tmp_path / "kept here").iterdir()
    assert json.loads((folder / "input.json").read_text()) == {"x": 0.1, "d": 1 / 3, "c": 1e-300}
    assert lines(folder / "word") == [odd]


DAKOTA = """2 variables
4.0000000000000000e+00 R
2.0000000000000000e+00 S
1 functions
1 ASV_1:g
2 derivative_variables
1 DVV_1:R
2 DVV_2:S
0 analysis_components
1 eval_id
0 metadata"""
APREPRO = """{ DAKOTA_VARS = 2 }
{ R = 4.0000000000000000e+00 }
{ S = 2.0000000000000000e+00 }
{ DAKOTA_FNS = 1 }
{ ASV_1:g = 1 }
{ DAKOTA_DER_VARS = 2 }
{ DVV_1:R = 1 }
{ DVV_2:S = 2 }
{ DAKOTA_AN_COMPS = 0 }
{ DAKOTA_EVAL_ID = 1 }
{ DAKOTA_METADATA = 0 }"""


@pytest.mark.parametrize(
    ("style", "column", "expected"), [("dakota", 1, DAKOTA), ("aprepro", 4, APREPRO)]
)
def test_a_dakota_driver_runs_unchanged(tmp_path, style, column, expected):
    driver, helper = tmp_path / "driver", tmp_path / "helper"
    driver.write_text('#!/bin/sh\nhelper "$@"')
    helper.write_text(
        f"#!/bin/sh\nawk 'NR == 2 {{r = ${column}}} NR == 3 {{s = ${column}}} "
        f'END {{printf "%.15e obj_fn\\n", r - s}}\' $1 > $2\ncp "$DAKOTA_PARAMETERS_FILE" seen'
    )
    driver.chmod(0o755)
    helper.chmod(0o755)
    problem = margin(tmp_path, command=["driver"], format=style, keep=True)
    assert bp.form(problem).beta == pytest.approx(math.sqrt(2), abs=1e-6)
    (first,) = (tmp_path / "points").glob("betapoint-*-1-*/seen")
    assert [line.split() for line in lines(first)] == [s.split() for s in expected.split("\n")]


@pytest.mark.parametrize(
    ("mischief", "words"),
    [
        (HANG, "timed out after 1 s"),
        ("echo '{\"g\": 9}' > $2; echo no mesh >&2; exit 3", "status 3, after printing 'no mesh'"),
        ("kill -SEGV $$", "signal 11"),
        ("echo '#@! garbage' > $2; exit", "not JSON"),
        ("head -c 99 /dev/zero > $2; exit", "not a text file"),
        ("echo '{\"g\": Infinity}' > $2; exit", "g is 'Infinity'"),
        ("exit", "no such file"),
    ],
)
def test_a_failed_point_is_never_safe_and_its_log_is_kept(tmp_path, mischief, words):
    # R is above 5 at just one of these points, and g is above 0 there.
    options = {"samples": 6, "sampling": "descriptive"}
    timeout = 1 if mischief == HANG else None
    problem = margin(tmp_path, f'if is "$R > 5"; then {mischief}; fi', timeout=timeout)
    result = bp.monte_carlo(problem, **options)
    assert result.invalid == 1
    assert result.pf == pytest.approx(bp.monte_carlo(FORMULA, **options).pf + 1 / 6)
    (warning,) = [text for text in result.warnings if words in text]
    (log,) = (tmp_path / "points").glob("*/solver.log")
    assert str(log) in warning
    assert "'R': 5.38" in log.read_text()
    assert children_end(tmp_path) == (mischief == HANG)


def test_a_retry_starts_in_a_clean_folder(tmp_path):
    flaky = '[ -e old ] && exit 2; touch old; [ $(($(wc -l < "$here/calls") % 2)) = 0 ] || exit 1'
    result = bp.monte_carlo(margin(tmp_path, flaky, retries=1), samples=4)
    assert (result.invalid, result.evaluations, len(calls(tmp_path))) == (0, 4, 8)


@pytest.mark.parametrize("method", [bp.monte_carlo, bp.analyze, bp.form, bp.full_factorial])
def test_a_program_that_never_works_stops_the_run_early(tmp_path, method):
    with pytest.raises(bp.ConvergenceError) as caught:
        method(margin(tmp_path, "echo no licence; exit 1", workers=2))
    assert caught.value.result.status == "invalid"
    assert "no licence" in " ".join(caught.value.result.warnings)
    assert len(calls(tmp_path)) < 100
    with pytest.raises(bp.ProblemError, match='"no-such-solver" cannot be started'):
        method(margin(tmp_path, command=["no-such-solver"]))


@pytest.mark.parametrize("own_executor", [False, True])
def test_an_interrupt_ends_the_programs(tmp_path, own_executor):
    def interrupt(done, total):
        until(lambda: len(lines(tmp_path / "children")) == 2)
        raise KeyboardInterrupt

    problem = margin(tmp_path, f"case $PWD in */betapoint-*-1-*) ;; *) {HANG};; esac", workers=3)
    with ThreadPoolExecutor(2) as executor, pytest.raises(KeyboardInterrupt):
        bp.monte_carlo(problem, progress=interrupt, executor=executor if own_executor else None)
    assert children_end(tmp_path) == 2


def test_checking_a_study_starts_nothing_and_says_what_would_run(tmp_path, capsys):
    script(tmp_path)
    study = tmp_path / "study.toml"
    study.write_text(STUDY)
    assert main(["check", str(study)]) == 0
    assert "runs the program: sh" in capsys.readouterr().out
    study.write_text(STUDY.replace('"sh"', '"no-such-solver"'))
    assert main(["check", str(study)]) == 0
    assert 'no program "no-such-solver"' in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.sh", "study.toml"]
    assert main(["run", str(study)]) == 2
    study.write_text(STUDY.replace("workers", "worker"))
    assert main(["check", str(study)]) == 2
    assert 'Did you mean "workers"?' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"command": "model {input}"}, "command must be a list"),
        ({"command": ["model", "<", "{input}"]}, "no shell reads it"),
        ({"command": ["model", "{inptu}"]}, 'Did you mean "input"?'),
        ({"outputs": "g"}, "outputs must be a list"),
        ({"outputs": ["g", "g"]}, "each once"),
        ({"outputs": ["R"]}, "already used in variables"),
        ({"outputs": ["h"]}, "responses.h: this is an output of the solver"),
        ({"inputs": ["r"]}, 'solver.inputs: unknown name "r". Did you mean "R"?'),
        ({"inputs": ["h"]}, "circular"),
        ({"format": "dakota6"}, 'Did you mean "dakota"?'),
        ({"template": "missing"}, "there is no file"),
        ({"template": "plain"}, "no {{name}}"),
        ({"template": "misspelt"}, 'misspelt: unknown input "s"'),
        ({"template": "styled"}, "not a format for a number"),
        ({"patterns": {"g": "g = .*"}}, "just one pair"),
        ({"patterns": {"g": "(.*)"}, "format": "json"}, 'patterns need format = "text"'),
        ({"files": ["plain"], "output_file": "plain"}, 'would be named "plain"'),
        ({"output_file": "../shared"}, "in the point's folder"),
        ({"files": ["."], "journal": "runs"}, "Move it out"),
        ({"timeout": 0}, "timeout must be above 0"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"version": 2}, "Give journal too"),
    ],
)
def test_mistakes_are_refused_before_any_run(tmp_path, options, words):
    for name, text in {"plain": "R", "misspelt": "{{s}}", "styled": "{{R:d}}"}.items():
        Path(tmp_path, name).write_text(text)
    with pytest.raises(bp.ProblemError, match=re.escape(words)):
        solver = bp.Solver(**{"command": ["model"], "outputs": ["g"], "here": tmp_path} | options)
        bp.Problem(variables=VARIABLES, responses={"h": "2*g"}, solver=solver)


def test_analyze_spares_a_solver_by_kriging(tmp_path):
    result = bp.analyze(margin(tmp_path, ""))
    assert (result.chosen, result.status) == ("adaptive_kriging", "converged")
    assert result.pf == pytest.approx(bp.monte_carlo(FORMULA).pf, rel=0.05)
    assert result.evaluations == len(calls(tmp_path)) < 100
