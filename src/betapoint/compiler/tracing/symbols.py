"""Stand-ins for real numbers, with the arithmetic of the types that they stand for.

Types matter: `1/0.0` raises for a float and is infinite for a `numpy.float64`, and `True + True`
is 2 in Python and true in NumPy. So a symbol knows each type that it may have, and a result's
types are found by trying the operation on real ones.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import product
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from betapoint.compiler.tracing.errors import NeedsValueError, UntraceableError
from betapoint.compiler.tracing.recorder import Hazard, recorder

Types = frozenset[type]
PYTHON: Types = frozenset({bool, int, float, complex})
BOOLEAN: Types = frozenset({bool, np.bool_})
WHOLE: Types = BOOLEAN | {int, np.int32, np.int64}
COMPLEX: Types = frozenset({complex, np.complex128})
_EXACT: Types = WHOLE | COMPLEX | {float, np.float64}  # a double holds their values


only: Callable[[type], Types] = cache(lambda kind: frozenset({kind}))


FLOAT, FLOAT64, _NUMPY_BOOL = only(float), only(np.float64), only(np.bool_)


class Varying:
    """A number that depends on the inputs."""

    __slots__ = ("types",)
    __array_priority__ = 100  # NumPy's operators then leave the work to ours
    types: Types

    def _needs_value(self, *_: object) -> NoReturn:
        raise NeedsValueError(self)

    def _escapes(self, *_: object) -> NoReturn:
        raise UntraceableError(
            "a value that depends on the inputs goes where it cannot be followed"
        )

    __index__ = __hash__ = _needs_value
    __bool__ = __float__ = __int__ = __complex__ = __str__ = __format__ = _escapes


class Symbol(Varying):
    __slots__ = ("node", "python")

    def __init__(self, node: int, types: Types) -> None:
        self.node, self.types = node, types
        self.python: int | None = None  # if it may be Python's or NumPy's, 1 where it is Python's


@cache
def is_mixed(types: Types) -> bool:
    return not types <= PYTHON and not types.isdisjoint(PYTHON)


def where_python(value: Any) -> int:
    """The node that is 1 where the number is Python's. In doubt it is, and so may raise."""
    if type(value) is Symbol and value.python is not None:
        return value.python
    return recorder().zero if types_of(value).isdisjoint(PYTHON) else recorder().one


def like(operand: Any, result: Any) -> Any:
    """The result of a step that leaves a number Python's or NumPy's, as it was."""
    if type(result) is Symbol is type(operand):
        result.python = operand.python
    return result


def _of_mixed(rule: Callable[..., Any], operands: Sequence[Any], types: Types) -> Any:
    """The result is Python's, and the step may raise, only where all the operands are."""
    active, known = recorder(), len(recorder().hazards)
    result = rule(*operands, types)
    python = reduce(partial(active.apply, "mul"), dict.fromkeys(map(where_python, operands)))
    active.hazards[known:] = [
        hazard._replace(condition=active.apply("mul", python, hazard.condition))
        for hazard in active.hazards[known:]
    ]
    if type(result) is Symbol:
        result.python = python
    return result


def is_number(value: object) -> bool:
    return type(value) in _EXACT or isinstance(value, Varying | Number)


def types_of(value: object) -> Types:
    return value.types if isinstance(value, Varying) else only(type(value))


def node_of(value: Any) -> int:
    if type(value) is Symbol:
        return value.node
    if not is_number(value) or not types_of(value).isdisjoint(COMPLEX):
        raise UntraceableError("a real number is needed here, and this may be something else")
    active, number = recorder(), float(value)
    active.infinities |= math.isinf(number)
    return active.graph.literal(number)


def number(node: int, types: Types) -> Any:
    """The symbol for a node, or a plain number if the node turns out to be one."""
    value = recorder().graph.literals.get(node)
    if value is None or len(types) > 1 or (types <= WHOLE and not math.isfinite(value)):
        return Symbol(node, types)
    return next(iter(types))(value)


def as_types(value: Any, types: Types) -> Any:
    """The same real number."""
    return number(node_of(value), types)


def operation(op: str, *values: Any, types: Types = FLOAT64) -> Any:
    """One operation of the tape, as it is."""
    return number(recorder().apply(op, *map(node_of, values)), types)


def whole(op: str, *values: Any, types: Types) -> Any:
    """An operation that rounds. Its zero has no sign, which would turn 1/0 into -inf."""
    return operation("sub", 0, operation("sub", 0, operation(op, *values)), types=types)


@cache
def result_types(function: Callable[..., Any], *operands: Types) -> Types:
    try:
        found = frozenset(
            type(function(*[kind(1) for kind in kinds])) for kinds in product(*operands)
        )
    except TypeError as error:
        raise UntraceableError(f"Python may refuse this step: {error}") from None
    if not found <= _EXACT:
        name = min(kind.__name__ for kind in found - _EXACT)
        raise UntraceableError(f"it computes in {name}", "Use float64.")
    return found


def truth(value: Any) -> int:
    """The node that is 1 where Python takes a real number for true, and else 0."""
    if types_of(value) <= BOOLEAN:
        return node_of(value)
    return recorder().compare("ne", node_of(value), recorder().zero)


def negation(value: Any, types: Types) -> Any:
    return number(recorder().apply("sub", recorder().one, truth(value)), types)


def is_tame(value: Any) -> bool:
    """It is sure to be finite, wherever the inputs are."""
    return not recorder().range(node_of(value)).doubtful


def is_nan(value: Any) -> Any:
    return compare("ne", value, value)


def is_finite(value: Any) -> Any:
    return compare("lt", operation("abs", value), math.inf)


def is_infinite(value: Any) -> Any:
    return compare("eq", operation("abs", value), math.inf)


def compare(op: str, a: Any, b: Any, types: Types = _NUMPY_BOOL) -> Any:
    return number(recorder().compare(op, node_of(a), node_of(b)), types)


def raises(
    condition: Any, exception: BaseException | None, *spoiled: Any, as_nan: bool = False
) -> None:
    """Note that Python raises where `condition` holds. `Hazard` explains the rest."""
    if isinstance(condition, Symbol) or condition:
        nodes = [node_of(value) for value in spoiled]
        recorder().hazards.append(Hazard(truth(condition), exception, nodes, as_nan))


def may_overflow(result: Any, operands: Sequence[Any]) -> None:
    """Python's powers and `math` raise where finite operands give an infinite result."""
    low, high, _ = recorder().range(node_of(result))
    if math.isinf(low) or math.isinf(high):
        condition = is_infinite(result)
        for operand in operands if recorder().infinities else ():
            condition = condition & is_finite(operand)
        raises(condition, OverflowError("math range error"), result)


def _sum(a: Any, b: Any, types: Types) -> Any:
    if np.bool_ in types and len(types) > 1:
        raise UntraceableError("it adds conditions that may be NumPy's or Python's", "Use int().")
    return operation("max" if np.bool_ in types else "add", a, b, types=types)


def _product(a: Any, b: Any, types: Types) -> Any:
    """A zero stays a zero where it can, so that a matrix keeps its pattern."""
    for factor, other in ((a, b), (b, a)):
        if type(factor) is not Symbol and factor == 0 and is_tame(other):
            return number(recorder().zero, types)
    return operation("mul", a, b, types=types)


def _division(op: str) -> Callable[[Any, Any, Types], Any]:
    def divide(a: Any, b: Any, types: Types) -> Any:
        result = (whole if op == "floordiv" else operation)(op, a, b, types=types)
        if type(b) is not Symbol and b != 0:
            # Said outright, so that its range shows it to be a safe index.
            below = op == "mod" and types <= WHOLE and b > 0
            return operation("min", result, b - 1, types=types) if below else result
        by_zero = compare("eq", b, 0)
        if not types.isdisjoint(PYTHON):
            hidden = is_mixed(types) and types & WHOLE  # NumPy's whole numbers give 0
            raises(by_zero, ZeroDivisionError("division by zero"), *[result] * (not hidden))
        if types <= PYTHON:
            return result
        recorder().infinities = True
        if op == "div" or (op == "mod" and not types <= WHOLE):
            return result
        at_zero = 0 if types <= WHOLE else operation("div", a, b)
        return operation("where", by_zero, at_zero, result, types=types)

    return divide


def power(a: Any, b: Any, types: Types, domain_error: ValueError | None = None) -> Any:
    """With `domain_error` it is `math.pow`, which raises where `**` gives a complex number."""
    positive = recorder().range(node_of(b)).low >= 0
    if types <= WHOLE and not positive:
        if not types <= PYTHON:
            raise UntraceableError("NumPy refuses a whole number to a negative power")
        types |= FLOAT
    result = operation("pow", a, b, types=types)
    recorder().infinities |= not types <= PYTHON
    if types.isdisjoint(PYTHON):
        return result
    if not positive:
        pole = compare("eq", a, 0) & compare("lt", b, 0)
        raises(pole, domain_error or ZeroDivisionError("zero to a negative power"), result)
    if not types_of(b) <= WHOLE:
        fractional = compare("lt", operation("floor", b), b)
        raises(fractional & compare("lt", a, 0), domain_error, result, as_nan=True)
    may_overflow(result, (a, b))
    return result


def _logical(op: str) -> Callable[[Any, Any, Types], Any]:
    def combine(a: Any, b: Any, types: Types) -> Any:
        for value in (a, b):
            if not types_of(value) <= BOOLEAN and (
                isinstance(value, Symbol) or value not in (0, 1)
            ):
                raise UntraceableError("it works on the bits of a whole number", "Use % and //.")
        if op == "mul":
            return _product(a, b, types)
        return compare(op, a, b, types) if op == "ne" else operation(op, a, b, types=types)

    return combine


def _plainly(op: str) -> Callable[[Any, Any, Types], Any]:
    return lambda a, b, types: operation(op, a, b, types=types)


def _comparison(op: str) -> Callable[[Any, Any, Types], Any]:
    return lambda a, b, types: compare(op, a, b, types)


_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_BINARY: dict[str, Callable[[Any, Any, Types], Any]] = {
    "add": _sum,
    "sub": _plainly("sub"),
    "mul": _product,
    "truediv": _division("div"),
    "floordiv": _division("floordiv"),
    "mod": _division("mod"),
    "pow": power,
    "and": _logical("mul"),
    "or": _logical("max"),
    "xor": _logical("ne"),
    **{name: _comparison(name) for name in _COMPARISONS},
}


def give_operators(kind: type, rules: dict[str, Callable[[Any, Any, Types], Any]]) -> None:
    """Make each `rule(a, b, result's types)` an operator of the class, on either side."""

    def method(name: str, reflected: bool) -> Callable[[Any, Any], Any]:
        function, rule = getattr(operator, f"__{name}__"), rules[name]

        def apply(self: Any, other: Any) -> Any:
            a, b = (other, self) if reflected else (self, other)
            if isinstance(other, np.ndarray):
                return np.frompyfunc(lambda item: apply(self, item), 1, 1)(other)
            if not is_number(other):
                return NotImplemented
            left, right = types_of(a), types_of(b)
            types = result_types(function, left, right)
            if COMPLEX.isdisjoint(left) and COMPLEX.isdisjoint(right):
                return _of_mixed(rule, (a, b), types) if is_mixed(types) else rule(a, b, types)
            return COMPLEX_RULES[name](a, b, types)

        return apply

    for name in rules:
        setattr(kind, f"__{name}__", method(name, False))
        if name not in _COMPARISONS:
            setattr(kind, f"__r{name}__", method(name, True))


COMPLEX_RULES: dict[str, Callable[[Any, Any, Types], Any]] = {}  # complex_numbers.py has them
give_operators(Symbol, _BINARY)


def _unary(op: str, function: Callable[[Any], Any]) -> Callable[[Symbol], Any]:
    return lambda a: like(a, operation(op, a, types=result_types(function, a.types)))


def _inverted(a: Symbol) -> Any:
    """For a condition it is "not", as on arrays. Python's own `~True` is -2, and deprecated."""
    if a.types <= BOOLEAN:
        return negation(a, a.types)
    return operation("sub", -1, a, types=result_types(operator.invert, a.types))


for _name, _method in {
    "neg": _unary("neg", operator.neg),
    "abs": _unary("abs", operator.abs),
    "pos": lambda a: like(a, as_types(a, result_types(operator.pos, a.types))),
    "invert": _inverted,
}.items():
    setattr(Symbol, f"__{_name}__", _method)
