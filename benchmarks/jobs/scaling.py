"""Growth at 1x and 10x, a million calls from four threads, and the cost of importing."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from cases import clutch, short_column, single
from harness import back_to_back, duration, race, show
from jobs.form import lognormals

import betapoint as bp


def peak(function):
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def growth(title, make, size, repeats=1):
    small, large = make(size), make(10 * size)
    turns = back_to_back([(small, 10 * repeats), (large, repeats)], 5)
    times = ", ".join(duration(median(column)) for column in zip(*turns, strict=True))
    ratio = median(long / short for short, long in turns)
    return title, times, f"{ratio:.1f}x", f"{peak(large) / peak(small):.1f}x"


def sampling(samples):
    problem = clutch()
    return lambda: bp.monte_carlo(problem, samples=samples, threads=1)


def searching(variables):
    problem = lognormals(variables)[1]
    return lambda: bp.form(problem, starts=1)


def wide_sampling(variables):
    problem = lognormals(variables)[1]
    return lambda: bp.monte_carlo(problem, samples=8192, threads=1)


def compiling(terms):
    formula = " + ".join(f"{k + 0.5}*x" for k in range(terms))
    return lambda: bp.monte_carlo(single(formula, x=bp.Normal(1, 1)), samples=4096, threads=1)


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 2**20


def many_calls():
    problem = short_column()

    def answers(calls):
        return {bp.form(problem, starts=1).beta for _ in range(calls)}

    with ThreadPoolExecutor(4) as pool:
        found = set().union(*pool.map(answers, [5000] * 4))
        before = resident_megabytes()
        found |= set().union(*pool.map(answers, [250_000] * 4))
    memory = f"{before:.1f} MB, then {resident_megabytes():.1f} MB"
    return "A million FORM calls on four threads", f"{len(found)} different answer; {memory}"


def run():
    rows = [
        growth("Monte Carlo, 5e6 samples", sampling, 5 * 10**6),
        growth("Monte Carlo, 1,000 inputs", wide_sampling, 1000),
        growth("Monte Carlo, 10,000 inputs", wide_sampling, 10_000),
        growth("FORM, 1,000 inputs", searching, 1000, 50),
        growth("FORM, 10,000 inputs", searching, 10_000, 5),
        growth("Compile and sample, 10,000 terms", compiling, 10_000),
    ]
    show("At that size and at ten times it", ("", "times", "time", "peak memory"), rows)
    statements = ("import numpy", "import betapoint", "from betapoint import Problem, form")
    seconds = race(
        {s: lambda s=s: subprocess.check_call([sys.executable, "-c", s]) for s in statements}
    )
    rows = [(f"python -c '{statement}'", duration(time)) for statement, time in seconds.items()]
    show("Embedding", ("", "measured"), [*rows, many_calls()] if sys.platform == "linux" else rows)
