"""Writes the kernels' rules from the table of operations. The build runs it:

    python generate.py TABLE OUTPUT...

An output's file name says what goes in it. A row that lacks a rule stops the build.
"""

from __future__ import annotations

import runpy
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

TABLE = runpy.run_path(sys.argv[1])
ROWS: dict[str, Any] = TABLE["OPERATIONS"]
OPERANDS = "abc"
LIBRARY = """\
from libc.math cimport *

from betapoint._core.normal cimport normal_cdf, normal_quantile
from betapoint._core.operations cimport *
from betapoint._core.special cimport *
"""


def chooses(row: Any) -> bool:
    return isinstance(row.first, TABLE["Choice"])


def followed(row: Any) -> int:
    """How many leading operands have a derivative."""
    return max((k + 1 for k, formula in enumerate(row.first) if formula != "0"), default=0)


def check(name: str, row: Any) -> None:
    if not chooses(row):
        if len(row.first) != row.arity or followed(row) > 2:
            sys.exit(f"{name}: give a first derivative by each operand; a third's must be 0.")
        if followed(row) and len(row.second) != (1 if row.arity == 1 else 3):
            sys.exit(f"{name}: give the second derivatives by aa, or by aa, ab and bb.")
    if not row.interval or (row.arity > 1 and not isinstance(row.interval, str)):
        sys.exit(f"{name}: give an interval rule. Monotone is for functions of one operand.")
    if (row.kinks or chooses(row)) and not row.chords:
        sys.exit(f"{name}: an operation with a kink or a choice needs a rule for its chords.")


def constant(name: str) -> str:
    return f"OP_{name.upper()}"


def cases(body: Callable[[str, Any], list[str]]) -> Iterator[str]:
    """A chain of tests on `op`, which Cython turns into a switch."""
    keyword = "if"
    for name, row in ROWS.items():
        if lines := body(name, row):
            yield f"    {keyword} op == {constant(name)}:"
            yield from (f"        {line}" for line in lines)
            keyword = "elif"


def on_numbers(formula: str) -> str:
    def call(name: str, *operands: str) -> str:
        return f"value_{name}({', '.join(operands)})"

    names = {name: name for name in "abcv"} | {"da": "first.a", "db": "first.b"}
    return str(TABLE["expand"](formula, names, call, repr))


def on_intervals(formula: str) -> str:
    def call(name: str, *operands: str) -> str:
        return f"bound_{name}({', '.join((operands * 3)[:3])})"

    def literal(number: float) -> str:
        exact = (2 * number).is_integer()  # any other may have been rounded
        return f"{'Interval' if exact else 'library'}({number}, {number})"

    names = {name: f"x.{name}" for name in OPERANDS} | {"v": "v"}
    return str(TABLE["expand"](formula, names, call, literal))


def header() -> Iterator[str]:
    yield "enum {"
    yield from (f"    {constant(name)}," for name in ROWS)
    yield "    OP_COUNT,"
    yield "};"
    yield f"#define BP_ARITIES {{{', '.join(str(row.arity) for row in ROWS.values())}}}"


def codes() -> Iterator[str]:
    yield "cdef enum:"
    yield from (f"    {constant(name)} = {row.code}" for name, row in ROWS.items())
    yield f"    OP_COUNT = {len(ROWS)}"
    yield "cdef inline int arity_of(int op) noexcept nogil:"
    yield from cases(lambda _, row: [f"return {row.arity}"] if row.arity > 1 else [])
    yield "    return 1"
    yield "cdef inline bint absorbs_nan(int op) noexcept nogil:"
    yield from cases(lambda _, row: ["return True"] if row.absorbs_nan else [])
    yield "    return False"


def scalar_rules() -> Iterator[str]:
    def first(_: str, row: Any) -> list[str]:
        if chooses(row):
            test, yes, no = on_numbers(row.first.test), *(OPERANDS[k] for k in row.first[1:])
            return [f"first.count, first.slot_a = 1, step.{yes} if {test} != 0 else step.{no}"]
        formulas = zip(OPERANDS, row.first[: followed(row)], strict=False)
        return [f"first.count = {followed(row)}"] + [
            f"first.{by} = {on_numbers(formula)}" for by, formula in formulas
        ]

    def second(_: str, row: Any) -> list[str]:
        formulas = zip(("aa", "ab", "bb"), row.second, strict=False)
        return [f"second.{by} = {on_numbers(text)}" for by, text in formulas if text != "0"]

    yield LIBRARY
    yield f"UFUNCS = { ({name: row.ufunc for name, row in ROWS.items()}) }"
    for name, row in ROWS.items():
        declared = ", ".join(f"double {operand}" for operand in OPERANDS[: row.arity])
        yield f"cdef inline double value_{name}({declared}) noexcept nogil:"
        yield f"    return {row.value}"
    yield "cdef double apply(int op, double a, double b, double c) noexcept nogil:"
    yield from cases(lambda name, row: [f"return value_{name}({', '.join(OPERANDS[: row.arity])})"])
    yield "    return NAN"
    operands = "    cdef int op = step.op\n"
    operands += "    cdef double a = value[step.a], b = value[step.b], v = value[step.out]"
    arguments = "const Instruction* step, const double* value"
    yield f"cdef inline First first_of({arguments}) noexcept nogil:\n{operands}"
    yield "    cdef First first = First(0, step.a, step.b, 1, 0)"
    yield from cases(first)
    yield "    return first"
    yield f"cdef inline Second second_of({arguments}, First first) noexcept nogil:\n{operands}"
    yield "    cdef Second second = Second(0, 0, 0)"
    yield from cases(second)
    yield "    return second"


def interval_rules() -> Iterator[str]:
    def rule(name: str, row: Any, operands: str) -> str:
        if isinstance(row.interval, str):
            return f"{row.interval}({operands})"
        domain, image, ulps = row.interval
        ends = f"Interval{domain}, Interval{image}".replace("inf", "INFINITY")
        return f"monotone({constant(name)}, {operands}, {ends}, {ulps})"

    def chords(_: str, row: Any) -> list[str]:
        if row.chords:
            return [f"{row.chords}(x, v, by)"]
        return [f"by[{k}] = {on_intervals(formula)}" for k, formula in enumerate(row.first)]

    for name, row in ROWS.items():
        declared, value = "Interval a, Interval b, Interval c", rule(name, row, "&x")
        yield f"cdef inline Interval bound_{name}({declared}) noexcept nogil:"
        yield "    cdef Operands x = unflagged(a, b, c)"
        yield f"    return EMPTY if lacks_operand({constant(name)}, &x) else {value}"
    yield "cdef Interval by_rule(int op, Operands* x) noexcept nogil:"
    yield from cases(lambda name, row: [f"return {rule(name, row, 'x')}"])
    yield "    return ALL"
    yield "cdef void chords_of(int op, Operands* x, Interval v, Interval* by) noexcept nogil:"
    yield from cases(chords)


WRITERS = {
    "operations.h": header,
    "operations.pxd": codes,
    "scalar_rules.pxi": scalar_rules,
    "interval_rules.pxi": interval_rules,
}

if __name__ == "__main__":
    for item in ROWS.items():
        check(*item)
    for path in map(Path, sys.argv[2:]):
        mark = "//" if path.suffix == ".h" else "#"
        note = f"{mark} Written by generate.py from betapoint/compiler/operations.py."
        path.write_text("\n".join([note, *WRITERS[path.name](), ""]), encoding="utf-8")
