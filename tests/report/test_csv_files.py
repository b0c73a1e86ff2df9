import csv

import numpy as np
import pytest

import betapoint as bp
from betapoint.cli import main

STUDY = """
variables.x = { dist = "normal", mean = -3, std = 1 }
responses.y = "x"
[[run]]
method = "monte_carlo"
samples = 300
"""


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def problem(response):
    return bp.Problem(
        variables={"a": bp.Normal(2, 1), "größe": bp.LogNormal(1, 0.3)},
        correlation={("a", "größe"): 0.4},
        responses={"y": response},
        limits={"y": {"lower": -0.3}},
    )


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 5000},
        {"samples": 1000, "sampling": "latin_hypercube"},
        {"samples": 512, "sampling": "sobol"},
        {"rtol": 0.04},
    ],
)
def test_samples_are_those_of_monte_carlo(tmp_path, options):
    model = problem("sqrt(a) - größe")
    result = bp.write_samples(tmp_path / "s.csv", model, seed=5, **options)
    plain = bp.monte_carlo(model, seed=5, **options)
    header, *body = rows(tmp_path / "s.csv")
    a, b, y = np.array([[float(cell or "nan") for cell in row] for row in body]).T
    assert header == ["a", "größe", "y"]
    assert len(y) == plain.evaluations == result.evaluations
    assert np.mean(~(y > -0.3)) == plain.pf == result.pf
    assert np.isnan(y).sum() == plain.invalid == result.invalid > 0
    assert np.nanmean(y) == pytest.approx(plain.responses["y"].mean, rel=1e-12)
    assert y[a > 0] == pytest.approx(np.sqrt(a[a > 0]) - b[a > 0])


def test_a_black_box_is_called_once_a_point(tmp_path):
    calls = []
    model = problem(bp.BlackBox(lambda a: calls.append(a) or a))
    calls.clear()
    with pytest.raises(bp.ProblemError, match="cannot be written"):
        bp.write_samples(tmp_path, model)
    assert bp.write_samples(tmp_path / "s.csv", model, samples=300).evaluations == 300
    assert [float(row[0]) for row in rows(tmp_path / "s.csv")[1:]] == calls


def test_text_is_no_formula_and_numbers_are_intact(tmp_path):
    texts = ("=1+1", "+1", "-a", "@a", " =1", "a;=1", "a - b")
    bp.write_csv(tmp_path / "r.csv", bp.Result(method="m", beta=-1 / 3, warnings=texts))
    values = {row[2]: row[3] for row in rows(tmp_path / "r.csv")}
    assert float(values["beta"]) == -1 / 3
    written = [values[f"warnings.{k}"] for k in range(len(texts))]
    assert written == ["'=1+1", "'+1", "'-a", "'@a", "' =1", "a;'=1", "a - b"]


def test_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY)
    assert main(["run", "s.toml", "--csv", "r.csv", "--samples-csv", "s.csv"]) == 0
    assert "Run 1: monte_carlo" in capsys.readouterr().out
    mean = next(float(row[3]) for row in rows("r.csv") if row[2] == "responses.y.mean")
    assert np.mean([float(row[1]) for row in rows("s.csv")[1:]]) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--report", "no/r.html"], "--report: no/r.html cannot be written"),
        (["--csv", "s.toml"], "also the file of the study"),
        (["--csv", "r", "--report", "r"], "also the file of --report"),
        (["--samples-csv", "s.csv"], "needs a [[run]]"),
    ],
)
def test_refused_before_any_run(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY.partition("[[run]]")[0])
    assert main(["run", "s.toml", *flags]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


READER = """
variable_table = "dims.csv"
variables.m = { data = "data/m.csv" }
responses.fit = { data = "runs.csv", inputs = ["a"], surrogate = "response_surface" }
responses.saved = { file = "saved.json" }
run = [{ method = "monte_carlo", samples = 2 }]
[solver]
command = ["sh", "model.sh", "--mesh={here}/mesh"]
outputs = ["g"]
template = "deck"
files = ["library"]
journal = "runs.sqlite"
"""


@pytest.mark.parametrize("flag", ["--csv", "--report", "--samples-csv"])
def test_no_file_that_the_study_reads_is_written_over(tmp_path, monkeypatch, capsys, flag):
    monkeypatch.chdir(tmp_path)
    given = {
        "s.toml": READER,
        "dims.csv": "name,nominal,tol\na,2,1",
        "data/m.csv": "1\n2\n4\n5",
        "runs.csv": "a,fit\n0,0\n1,1\n2,4\n3,9\n4,17",
        "model.sh": "echo g = 1",
        "mesh": "fine",
        "deck": "{{a}}",
        "library/steel": "210",
    }
    for name, content in given.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    bp.ResponseSurface({"a": [0, 1, 2, 3, 4]}, [0, 1, 4, 9, 17]).save("saved.json")
    (tmp_path / "link").symlink_to("dims.csv")
    before = sorted(tmp_path.rglob("*"))
    for name in [*given, "saved.json", "runs.sqlite", "link", "data/../deck", "library/new"]:
        assert main(["run", str(tmp_path / "s.toml"), flag, name]) == 2
        out, err = capsys.readouterr()
        assert not out and f"{flag}: {name} " in err and "the study" in err
    assert sorted(tmp_path.rglob("*")) == before
    assert all((tmp_path / name).read_text() == content for name, content in given.items())
    assert main(["run", "dims.csv", flag, "dims.csv"]) == 2
    assert main(["run", "s.toml", flag, "data/new"]) == 0
