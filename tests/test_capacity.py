import zipfile

import pytest
from cases import manual_page

import betapoint as bp
from betapoint import capacity


def test_the_manual_has_every_limit():
    page = manual_page("data-files")
    limits = [item for item in vars(capacity).values() if isinstance(item, capacity.Capacity)]
    assert all(f"| {item.most:,} | {item.what} |" in page for item in limits)
    assert all(f"3^{count}" in page for count in capacity.GRID_AXES.values())


@pytest.mark.parametrize(
    ("name", "piece", "count", "words"),
    [
        ("study.toml", "a.", 100_000, "dots in one key"),
        ("study.toml", "9", 100_000, "characters in a name or a number"),
        ("table.csv", "a,", 5_000_001, "cells"),
    ],
)
def test_outsize_text(tmp_path, name, piece, count, words):
    (tmp_path / name).write_text(piece * count)
    with pytest.raises(bp.ProblemError, match=f"the limit is .* {words}"):
        bp.load(tmp_path / name)


@pytest.mark.parametrize(
    ("piece", "count", "words"), [("1", 10_000_001, "characters"), ("(", 100_001, "brackets")]
)
def test_outsize_formulas(piece, count, words):
    with pytest.raises(bp.ProblemError, match=f"responses.g: the limit is .* {words}"):
        bp.Problem(responses={"g": piece * count})


@pytest.mark.parametrize("name", ["study.toml", "table.xlsx"])
def test_an_outsize_file(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(64_000_001)
    with pytest.raises(bp.ProblemError, match="64,000,000 bytes"):
        bp.load(tmp_path / name)


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "table.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.infolist()[0].file_size = 10**9
    with pytest.raises(bp.ProblemError, match="once it is unpacked"):
        bp.load(tmp_path / "table.xlsx")


def test_too_many_variables(monkeypatch):
    variables = {f"x{k}": bp.Normal(0, 1) for k in range(5001)}
    chain = {(f"x{k}", f"x{k + 1}"): 0.1 for k in range(5000)}
    with pytest.raises(bp.ProblemError, match="5,000 variables linked"):
        bp.Problem(variables=variables, responses={"g": "x0"}, correlation=chain)
    monkeypatch.setattr(capacity, "VARIABLES", capacity.VARIABLES._replace(most=5000))
    with pytest.raises(bp.ProblemError, match="5,000 variables"):
        bp.Problem(variables=variables, responses={"g": "x0"})


@pytest.mark.parametrize(
    ("name", "head", "line"),
    [
        ("study.toml", "[variables]\n", 'x = { dist = "normal" }\n'),
        ("table.csv", "name,nominal,tol\n", "x,1,?\n"),
    ],
)
def test_variables_are_counted_before_they_are_read(tmp_path, monkeypatch, name, head, line):
    for limit in ("VARIABLES", "FORMULA_LENGTH"):
        monkeypatch.setattr(capacity, limit, getattr(capacity, limit)._replace(most=20))
    monkeypatch.setattr("betapoint.study.sources.cut", None)
    (tmp_path / name).write_text(head + line * 21)
    with pytest.raises(bp.ProblemError, match="20 variables"):
        bp.load(tmp_path / name)
