"""Writes the files that pin a release, for tests/release. Run it with the released build.

    cp -r tests/release/LAST tests/release/NEXT     # then add what is new to its studies
    python tools/pin_release.py tests/release/NEXT

It reads the folder's studies and data, and writes its surrogates, its journals and pins.json.
"""

from __future__ import annotations

import csv
import inspect
import json
import re
import shutil
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from functools import partial
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import betapoint as bp

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from release import observe

SURROGATES = {"Kriging": "kriging.json", "ResponseSurface": "response_surface.json"}
JOURNALS = ("solver.sqlite", "black_box.sqlite")
# Values that suit every family, in any of its forms.
PARAMETERS = {
    "mean": 0.5,
    "std": 0.05,
    "cv": 0.12,
    "nominal": 0.52,
    "tolerance": 0.14,
    "mu": 0.4,
    "sigma": 0.2,
    "lower": 0.1,
    "mode": 0.3,
    "upper": 0.9,
    "loc": 0.45,
    "shape": 2.5,
    "scale": 0.3,
    "rate": 4,
    "alpha": 2,
    "beta": 3,
    "removed": 0.1,
    "gap": 0.05,
    "skewness": 0.5,
    "kurtosis": 4,
}
POSITIONAL = {"Uniform": [1, 2], "Triangular": [1, 2, 4], "Pearson": [5, 1, 0.5, 4]}
# Options whose text names a response or is a formula.
FREE_TEXT = ("response", "minimize", "maximize", "cost")
COMMANDS = (
    "",
    "--version",
    "nonsense",
    "examples",
    "examples clutch",
    "examples nonsense",
    "check methods.toml",
    "check keys.toml --encoding utf-8",
    "check solver.toml",
    "check absent.toml",
    "check book.xlsx --sheet Gap --decimal , --lower 0",
    "run table.csv --lower 0.1 --upper 0.2 --encoding cp1252",
    "run book.xlsx --sheet Gap --decimal , --formula pin+ring --upper 50.11",
    "run solver.toml --report out.html --csv out.csv --samples-csv samples.csv",
    "run unfinished.toml",
    "run solver.toml --nonsense",
)


def choices(call: Callable[..., object], option: str) -> list[str]:
    """Those that the error for an unknown one lists."""
    try:
        call(**{option: "?"})
    except bp.ProblemError as error:
        if listed := re.search(r"Choose from: (.*?)\.$", str(error)):
            return listed[1].split(", ")
    return []


def layout(*values: object) -> dict[str, str]:
    found = set().union(*map(observe.layout, values))
    implied = {(place, name.rpartition(":")[0]) for place, name in found}
    places = defaultdict(list)
    for place, name in sorted(found - implied):
        places[place].append(name)
    return {place: "|".join(names) for place, names in places.items()}


def method(name: str) -> dict[str, Any]:
    """Each choice of each option is tried with the first of the study's runs that can take it."""
    function, problem = getattr(bp, name), bp.load("methods.toml")
    calls = [options for called, options in observe.runs("methods.toml") if called == name]
    if not calls:
        raise SystemExit(f"methods.toml needs a run of {name}.")
    results, tried = [function(problem, **options) for options in calls], {}
    for option, parameter in inspect.signature(function).parameters.items():
        if option in FREE_TEXT or not re.search(r"\bstr\b(?!,|\])", str(parameter.annotation)):
            continue
        offered = set()
        for options in calls:
            for choice in choices(partial(function, problem, **options), option):
                offered.add((option, choice))
                if (option, choice) not in tried:
                    with suppress(bp.ProblemError):
                        results.append(function(problem, **options | {option: choice}))
                        tried[option, choice] = options | {option: choice}
        if not offered or offered - tried.keys():
            raise SystemExit(f"no run of {name} takes {offered - tried.keys() or option}.")
    return {
        "choices": [options for options in tried.values() if options not in calls],
        "attributes": layout(*results),
        "keys": layout(*(result.to_dict() for result in results)),
    }


def distribution(name: str) -> dict[str, Any]:
    family, forms = getattr(bp, name), {}
    names = choices(lambda parameter: family(**{parameter: 1}), "parameter")
    for count in range(1, len(names) + 1):
        for keys in combinations(names, count):
            with suppress(bp.ProblemError):
                forms[" ".join(keys)] = observe.quantiles(
                    family(**{k: PARAMETERS[k] for k in keys})
                )
    if not forms:
        raise SystemExit(f"found no parameters for {name}.")
    positions = POSITIONAL.get(name, [0.5, 0.05])
    if name in ("TruncatedNormal", "GappedNormal"):  # these need a keyword too
        return {"dist": family.family, "forms": forms, "positional": []}
    positional = [[positions, observe.quantiles(family(*positions))]]
    return {"dist": family.family, "forms": forms, "positional": positional}


@contextmanager
def copied() -> Iterator[None]:
    with TemporaryDirectory() as scratch, chdir(shutil.copytree(".", Path(scratch, "copy"))):
        yield


def command(line: str) -> dict[str, Any]:
    with copied():
        before = set(Path().iterdir())
        status = observe.command(*line.split())[0]
        written = sorted(path.name for path in set(Path().iterdir()) - before if path.is_file())
        headers = {
            name: next(csv.reader(Path(name).read_text("utf-8-sig").splitlines()))
            for name in written
            if name.endswith(".csv")
        }
    return {"status": status, "writes": written, "headers": headers}


def printed(study: str) -> dict[str, Any]:
    document = json.loads(observe.command("run", study, "--json")[1])
    by_method = defaultdict(list)
    for run in document["runs"]:
        by_method[run["method"]].append(run)
    return {"format": document["format"], "keys": {k: layout(*v) for k, v in by_method.items()}}


def surrogate(name: str) -> dict[str, Any]:
    a, b = np.mgrid[1:3:4j, 2:4:4j].reshape(2, -1)
    fitted = getattr(bp, name)({"a": a, "b": b}, np.sin(2 * a) + a * np.cos(2 * b) + a * b)
    fitted.save(SURROGATES[name])
    return {"file": SURROGATES[name], "values": observe.predictions(fitted)}


def journals() -> dict[str, Any]:
    for name in JOURNALS:
        Path(name).unlink(missing_ok=True)
    run = json.loads(observe.command("run", "solver.toml", "--json")[1])["runs"][0]
    Path("calls.log").unlink()
    observe.black_box("A")
    return {
        "solver": run["responses"]["gap"]["mean"],
        "black_box": observe.black_box(None)[0],
        "bytecode": sys.implementation.cache_tag,
    }


def points() -> dict[str, list[float]]:
    samplings = choices(partial(bp.monte_carlo, bp.load("methods.toml")), "sampling")
    cases = [("families", sampling, seed) for sampling in samplings for seed in (0, 2**40 + 1)]
    cases += [(case, sampling, 1) for case in ("long", "wide") for sampling in samplings]
    cases += [("correlated", "random", 2), ("wider", "random", 2)]
    return {" ".join(map(str, case)): observe.points(*case) for case in cases}


def of_classes() -> dict[str, Any]:
    measured = partial(bp.Measured, [1.0 + k**0.5 for k in range(40)])
    problem = partial(bp.Problem, responses={"y": "1"}, limits={"y": {"lower": 0}})
    return {
        "fit": {name: measured(fit=name).ppf(0.9) for name in choices(measured, "fit")},
        "format": choices(partial(bp.Solver, command=["sh"], outputs=["y"]), "format"),
        "system": choices(problem, "system"),
    }


def pins() -> dict[str, Any]:
    named = observe.named()
    methods = [
        name
        for name in bp.__all__
        if inspect.isfunction(named[name]) and "problem at 0" in observe.promises(named[name])
    ]
    families = [name for name in bp.__all__ if hasattr(named[name], "ppf") and name != "Measured"]
    listed = observe.command("examples")[1].split("\n\n")[0]
    return {
        "surrogates": {name: surrogate(name) for name in SURROGATES},
        "journals": journals(),
        "surface": {name: "|".join(observe.promises(item)) for name, item in named.items()},
        "objects": layout(observe.objects()),
        "choices": of_classes(),
        "parameters": PARAMETERS,
        "distributions": {name: distribution(name) for name in families},
        "flags": {
            f"betapoint {name}".strip(): observe.flags(*name.split())
            for name in ("", "run", "check", "examples")
        },
        "commands": {f"betapoint {line}".strip(): command(line) for line in COMMANDS},
        "examples": [line.split()[0] for line in listed.splitlines()],
        "study": observe.study("keys.toml"),
        "methods": {name: method(name) for name in methods},
        "json": {study: printed(study) for study in ("methods.toml", "keys.toml")},
        "points": points(),
    }


def main(folder: Path) -> None:
    print(f"Pinning {Path(bp.__file__).parent} in {folder}")
    with chdir(folder), copied():
        text = json.dumps(pins(), indent=1, allow_nan=False)
        # A list of numbers or names goes on one line.
        text = re.sub(r"\[\n[^\[\]{}]*\]", lambda found: json.dumps(json.loads(found[0])), text)
        (folder / "pins.json").write_text(text + "\n", "utf-8")
        for name in (*SURROGATES.values(), *JOURNALS):
            shutil.copyfile(name, folder / name)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]).resolve())
