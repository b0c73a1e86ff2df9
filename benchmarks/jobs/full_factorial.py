"""Four moments of sqrt(sum(x[i]*x[(i + 1) % n])) on a 3^14 grid, on one thread."""

from functools import partial, reduce

import numpy as np
from harness import compare, duration, race, show, two_threads

import betapoint as bp

MEAN, STD = 1.0, 0.1


def ring(count):
    terms = " + ".join(f"x{i}*x{(i + 1) % count}" for i in range(count))
    variables = {f"x{i}": bp.Normal(MEAN, STD) for i in range(count)}
    return bp.Problem(variables=variables, responses={"y": f"sqrt({terms})"})


def broadcast(count):
    """Open axes keep the partial sums small, the rest is in place, and weights stay factored."""
    levels, weights = MEAN + STD * np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
    # Each new axis goes in front, so that NumPy's inner loops are long.
    x = [levels.reshape((3,) + (1,) * i) for i in range(count)]
    y = sum(x[i] * x[i + 1] for i in range(count - 1))
    y += x[-1] * x[0]
    left, right = (reduce(np.kron, [weights] * k) for k in (count // 2, count - count // 2))
    y = np.sqrt(y, out=y).reshape(len(left), len(right))
    mean = left @ y @ right
    y -= mean
    power = y * y
    variance = left @ power @ right
    power *= y
    skewness = left @ power @ right / variance**1.5
    power *= y
    return mean, np.sqrt(variance), skewness, left @ power @ right / variance**2


def first_call(problem):
    """With the planning and compiling that a problem keeps for later calls."""
    problem._start.prepared.clear()
    return bp.full_factorial(problem, threads=1).responses["y"].kurtosis


def run():
    problem, points = ring(14), 3**14

    def kurtosis(problem, threads):
        return lambda: bp.full_factorial(problem, threads=threads).responses["y"].kurtosis

    compare(
        "3^14 grid, four moments (the answer is the kurtosis)",
        (kurtosis(problem, 1), points),
        {
            "broadcast NumPy": (lambda: broadcast(14)[3], points),
            "betapoint's first call": (partial(first_call, ring(14)), points),
        },
        {"broadcast NumPy": 30},
        "point",
    )
    larger = ring(18)
    two_threads("3^18 grid on two threads", lambda threads: kurtosis(larger, threads)())
    by_parts()


def by_parts():
    variables = {f"x{i}": bp.LogNormal(1 + i % 5, 0.1) for i in range(1000)}
    products = " + ".join(f"x{2 * i}*x{2 * i + 1}" for i in range(150))
    problems = {
        "Whole 3^16 grid of the ring": ring(16),
        "1,000-part stack-up": bp.Problem(
            variables=variables, responses={"y": "+".join(variables)}
        ),
        "A factor times a sum of 150 products": bp.Problem(
            variables=dict(list(variables.items())[:301]), responses={"y": f"x300*({products})"}
        ),
    }
    seconds = race({k: partial(bp.full_factorial, p, threads=1) for k, p in problems.items()})
    first = race({k: partial(first_call, p) for k, p in problems.items()})
    rows = [(name, duration(seconds[name]), duration(first[name])) for name in problems]
    title = "Exact moments by parts; the target is less than the whole grid's time"
    show(title, ("", "time", "a problem's first call"), rows)
