import html
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

import betapoint as bp
from betapoint import examples
from betapoint.cli import main

TITLE = '<script>document.title = "ran"</script> <img src=x> & $5'
# g is normal with mean 10 and std 5, so pf is 0.02275 + 0.00003.
GIVEN = {
    "title": TITLE,
    "variables": {"R": bp.Normal("m", 3), "荷重": bp.Normal(10, 4)},
    "design": {"m": bp.Design(20, 10, 40)},
    "limits": {"g": bp.Limits(0, 30)},
}
BEAM = bp.Problem(**GIVEN, responses={"g": "R - 荷重"})


@pytest.fixture
def report(tmp_path, monkeypatch):
    """The words of a page made without matplotlib."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)

    def report(results, problem=BEAM):
        bp.write_report(tmp_path / "r.html", problem, results)
        page = (tmp_path / "r.html").read_text("utf-8")
        return html.unescape(re.sub(r"(<[^>]*>|\n)+", "|", page))

    return report


def test_the_verdict(report):
    words = report(bp.full_factorial(BEAM))
    for expected in (
        "|Yield|97.7%|no interval|Failures per million|22,782|",
        "|Sigma level|2.28|",
        "|Cpk|0.67|of g|",
        "whose error is not known",
        "Cpk would be 1.00 in place of 0.67",
        "Reduce the scatter of 荷重",
        "荷重 64%, R 36%",
        "Added for this page",
        "Plots need matplotlib",
        f"betapoint {bp.__version__}",
        TITLE,
    ):
        assert expected in words


def test_the_surest_run_leads_and_a_disagreement_is_named(report):
    off = replace(bp.form(BEAM), pf=0.05)
    words = report([bp.monte_carlo(BEAM, samples=100_000, seed=4), off])
    assert "From run 1 (monte_carlo)" in words and "Seed 4." in words
    assert "By run 2 (form) it is 50,000 per million" in words


def test_no_failure_seen_is_a_bound(report):
    words = report(bp.monte_carlo(BEAM, samples=10, at={"m": 25}))
    assert f"|< {1e6 * (1 - 0.025**0.1):,.0f}|a bound" in words
    assert "|R|normal|25|3|" in words


def test_a_design_is_judged_by_its_check(report):
    result = bp.six_sigma(BEAM, minimize="m", k=2.5)
    words = report([result, bp.form(BEAM)])
    assert f"|Failures per million|{1e6 * result.check.pf:,.0f}|" in words
    assert "For the design found by run 1" in words


def test_a_model_without_a_value_is_the_first_thing_to_mend(report):
    problem = bp.Problem(**GIVEN, responses={"g": "sqrt(R - 17)"})
    words = report(bp.monte_carlo(problem, samples=1000, sampling="descriptive"), problem)
    assert "What to change first|Find why the model had no value at 159 points" in words


def test_a_trade_off_leads_with_its_table(report):
    words = report(bp.trade_off(BEAM, minimize="m", k=[1, 2], check=False))
    assert "No run gives one chance of failure.|Trade-off|" in words


def test_a_black_box_is_not_called(report):
    problem = bp.Problem(**GIVEN, responses={"g": bp.BlackBox(lambda R: 1 / 0)})
    assert "|Cpk|not known|" in report(bp.form(BEAM), problem)


def test_a_failed_run_has_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = examples.write_out("clutch")
    text = study.read_text().partition("[[run]]")[0]
    study.write_text(f'{text}[[run]]\nmethod = "form"\nmax_evaluations = 2\n')
    assert main(["run", str(study), "--report", "r.html"]) == 1
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Do not rely on this: run 1 (form) ended as max_evaluations" in page


def test_in_a_browser(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    path = tmp_path / "r.html"
    bp.write_report(path, BEAM, bp.form(BEAM))
    flags = ["--headless", "--disable-gpu", "--disable-background-networking"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # as root it does not start otherwise
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr"]
    flags += ["--dump-dom", f"--print-to-pdf={tmp_path / 'r.pdf'}"]
    done = subprocess.run(
        [browser, *flags, path.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    dom = done.stdout
    assert f"<h1>{html.escape(TITLE, quote=False)}</h1>" in dom
    assert re.findall("<h2>(.*?)</h2>", dom) == ["Verdict", "Inputs", "Plots", "Methods"]
    assert dom.count("<svg") == 3 and ">荷重</text>" in dom
    assert not re.search(r"<(script|img|link|iframe)|https?:", dom)
    ids = re.findall(r' id="(.*?)"', dom)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([\w-]+)', dom)) <= set(ids)
    assert ":CONSOLE" not in done.stderr  # where a blocked request or a bad attribute is told
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")


def test_plots_sample_the_design_that_was_found(tmp_path, monkeypatch):
    problem = bp.Problem(
        design={"t": bp.Design(9, 1, 9)},
        variables={"x": bp.Normal("t", 0.1), "z": bp.Normal(0, 0.1)},
        responses={"y": "x + z"},
        limits={"y": bp.Limits(lower=5)},
    )
    result, sampled, real = bp.rbdo(problem, minimize="t", beta=2), [], bp.plot.canvas.responses_at
    monkeypatch.setattr(
        bp.plot.canvas, "responses_at", lambda p, at, u: sampled.append(at) or real(p, at, u)
    )
    monkeypatch.setattr("betapoint.report.figures._svg", lambda *_: "")
    bp.write_report(tmp_path / "page.html", problem, result)
    assert {at.get("t") for at in sampled} == {result.design["t"]}
