"""A file in a Windows code page gives the clean file's names, or says that it may not."""

import pickle

import pytest

import betapoint as bp
from betapoint.cli import main

NAMES = [
    ("cp1252", "Gehäuse Größe Ø20"),
    ("cp1250", "długość wałek łożysko"),
    ("cp1250", "šířka hřídel průměr kroužek"),
    ("cp1251", "Корпус Втулка Подшипник Крышка"),
    ("cp1253", "Μήκος Άξονας Διάμετρος Δακτύλιος"),
    ("cp932", "長さ ハウジング 軸受"),
    ("gbk", "长度 外壳 轴承 垫片 齿轮"),
    ("cp950", "長度 外殼 軸承 墊片 齒輪"),
    ("cp949", "길이 하우징 베어링 두께 너비"),
]


def table(folder, names, page):
    path = folder / "dims.csv"
    rows = ["Name;Nominal;Tol", *(f"{name};1,5;0,3" for name in names.split())]
    path.write_bytes("\r\n".join(rows).encode(page))
    return path


def read(path):
    problem = bp.load(path)
    return " ".join(problem.variables), problem._notes


@pytest.mark.parametrize(("page", "names"), NAMES)
def test_the_words_settle_the_page(tmp_path, page, names):
    assert read(table(tmp_path, names, page)) == (names, ())
    study = tmp_path / "study.toml"
    lines = [
        f'variables.{name} = {{ dist = "normal", mean = 1, std = 1 }}' for name in names.split()
    ]
    study.write_bytes("\n".join([*lines, 'responses.g = "1"']).encode(page))
    assert read(study) == (names, ())


def test_a_doubt_about_a_study_travels_with_its_problem(tmp_path):
    study = tmp_path / "study.toml"
    study.write_bytes('constants."blīve" = 1\nresponses.g = "1"'.encode("cp1257"))
    warnings = bp.monte_carlo(pickle.loads(pickle.dumps(bp.load(study))), samples=10).warnings
    assert any("cp1257" in warning for warning in warnings)


def test_what_stays_open_is_said(tmp_path):
    path = table(tmp_path, "a blīve", "cp1257")
    names, (note,) = read(path)
    assert names == "a blîve"
    assert "line 3 has 'blîve', which in cp1257 would be 'blīve'" in note
    path.write_bytes("blīve\n1\n".encode("cp1257"))
    with pytest.warns(UserWarning, match="blīve"):
        bp.read_columns(path)


@pytest.mark.parametrize(
    ("page", "names"), [("gbk", "铆钉 榫 锲"), ("cp949", "長 길이"), ("cp1252", "þvermál hæð")]
)
def test_unusual_words_are_never_garbled_silently(tmp_path, page, names):
    found, notes = read(table(tmp_path, names, page))
    assert found == names or notes


def test_a_stray_byte_does_not_garble_utf8(tmp_path):
    path = table(tmp_path, "Gehäuse Hülse pin?", "utf-8")
    path.write_bytes(path.read_bytes().replace(b"?", b"\xe9"))
    names, (note,) = read(path)
    assert names == "Gehäuse Hülse pin" and "line 4" in note


def test_the_names_that_are_asked_for_settle_it(tmp_path, capsys):
    path, study = table(tmp_path, "blīve", "cp1257"), tmp_path / "study.toml"
    study.write_text('variable_table = "dims.csv"\nresponses.g = "2*blīve"', encoding="utf-8")
    assert read(study) == ("blīve", ())
    assert main(["check", str(path), "--formula", "2*blīve"]) == 0
    assert "Warning" not in capsys.readouterr().out
    path.write_bytes("n;Blīve\n1;2\n".encode("cp1257"))
    assert bp.read_columns(path, "blīve")["blīve"].tolist() == [2]


@pytest.mark.parametrize("saved_as", ["cp866", "utf-8", "utf-16"])
def test_a_named_page_serves_unless_the_file_is_unicode(tmp_path, capsys, saved_as):
    path, study = table(tmp_path, "Шип", saved_as), tmp_path / "study.toml"
    assert list(bp.read_variables(path, encoding="cp866")) == ["Шип"]
    assert main(["check", str(path), "--encoding", "cp866"]) == 0
    assert "Шип" in capsys.readouterr().out
    named = 'encoding = "cp866"'
    text = f'title = "Щит"\n{named}\nvariable_table = {{ data = "dims.csv", {named} }}'
    study.write_bytes(text.encode(saved_as))
    assert (bp.load(study).title, read(study)) == ("Щит", ("Шип", ()))


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        *((name, "must be a code page") for name in ("russian?", "hex", "unicode_escape")),
        (1251, "must be text"),
        ("utf-8", "line 2: the byte 0xD8 is not utf-8"),
    ],
)
def test_a_wrong_encoding(tmp_path, encoding, message):
    with pytest.raises(bp.ProblemError, match=message):
        bp.read_variables(table(tmp_path, "Шип", "cp1251"), encoding=encoding)
