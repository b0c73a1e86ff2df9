"""Each kernel's time beside its floor: that of its random bits and elementary functions alone."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases import clutch, short_column
from harness import race, show
from jobs.full_factorial import ring

import betapoint as bp
from betapoint._core import cpu
from betapoint._core.pearson import Curve

ROOT = Path(__file__).parents[2]
FLAGS = {
    "baseline": "",
    "avx2": "-mavx2 -mfma",
    "avx512": "-mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma",
}


def parts(level):
    with tempfile.TemporaryDirectory() as folder:
        program = f"{folder}/floors"
        flags = f"-O3 -ffp-contract=off -fno-math-errno -DBP_LEVEL=own {FLAGS[level]}".split()
        files = [f"-I{ROOT}/src/_core/vector", f"{ROOT}/benchmarks/floors.c", "-o", program, "-lm"]
        generate = ROOT / "src/_core/generate.py", ROOT / "src/betapoint/compiler/operations.py"
        subprocess.check_call([sys.executable, *generate, f"{folder}/operations.h"])
        subprocess.check_call([os.environ.get("CC", "cc"), f"-I{folder}", *flags, *files])
        words = subprocess.check_output([program], text=True).split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


def measured(level):
    """(time, floor) of each kernel, in nanoseconds."""
    ns, sampled, grid, column = parts(level), clutch(normal=True), ring(16), short_column()
    at = {"h": np.linspace(15, 40, 10_000)}
    cpu.force(level)
    seconds = race(
        {
            "sample": lambda: bp.monte_carlo(sampled, samples=2**22, threads=1),
            "grid": lambda: bp.full_factorial(grid, threads=1),
            "search": lambda: bp.form(column, at=at, starts=1, threads=1),
            "pearson": lambda: Curve(0.5, 3.0).cdf(-1.5),
            "type IV": lambda: Curve(0.5, 4.0).cdf(-1.5),
        },
        rounds=3,
    )
    steps = bp.form(column, at=at, starts=1).evaluations
    normal = ns["bits"] + (ns["log"] + ns["sqrt"] + ns["sincos"]) / 2
    tape = ns["div"] + ns["acos"]
    special = 3 * ns["scalar_lgamma"] + 2 * ns["scalar_log"] + ns["scalar_exp"]
    return {
        "A normal number": (ns["normals"], normal),
        "A normal quantile": (ns["quantiles"], ns["log"]),
        "Lognormal transform": (ns["lognormal"], ns["exp"]),
        "Table transform, against exp": (ns["table"], ns["exp"]),
        "The clutch's tape": (ns["tape"], tape),
        "A whole clutch sample": (seconds["sample"] * 1e9 / 2**22, 4 * normal + tape),
        "A point of the 3^16 ring": (seconds["grid"] * 1e9 / 3**16, ns["sqrt"]),
        "An HLRF step, short column": (seconds["search"] * 1e9 / steps, ns["scalar_exp"]),
        "Pearson type I, fit and CDF": (seconds["pearson"] * 1e9, special),
        "Pearson type IV, fit and CDF": (
            seconds["type IV"] * 1e9,
            special + 32 * (ns["sincos"] + ns["log"] + ns["exp"]),
        ),
    }


def run():
    before = cpu.level()
    found = {level: measured(level) for level in reversed(cpu.levels())}
    cpu.force(before)
    rows = [
        (
            name,
            *(
                f"{t:.3g} / {floor:.3g} = {t / floor:.1f}"
                for t, floor in (k[name] for k in found.values())
            ),
        )
        for name in found[before]
    ]
    show("Time / floor, in ns", ("", *found), rows)
