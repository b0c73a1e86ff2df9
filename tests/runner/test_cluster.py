"""A real Dask cluster of two processes, on loopback."""

import json
import os
import signal
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest
from cases import clutch, truss
from programs import (
    FORMULA,
    HANG,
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

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_compiled_chunks_give_the_answer_of_one_thread(client):
    for method, problem, options in [
        (bp.monte_carlo, clutch(), {"samples": 1_100_001, "sampling": "latin_hypercube"}),
        (bp.full_factorial, truss(), {}),
        (bp.importance_sampling, truss(), {}),
        (bp.subset_simulation, clutch(), {"samples": 4000}),
    ]:
        assert method(problem, executor=client, **options) == method(problem, threads=1, **options)


def test_a_large_function_is_pickled_once_and_its_errors_come_back(client):
    pickled = []

    class Table:
        def __reduce__(self):
            pickled.append(True)
            return np.array, (np.ones(50_000),)

    def problem(function):
        return bp.Problem(variables=VARIABLES, responses={"g": bp.BlackBox(function)})

    table, lock = Table(), threading.Lock()
    result = bp.taylor(problem(lambda R, S: table[0] * R - S), executor=client)
    assert result.responses["g"].std == pytest.approx(2**0.5)
    assert len(pickled) == 1
    with pytest.raises(KeyError, match="mesh"):
        bp.taylor(problem(lambda R: {}["mesh"]), executor=client)
    with pytest.raises(bp.ProblemError, match="cannot be sent to the cluster"):
        bp.taylor(problem(lambda R: lock.locked()), executor=client)


def test_the_command_line_takes_a_scheduler(client, tmp_path, capsys):
    script(tmp_path, 'echo $PPID >> "$here/parents"')
    (tmp_path / "study.toml").write_text(STUDY)
    command = ["run", str(tmp_path / "study.toml"), "--json", "--scheduler"]
    assert main([*command, client.scheduler.address]) == 0
    (found,) = json.loads(capsys.readouterr().out)["runs"]
    assert found["responses"] == bp.monte_carlo(FORMULA, samples=40).to_dict()["responses"]
    assert set(map(int, lines(tmp_path / "parents"))) == set(client.run(os.getpid).values())
    assert main([*command, ""]) == 2
    assert "no Dask scheduler" in capsys.readouterr().err


def test_an_interrupt_ends_the_programs_on_the_workers(client, tmp_path):
    def interrupt(done, total):
        until(lambda: lines(tmp_path / "children"))
        raise KeyboardInterrupt

    problem = margin(tmp_path, f"case ${{PWD##*/}} in *-*-2-*) {HANG};; esac")
    with pytest.raises(KeyboardInterrupt):
        bp.monte_carlo(problem, samples=2, progress=interrupt, executor=client)
    assert children_end(tmp_path) == 1


def test_the_loss_of_a_worker_changes_nothing(client, tmp_path):
    workers = list(client.run(os.getpid).values())

    def lose_one(done, total):
        if done == 5:
            os.kill(workers[0], signal.SIGKILL)

    problem = margin(tmp_path, "sleep 0.02", journal="runs.sqlite")
    result = bp.monte_carlo(problem, samples=40, executor=client, progress=lose_one)
    assert result.responses == bp.monte_carlo(FORMULA, samples=40).responses
    assert result.evaluations == len(set(calls(tmp_path))) == 40
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as base:
        assert base.execute("SELECT count(*) FROM points").fetchone() == (40,)
    client.wait_for_workers(2, timeout=60)
    assert workers[0] not in client.run(os.getpid).values()
