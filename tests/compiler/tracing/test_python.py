"""Plain Python is compiled, and keeps its values: near the centre, in the tails and on ties."""

import bisect
import cmath
import copy
import itertools
import math
import operator
import statistics
from collections import defaultdict, deque, namedtuple
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, lru_cache, partial, reduce, wraps
from math import atan, exp, pi, sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from cases.faithful import assert_faithful
from scipy import stats

CASES = []


def case(function):
    CASES.append(function)
    return function


OF_ONE = """sqrt exp expm1 exp2 log log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh asinh
acosh atanh cbrt erf erfc gamma lgamma fabs floor ceil trunc degrees radians isnan isinf isfinite"""


@pytest.mark.parametrize("name", OF_ONE.split())
def test_math_of_one_number(name):
    """`max` would hide a NaN, so the points where it raises must be marked."""
    function = getattr(math, name)
    assert_faithful(lambda a: function(a))
    assert_faithful(lambda a, b: min(3.0, max(-3.0, function(40 * a * b))))


@pytest.mark.parametrize("name", ["atan2", "hypot", "pow", "fmod", "copysign", "log", "isclose"])
def test_math_of_two(name):
    function = getattr(math, name)
    assert_faithful(lambda a, b: function(a, b))
    assert_faithful(lambda a, b: min(3.0, max(-3.0, function(a, b))))


@pytest.mark.parametrize("name", "add sub mul truediv floordiv mod lt le eq ne gt ge".split())  # noqa: SIM905
def test_operators_on_each_kind_of_number(name):
    function = getattr(operator, name)
    for kind in (float, int, np.float64, np.int64, lambda v: v > 0):
        assert_faithful(lambda a, b, kind=kind: min(9.0, max(-9.0, function(kind(a), kind(b)))))


CASES += [
    lambda a, b: sqrt(a * a + 1) * exp(-b * b) + atan(b) / pi,
    lambda a, b, c: max(a, b, c) - min([a, b, 0]) + abs(c) + sum((a, b), c),
    lambda a, b: (
        round(a) + round(b, 2) + round(123 * a, -1) + round(a / 8, 1) + round(b + 2.675, 2)
    ),
    lambda a, b: a % 0.1 + b // 0.1 + divmod(a, -0.3)[1] + pow(abs(a), b),
    lambda a, b: a if a > b else b * b,
    lambda a, b, c: (a > 0 and b) or c,
    lambda a, b, c: 1.0 if a < b < c or not -1 <= a <= 1 else 2.0,
    lambda a, b: (
        (a > 0) + (b > 0) + ((a > 1) & (b > 1)) + ((a > 1) | (b > 1)) + ((a > 1) ^ (b > 1))
    ),
    lambda a, b: max(0.0, np.sqrt(a)) + (1 if np.log(b) > 0 else 2),
    lambda a: 1 / (1 + math.exp(100 * a)),
    lambda a, b: math.exp(-abs(a / b)),
    lambda a, b: a**2.5 + b**-2,
    lambda a, b: math.fsum([a, b, 1]) + math.prod([a, b]) + math.dist((a, b), (1, 2)),
    lambda a: math.modf(a)[0] + a.real + a.imag + a.conjugate() + a.is_integer(),
    lambda a, b, c: sorted([a, b, c])[1] + sorted([a, b, c], key=abs, reverse=True)[0],
    lambda a, b, c: max([(a, 1), (b, 2), (c, 3)])[1] + max([a, b, c], key=abs),
    lambda a, b, c: [a, b, c].index(max(a, b, c)) + (a in (0.5, 1.0)) + ([a, b] == [b, a]),
    lambda x: sum(v * v for v in x if v > 0) + len([v for v in x if v > 1]),
    lambda x: any(v > 1 for v in x) + 2 * all(1 / v > 1 for v in x.tolist()),
    lambda x: next((k for k, v in enumerate(x) if v > 1), -1),
    lambda x: max((v for v in x if v < 0), default=7.0),
    lambda x: sum(p * q for p, q in zip(x, reversed(x), strict=True)) + sum(map(abs, x)),
    lambda x: sum(p * q for p, q in zip(iter(x), (v + 1 for v in x), strict=True)),
    lambda x: reduce(operator.mul, x) + sum(filter(lambda v: v > 0, x)),
    lambda x: max(itertools.accumulate(x)) + sum(q - p for p, q in itertools.pairwise(x)),
    lambda x: min(p * q for p, q in itertools.combinations(x, 2)) + statistics.fmean(x.tolist()),
    lambda a: [1.0, 4.0, 9.0][min(2, max(0, int(a)))] + {True: 1, False: 5}[a > 0],
    lambda a, b: [math.sin, math.cos][int(a) % 2](b) + sum(range(min(abs(int(b)), 5))),
    lambda a, b: abs(complex(a, b) ** 2 / (1 + 2j * b)) + cmath.phase(cmath.exp(1j * a) + 2),
    lambda a, b: (cmath.sqrt(complex(a, b + 0.1)) * cmath.rect(a, b)).imag,
    lambda a, b: (a + 1j * b) * (a - 1j * b) if a > 0 else a + 1j,
    lambda a, b: bisect.bisect([0, 1], a) + bisect.bisect_left([0, 1], b) + [a, b].count(0.5),
    lambda a, b: max([(1, a), (2, b)], key=operator.itemgetter(1))[0] + statistics.mean([a, b]),
    lambda a: a * float(stats.norm.ppf(0.95)) if a > 0 else stats.t(3).cdf(1.0),
    lambda a: statistics.NormalDist(1, 2).cdf(a),
    lambda a, b: a if isinstance(a, float) and type(b) is float and np.isscalar(a) else b,
    lambda a, b: -1.0 if hasattr(a, "__len__") or np.ndim(b) else a + b,
]


@case
def several_exits(a, b, c):
    if a > 2:
        return -1
    elif b > 0:
        y = a * b
        if c > 1:
            return y
    else:
        y = c
    return y + 1


@case
def plastic(a, b):
    stress, plastic_strain, yields = 0.0, 0, 0
    for k in range(60):
        strain = a * math.sin(0.3 * k)
        stress = (2 + b * b) * (strain - plastic_strain)
        if abs(stress) > 1:
            stress = math.copysign(1, stress)
            plastic_strain = strain - stress / (2 + b * b)
            yields += 1
    return plastic_strain + stress + 0 * yields


@case
def breaks_and_continues(a, b):
    total = 0.0
    for k in range(20):
        if a * k > 7:
            break
        if b * k > 3:
            continue
        total += a
    else:
        total -= 100
    return total + k


@case
def while_on_a_count(a, b):
    k, total = 0, 0.0
    while k < 20:
        k += 1
        if a * k > 3:
            continue
        if b * k > 9:
            break
        total += b
    return total


@case
def newton_with_a_cap(a):
    root = 1.0
    for _ in range(40):
        step = (root**2 - (1 + a * a)) / (2 * root)
        root -= step
        if abs(step) < 1e-13:
            return root
    raise ValueError("no convergence")


@case
def raises_in_a_branch(a, b):
    if a < -1 or b > 2:
        raise ValueError(f"a is {a:.3f} and b is " + str(b) + " %g" % a)  # noqa: UP031
    return a + b


@case
def unused_error(a, b):
    root = math.sqrt(a)
    return root if b > 0 else 0.0


@case
def catches(a, b, c):
    total = 0.0
    for value in (a, b):
        try:
            total += math.log(value) + 1 / c
        except ValueError:
            total -= 1
        except ZeroDivisionError as error:
            raise OverflowError("passed on") from error
        else:
            total *= 2
        finally:
            total += 0.25
    return total


def _root(value):
    if value < 0:
        raise ArithmeticError("negative")
    return math.sqrt(value)


@case
def catches_from_a_helper(a, b):
    try:
        return sum(_root(v) for v in (a, b))
    except Exception:
        return -1.0


@case
def text_in_branches(a, b):
    mode = "elastic" if a < 0 else "plastic" if a < 1 else "broken"
    factor = {"elastic": 1, "plastic": 2}.get(mode)
    if factor is None:
        return 0.0
    match mode:
        case "elastic":
            return b
    return factor * b


@case
def set_in_one_branch(a, b):
    if a > 0:
        y = b
    if a > 0:
        return y
    return 0.0


@case
def ranges_with_no_else(a, b, c):
    slenderness, low, high = a / (b + 0.1), np.sqrt(1 + c * c), 3 + c * c
    if slenderness <= low:
        strength = 1.0
    elif low < slenderness <= high:
        strength = 2 - slenderness / low
    elif slenderness > high:
        strength = 1 / slenderness
    if a < 0:
        return strength
    elif 0 < a < 1:
        return 2 * strength
    elif a >= 1:
        return a
    elif a == 0:
        return 7.0


@case
def lists_in_branches(a, b):
    history, table = [], {"peak": 0.0}
    for k in range(12):
        if a * k > b:
            history.append(a)
            table["peak"] += 1
        else:
            history.append(-b)
    first, *rest, last = history
    history[1:3] = [first, last]
    return sum(history) + table["peak"] + len(rest)


@case
def fails_early_with_a_history(a):
    history = []
    for k in range(100):
        history.append(a * k)
        if history[-1] > 50:
            return -k
    return max(history)


@case
def shares_a_list(a, b):
    first = [a, b]
    second = first
    if a > 0:
        second[0] = 5.0
    return first[0]


@case
def passes_its_load_on(x):
    loads = list(x)
    for k, load in enumerate(loads):
        if load > 3 and k < 3:
            loads[k + 1] += load
    return loads[-1]


@case
def closures(a, b):
    count = 0

    def step(value, scale=2, *, shift=b):
        nonlocal count
        if value > 0:
            count += 1
        return scale * value + shift

    return step(a) + step(b, shift=1) + step(*[a], scale=3) + count + partial(step, a)(4)


def _steps(start):
    state = [start]
    while True:
        yield state
        state[0] = state[0] / 2 if state[0] > 1 else state[0] + 1


@case
def generators(a):
    return sum(state[0] for state, _ in zip(_steps(a), range(6), strict=False))


def _logged(function):
    @wraps(function)
    def wrapper(*args, **kwargs):
        return 2 * function(*args, **kwargs)

    return wrapper


@_logged
@lru_cache
def _factorial_times(n, value):
    return value if n == 0 else n * _factorial_times(n - 1, value)


@case
def decorated_and_recursive(a):
    return _factorial_times(4, a)


class Shape(Enum):
    ROUND = 1
    SQUARE = 2


@dataclass(frozen=True)
class Section:
    size: float
    shape: Shape = Shape.ROUND

    def __post_init__(self):
        if self.size < -2:
            raise ValueError("too small")

    @property
    def area(self):
        return self.size**2 * (pi / 4 if self.shape is Shape.ROUND else 1)

    @cached_property
    def twice(self):
        return 2 * self.area


@dataclass(slots=True)
class Vector:
    x: float
    y: float = 0.0

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __rmul__(self, factor):
        return Vector(factor * self.x, factor * self.y)

    def __abs__(self):
        return math.hypot(self.x, self.y)


@dataclass
class Spring:
    stiffness: float
    slip: float = 0.0
    forces: list = field(default_factory=list)

    def force(self, u):
        self.forces.append(self.stiffness * (u - self.slip))
        return self.forces[-1]

    __call__ = force


class Slipping(Spring):
    def force(self, u):
        trial = super().force(u)
        if trial > 1:
            self.slip += trial - 1
        return min(trial, 1)


Pair = namedtuple("Pair", "low high")


@case
def objects(a, b, c):
    section = Section(a, Shape.SQUARE) if b > 0 else replace(Section(1.0), size=c)
    spring, v = Slipping(2.0), Vector(a) + b * Vector(1, c)
    if c > 0:
        v.y = 1.0
    forces = [spring.force(u) for u in (a, b, c)]
    pair = Pair(a, b) if a < b else Pair(low=b, high=a)
    state = SimpleNamespace(total=pair.high - pair[0])
    state.total += copy.deepcopy(spring)(a) + len(spring.forces)
    return section.twice + abs(v) + sum(forces) + state.total


@case
def collections(a, b):
    window, sums = deque([a, b], maxlen=2), defaultdict(float)
    window.append(a * b)
    for key, value in zip("pqp", (a, b, 1), strict=True):
        sums[key] += value
    return window[0] + window.pop() + sum({k: 2 * v for k, v in sums.items()}.values())


@case
def imports_and_contexts(a):
    import math as m
    from math import tanh

    with np.errstate(all="ignore"):
        y = m.cos(a) + tanh(a) if a > 0 else 1 / a
    return y


def _mesh(count):
    nodes = []
    for k in range(count):
        nodes.append([k / count, 0.0])
    return nodes


@case
def changes_what_a_helper_made(a, b):
    nodes = _mesh(3)
    if a > 0:
        nodes[1][1] = b
    return sum(x + y for x, y in nodes)


@pytest.mark.parametrize(
    "function", CASES, ids=lambda f: f"{f.__name__}-{f.__code__.co_firstlineno}"
)
def test_it_is_compiled_and_keeps_its_values(function):
    assert_faithful(function)
