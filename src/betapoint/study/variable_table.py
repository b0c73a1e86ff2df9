"""A table of variables: one row for each dimension."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import Any, NamedTuple

from betapoint import capacity, checks, files
from betapoint.errors import ProblemError, listing, located
from betapoint.model.distribution import Distribution
from betapoint.study.exports import family_named
from betapoint.study.headings import HINT, SIZES, is_header, read_headings
from betapoint.study.numerals import Rows, is_number, read_numbers, usable
from betapoint.study.sheets import Sheet, body, likely_names
from betapoint.study.sources import DataFile

_SIGNS = {"+": "1", "plus": "1"} | dict.fromkeys(["-", "\u2212", "\u2013", "minus"], "-1")
_FACTORS = ("direction", "sensitivity")
_PAIRS = (("minus", "plus"), ("lower deviation", "upper deviation"), ("min", "max"))


class VariableTable(NamedTuple):
    variables: dict[str, Distribution]
    stack: str  # the formula of their stack-up


def read_variables(
    path: files.PathLike,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, Distribution]:
    """The `variables` of a `Problem`, from a CSV, TSV or xlsx file with a row for each.

    The columns are `name`, `nominal`, `plus` and `minus` (or `tolerance`, or `std`), and
    `distribution`, which is normal unless given. docs/data-files.md has the other spellings.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "dims.csv")
    ...     _ = path.write_text("Name;Nominal;Plus;Minus\\npin;7,9;0,01;0,03\\n")
    ...     read_variables(path)
    {'pin': Normal(nominal=7.9, tolerance=(-0.03, 0.01))}
    """
    source = files.named("read_variables", path)
    with located(str(source)):
        return read_variable_table(DataFile(source, sheet, decimal, encoding)).variables


def read_variable_table(file: DataFile) -> VariableTable:
    file.check_rows(capacity.VARIABLES)
    found = file.headed(HINT, is_header)
    if found is None:
        raise ProblemError(
            "a table of variables needs a header with the columns name, nominal, and plus and "
            f"minus or tolerance. Found {listing(likely_names(file.sheets)) or 'no header'}."
        )
    places, strange = read_headings(found)
    rows = body(found, places.get("nominal", places["name"]))
    if not rows:
        raise ProblemError(f"there are no variables under the header in row {found.header}.")
    capacity.VARIABLES.check(len(rows))
    _refuse_unnamed(found, rows, places["name"])
    cells = {
        row: {
            key: line[k] for key, k in places.items() if k < len(line) and usable(row, line[k], key)
        }
        for row, line in rows.items()
    }
    numbers = _numbers(cells, file.decimal, found.separator)
    _refuse_mixed_signs(cells, numbers)
    variables: dict[str, Distribution] = {}
    terms = []
    for row, given in cells.items():
        with located(f"row {row}"):
            name = _name(given.get("name", ""))
            if name in variables:
                raise ProblemError(f'the name "{name}" is given twice. Rename one.')
            family = family_named(given.get("distribution", "normal"))
            variables[name] = family(**_parameters(_absolute(given, numbers[row])))
            terms.append(f"{_factor(places, numbers[row]):+}*{name}")
    unused = [k for k in strange if any(any(line[k : k + 1]) for line in rows.values())]
    notes = [
        f'the column "{found.names[k]}" of {file.path.name} is not understood, and was not used.'
        for k in unused
    ]
    units = dict.fromkeys(given["unit"] for given in cells.values() if "unit" in given)
    if len(units) > 1:
        notes.append(f"{file.path.name} has the units {listing(units)}, and none was converted.")
    notes += file.doubts("".join(given["name"] for given in cells.values()))
    next(iter(variables.values()))._notes += tuple(notes)
    return VariableTable(variables, re.sub(r"(?<=[+-])1\.0\*", "", " ".join(terms)).lstrip("+"))


def _refuse_unnamed(sheet: Sheet, rows: Rows, first: int) -> None:
    """As under one heading that was centred over the plus and the minus."""
    width = max(map(len, rows.values()))
    unnamed = [k for k in range(first, width) if not any(sheet.names[k : k + 1])]
    for row, line in rows.items():
        for k in unnamed:
            if k < len(line) and is_number(line[k]):
                raise ProblemError(
                    f"row {row}: column {k + 1} has a number, but no heading in row "
                    f"{sheet.header}. Give it one."
                )


def _numbers(
    cells: dict[int, dict[str, str]], decimal: str | None, separator: str
) -> dict[int, dict[str, float]]:
    """All columns are read together, so that one settles the decimal mark of another."""
    numerals = {}
    for row, given in cells.items():
        for key, cell in given.items():
            if key in _FACTORS:
                numerals[f"{row}, {key}"] = _SIGNS.get(cell.lower(), cell)
            elif key in SIZES:
                sign = re.match(r"(±|\+/?-) ?", cell) if key == "tolerance" else None
                numerals[f"{row}, {key}"] = cell[sign.end() :] if sign else cell
    values = iter(read_numbers(numerals, decimal, separator).values())
    return {
        row: {key: next(values) for key in given if key in SIZES or key in _FACTORS}
        for row, given in cells.items()
    }


def _refuse_mixed_signs(
    cells: dict[int, dict[str, str]], numbers: dict[int, dict[str, float]]
) -> None:
    signed = any(values.get("minus", 0) < 0 for values in numbers.values())
    for row, values in numbers.items():
        if values.get("minus", 0) > 0 and (signed or cells[row]["minus"].startswith("+")):
            raise ProblemError(
                f"row {row}: the minus {checks.shown(cells[row]['minus'])} may lie below the "
                "nominal or above it. Write every minus with the same sign, or head the columns "
                '"upper deviation" and "lower deviation" to have their signs taken as written.'
            )


def _name(cell: str) -> str:
    """As a formula can have it: "Pin length" is Pin_length."""
    name = unicodedata.normalize("NFC", cell)
    if not name.isidentifier():
        name = "_".join("".join(c if f"_{c}".isidentifier() else " " for c in name).split())
    if not name:
        raise ProblemError("it has no name. Give it one, or delete the row.")
    return name if name.isidentifier() else f"_{name}"


def _absolute(cells: dict[str, str], values: dict[str, float]) -> dict[str, float]:
    """The sizes, with a scatter in percent taken as a share of the nominal."""
    sizes = {key: value for key, value in values.items() if key in SIZES}
    for key in sizes:
        if key not in ("nominal", "min", "max") and cells[key].endswith("%"):
            if not sizes.get("nominal") or cells["nominal"].endswith("%"):
                raise ProblemError(
                    f"a {key} in percent needs a nominal that is neither 0 nor a percentage. "
                    "Write plain numbers."
                )
            sizes[key] *= abs(sizes["nominal"])
    return sizes


def _parameters(sizes: dict[str, float]) -> dict[str, Any]:
    for pair in _PAIRS:
        if (pair[0] in sizes) != (pair[1] in sizes):
            raise ProblemError(f"give both {pair[0]} and {pair[1]}, even if one is 0.")
    if "nominal" not in sizes and "min" not in sizes:
        raise ProblemError("it has no nominal. Give one, or delete the row.")
    nominal = sizes["nominal"] if "nominal" in sizes else (sizes["min"] + sizes["max"]) / 2
    bands = _bands(sizes, nominal)
    if "std" in sizes and not bands:
        return {"mean": nominal, "std": sizes["std"]}
    if not bands:
        raise ProblemError("it has no tolerance. Give one; 0 makes it a fixed size.")
    band, *others = bands.values()
    slack = 1e-12 * abs(nominal) + 1e-9 * abs(band[1] - band[0])
    if "std" in sizes or any(math.dist(band, other) > slack for other in others):
        ways = [*bands, *["std"] * ("std" in sizes)]
        raise ProblemError(f"its scatter is given as {' and as '.join(ways)}. Keep one.")
    if band[0] > band[1] or band[0] == band[1] != 0:
        raise ProblemError(
            f"its band runs from {nominal + band[0]:.10g} up to {nominal + band[1]:.10g}. "
            f"Check the signs of {next(iter(bands))}."
        )
    return {"nominal": nominal, "tolerance": band}


def _bands(sizes: dict[str, float], nominal: float) -> dict[str, tuple[float, float]]:
    """The lower and upper deviations, in each way that the row gives them."""
    bands = {}
    if "tolerance" in sizes:
        bands["tolerance"] = -sizes["tolerance"], sizes["tolerance"]
    if "plus" in sizes:
        bands["plus and minus"] = -abs(sizes["minus"]), sizes["plus"]
    if "upper deviation" in sizes:
        bands["the deviations"] = sizes["lower deviation"], sizes["upper deviation"]
    if "min" in sizes:
        bands["min and max"] = sizes["min"] - nominal, sizes["max"] - nominal
    return bands


def _factor(places: dict[str, int], values: dict[str, float]) -> float:
    for key in _FACTORS:
        if key in places and key not in values:
            raise ProblemError(f"it has no {key}. Write +1 or -1, or 0 to leave it out of the sum.")
    direction, sensitivity = (values.get(key, 1.0) for key in _FACTORS)
    if direction < 0 and sensitivity < 0:
        raise ProblemError("its direction and its sensitivity are both negative. Sign only one.")
    return checks.number("direction times sensitivity", direction * sensitivity)
