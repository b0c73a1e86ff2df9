"""What a user can see of betapoint, through its public names alone.

tools/pin_release.py stores what a release shows here, and the tests look for it in this build.
"""

import csv
import inspect
import io
import re
import runpy
import sys
import tomllib
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

import betapoint as bp


def command(*words):
    """The exit status and the output of `python -m betapoint`."""
    out, status = io.StringIO(), 0
    arguments = mock.patch.object(sys, "argv", ["betapoint", *words])
    with arguments, redirect_stdout(out), redirect_stderr(io.StringIO()):
        try:
            runpy.run_module("betapoint", run_name="__main__")
        except SystemExit as stop:
            status = stop.code or 0
    return status, out.getvalue()


def flags(*words):
    return sorted(set(re.findall(r"--[a-z-]*[a-z]", command(*words, "--help")[1])))


def public(item):
    return [name for name in dir(item) if not name.startswith("_")]


def named():
    """Every public function and class, and the classes' members, by dotted name."""
    found = {name: getattr(bp, name) for name in bp.__all__}
    found |= {f"plot.{name}": getattr(bp.plot, name) for name in bp.plot.__all__}
    for name, item in list(found.items()):
        if isinstance(item, type):
            own = set(public(item)) - set(dir(Exception))
            found |= {f"{name}.{member}": getattr(item, member) for member in sorted(own)}
    return found


def promises(item):
    """What a caller may rely on, each in a few words. "needs" marks what a caller must give."""
    found = []
    if isinstance(item, type):
        known = [base for base in item.__mro__[1:-1] if base.__module__ == "builtins"]
        known += [base for base in item.__mro__[1:] if base.__name__ in bp.__all__]
        found += [f"is a {base.__name__}" for base in known]
    if not callable(item):
        return found
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:  # a class that is written in C
        return [*found, "callable"]
    for place, p in enumerate(p for p in parameters if p.name != "self"):
        if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            continue
        found += [f"{p.name} at {place}"] * (p.kind != p.KEYWORD_ONLY)
        found += [f"{p.name} by name"] * (p.kind != p.POSITIONAL_ONLY)
        found.append(f"needs {p.name}" if p.default is p.empty else f"{p.name} = {p.default!r}")
    return [*found, "callable"]


def layout(value, place="."):
    """Each key and attribute, at any depth, as pairs of a place and "name" or "name:kind"."""
    if isinstance(value, Mapping):
        inner = {f"[{key}]": item for key, item in value.items()}
    elif _kind(value) == "list":
        found = set().union(*(layout(item, f"{place}[]") for item in value))
        fields = {name: getattr(value, name) for name in getattr(value, "_fields", ())}
        return found | {(place, f"{name}@{k}") for k, name in enumerate(fields)}
    elif _kind(value) == "object" and type(value).__module__.startswith("betapoint"):
        inner = {}
        for name in public(value):
            with suppress(bp.ProblemError):  # a distribution with formulas has no moments
                inner[f".{name}"] = getattr(value, name)
    else:
        return set()
    found = set()
    for name, item in inner.items():
        found |= {(place, name), (place, f"{name}:{_kind(item)}")} - {(place, f"{name}:none")}
        found |= layout(item, place.rstrip(".") + name)
    return found


def _kind(value):
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    kinds = {"none": type(None), "flag": bool, "number": int | float, "text": str}
    kinds |= {"table": Mapping, "list": list | tuple}
    return next((name for name, kind in kinds.items() if isinstance(value, kind)), "object")


def objects():
    """One of each kind of object that is not a method's result. The folder is the current one."""
    kriging = bp.Kriging.load("kriging.json")
    return {
        "Problem": bp.load("methods.toml"),
        "Design": bp.Design(2, choices=[2, 3]),
        "BlackBox": bp.BlackBox(lambda x: x, journal="unused.sqlite", version=1),
        "Solver": bp.Solver(command=["sh"], outputs=["y"]),
        "Measured": bp.Measured(np.arange(1.0, 40) ** 0.5, fit="best"),
        "Pearson": bp.Pearson(0, 1, 0.5, 4),
        "Kriging": kriging,
        "ResponseSurface": bp.ResponseSurface.load("response_surface.json"),
        "validate": kriging.validate(),
        "suggest": kriging.suggest(2),
        "sigma": bp.sigma(level=3),
        "read_variables": bp.read_variables("table.csv"),
        "read_columns": bp.read_columns("runs.csv", decimal=",", encoding="cp1252"),
        "ConvergenceError": bp.ConvergenceError("stopped", bp.Result(method="form")),
    }


def runs(study):
    """Pairs of a method's name and its options."""
    return [
        (run.pop("method"), run) for run in tomllib.loads(Path(study).read_text("utf-8"))["run"]
    ]


def quantiles(distribution):
    return distribution.ppf([0.01, 0.5, 0.9]).tolist()


def study(path):
    """What the file was understood to say: its words, and its numbers."""
    problem = bp.load(path)
    words = {
        "title": problem.title,
        "system": [list(cut) for cut in problem.system],
        "design": {
            k: [v.start, v.lower, v.upper, *(v.choices or ())] for k, v in problem.design.items()
        },
        "constants": dict(problem.constants),
        "correlation": {" ".join(pair): rho for pair, rho in problem.correlation.items()},
        "limits": {name: [item.lower, item.upper] for name, item in problem.limits.items()},
    }
    result = bp.taylor(problem, order=1)
    numbers = {name: item.nominal for name, item in result.responses.items()}
    for name, item in problem.variables.items():
        if name != "a":  # its parameters are formulas
            numbers |= {f"{name} {k}": value for k, value in enumerate(quantiles(item))}
    numbers["std of twice"], numbers["std of root"] = (
        result.responses[k].std for k in ("twice", "root")
    )
    return {"words": words, "numbers": numbers}


def predictions(surrogate):
    points = {"a": [1.1, 2.2, 2.9], "b": [3.9, 2.1, 3.3]}
    point = {"a": 1.7, "b": 2.6}
    found = {
        "predict": surrogate.predict(points),
        "gradient": surrogate.gradient(point),
        "hessian": surrogate.hessian(point),
        "box": [surrogate.box[name] for name in surrogate.inputs],
        "rmse": surrogate.validate().rmse,
    }
    if isinstance(surrogate, bp.Kriging):
        found["variance"] = surrogate.variance(points)
    return {name: np.ravel(values).tolist() for name, values in found.items()}


def black_box(version):
    """The mean response on the points of solver.toml, and the number of calls that it took."""
    model = runpy.run_path("boxes.py")
    box = bp.BlackBox(model["gap"], journal="black_box.sqlite", version=version)
    problem = bp.Problem(variables=bp.load("solver.toml").variables, responses={"gap": box})
    return bp.monte_carlo(problem, samples=12, seed=3).responses["gap"].mean, len(model["calls"])


def sampled(case):
    """Some variables, their correlation, and a number of samples."""
    if case == "long":  # past the first chunk
        return {"x": bp.Normal(0, 1)}, None, 70_000
    if case in ("wide", "wider"):  # a block has fewer points
        return {f"x{k}": bp.Normal(0, 1) for k in range(70 if case == "wide" else 1030)}, None, 70
    families = [
        bp.Normal(5, 1),
        bp.LogNormal(5, 1, lower=1),
        bp.Uniform(2, 3),
        bp.Triangular(1, 2, 4),
        bp.TruncatedNormal(mu=5, sigma=1, lower=4, upper=7),
        bp.GappedNormal(mu=5, sigma=1, removed=0.2),
        bp.Beta(alpha=0.5, beta=2, lower=1, upper=2),
        bp.Gamma(5, 2),
        bp.Weibull(5, 1),
        bp.Exponential(5, 2),
        bp.Rayleigh(5, 1),
        bp.Gumbel(5, 1),
        bp.GumbelMin(9, 1),
        bp.Pearson(9, 1, 0.5, 4),
        stats.logistic(20, 1),
    ]
    pairs = {("x0", "x1"): 0.5, ("x1", "x2"): -0.3} if case == "correlated" else None
    return {f"x{k}": item for k, item in enumerate(families)}, pairs, 300


def points(case, sampling, seed):
    """Of up to 15 variables: the first and last points, and a sum that any other would change."""
    variables, correlation, samples = sampled(case)
    first = next(iter(variables))
    problem = bp.Problem(variables=variables, correlation=correlation, responses={"y": first})
    options = {"samples": samples, "sampling": sampling, "seed": seed}
    bp.write_samples("points.csv", problem, **options)
    with open("points.csv", encoding="utf-8-sig", newline="") as file:
        rows = np.array(list(csv.reader(file))[1:], dtype=float)[:, -16:-1]
    mean = bp.monte_carlo(problem, **options).responses["y"].mean
    return [*rows[0], *rows[-1], *(np.linspace(1, 2, len(rows)) @ rows), mean]
