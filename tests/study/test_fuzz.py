"""Damaged input gives a result or a ProblemError. FUZZ=50 makes the search 50 times as long."""

import io
import os
import random
import re
import zipfile

import openpyxl
import pytest

import betapoint as bp
from betapoint import examples
from betapoint.study.file import read_study
from betapoint.study.runs import plan

EFFORT = int(os.environ.get("FUZZ", "1"))
CODE = "__import__('pathlib').Path('executed').touch()"
PIECES = [
    *"()[]{}\"',;.=+-*/^<>%#|\\\t\n\r\0 é長²٣±\u202e\ufeff",
    *["0", "-1", "1e308", "-1e308", "1e-320", "1e999", "nan", "inf", "9" * 400, "true", "[]", "{}"],
    *['""', '"""', '"x"', "[[1]]", "2024-01-01", "min(", "where(", "**", "sep=", "", CODE],
]
TABLE = (
    "Name;Nominal;Plus;Minus;Dist;Dir\na;5,5;0,1;0,2;weibull;+\nb;2;1%;0;uniform;-1\nc;3;1;1;;2\n"
)
STUDY = """variable_table = "dims.csv"
constants.k = 2
design.d = { start = 1, lower = 0, upper = 2 }
[variables]
Höhe = { dist = "gamma", mean = "d", cv = 0.1 }
m = { data = "dims.csv", column = "nominal", fit = "normal" }
t = { dist = "truncated_normal", mu = 1, sigma = 2, lower = 0 }
[correlation]
a.b = 0.5
[responses]
g = "k*a - m"
[limits]
g = { lower = 0 }
[[run]]
method = "monte_carlo"
samples = 100
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dims.csv").write_text(TABLE)
    yield
    assert not (tmp_path / "executed").exists()


def damaged(text, rng):
    tokens = re.findall(r'"[^"\n]*"|[\w.]+|\W', text)
    for _ in range(rng.randint(1, 3)):
        values = [k for k, token in enumerate(tokens) if re.match(r'["\d]', token)]
        place = rng.choice(values if values and rng.random() < 0.6 else range(len(tokens)))
        tokens[place : place + (rng.random() < 0.8)] = [rng.choice(rng.choice([PIECES, tokens]))]
    return "".join(tokens)


def fuzz(count, make, read):
    refused = 0
    for seed in range(count * EFFORT):
        given = make(random.Random(seed))
        try:
            read(given)
        except bp.ProblemError:
            refused += 1
        except Exception as error:
            error.add_note(f"seed {seed}: {given!r:.2000}")
            raise
    assert 0 < refused < count * EFFORT


def test_formulas():
    formula = "where(a < 2 <= b, hypot(a, 3, -b)**2, 1.5e3/sqrt(a)) - 2^3*max(pi, floor(4))"
    variables = dict.fromkeys("ab", bp.Normal(1, 1))
    fuzz(
        1000,
        lambda rng: damaged(formula, rng),
        lambda text: bp.Problem(variables=variables, responses={"g": text}),
    )


def test_studies(tmp_path):
    def read(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        plan(read_study(tmp_path / "study.toml"))

    shipped = [examples.write_out(name).read_text(encoding="utf-8") for name in examples.titles()]
    bare = [re.sub(r"(?m)^#.*\n", "", text) for text in shipped]
    fuzz(200, lambda rng: damaged(rng.choice([STUDY, rng.choice(bare)]), rng), read)


@pytest.mark.parametrize(
    "reader",
    [
        bp.load,
        bp.read_columns,
        lambda path: bp.Measured(bp.read_columns(path, "nominal")["nominal"]),
    ],
)
def test_tables(tmp_path, reader):
    def make(rng):
        raw = damaged(TABLE, rng).encode(rng.choice(["utf-8", "utf-16", "cp1252"]), "replace")
        return raw[: rng.randrange(4 * len(raw))]

    def read(raw):
        (tmp_path / "table.csv").write_bytes(raw)
        reader(tmp_path / "table.csv")

    fuzz(300, make, read)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
    for line in [f"={CODE}", *TABLE.splitlines()]:
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(";")])
    book.active.merge_cells("A1:C1")
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}

    def make(rng):
        raw, target = io.BytesIO(), rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
        with zipfile.ZipFile(raw, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, damaged(part, rng) if name == target else part)
        return raw.getvalue()[: rng.randrange(10 * raw.tell())]

    def read(raw):
        path.write_bytes(raw)
        bp.load(path)

    fuzz(40, make, read)
