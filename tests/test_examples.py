import json

import pytest

from betapoint import examples
from betapoint.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run(name, *flags):
        assert main(["examples", name]) == 0
        capsys.readouterr()
        assert main(["run", f"{name}.toml", *flags]) == 0
        shown = capsys.readouterr().out
        return json.loads(shown)["runs"] if "--json" in flags else shown

    return run


@pytest.mark.parametrize("name", examples.titles())
def test_every_example_runs(run, name, tmp_path, monkeypatch):
    monkeypatch.setattr("betapoint.report.figures._svg", lambda *_: "")  # drawn, but not rendered
    assert run(name, "--report", "report.html").count(examples.titles()[name]) == 1
    assert "<h2>Verdict</h2>" in (tmp_path / "report.html").read_text("utf-8")
    assert main(["check", f"{name}.toml"]) == 0


def test_clutch(run):
    """The 3^n value is Seo & Kwak's (2002); the others are from SQP and from quadrature."""
    grid, form, sampled = (result["limits"]["angle.lower"] for result in run("clutch", "--json"))
    assert grid["pf"] == pytest.approx(0.001580, abs=1e-6)
    assert form["beta"] == pytest.approx(2.907605, abs=1e-4)
    assert sampled["pf"] == pytest.approx(0.0012071, abs=4.4e-5)


def test_side_impact(run):
    """Koch, Yang & Gu (2004) reach 29.51 kg; the converged optimum is slightly lighter."""
    assert run("side_impact", "--json")[0]["objective"] == pytest.approx(29.4935, abs=5e-3)


def test_short_column(run):
    assert run("short_column", "--json")[0]["beta"] == pytest.approx(-3.07774, abs=1e-4)
