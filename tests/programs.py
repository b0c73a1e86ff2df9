"""Small external programs for tests. They are in sh and awk, which start in a millisecond."""

import subprocess
import time

import betapoint as bp

# Reads R and S from the JSON file $1, and notes the call beside the script.
READ = """#!/bin/sh
here=$(dirname "$0")
value() { awk -F'[:,]' -v name="\\"$2\\"" '$1 ~ name {print $2}' "$1"; }
R=$(value "$1" R); S=$(value "$1" S)
is() { awk "BEGIN {exit !($1)}"; }
echo $R $S >> "$here/calls"
"""
WRITE = """awk "BEGIN {printf \\"{\\\\\\"g\\\\\\": %.17g}\\", ($R) - ($S)}" > "$2"\n"""
VARIABLES = {"R": bp.Normal(4, 1), "S": bp.Normal(2, 1)}
LIMITS = {"g": {"lower": 0}}
FORMULA = bp.Problem(variables=VARIABLES, responses={"g": "R - S"}, limits=LIMITS)
STUDY = """
variables.R = { dist = "normal", mean = 4, std = 1 }
variables.S = { dist = "normal", mean = 2, std = 1 }
limits.g = { lower = 0 }
run = [{ method = "monte_carlo", samples = 40 }]

[solver]
command = ["sh", "{here}/model.sh", "{input}", "{output}"]
outputs = ["g"]
workers = 2
journal = "runs.sqlite"
folder = "points"
"""
# Starts a child that ignores SIGTERM, notes its number, and waits for it.
HANG = """(trap '' TERM; exec sleep 60) & echo $! >> "$here/children"; wait"""


def script(folder, mischief=""):
    """Writes model.sh, which gives g = R - S after doing `mischief`."""
    (folder / "model.sh").write_text(f"{READ}{mischief}\n{WRITE}")


def margin(folder, mischief=None, **options):
    if mischief is not None:
        script(folder, mischief)
    usual = {"command": ["sh", "{here}/model.sh", "{input}", "{output}"], "folder": "points"}
    solver = bp.Solver(outputs=["g"], here=folder, **usual | options)
    return bp.Problem(variables=VARIABLES, solver=solver, limits=LIMITS)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def calls(folder):
    return lines(folder / "calls")


def until(condition, seconds=30):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.01)


def children_end(folder):
    """Waits until every child that HANG started is gone, and returns their number."""

    def gone(pid):
        try:
            with open(f"/proc/{pid}/stat") as file:
                return file.read().split()[2] == "Z"
        except OSError:
            return subprocess.run(["sh", "-c", f"kill -0 {pid}"], capture_output=True).returncode

    children = lines(folder / "children")
    until(lambda: all(map(gone, children)), 10)
    return len(children)
