import datetime
import sys
import zipfile

import openpyxl
import pytest

import betapoint as bp
from betapoint import capacity


@pytest.fixture
def save(tmp_path):
    def save(rows, change=lambda sheet: None, patches=()):
        book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in parts.items():
                for old, new in patches:
                    content = content.replace(b"<v />", b"<v></v>").replace(old, new)
                archive.writestr(name, content)
        return path

    return save


def heights(path, **options):
    return bp.read_columns(path, "h", **options)["h"].tolist()


def test_a_merged_title_and_numbers_as_text(save):
    rows = [["Lot 7"], [], [None, "n", "H "], [None, 1, 1.234], [None, 2, " 0,5"], [None, 3, 987]]
    assert heights(save(rows, lambda sheet: sheet.merge_cells("A1:C1"))) == [1.234, 0.5, 987]


def test_a_stated_size_that_is_too_small_loses_no_row(save):
    assert heights(save([["h"], [1], [2]], patches=[(b'"A1:A3"', b'"A1:A2"')])) == [1, 2]


def test_a_formula_gives_its_saved_value(save):
    rows = [["h"], [1], ["=A2*2"]]
    assert heights(save(rows, patches=[(b"<v></v>", b"<v>2</v>")])) == [1, 2]
    for patches in ([], [(b"<v></v>", b"<v>0</v>")]):
        with pytest.raises(bp.ProblemError, match="row 3: .*without a saved value"):
            heights(save(rows, patches=patches))
    with pytest.raises(bp.ProblemError, match="row 4: .*summary of its own column"):
        heights(save([["h"], [1], [3], ["=AVERAGE(A2:A3)"]], patches=[(b"<v></v>", b"<v>2</v>")]))


@pytest.mark.parametrize(
    ("value", "message"),
    [(datetime.date(2024, 5, 1), "a date"), (True, "not a number"), ("#N/A", "not a number")],
)
def test_cells_that_are_not_numbers(save, value, message):
    with pytest.raises(bp.ProblemError, match=f"row 3: .*{message}"):
        heights(save([["h"], [1], [value]]))


def test_a_merged_value_is_refused(save):
    rows = [["name", "nominal", "tol", "dist"], ["a", 1, 1, "uniform"], ["b", 1, 1]]
    with pytest.raises(bp.ProblemError, match="row 3, distribution: .*merged cells D2:D3"):
        bp.read_variables(save(rows, lambda sheet: sheet.merge_cells("D2:D3")))


def test_a_percentage_is_a_share_of_the_nominal(save):
    def percent(sheet):
        sheet["C2"].number_format = "0.0%"

    path = save([["name", "nominal", "tol"], ["R1", 200, 0.03]], percent)
    assert bp.read_variables(path)["R1"].std == pytest.approx(2)
    assert bp.read_columns(path)["tol"].tolist() == [0.03]


def test_several_sheets(save):
    def add(name):
        def change(sheet):
            other = sheet.parent.create_sheet("Lot 2", 0)
            other.append([name])
            other.append([5])

        return change

    assert heights(save([["h"], [1]], add("notes"))) == [1]
    path = save([["h"], [1]], add("h"))
    assert heights(path, sheet="lot 2") == [5]
    with pytest.raises(bp.ProblemError, match="which sheet.*Lot 2, Sheet"):
        heights(path)


def parts(count):
    return [["name", "nominal", "note", "tol"], *([f"x{k}", -k, "row", 0.1] for k in range(count))]


@pytest.fixture
def at_most_20(monkeypatch):
    monkeypatch.setattr(capacity, "VARIABLES", capacity.VARIABLES._replace(most=20))


@pytest.mark.parametrize("other", ["empty", "hidden", "not asked for"])
def test_too_many_variables_are_refused_unparsed(save, at_most_20, monkeypatch, other):
    def add(sheet):
        notes = sheet.parent.create_sheet("Notes")
        notes.append([] if other == "empty" else ["Lot", 7])
        notes.sheet_state = "hidden" if other == "hidden" else "visible"

    path = save(parts(21), add)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with pytest.raises(bp.ProblemError, match="the limit is 20 variables"):
        bp.read_variables(path, sheet="sheet" if other == "not asked for" else None)


def test_blank_rows_and_other_sheets_are_not_counted_as_variables(save, at_most_20):
    def add(sheet):
        measured = sheet.parent.create_sheet("Measured", 0)
        for value in ["h", *range(30)]:
            measured.append([value])

    assert len(bp.read_variables(save(parts(20) + [[" "]] * 9))) == 20
    path = save(parts(3), add)
    assert (len(bp.read_variables(path)), len(heights(path))) == (3, 30)


def test_without_openpyxl(save, monkeypatch):
    path = save([["h"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    for read in (heights, bp.read_variables):
        with pytest.raises(bp.ProblemError, match=r"betapoint\[excel\]"):
            read(path)
