"""Monte Carlo on plain Python functions. Every side draws its inputs and gives the mean.

betapoint and Numba compile the same source. JAX cannot, so it gets each model written again.
"""

import math
import os
import time
from contextlib import contextmanager

import numba
import numpy as np
from cases import structures
from harness import compare, duration, show
from numba.extending import register_jitable

import betapoint as bp

BLOCK = 4096  # points that a peer draws at once
# Title, model, inputs, our samples, and the target against Numba.
MODELS = [
    ("A footing: math, if and max", structures.footing, structures.FOOTING, 2**22, 3),
    ("400 time steps", structures.oscillator, structures.OSCILLATOR, 2**17, 2.5),
    ("400 steps, yielding", structures.yielding_oscillator, structures.YIELDING, 2**17, 2),
    ("An assembled 23-bar truss", structures.truss_sag, structures.TRUSS, 2**19, 20),
    ("A frame of 150 unknowns", structures.frame_drift, structures.FRAME, 2**14, None),
]


def drawer(problem):
    """A function that draws an array for each argument, by NumPy's quickest generator."""
    rng = np.random.Generator(np.random.SFC64(1))
    groups = {}
    for name, item in problem.variables.items():
        groups.setdefault(name.partition("[")[0], []).append(item)
    plans = []
    for name, (item, *others) in groups.items():
        shape = (len(others) + 1,) * (name not in problem.variables)
        if isinstance(item, bp.LogNormal):
            variance = math.log1p((item.std / item.mean) ** 2)
            plans.append((lognormal, math.log(item.mean) - variance / 2, variance**0.5, shape))
        elif isinstance(item, bp.Gumbel):
            scale = item.std * math.sqrt(6) / math.pi
            plans.append((gumbel, item.mean - np.euler_gamma * scale, scale, shape))
        else:
            plans.append((normal, item.mean, item.std, shape))
    return lambda count: [draw(rng, a, b, (count, *shape)) for draw, a, b, shape in plans]


def normal(rng, mean, std, shape):
    return mean + std * rng.standard_normal(shape)


def lognormal(rng, mu, sigma, shape):
    return np.exp(normal(rng, mu, sigma, shape))


def gumbel(rng, location, scale, shape):
    return location - scale * np.log(rng.standard_exponential(shape))


def in_numba(model, arguments, **options):
    """The mean over arrays of points, and the seconds that compiling took."""
    start = time.perf_counter()
    compiled = numba.njit(model, **options)

    def four(a, b, c, d):
        total = 0.0
        for k in range(len(a)):
            total += compiled(a[k], b[k], c[k], d[k])
        return total / len(a)

    def five(a, b, c, d, e):
        total = 0.0
        for k in range(len(a)):
            total += compiled(a[k], b[k], c[k], d[k], e[k])
        return total / len(a)

    loop = numba.njit(four if len(arguments) == 4 else five, **options)
    loop(*arguments)
    return loop, time.perf_counter() - start


def in_jax(model, arguments):
    import jax
    from jax_models import TWINS

    start = time.perf_counter()
    mean = jax.jit(lambda *inputs: jax.vmap(TWINS[model.__name__])(*inputs).mean())
    float(mean(*arguments))
    return lambda *inputs: float(mean(*inputs)), time.perf_counter() - start


@contextmanager
def one_core():
    """JAX has no setting for its number of threads."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def batched_solve(draw, count=128):
    """Only the solves are timed: the matrices are assembled beforehand."""
    points = zip(*draw(count), strict=True)
    K, F = map(np.array, zip(*(structures.frame_system(*x) for x in points), strict=True))
    return lambda: np.linalg.solve(K, F[..., None])[:, -3 * structures.LINES].mean(), count


def one_model(title, model, variables, samples, target):
    start = time.perf_counter()
    problem = bp.Problem(variables=variables, responses={"y": model})
    seconds = time.perf_counter() - start
    draw, count = drawer(problem), min(BLOCK, samples // 128)
    compiled = {
        "Numba": in_numba(model, draw(count)),
        "Numba, fastmath": in_numba(model, draw(count), fastmath=True),
        "JAX, rewritten": in_jax(model, draw(count)),
    }
    peers = {
        name: (lambda mean=mean: mean(*draw(count)), count) for name, (mean, _) in compiled.items()
    }
    if model is structures.frame_drift:
        peers["batched solve"] = batched_solve(draw)

    def ours():
        result = bp.monte_carlo(problem, samples=samples, threads=1)
        assert result.evaluated_as["y"] == "traced"
        return result.responses["y"].mean

    targets = {"Numba": target, "batched solve": 10}
    compare(f"{title} (mean)", (ours, samples), peers, targets, "sample")
    met = "met" if seconds < max(1, compiled["Numba"][1]) else "MISSED"
    return (
        title,
        *map(duration, (seconds, compiled["Numba"][1], compiled["JAX, rewritten"][1])),
        met,
    )


def run():
    for name in ("displacements", "member", "add_member", "frame_system"):
        register_jitable(getattr(structures, name))
    numba.njit(lambda: 0)()  # so that no model pays for starting Numba
    with one_core():
        rows = [one_model(*row) for row in MODELS]
    show("Time to compile", ("", "betapoint", "Numba", "JAX", "under 1 s, or Numba's"), rows)
