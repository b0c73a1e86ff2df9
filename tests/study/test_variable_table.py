import json
import math

import pytest

import betapoint as bp
from betapoint.cli import main

EUROPEAN = """Maßkette 12;;;;;

Name; Nominal (mm);PLUS;Minus;Distribution;Direction
Gehäuse Länge;50,2;0,3;0,3;Normal;+
pin;20;0,2;0,4;;-
;;;;;
ring;30,1;0,6;0,6;gaussian;-1
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "dims.csv"
    path.write_bytes(EUROPEAN.replace("\n", "\r\n").encode("cp1252"))
    return path


@pytest.mark.parametrize(
    ("options", "name", "mean", "variance"),
    [
        ([], "stack", 0.2, 0.06),
        (["--formula", "Gehäuse_Länge - 2.5*pin"], "response", 0.45, 0.0725),
    ],
)
def test_a_table_runs_as_it_is(path, capsys, options, name, mean, variance):
    assert main(["run", str(path), "--lower", "0", "--json", *options]) == 0
    (run,) = json.loads(capsys.readouterr().out)["runs"]
    assert run["responses"][name]["mean"] == pytest.approx(mean, abs=0.01)
    assert run["pf"] == pytest.approx(math.erfc(mean / math.sqrt(2 * variance)) / 2, rel=0.1)


def test_a_study_joins_a_table_to_its_variables(path):
    study = path.with_name("study.toml")
    head = 'variable_table = "dims.csv"\n'
    study.write_text(head)
    assert bp.load(study).responses["stack"] == "Gehäuse_Länge -pin -ring"
    more = 'responses.g = "pin + x"\nvariables.x = { dist = "normal", mean = 1, std = 1 }'
    study.write_text(head + more)
    assert list(bp.load(study).variables) == ["Gehäuse_Länge", "pin", "ring", "x"]
    assert main(["run", str(study), "--lower", "0"]) == 2
    study.write_text(head + more.replace("x", "ring"))
    with pytest.raises(bp.ProblemError, match="already used in variable_table"):
        bp.load(study)


@pytest.mark.parametrize(
    ("text", "mean", "std"),
    [
        ("name,nominal,plus,minus\na,10,0.5,-0.1", 10.2, 0.1),
        ("Dimension,Nom.,Tol (+),Tol (-)\na,10,0.5,0.1", 10.2, 0.1),
        ("name,nominal,upper dev,lower dev\na,10,+0.7,+0.1", 10.4, 0.1),
        ("name\tnominal\ttolerance\na\t10\t±0,3", 10, 0.1),
        ("name,nominal,tol\na,200,3%", 200, 2),
        ("name;nominal;tol\na;1.200;0,3", 1200, 0.1),
        ("name,min,max,dist\na,1,4,Uniform", 2.5, 0.75**0.5),
        ("name,nominal,tol,min,max\na,10,0.3,9.7,10.3", 10, 0.1),
        ("name,mean,std,dist\na,5,0.5,log-normal", 5, 0.5),
        ("name,nominal,tol\na,5,0", 5, 0),
    ],
)
def test_ways_to_give_the_scatter(path, text, mean, std):
    path.write_text(text, encoding="utf-8")
    variable = bp.read_variables(path)["a"]
    assert (variable.mean, variable.std) == pytest.approx((mean, std))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "needs a header.*Found a, b"),
        ("name,nominal,tol", "no variables"),
        ("name,nominal,tol\na,1,", "row 2: it has no tolerance"),
        ("name,nominal,tol\n,1,1", "row 2: it has no name"),
        ("name,nominal,tol\na,1,x", "row 2, tolerance: 'x' is not a number"),
        ("name,nominal,tol\na,1,-1", "row 2: .*Check the signs"),
        ("name,nominal,tol\na,1,1\na,1,1", "row 3: .*given twice"),
        ("name,nominal,tol\na,1,1\nTotal,1,1", "row 3: 'Total' marks a summary"),
        ("name,nominal,tol,std\na,1,1,1", "as tolerance and as std"),
        ("name,nominal,tol,dir\na,1,1,", "row 2: it has no direction"),
        ("name,nominal,tol,,dist\na,1,1,2,normal", "column 4 has a number, but no heading"),
        ("name,nominal (mm),tol (um)\na,1,1", "one unit"),
        ("name,nominal,plus,minus\na,1,1,", "give both minus and plus"),
        ("name,nominal,plus,minus\na,1,1,-1\nb,1,2,1", "row 3: the minus '1' may lie"),
        ("name,nominal,plus,minus\na,1,+2,+1", "row 2: the minus"),
    ],
)
def test_refusals(path, text, message):
    path.write_text(text)
    with pytest.raises(bp.ProblemError, match=f"dims.csv: .*{message}"):
        bp.read_variables(path)


def test_what_was_not_used_is_warned_of(path):
    path.write_text("name,nominal,tol,way,unit,note\na,1,1,-1,mm,x\nb,1,1,1,in,y")
    way, units = bp.monte_carlo(bp.load(path), samples=10).warnings[:2]
    assert '"way"' in way
    assert "mm, in" in units
