import pickle
import statistics

import pytest

import betapoint as bp
from betapoint.study.exports import families
from betapoint.study.file import read_study
from betapoint.study.runs import plan

BASE = """title = "Träger"
[variables]
R = { dist = "normal", mean = 4, std = 1 }
S = { dist = "lognormal", mean = 2, cv = 0.1 }
[responses]
g = "R - S"
[limits]
g = { lower = 0 }
"""
R = 'dist = "normal", mean = 4, std = 1'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_load(path, encoding):
    text = "format = 1\n" + BASE + "[correlation]\nR.S = -0.2\n"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    problem = bp.load(str(path))
    assert problem.title == "Träger"
    assert problem.variables["S"].std == pytest.approx(0.2)
    assert dict(problem.correlation) == {("R", "S"): -0.2}
    assert problem.limits["g"] == bp.Limits(lower=0)


@pytest.mark.parametrize("name", ["Höhe", "длина", "長さ", "लंबाई"])
def test_names_in_any_script_need_no_quotes(path, name):
    text = BASE.replace("R", name).replace("Träger", f"{name} = 1")
    path.write_text(f"{text}[correlation] # it's\n{name}.S = 0.5", encoding="utf-8")
    problem = bp.load(path)
    assert (problem.title, dict(problem.correlation)) == (f"{name} = 1", {(name, "S"): 0.5})


def test_an_accent_may_be_typed_apart_from_its_letter(path):
    path.write_text(BASE.replace("R =", "Ro\u0308 =").replace("R -", "Rö -"), encoding="utf-8")
    assert list(bp.load(path).variables) == ["Rö", "S"]


def test_a_formula_from_a_word_processor(path):
    path.write_text(BASE.replace("R - S", "R\u20132\u00d7S"), encoding="utf-8")
    assert bp.taylor(bp.load(path)).responses["g"].mean == pytest.approx(0, abs=1e-12)


def test_a_dist_in_any_spelling(path):
    text = BASE.replace('"normal"', '"Normal"').replace("lognormal", "log-normal")
    path.write_text(text, encoding="utf-8")
    assert [type(item) for item in bp.load(path).variables.values()] == [bp.Normal, bp.LogNormal]


def test_every_documented_dist_is_found():
    names = """normal lognormal uniform triangular truncated_normal gapped_normal beta gamma
        exponential rayleigh weibull gumbel gumbel_min pearson"""
    assert set(names.split()) <= set(families())
    assert families()["pearson"] is bp.Pearson


def test_measured_values_lie_beside_the_study(path):
    path.with_name("r.csv").write_text("n;R\n1;4,1\n2;\n3;3,8\n4;4,4\n5;4\n")
    path.write_text(BASE.replace(R, 'data = "r.csv", column = "R"'), encoding="utf-8")
    problem = pickle.loads(pickle.dumps(bp.load(path)))
    assert isinstance(problem.variables["R"], bp.Measured)
    assert problem.variables["R"].std == pytest.approx(statistics.stdev([4.1, 3.8, 4.4, 4]))
    assert any("no value in row 3" in w for w in bp.monte_carlo(problem, samples=10).warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "responses: a problem needs"),
        ("format = 2\n[future]", "format = 2.*Upgrade"),
        ('format = "1"', "format must be a whole number"),
        (BASE.replace("[limits]", "[limit]"), 'section "limit". Did you mean "limits"'),
        (BASE.replace("title", "titel"), 'key "titel". Did you mean "title"'),
        (BASE.replace('"normal"', '"norml"'), 'variables.R: .*Did you mean "normal"'),
        (BASE.replace('"normal"', "[1]"), "variables.R: unknown dist"),
        (BASE.replace("std", "sdt"), 'variables.R: .*"sdt"'),
        (BASE.replace("std = 1", "std = -1"), "variables.R: .*std >= 0"),
        (BASE.replace("std = 1", "std = 2024-01-01"), "variables.R: std must be a number"),
        (BASE.replace(R, "mean = 4"), "variables.R: give dist"),
        (BASE.replace(R, 'data = "no.csv"'), "variables.R: .*no.csv: there is no such file"),
        (BASE.replace(R, "data = 3"), "variables.R: data must be text"),
        (BASE.replace(R, 'data = "a", colum = "b"'), 'Did you mean "column"'),
        (BASE.replace(R, 'data = "a", decimal = "comma"'), "decimal must be"),
        (BASE.replace(f"{{ {R} }}", "4"), r"variables.R must be a table.*\[constants\]"),
        (BASE.replace("R - S", "R - g"), "circular"),
        (BASE.replace('"R - S"', "R - S"), "line 6, column 5: .*in quotes"),
        (BASE.replace("0.1", ".1"), "line 4, .*a digit on each side"),
        (BASE.replace("0.1", "0,1"), "line 4, .*decimal point"),
        (BASE.replace('"R - S"', "\u201cR - S\u201d"), "line 6, .*left double quotation mark"),
        (BASE + "g = { upper = 1 }\n", "line 9, .*given twice"),
        (BASE + 'x = """\n', "line 9, at the end"),
        (BASE + '[correlation]\n"R.S" = 0.5', "correlation.R.S: write a pair"),
        (BASE + "[correlation]\nR.S = 1.5", "correlation.R.S: .*between -1 and 1"),
        (BASE + '[run]\nmethod = "monte_carlo"', "double brackets"),
        (BASE + "[[run]]\nsamples = 5", 'run 1: "method" is missing'),
        (BASE + '[[run]]\nmethod = "montecarlo"', 'run 1: .*Did you mean "monte_carlo"'),
        (BASE + '[[run]]\nmethod = "load"', "run 1: unknown method"),
        (BASE + '[[run]]\nmethod = "monte_carlo"\nsample = 5', 'Did you mean "samples"'),
    ],
)
def test_mistakes_are_located(path, text, message):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(bp.ProblemError, match=message):
        plan(read_study(path))


@pytest.mark.parametrize("value", ["3", '"x"', "[1]", "[{ a = 1 }]", "true", "{ a = { b = [] } }"])
@pytest.mark.parametrize(
    "key", ["variables", "constants", "design", "correlation", "responses", "limits", "run"]
)
def test_a_section_of_the_wrong_type(path, key, value):
    parts = {"responses": '{ g = "1" }', key: value}
    path.write_text("".join(f"{key} = {value}\n" for key, value in parts.items()))
    with pytest.raises(bp.ProblemError, match=key):
        plan(read_study(path))
