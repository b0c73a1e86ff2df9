"""A sampled point of a function that is called one at a time, beside a bare loop over it."""

import math
import statistics

import numpy as np
from harness import back_to_back, duration, show

import betapoint as bp

POINTS = 10_000


def short(a, b, c):
    return math.tan(a) * b + math.sqrt(abs(c)) + max(a, b) + math.exp(c) * math.sin(a) + min(b, c)


def series(a, b, c):
    total = 0.0
    for k in range(28):
        total += math.sin(a * k) * b + c
    return total


def pair(a, b, c):
    return series(a, b, c), a


def running(x):
    return 2 * np.cumsum(x) + 1


def run():
    table = np.random.default_rng(0).normal(size=(POINTS, 3))
    points, numbers = table.tolist(), dict.fromkeys("abc", bp.Normal(0, 1))
    array = {"x": bp.Normal(0, 1, size=3)}
    cases = {
        "One line": (numbers, "y", short, lambda: [short(a, b, c) for a, b, c in points]),
        "A short loop": (numbers, "y", series, lambda: [series(a, b, c) for a, b, c in points]),
        "Two outputs": (numbers, ("y", "z"), pair, lambda: [pair(a, b, c) for a, b, c in points]),
        "An array in and out": (array, "y", running, lambda: [running(x) for x in table]),
    }
    rows = []
    for name, (variables, key, function, bare) in cases.items():
        problem = bp.Problem(variables=variables, responses={key: bp.BlackBox(function)})
        jobs = [(lambda problem=problem: bp.monte_carlo(problem, samples=POINTS), 1), (bare, 1)]
        times = back_to_back(jobs, 21)
        ours, loop = (min(column) / POINTS for column in zip(*times, strict=True))
        ratio = statistics.median(first / second for first, second in times)
        rows.append((name, duration(ours), duration(loop), f"{ratio:.2f}x"))
    show("A called point", ("function", "monte_carlo", "bare loop", "ratio"), rows)
