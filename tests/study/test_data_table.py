import pytest

from betapoint import ProblemError, read_columns
from betapoint.study.data_table import column_of
from betapoint.study.sources import DataFile

PLAIN = "part,Höhe,note\n1,0.51,a\n2,-0.5,b\n3,1250.25,c\n"
VALUES = [0.51, -0.5, 1250.25]


@pytest.fixture
def read(tmp_path):
    def read(content, column="h", decimal=None):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return column_of(DataFile(path, decimal=decimal), column)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding, newline):
    assert read(PLAIN.replace("\n", newline).encode(encoding), "Höhe") == (VALUES, [])


@pytest.mark.parametrize(
    "text",
    [
        "n;h\n1;0,51\n2;-0,5\n3;1.250,25",
        "n;h\n1;0.51\n2;-0.5\n3;1'250.25\n",
        "n\th\n1\t0,51\n2\t\u22120,5\n3\t1\u00a0250,25\n",
        'n,h\n1,"0,51"\n2,"-0,5"\n3,"1250,25"\n',
        'n,h\n1,.51\n2,-5E-1\n3,"1,250.25"\n',
        "sep=;\nn;h\n1;0,51\n2;-0,5\n3;1250,25\n",
        "h\n0,51\n-0,5\n1250,25\n",
        "h\n\uff10\uff0e\uff15\uff11\n\uff0d0.5\n1250.25\n",
        "h,\n0.51,\n-0.5,\n1250.25,\n",
        '\n n , "H" \n\n1 , 0.51 \n,\n2, "-0.5"\n \n3,+1250.25\n\n',
        "h\nLot 7; gauge 2\n\nn,h\n1,0.51\n2,-0.5\n3,1250.25\n",
        'h,note\n0.51,"two\nlines"\n-0.5\n1250.25,"a, b"\n',
        ",h\n0,0.51\n1,-0.5\n2,1250.25\n",
    ],
)
def test_layouts(read, text):
    assert read(text) == (VALUES, [])


@pytest.mark.parametrize("header", ["", "height\n"])
def test_a_lone_column_needs_no_name(read, header):
    assert read(header + "0,51\n-0,5\n1250,25\n", None).values == VALUES


def test_empty_cells_are_reported(read):
    assert read("n,h\n1,2\n2,\n\n3,4\n4,\n") == ([2, 4], [3, 6])


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("n,h\n1,1.234\n", None, 1.234),
        ("h\n1.234\n", None, 1.234),
        ("n;h\n1;1,234\n", None, 1.234),
        ("h\n1,234\n", ",", 1.234),
        ("h\n1,234\n", ".", 1234),
        ("n;h\n1;1.234\n", ",", 1234),
        ("h\n1,234\n0,987\n", None, 1.234),
    ],
)
def test_marks_that_might_group_thousands(read, text, decimal, value):
    assert read(text, decimal=decimal).values[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("h\n1,234\n", r"row 2: '1,234' may be 1234 or 1.234.*decimal"),
        ("n;h\n1;1.234\n", "row 2: .* may be"),
        ("h\n987\n1.234\n", "row 3: .* may be"),
        ("h\n0.5\n0,6\n", "row 3: .*decimal point that row 2"),
        *((f"h\n1\n\n{bad}\n", "row 4: .* not a number") for bad in ("#N/A", "nan", "1e999")),
        *((f"h\n{bad}\n", "row 2: .* not a number") for bad in ("5 mm", "1_0", "1 2", "-", "10²")),
        ("n,h\n1,0,51\n", "row 2: it has 3 cells, but the header has 2. Decimal commas"),
        ("n,h,w\n1,2,3\n2,3\n", "row 3: it has 2 cells"),
        ('h,note\n1,"\n2,"\n3,x\n', "row 2: a quotation mark"),
        ('h,"note\n1,a\n2,"\n3,x\n', "row 1: a quotation mark"),
        ("n,h\n1,2\nMean,2\n", "row 3: 'Mean' marks a summary"),
        ("n,h\n1,2\nn,h\n", "row 3: 'h' is not a number"),
        ("1,2\nn,h\n2,3\n", "row 1 has a value above the header"),
        ("h,h\n1,2\n", "2 columns are named"),
        ("n;hh\n1;2\n", 'unknown column "h". Did you mean "hh"'),
        (" \n", "empty"),
        (b"PK\x03\x04\x00", "workbook"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ProblemError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b\n1,2\n", "which column.*a, b"), ("0.5x\n1\n", "row 1"), (",,\n", "empty")],
)
def test_refusals_without_a_name(read, text, message):
    with pytest.raises(ProblemError, match=message):
        read(text, None)


def test_past_runs_stay_in_line(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("run;a;y\nA;1;0,5\nB;;0,6\nC;3;0,7\n")
    with pytest.raises(ProblemError, match='column "a": it has no value in row 3'):
        read_columns(path)
    columns = read_columns(path, skip_empty=True)
    assert {name: list(values) for name, values in columns.items()} == {
        "a": [1, 3],
        "y": [0.5, 0.7],
    }


def test_percentages(read):
    assert read("n;h\n1;5 %\n2;0\n3;2,5%").values == [0.05, 0, 0.025]
    with pytest.raises(ProblemError, match="row 2 is a percentage, and row 3 is not"):
        read("h\n5%\n5")
