"""Odd corners of Python and NumPy. Each is compiled with its own meaning, or is called.

The real calls that check a trace are switched off, as they would miss a corner in a rare branch.
"""

import bisect
import itertools
import math
import sys
import types
from collections import Counter, deque

import numpy as np
import pytest
import scipy.linalg
from cases.faithful import assert_faithful, problem_of
from scipy import interpolate, optimize, special, stats

from betapoint.model import fastest

COMPILED, PARTLY, CALLED = [], [], []


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    monkeypatch.setattr(fastest, "_agrees", lambda *_: True)


def listed(group):
    def keep(function):
        group.append(function)
        return function

    return keep


class Material:
    def __init__(self, strength):
        self.strength = strength


STEEL, ALLOY = Material(355.0), Material(200.0)
SETTINGS = sys.modules["settings_of_a_model"] = types.ModuleType("settings_of_a_model")
SETTINGS.loads = np.zeros(2)


@listed(COMPILED)
def objects_from_outside_keep_their_identity(a):
    material = STEEL if a > 0 else ALLOY
    return (material == STEEL) + {STEEL: 5.0}.get(material, 1.0) + (material in [ALLOY]) * a


@listed(CALLED)
def an_object_that_stands_for_two_has_no_identity(a):
    first = Material(1.0)
    material = first if a > 0 else Material(2.0)
    return {first: 5.0}.get(material, 1.0)


@listed(COMPILED)
def a_selection_is_changed_in_place(x):
    chosen = x[x > 0]
    same, other = chosen, chosen.copy()
    same *= 2
    return chosen.sum() + other.sum() + np.linalg.norm(other)


@listed(COMPILED)
def masks_of_lists_and_rows(a, b, x):
    y, table = np.array([1.0, 2.0]), np.c_[x, x**2]
    y[[a > 0, b > 0]] = 0
    table[x > 1] = 7
    table[x < 0, 1] = a
    return np.r_[y, table.ravel(), table[x > 0, 0].sum(), np.diff(x > 0).sum()]


@listed(CALLED)
def an_array_of_whole_numbers_on_one_branch(a):
    forces = np.array([max(a, 0), 0])
    forces[1] = 0.5
    return forces.sum()


@listed(CALLED)
def a_library_changes_a_list_in_a_branch(a):
    knots = [1.0, 3.0]
    if a > 1:
        bisect.insort(knots, 2.0)
    return knots[1]


@listed(CALLED)
def a_library_changes_an_array_in_a_branch(a):
    y = np.ones(3)
    if a > 1:
        np.cumsum(y, 0, float, y)
    return y[2]


@listed(CALLED)
def a_counter_in_a_branch(a):
    counts = Counter("ab")
    if a > 1:
        counts.update("a")
    return counts["a"]


@listed(CALLED)
def a_callback_in_a_branch(a):
    calls = []
    if a > 1:
        optimize.brentq(lambda z: calls.append(z) or z, -1, 2)
    return len(calls)


def _total_load():
    total = 0.0
    for load in SETTINGS.loads:
        total += load
    return total


@listed(COMPILED)
def a_helper_reads_through_a_module(a):
    SETTINGS.loads[0] = a
    return _total_load()


@listed(COMPILED)
def containers_see_a_later_store(a):
    pair = np.zeros(2)
    held = deque([pair])
    pair[1] = a
    return np.array(held).sum() + dict([pair])[0]


@listed(COMPILED)
def iterators_are_lazy(a, x):
    items, table, total, grown = iter(x), {"p": 1.0, "q": 2.0}, 0.0, [a]
    for value in table.values():
        table["q"] = a
        total += value
    for value, _ in zip(grown, range(4), strict=False):
        grown.append(2 * value)
    return sum(itertools.islice(items, 2)) - sum(items) + total + grown[-1]


@listed(COMPILED)
def views_and_copies_are_numpys(a, x):
    turned = x.reshape(2, 2).T * 2
    turned.ravel()[0] = 7.0
    np.real(x)[0] += 1
    x.conj()[1] += 1
    x.flat[:2][0] = np.clip(x, None, None)[1] = 9.0
    x.flat[3] = a
    np.add.at(x, [1, 2, 3], x[:3])
    x[np.argsort(x, stable=True)] = x
    return np.r_[x, turned.ravel("K")]


@listed(COMPILED)
def peaks_are_picked(a):
    peaks = []
    for k in range(16):
        if (value := math.sin(k * a)) > 0.5:
            peaks.append(value)
    return sum(peaks) + len(peaks)


@listed(CALLED)
def too_many_peaks_are_picked(a):
    return sum([value for k in range(400) if (value := math.sin(k * a)) > 0.5])


@listed(COMPILED)
def the_largest_is_removed(a, b, c):
    values = [a, b, c]
    values.remove(max(values))
    return values[0] - 2 * values[1]


COMPILED += [
    lambda a: np.r_[
        np.insert(np.array([1, 2]), 1, a), np.pad(np.array([int(a)]), 1, constant_values=0.5)
    ],
    lambda a: bisect.bisect([0, 1, 2], np.sqrt(a)) + bisect.bisect_left([0, 1, 2], np.sqrt(a)),
    lambda x: min(1.0, scipy.linalg.norm(np.sqrt(x))),
    lambda a, b: (
        {10: 78.5, 12: 113.0}[10 if a < 0 else 12] * {0.9: 1, 0.95: 2}[0.9 if b < 0 else 0.95]
    ),
    lambda a, b: stats.norm(b, 2).cdf(a) + np.array([max(a, 0), 0]).sum(),
    lambda x: np.sum(x, 0, float) + np.array([x, x], order="F").ravel("K"),
]
SPLINE = interpolate.CubicSpline([-3, -1, 0, 2], [1, 0, 2, 1])
GRID = interpolate.RegularGridInterpolator(([-1, 0, 2], [-2, 2]), np.arange(6.0).reshape(3, 2) ** 2)
PARTLY += [
    lambda a: stats.truncnorm.cdf(a, 0, np.inf) + special.gammainc(2, np.exp(400 * a)),
    lambda a, b: SPLINE(a, 1) + SPLINE(b, nu=2) + stats.gumbel_r(b, 2).cdf(a),
    lambda a, b: max(0.0, GRID((a, b))) + GRID([a, 0])[0] + special.spherical_jn(1, a),
]
CALLED += [
    lambda a: np.interp(a, [-np.inf, -1, 1, np.inf], [0, 0, 1, 1]),
    lambda a: np.searchsorted([3, 2, 1, 0], a),
    lambda a: np.full_like(max(a, 0), 2.5),
    lambda x: np.trace(np.outer(x, x) > 0),
    lambda x: np.mean(x, dtype=int),
    lambda a: (np.array([200], np.uint8) * (1 + (a > 0)))[0],
    lambda x: np.all(value > 0 for value in x),
    lambda a: locals().get("a", 0.0),
]


@pytest.mark.parametrize(
    ("function", "mode"),
    [
        pytest.param(function, mode, id=f"{function.__name__}-{function.__code__.co_firstlineno}")
        for mode, group in {"traced": COMPILED, "vectorized": PARTLY, "scalar": CALLED}.items()
        for function in group
    ],
)
def test_it_keeps_its_values(function, mode):
    assert "could not follow" not in repr(assert_faithful(function, mode))


def test_a_rare_branch_is_not_really_run(tmp_path):
    known, path = np.eye(2), tmp_path / "saved.txt"
    for step in (
        lambda: sys.exit("stopped"),
        lambda: np.savetxt(path, known),
        lambda: np.put_along_axis(known, np.array([[1], [0]]), 5, 1),
        lambda: np.random.default_rng().normal(),
        lambda: stats.Normal().sample(),
    ):
        assert "for some inputs only" in repr(
            problem_of(lambda a, step=step: step() if a > 9 else a)
        )
    assert not path.exists()
    assert (known == np.eye(2)).all()
