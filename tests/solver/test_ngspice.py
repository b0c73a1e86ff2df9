"""The example in examples/ngspice, against the filter's transfer function."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from betapoint.cli import main


def true_yield(r1, r2):
    """H = 1/(1 + s C2 (R1 + R2) + s^2 R1 R2 C1 C2) (Sallen & Key 1955), sampled by NumPy."""
    u = np.random.default_rng(1).standard_normal((4, 40_000))
    r1, r2 = 1e3 * r1 * (1 + u[0] / 300), 1e3 * r2 * (1 + u[1] / 300)
    c1, c2 = 22e-9 * (1 + u[2] / 30), 6.8e-9 * (1 + u[3] / 30)
    s = 2j * np.pi * np.array([[1e3], [3e3]])
    passband, stopband = -20 * np.log10(abs(1 + s * c2 * (r1 + r2) + s**2 * r1 * r2 * c1 * c2))
    return np.mean((passband > -0.7) & (stopband < -16))


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice: apt-get install ngspice")
def test_the_filter_reaches_its_best_yield_and_a_second_run_needs_no_solver(
    tmp_path, capsys, monkeypatch
):
    example = Path(__file__).parents[2] / "examples" / "ngspice"
    shutil.copytree(example, tmp_path / "study", ignore=shutil.ignore_patterns("*.sqlite"))
    command = ["run", str(tmp_path / "study" / "filter.toml"), "--json"]
    assert main(command) == 0
    start, best = json.loads(capsys.readouterr().out)["runs"]
    assert 1 - start["pf"] == pytest.approx(true_yield(8, 14), abs=0.01)
    # Equal resistors give the sharpest corner, so the best design is on that line.
    most = max(true_yield(r, r) for r in np.linspace(11, 12.5, 31))
    assert true_yield(**best["design"]) == pytest.approx(most, abs=0.003)
    assert best["yield_fraction"] == pytest.approx(most, abs=0.01)

    monkeypatch.setenv("PATH", "")
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out)["runs"][1]["design"] == best["design"]
