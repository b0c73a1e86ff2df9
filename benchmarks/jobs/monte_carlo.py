"""Monte Carlo on the clutch. Every side gives pf for both limits and four moments."""

import math
import subprocess
import sys

import numba
import numpy as np
import openturns as ot
from cases import clutch
from harness import compare, show, two_threads

import betapoint as bp
from betapoint._core import cpu

LOWER, UPPER = math.radians(5), math.radians(9)
MEANS = np.array([55.29, 22.86, 22.86, 101.6])
STDS = np.array([0.0793, 0.0043, 0.0043, 0.0793])
HALF_WIDTH, RAYLEIGH_START, RAYLEIGH_SCALE = 0.0793 * math.sqrt(11), 101.44829447, 0.1210435
BLOCK = 8192  # the fastest size for NumPy: its arrays stay in the second-level cache
OURS, THEIRS = 2**24, 2**21


def all_normal(rng):
    x = rng.standard_normal((4, BLOCK))
    x *= STDS[:, None]
    x += MEANS[:, None]
    return x


def beta_and_rayleigh(rng):
    x2, x3 = rng.normal(22.86, 0.0043, (2, BLOCK))
    x1 = 55.29 - HALF_WIDTH + 2 * HALF_WIDTH * rng.beta(5, 5, BLOCK)
    return x1, x2, x3, RAYLEIGH_START + rng.rayleigh(RAYLEIGH_SCALE, BLOCK)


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


def peak_megabytes(samples, sampling):
    code = (
        "import sys; sys.path[:] = sys.argv[1:]; import betapoint as bp, cases;"
        f"bp.monte_carlo(cases.clutch(normal=True), samples={samples}, sampling={sampling!r});"
        "print(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
    )
    output = subprocess.check_output([sys.executable, "-c", code, *sys.path])
    return int(output) / 1024


def skewed_clutch():
    problem = clutch()

    def ours(sampling):
        return lambda: bp.monte_carlo(problem, samples=OURS, sampling=sampling, threads=1).pf

    peer = {"NumPy": (lambda: in_numpy(beta_and_rayleigh), THEIRS)}
    title = "Monte Carlo, beta and Rayleigh clutch (pf)"
    compare(title, (ours("random"), OURS), peer, {"NumPy": 7}, "sample")
    marginals = [
        ot.Beta(5, 5, 55.29 - HALF_WIDTH, 55.29 + HALF_WIDTH),
        *[ot.Normal(22.86, 0.0043)] * 2,
        ot.Rayleigh(RAYLEIGH_SCALE, RAYLEIGH_START),
    ]
    count = 2**17
    centred = ot.LHSExperiment(ot.JointDistribution(marginals), count, True, False)
    peer = {"OpenTURNS": (lambda: in_openturns(centred.generate, 1), count)}
    title = "Descriptive sampling, same clutch (pf)"
    compare(title, (ours("descriptive"), OURS), peer, {"OpenTURNS": 50}, "sample")


def run():
    problem = clutch(normal=True)

    def ours():
        return bp.monte_carlo(problem, samples=OURS, threads=1).pf

    normal = ot.Normal(MEANS, STDS)
    compare(
        "Monte Carlo, all-normal clutch (pf)",
        (ours, OURS),
        {
            "NumPy": (lambda: in_numpy(all_normal), THEIRS),
            "Numba": (in_numba, THEIRS),
            "OpenTURNS": (lambda: in_openturns(lambda: normal.getSample(BLOCK)), THEIRS),
        },
        {"NumPy": 8, "Numba": 5, "OpenTURNS": 20},
        "sample",
    )
    widest = cpu.level()
    if widest == "avx512":
        cpu.force("avx2")
        peer = {"NumPy": (lambda: in_numpy(all_normal), THEIRS)}
        compare(
            "The same, with betapoint alone held to AVX2",
            (ours, OURS),
            peer,
            {"NumPy": 3},
            "sample",
        )
        cpu.force(widest)
    skewed_clutch()
    two_threads(
        "Monte Carlo, 5e7 samples on two threads",
        lambda threads: bp.monte_carlo(problem, samples=5e7, threads=threads),
    )
    rows = []
    if sys.platform == "linux":
        for samples, sampling in ((1e6, "random"), (1e9, "random"), (1e9, "descriptive")):
            peak = peak_megabytes(samples, sampling)
            target = f"150 MB {'met' if peak < 150 else 'MISSED'}"
            rows.append((f"Peak memory, {samples:.0e} {sampling}", f"{peak:.1f} MB", target))
    show("Monte Carlo: memory", ("", "measured", "target"), rows)
