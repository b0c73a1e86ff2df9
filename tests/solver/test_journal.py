"""Nothing finished is lost, and nothing stale is used."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from functools import partial

import numpy as np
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
from betapoint.solver.fingerprint import of_function


def sql(path, statement):
    with closing(sqlite3.connect(path, timeout=30)) as base, base:
        return base.execute(statement).fetchall()


def rows(folder):
    return sql(folder / "runs.sqlite", "SELECT count(*) FROM points")[0][0]


def boxed(function, folder, **options):
    box = bp.BlackBox(function, journal=folder / "runs.sqlite", **options)
    return bp.Problem(variables=VARIABLES, responses={"g": box}, limits=LIMITS)


def difference(R, S):
    return R - S


def start(folder):
    command = [sys.executable, "-m", "betapoint", "run", str(folder / "study.toml"), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_killed_study_repeats_only_the_points_in_flight(tmp_path, capsys, number):
    # Point 3 never ends, so 4 to 19 finish out of order. Then 20 holds up the other worker.
    hold = 'while [ -e "$here/hold" ]; do sleep 0.02; done; exit'
    wait = hold if number == signal.SIGKILL else HANG
    script(tmp_path, f'[ -e "$here/hold" ] && case ${{PWD##*/}} in *-*-3-*|*-*-20-*) {wait};; esac')
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "hold").touch()
    with start(tmp_path) as study:
        try:
            until(lambda: len(calls(tmp_path)) == 20)
            until(lambda: wait == hold or len(lines(tmp_path / "children")) == 2)
            study.send_signal(number)
            assert study.wait(20) == (-number if wait == hold else 128 + number)
        finally:
            study.kill()
            (tmp_path / "hold").unlink()
    assert children_end(tmp_path) == (0 if wait == hold else 2)
    assert rows(tmp_path) == 18

    assert main(["run", str(tmp_path / "study.toml"), "--json"]) == 0
    (resumed,) = json.loads(capsys.readouterr().out)["runs"]
    expected = bp.monte_carlo(FORMULA, samples=40).to_dict()
    assert all(resumed[key] == expected[key] for key in ("pf", "responses", "evaluations"))
    assert "supplied g at 18 points" in resumed["warnings"][0]
    assert (len(calls(tmp_path)), len(set(calls(tmp_path)))) == (42, 40)


def test_two_processes_share_a_journal(tmp_path):
    script(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    with start(tmp_path) as one, start(tmp_path) as other:
        found = [json.loads(study.communicate()[0])["runs"][0] for study in (one, other)]
    assert found[0]["responses"] == found[1]["responses"]
    assert rows(tmp_path) == 40


def test_a_resumed_search_takes_the_same_path_and_spends_the_same_budget(tmp_path):
    seen = []

    def curved(R, S):
        seen.append((R, S))
        return R**2 / 4 - S

    def interrupt(done, total):
        if done == 7:
            raise KeyboardInterrupt

    whole = bp.form(boxed(curved, tmp_path / "whole"))
    path = seen.copy()
    seen.clear()
    with pytest.raises(KeyboardInterrupt):
        bp.form(boxed(curved, tmp_path), progress=interrupt)
    resumed = bp.form(boxed(curved, tmp_path))
    assert seen == path
    assert (resumed.limits, resumed.evaluations) == (whole.limits, whole.evaluations)


def test_points_that_finish_while_an_error_ends_the_run_are_kept(tmp_path):
    both, count = threading.Barrier(2), iter(range(9))

    def model(R, S):
        mine = next(count)
        both.wait(20)
        if mine == 0:
            raise RuntimeError("lost the licence")
        threading.Event().wait(0.1)
        return R - S

    with pytest.raises(RuntimeError, match="licence"):
        bp.monte_carlo(boxed(model, tmp_path), samples=2, threads=2)
    assert rows(tmp_path) == 1


def test_a_failed_point_is_tried_again_on_the_next_run(tmp_path):
    (tmp_path / "broken").touch()
    problem = margin(tmp_path, '[ -e "$here/broken" ] && is "$R > 4" && exit 1', journal="runs")
    assert bp.monte_carlo(problem, samples=6, sampling="descriptive").invalid == 3
    (tmp_path / "broken").unlink()
    assert bp.monte_carlo(problem, samples=6, sampling="descriptive").invalid == 0
    assert len(calls(tmp_path)) == 9


@pytest.mark.parametrize("part", ["command", "version", "file model.sh", "file mesh", "template"])
def test_a_change_is_noticed_and_undoing_it_brings_the_old_points_back(tmp_path, part):
    def run(changed=""):
        script(tmp_path, "# new" * (changed == "file model.sh"))
        (tmp_path / "mesh").write_text("fine" if changed == "file mesh" else "rough")
        (tmp_path / "deck").write_text('"R": {{R}}\n"S": {{S}}\n' + "#" * (changed == "template"))
        problem = margin(
            tmp_path,
            command=["sh", "model.sh", "{input}", "{output}", *["-v"] * (changed == "command")],
            template="deck",
            format="json",
            files=["mesh"],
            journal="runs.sqlite",
            version=1 + (changed == "version"),
        )
        return bp.monte_carlo(problem, samples=2).warnings[0], len(calls(tmp_path))

    assert run()[1] == 2
    warning, count = run(part)
    assert count == 4 and f"by its {part}." in warning
    assert run()[1] == rows(tmp_path) == 4


def test_a_study_can_move_and_says_which_named_files_are_not_watched(tmp_path):
    command = ["sh", "{here}/model.sh", "{input}", "{output}", "{here}/calls"]
    (tmp_path / "old").mkdir()
    bp.monte_carlo(margin(tmp_path / "old", "", command=command, journal="runs"), samples=2)
    new = shutil.move(tmp_path / "old", tmp_path / "new")
    result = bp.monte_carlo(margin(new, command=command, journal="runs", workers=2), samples=2)
    assert len(calls(new)) == 2
    assert "would not notice a change in calls" in result.warnings[0]


def test_a_model_that_changes_during_a_run_stops_it(tmp_path):
    (tmp_path / "mesh").touch()
    edit = '[ $(wc -l < "$here/calls") = 3 ] && echo finer > "$here/mesh"'
    with pytest.raises(bp.ProblemError, match="mesh changed during the run"):
        bp.monte_carlo(margin(tmp_path, edit, files=["mesh"], journal="runs.sqlite"), samples=9)
    assert rows(tmp_path) == 2


SOURCE = """
import functools
E, TABLE, count, log = 200, {"steel": [7.8]}, 0, []
tally = {"calls": 0}
def helper(x): return x**2
@functools.cache
def cached(x): return x + 11
class Part:
    def __init__(self): self.size, self.calls = 5, 0
    def area(self):
        self.calls += 1
        return self.size*3
part = Part()
def f(x, k=4):
    global count
    count += 1
    log.append(x)
    tally["calls"] += 1
    return E*helper(x) + TABLE["steel"][0]*k + cached(x) + part.area()
"""


@pytest.mark.parametrize(
    "change", ["200/210", "7.8/7.9", "**2/**3", "k=4/k=5", "+ 11/+ 12", "= 5/= 6", "*3/*4", "E*/E+"]
)
def test_a_functions_fingerprint_follows_what_it_reads_and_not_what_it_writes(change):
    def defined(source):
        scope = {"__name__": "model"}
        exec(source, scope)
        return scope["f"]

    used = defined("\n# moved down\n" + SOURCE)
    used(1.0)
    assert of_function(used) == of_function(defined(SOURCE))
    assert of_function(used) != of_function(defined(SOURCE.replace(*change.split("/"))))


def test_closures_and_partials_are_told_apart_and_a_version_replaces_the_code(tmp_path):
    def scaled(factors):
        return lambda R, S: factors[0] * R - S

    functions = [scaled(np.ones(2)), scaled(np.zeros(2))]
    functions += [partial(difference, S=1), partial(difference, S=2)]
    assert len(set(map(of_function, functions))) == 4
    for function, version, expected in [(0, "a", 2), (1, "a", 2), (1, "b", 4)]:
        bp.monte_carlo(boxed(functions[function], tmp_path, version=version), samples=2)
        assert rows(tmp_path) == expected


def scribble(path, start):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * 200)


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda path: sql(path, "PRAGMA user_version = 2"), "format 2.*Upgrade"),
        (lambda path: sql(path, "PRAGMA application_id = 0"), "not a journal"),
        (lambda path: sql(path, "UPDATE points SET outputs = '[9.0]'"), "row for .* is damaged"),
        (lambda path: path.write_text("R,S\n1,2\n"), "damaged or no journal"),
        (lambda path: path.write_bytes(path.read_bytes()[:-4096]), "damaged"),
        (lambda path: scribble(path, path.stat().st_size - 4096), "damaged"),
    ],
)
def test_a_journal_that_cannot_be_trusted_is_refused_and_left_alone(tmp_path, harm, words):
    problem, path = boxed(difference, tmp_path), tmp_path / "runs.sqlite"
    bp.monte_carlo(problem, samples=3)
    harm(path)
    before = path.read_bytes()
    with pytest.raises(bp.ProblemError, match=rf"runs\.sqlite: .*{words}"):
        bp.monte_carlo(problem, samples=6)
    assert path.read_bytes() == before


def test_a_full_disk_stops_the_run_and_loses_no_recorded_point(tmp_path, monkeypatch):
    def cramped(*arguments, connect=sqlite3.connect, **options):
        base = connect(*arguments, **options)
        base.execute("PRAGMA max_page_count = 4")
        return base

    problem = boxed(difference, tmp_path)
    with monkeypatch.context() as patch, pytest.raises(bp.ProblemError, match="full.*has room"):
        patch.setattr(sqlite3, "connect", cramped)
        bp.monte_carlo(problem, samples=60)
    kept = rows(tmp_path)
    result = bp.monte_carlo(problem, samples=60)
    assert f"supplied g at {kept} points" in result.warnings[0]
    assert result.responses == bp.monte_carlo(FORMULA, samples=60).responses
