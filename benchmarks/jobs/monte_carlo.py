"""Monte Carlo on the clutch. Every side gives pf for both limits and four moments."""

import math
import subprocess
import sys

import numba
import numpy as np
import openturns as ot
from cases import clutch
from harness import compare, race, show, verdict

import betapoint as bp

LOWER, UPPER = math.radians(5), math.radians(9)
MEANS = np.array([55.29, 22.86, 22.86, 101.6])
STDS = np.array([0.0793, 0.0043, 0.0043, 0.0793])
BLOCK = 8192  # the fastest size for NumPy: its arrays stay in the second-level cache
OURS, THEIRS = 2**24, 2**21


def all_normal(rng):
    x = rng.standard_normal((4, BLOCK))
    x *= STDS[:, None]
    x += MEANS[:, None]
    return x


def in_numpy(draw):
    rng = np.random.Generator(np.random.SFC64(1))
    failures, sums = 0, np.zeros(4)
    with np.errstate(invalid="ignore"):
        for _ in range(THEIRS // BLOCK):
            x1, x2, x3, x4 = draw(rng)
            roller = (x2 + x3) * 0.5
            y = np.arccos((x1 + roller) / (x4 - roller))
            failures += np.count_nonzero(y <= LOWER) + np.count_nonzero(y >= UPPER)
            y -= 0.12
            square = y * y
            sums += y.sum(), square.sum(), square @ y, square @ square
    return failures / THEIRS


@numba.njit(fastmath=True)
def numba_loop(rng, count):
    failures, s1, s2, s3, s4 = 0, 0.0, 0.0, 0.0, 0.0
    for _ in range(count):
        x1 = 55.29 + 0.0793 * rng.standard_normal()
        x2 = 22.86 + 0.0043 * rng.standard_normal()
        x3 = 22.86 + 0.0043 * rng.standard_normal()
        x4 = 101.6 + 0.0793 * rng.standard_normal()
        roller = (x2 + x3) * 0.5
        y = math.acos((x1 + roller) / (x4 - roller))
        failures += y <= LOWER or y >= UPPER
        d = y - 0.12
        s1, s2, s3, s4 = s1 + d, s2 + d * d, s3 + d * d * d, s4 + d * d * d * d
    return failures / count, s1, s2, s3, s4


def in_numba():
    return numba_loop(np.random.Generator(np.random.SFC64(1)), THEIRS)[0]


def in_openturns(draw, blocks=THEIRS // BLOCK):
    """It draws and evaluates; NumPy reduces, which is quicker than its own statistics."""
    # OpenTURNS raises where acos has no value, so its side clamps the argument.
    formula = "acos(min(1, (x1 + (x2 + x3)/2)/(x4 - (x2 + x3)/2)))"
    function = ot.SymbolicFunction(["x1", "x2", "x3", "x4"], [formula])
    function.getEvaluation().setCheckOutput(False)
    failures, count, sums = 0, 0, np.zeros(4)
    for _ in range(blocks):
        y = np.asarray(function(draw())).ravel()
        failures += np.count_nonzero(y <= LOWER) + np.count_nonzero(y >= UPPER)
        d = y - 0.12
        square = d * d
        sums += d.sum(), square.sum(), square @ d, square @ square
        count += len(y)
    return failures / count


def peak_megabytes(samples):
    code = (
        "import sys; sys.path[:] = sys.argv[1:]; import betapoint as bp, cases;"
        f"bp.monte_carlo(cases.clutch(normal=True), samples={samples});"
        "print(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
    )
    output = subprocess.check_output([sys.executable, "-c", code, *sys.path])
    return int(output) / 1024


def run():
    problem = clutch(normal=True)

    def ours(threads=1):
        return bp.monte_carlo(problem, samples=OURS, threads=threads).pf

    normal = ot.Normal(MEANS, STDS)
    compare(
        "Monte Carlo, all-normal clutch (pf)",
        (ours, OURS),
        {
            "NumPy": (lambda: in_numpy(all_normal), THEIRS),
            "Numba": (in_numba, THEIRS),
            "OpenTURNS": (lambda: in_openturns(lambda: normal.getSample(BLOCK)), THEIRS),
        },
        {"NumPy": 5, "Numba": 3, "OpenTURNS": 12},
        "sample",
    )
    seconds = race({1: ours, 2: lambda: ours(2)})
    gain = seconds[1] / seconds[2]
    rows = [("Two threads against one", f"{gain:.2f}x", verdict(gain, 1.8))]
    if sys.platform == "linux":
        for samples in (1e6, 1e9):
            peak = peak_megabytes(samples)
            target = f"150 MB {'met' if peak < 150 else 'MISSED'}"
            rows.append(
                (f"Peak memory of the process, {samples:.0e} samples", f"{peak:.1f} MB", target)
            )
    show("Monte Carlo: threads and memory", ("", "measured", "target"), rows)
