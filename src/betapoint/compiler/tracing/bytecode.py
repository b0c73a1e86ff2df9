"""CPython's instructions, rewritten as the few steps that the machine knows.

All that differs between the versions of Python is here. Nearly every instruction becomes "apply":
a call of a plain function, such as `operator.add` or `getattr`, on the top of the stack. One that
is not known becomes "unknown", which refuses the trace only if it is reached.
"""

from __future__ import annotations

import dis
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from types import CodeType
from typing import Any, NamedTuple

from betapoint.compiler.tracing.rules import syntax
from betapoint.compiler.tracing.values import NULL

NEWEST = (3, 14)  # a later Python may give a known instruction a new meaning
JUMPS = ("jump", "if_true", "if_false", "for")


class Step(NamedTuple):
    action: str
    argument: Any = None  # of a jump, the number of the step that it goes to
    line: int = 0
    handler: tuple[int, int, bool] | None = None  # its step, the stack's depth, and a spare item


_Steps = Sequence[tuple[Any, ...]]
_SIGNS = "+ - * / // % ** @ & | ^ << >>"
_NAMES = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift"
_OPERATORS: dict[str, Callable[..., Any]] = {
    "[]": operator.getitem,
    **{
        sign + end: getattr(operator, f"__{start}{name}__")
        for sign, name in zip(_SIGNS.split(), _NAMES.split(), strict=True)
        for start, end in (("", ""), ("i", "="))
    },
    **{
        sign: getattr(operator, name)
        for sign, name in zip(dis.cmp_op, ("lt", "le", "eq", "ne", "gt", "ge"), strict=True)
    },
}
_CONVERSIONS = (None, str, repr, ascii)
_COMMON_CONSTANTS = (AssertionError, NotImplementedError, tuple, all, any)


def _apply(function: Callable[..., Any], count: int) -> tuple[str, Any]:
    return "apply", (function, count)


_POP, _NULL, _TRUTH = ("pop",), ("constant", NULL), _apply(operator.truth, 1)
_IGNORED = """NOP RESUME PRECALL KW_NAMES EXTENDED_ARG COPY_FREE_VARS NOT_TAKEN
SET_FUNCTION_ATTRIBUTE"""
_PLAIN: dict[str, _Steps] = {
    **dict.fromkeys(_IGNORED.split(), ()),
    "POP_TOP": [_POP],
    "POP_ITER": [_POP],
    # "for" has dropped its iterator, which later versions expect to drop after this.
    "END_FOR": [_NULL] if sys.version_info >= (3, 13) else [],
    "PUSH_NULL": [_NULL],
    "RETURN_GENERATOR": [_NULL],
    "RETURN_VALUE": [("return",)],
    "YIELD_VALUE": [("yield",), ("constant", None)],
    "GET_ITER": [_apply(syntax.iterate, 1)],
    "TO_BOOL": [_TRUTH],
    "UNARY_NOT": [_apply(operator.not_, 1)],
    "UNARY_NEGATIVE": [_apply(operator.neg, 1)],
    "UNARY_POSITIVE": [_apply(operator.pos, 1)],
    "UNARY_INVERT": [_apply(operator.invert, 1)],
    "INTRINSIC_UNARY_POSITIVE": [_apply(operator.pos, 1)],
    "LIST_TO_TUPLE": [_apply(tuple, 1)],
    "INTRINSIC_LIST_TO_TUPLE": [_apply(tuple, 1)],
    "INTRINSIC_STOPITERATION_ERROR": [],
    "BINARY_SUBSCR": [_apply(operator.getitem, 2)],
    "BINARY_SLICE": [_apply(slice, 2), _apply(operator.getitem, 2)],
    "STORE_SUBSCR": [("swap", 2), ("swap", 3), _apply(operator.setitem, 3), _POP],
    "DELETE_SUBSCR": [_apply(operator.delitem, 2), _POP],
    "FORMAT_SIMPLE": [_apply(format, 1)],
    "FORMAT_WITH_SPEC": [_apply(format, 2)],
    "LOAD_ASSERTION_ERROR": [("constant", AssertionError)],
    "PUSH_EXC_INFO": [("handle",)],
    "POP_EXCEPT": [("handled",)],
    "CHECK_EXC_MATCH": [("copy", 2), ("swap", 2), _apply(isinstance, 2)],
    "RERAISE": [("raise", 1)],
    "BEFORE_WITH": [_apply(syntax.context, 1), ("constant", None)],
    "LOAD_SPECIAL": [_apply(syntax.context, 1), _NULL],
    "WITH_EXCEPT_START": [("constant", False)],
}
_PLAIN["STORE_SLICE"] = [_apply(slice, 2), *_PLAIN["STORE_SUBSCR"]]
# Instructions that keep their argument.
_SAME = {
    **dict.fromkeys(["LOAD_FAST", "LOAD_FAST_CHECK", "LOAD_FAST_BORROW", "LOAD_CLOSURE"], "load"),
    "LOAD_FAST_AND_CLEAR": "take",
    "STORE_FAST": "store",
    "MAKE_CELL": "cell",
    "COPY": "copy",
    "SWAP": "swap",
    "RAISE_VARARGS": "raise",
}
_PAIRS = {
    "LOAD_FAST_LOAD_FAST": ("load", "load"),
    "LOAD_FAST_BORROW_LOAD_FAST_BORROW": ("load", "load"),
    "STORE_FAST_LOAD_FAST": ("store", "load"),
    "STORE_FAST_STORE_FAST": ("store", "store"),
}
_BUILDERS: dict[str, Callable[..., Any]] = {
    "BUILD_TUPLE": syntax.new_tuple,
    "BUILD_LIST": syntax.new_list,
    "BUILD_SET": syntax.new_set,
    "BUILD_STRING": syntax.new_text,
    "BUILD_SLICE": slice,
}
# Each adds the top of the stack to a container further down, by this method.
_ADDERS = {
    "LIST_APPEND": "append",
    "LIST_EXTEND": "extend",
    "SET_ADD": "add",
    "SET_UPDATE": "update",
    "DICT_UPDATE": "update",
    "DICT_MERGE": "update",
}


def _jump(name: str, target: int) -> _Steps:
    if name == "FOR_ITER":
        return [("for", target)]
    if name.endswith("NONE"):
        test = "if_false" if name.endswith("NOT_NONE") else "if_true"
        return [("constant", None), _apply(operator.is_, 2), (test, target)]
    if "_IF_" not in name:
        return [("jump", target)]
    branch = [_TRUTH, ("if_true" if "TRUE" in name else "if_false", target)]
    return [("copy", 1), *branch, _POP] if name.endswith("OR_POP") else branch


def _variable(name: str, arg: int, value: Any) -> _Steps | None:
    """Cells, globals and attributes."""
    named = "constant", value
    match name:
        case "DELETE_FAST":
            return [_NULL, ("store", arg)]
        case "LOAD_DEREF":
            return [("load", arg), _apply(syntax.read_cell, 1)]
        case "STORE_DEREF":
            return [("load", arg), _apply(syntax.write_cell, 2), _POP]
        case "LOAD_GLOBAL":
            found = [("global", value), *[_NULL] * (arg & 1)]
            return found if sys.version_info >= (3, 13) else found[::-1]
        case "STORE_GLOBAL":
            return [("globals",), named, *_PLAIN["STORE_SUBSCR"]]
        case "LOAD_ATTR" | "LOAD_METHOD":
            method = name == "LOAD_METHOD" or (sys.version_info >= (3, 12) and arg & 1)
            return [named, _apply(getattr, 2), *[_NULL] * method]
        case "LOAD_SUPER_ATTR":
            found = [_apply(operator.call, 3), named, _apply(getattr, 2)]
            return [*found, *[_NULL] * (arg & 1)]
        case "STORE_ATTR":
            return [("swap", 2), named, ("swap", 2), _apply(setattr, 3), _POP]
        case "IMPORT_NAME":
            return [("globals",), named, _apply(syntax.imported, 4)]
        case "IMPORT_FROM":
            return [("copy", 1), named, _apply(getattr, 2)]
    return None


def _translated(code: CodeType, listed: Sequence[dis.Instruction], k: int) -> _Steps:
    item = listed[k]
    name, arg, value = item.opname, item.arg or 0, item.argval
    if name == "CALL_INTRINSIC_1":
        name = item.argrepr
    if name in _PLAIN:
        return _PLAIN[name]
    if name in _SAME:
        return [(_SAME[name], arg)]
    if name in _PAIRS:
        return list(zip(_PAIRS[name], divmod(arg, 16), strict=True))
    if name in _BUILDERS:
        return [_apply(_BUILDERS[name], arg)]
    if name in _ADDERS:
        return [("copy", arg + 1), ("constant", _ADDERS[name]), _apply(syntax.add_to, 3), _POP]
    if "JUMP" in name or name == "FOR_ITER":
        return _jump(name, value)
    match name:
        case "LOAD_CONST" | "LOAD_SMALL_INT":
            return [("constant", value)]
        case "LOAD_COMMON_CONSTANT":
            return [("constant", _COMMON_CONSTANTS[arg])]
        case "RETURN_CONST":
            return [("constant", value), ("return",)]
        case "BINARY_OP":
            return [_apply(_OPERATORS[item.argrepr], 2)]
        case "COMPARE_OP":
            return [_apply(_OPERATORS[value], 2), *[_TRUTH] * item.argrepr.startswith("bool")]
        case "IS_OP":
            return [_apply(operator.is_, 2), *[_apply(operator.not_, 1)] * arg]
        case "CONTAINS_OP":
            return [("swap", 2), _apply(operator.contains, 2), *[_apply(operator.not_, 1)] * arg]
        case "BUILD_MAP":
            return [_apply(syntax.new_dict, 2 * arg)]
        case "BUILD_CONST_KEY_MAP":
            return [_apply(syntax.keyed_dict, arg + 1)]
        case "MAP_ADD":
            return [("copy", arg + 2), ("swap", 3), ("swap", 2), _apply(operator.setitem, 3), _POP]
        case "UNPACK_SEQUENCE":
            return [_apply(tuple, 1), ("unpack", (arg, None))]
        case "UNPACK_EX":
            return [_apply(tuple, 1), ("unpack", divmod(arg, 256)[::-1])]
        case "CONVERT_VALUE":
            return [_apply(value, 1)]
        case "FORMAT_VALUE":
            convert = _CONVERSIONS[arg & 3]
            turn = [("swap", 2)] * (arg >> 2 & 1)
            converted = [*turn, _apply(convert, 1), *turn] if convert else []
            return [*converted, _apply(format, 1 + len(turn))]
        case "CALL":
            named = listed[k - 1]
            while named.opname in ("PRECALL", "EXTENDED_ARG"):
                k -= 1
                named = listed[k - 1]
            keywords = code.co_consts[named.arg or 0] if named.opname == "KW_NAMES" else ()
            return [("constant", keywords), ("call", arg)]
        case "CALL_KW":
            return [("call", arg)]
        case "CALL_FUNCTION_EX":
            keywords = [] if arg & 1 or sys.version_info >= (3, 14) else [_NULL]
            return [*keywords, ("swap", 2), _apply(tuple, 1), ("call", None)]
        case "MAKE_FUNCTION":
            while listed[k + 1].opname == "SET_FUNCTION_ATTRIBUTE":
                k += 1
                arg |= listed[k].arg or 0
            return [
                ("globals",),
                ("constant", arg),
                _apply(syntax.new_function, arg.bit_count() + 3),
            ]
    return _variable(name, arg, value) or [("unknown", name)]


def _repeated_tests(listed: Sequence[dis.Instruction]) -> Iterator[tuple[int, int]]:
    """The offsets of each `while` test's copy at the foot of its loop, and of the test itself.

    `continue` goes to the first and the loop's end to the second. Ways can be joined again only if
    both go to one place.
    """
    back = [(i.offset, i.argval) for i in listed if "JUMP" in i.opname and i.argval < i.offset]
    targets = {target for _, target in back}
    for k, head in enumerate(listed):
        if head.offset in targets and head.positions and head.positions.col_offset is not None:
            for copy in listed[k + 1 :]:
                if (copy.positions, copy.opname, copy.arg) == (
                    head.positions,
                    head.opname,
                    head.arg,
                ):
                    if any(head.offset < to < copy.offset <= at for at, to in back):
                        yield copy.offset, head.offset
                    break


def steps_of(code: CodeType) -> list[Step]:
    bytecode = dis.Bytecode(code)
    listed = list(bytecode)
    entries = bytecode.exception_entries  # type: ignore[attr-defined]
    repeated = dict(_repeated_tests(listed))
    steps: list[Step] = []
    first: dict[int, int] = {}  # the step at which each instruction starts
    line = code.co_firstlineno
    for k, item in enumerate(listed):
        first[item.offset] = len(steps)
        line = (item.positions and item.positions.lineno) or line
        handler = next(
            ((e.target, e.depth, e.lasti) for e in entries if e.start <= item.offset < e.end), None
        )
        own = _translated(code, listed, k)
        if item.offset in repeated:
            own = [("jump", repeated[item.offset])]
        steps += [Step(*part)._replace(line=line, handler=handler) for part in own]
    return [
        step._replace(
            argument=first[step.argument] if step.action in JUMPS else step.argument,
            handler=step.handler and (first[step.handler[0]], *step.handler[1:]),
        )
        for step in steps
    ]
