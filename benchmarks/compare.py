"""Runs the side-by-side jobs in benchmarks/jobs: all of them, or those named as arguments.

Peers run on one thread, as betapoint does unless a job says otherwise.
"""

import importlib
import os
import platform
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main():
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENTURNS_NUM_THREADS"):
        os.environ[name] = "1"
    sys.path.append(str(HERE.parent / "tests"))
    from importlib.metadata import version

    import numpy  # noqa: F401 (so that its BLAS is loaded)
    from threadpoolctl import threadpool_info

    from betapoint._core import cpu

    jobs = sorted(path.stem for path in (HERE / "jobs").glob("*.py"))
    for name in set(sys.argv[1:]) - set(jobs):
        sys.exit(f"There is no job {name}. Choose from: {', '.join(jobs)}.")
    print(f"{processor()}, {os.cpu_count()} cores, kernels at {cpu.level()}")
    peers = ("numpy", "scipy", "numba", "openturns", "pystra")
    print(", ".join(f"{name} {version(name)}" for name in peers), end="; ")
    print("BLAS kernel:", *{pool.get("architecture") for pool in threadpool_info()}, "\n")
    for name in sys.argv[1:] or jobs:
        importlib.import_module(f"jobs.{name}").run()


if __name__ == "__main__":
    main()
