"""What was written against a release, or by it, still works. Each folder here pins one release.

These tests use only the public interface, and allow additions to it. If one fails, mend the
package: a release's files never change.
"""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from release import observe

import betapoint as bp

PINS = {
    path.parent: json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/pins.json"))
}
assert PINS


def each(part):
    """Runs a test on each entry of this part of each release's pins."""
    cases = [
        pytest.param(folder, name, pinned, id=f"{folder.name}-{name}")
        for folder, pins in PINS.items()
        for name, pinned in pins[part].items()
    ]
    assert cases
    return pytest.mark.parametrize(("release", "name", "pinned"), cases, indirect=["release"])


@pytest.fixture(params=PINS, ids=lambda folder: folder.name)
def pins(request, tmp_path, monkeypatch):
    return enter(request.param, tmp_path, monkeypatch)


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    return enter(request.param, tmp_path, monkeypatch)


def enter(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    return PINS[folder]


def missing(pinned, *values):
    found = set().union(*map(observe.layout, values))
    return [
        (place, name)
        for place, names in pinned.items()
        for name in names.split("|")
        if (place, name) not in found
    ]


def test_names_and_arguments(pins):
    named, broken = observe.named(), []
    for name, text in pins["surface"].items():
        old = set(text.split("|")) - {""}
        if name not in named:
            broken.append(f"{name} is gone")
            continue
        new = set(observe.promises(named[name]))
        broken += [f"{name}: lost {p}" for p in old - new if not p.startswith("needs")]
        if old - {"callable"}:  # the release's arguments are known
            broken += [f"{name}: now {p}" for p in new - old if p.startswith("needs")]
    assert broken == []


def test_attributes_of_objects(pins):
    assert missing(pins["objects"], observe.objects()) == []


@each("methods")
def test_options_choices_attributes_and_keys(release, name, pinned):
    problem, method = bp.load("methods.toml"), getattr(bp, name)
    calls = [options for called, options in observe.runs("methods.toml") if called == name]
    results = [method(problem, **options) for options in calls + pinned["choices"]]
    assert {result.method for result in results} == {name}
    assert missing(pinned["attributes"], *results) == []
    assert missing(pinned["keys"], *(result.to_dict() for result in results)) == []


@each("methods")
def test_shared_options(release, name, pinned):
    problem, method = bp.load("methods.toml"), getattr(bp, name)
    options = dict(observe.runs("methods.toml")[::-1])[name]
    with ThreadPoolExecutor(1) as executor:
        options |= {"at": {"load": 2.1}, "progress": lambda done, total: None, "deadline": 600}
        options |= {"max_evaluations": 10**7, "cancel": threading.Event(), "threads": None}
        for workers in ({"threads": 1}, {"executor": executor}):
            assert method(problem, **options | workers).at == {"load": 2.1}


def test_choices_of_classes(pins):
    choices, values = pins["choices"], [1.0 + k**0.5 for k in range(40)]
    for name, quantile in choices["fit"].items():
        assert bp.Measured(values, fit=name).ppf(0.9) == pytest.approx(quantile, rel=1e-6)
    for name in choices["format"]:
        assert bp.Solver(command=["sh"], outputs=["y"], format=name).format == name
    for name in choices["system"]:
        assert (
            bp.Problem(responses={"y": "1"}, limits={"y": {"lower": 0}}, system=name).system == name
        )


@each("distributions")
def test_parameter_forms(release, name, pinned):
    """In Python, and in a study."""
    lines = ['responses.y = "x0"']
    for k, (form, expected) in enumerate(pinned["forms"].items()):
        given = {key: release["parameters"][key] for key in form.split()}
        assert observe.quantiles(getattr(bp, name)(**given)) == pytest.approx(expected, rel=1e-8)
        lines += [f'variables.x{k}.dist = "{pinned["dist"]}"']
        lines += [f"variables.x{k}.{key} = {value}" for key, value in given.items()]
    Path("forms.toml").write_text("\n".join(lines))
    read = bp.load("forms.toml").variables.values()
    for variable, expected in zip(read, pinned["forms"].values(), strict=True):
        assert observe.quantiles(variable) == pytest.approx(expected, rel=1e-8)
    for positions, expected in pinned["positional"]:
        assert observe.quantiles(getattr(bp, name)(*positions)) == pytest.approx(expected, rel=1e-8)


@each("flags")
def test_flags(release, name, pinned):
    assert set(pinned) <= set(observe.flags(*name.split()[1:]))


@each("commands")
def test_commands(release, name, pinned):
    assert observe.command(*name.split()[1:])[0] == pinned["status"]
    assert [file for file in pinned["writes"] if not Path(file).exists()] == []
    for file, header in pinned["headers"].items():
        with open(file, encoding="utf-8-sig", newline="") as table:
            assert next(csv.reader(table))[: len(header)] == header


def test_examples(pins):
    assert {name: observe.command("examples", name)[0] for name in pins["examples"]} == (
        dict.fromkeys(pins["examples"], 0)
    )


@each("json")
def test_json_of_a_study(release, name, pinned):
    status, out = observe.command("run", name, "--json")
    document = json.loads(out)
    assert (status, document["format"]) == (0, pinned["format"])
    assert [run["method"] for run in document["runs"]] == [call[0] for call in observe.runs(name)]
    for method, keys in pinned["keys"].items():
        assert missing(keys, *(run for run in document["runs"] if run["method"] == method)) == []


def start(*words, **options):
    # A test that was started in the background inherits signals that are ignored.
    code = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "signal.signal(signal.SIGHUP, signal.SIG_DFL); "
        "runpy.run_module('betapoint', run_name='__main__')"
    )
    return subprocess.Popen([sys.executable, "-c", code, *words], **options)


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGHUP", 129), ("SIGTERM", 143)])
def test_status_after_a_signal(pins, name, status):
    Path("solver.sh").write_text('touch "$2"; exec sleep 60')
    with start("run", "solver.toml") as process:
        while process.poll() is None and not Path("calls.log").exists():
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
    assert process.returncode == status


def test_status_after_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    with start("examples", stdout=writing) as process:
        os.close(writing)
    assert process.returncode == 141


def test_a_study_means_the_same(pins):
    found, pinned = observe.study("keys.toml"), pins["study"]
    assert found["words"] == pinned["words"]
    assert found["numbers"] == pytest.approx(pinned["numbers"], rel=1e-6)


@each("surrogates")
def test_a_saved_surrogate(release, name, pinned):
    found = observe.predictions(getattr(bp, name).load(pinned["file"]))
    for what, values in pinned["values"].items():
        # A variance is a small difference of large terms.
        tolerance = 1e-4 if what in ("variance", "rmse") else 1e-7
        assert found[what] == pytest.approx(values, rel=tolerance), what


@pytest.mark.parametrize("kept", [True, False])
def test_the_journal_of_a_solver(pins, kept):
    if not kept:  # the program still gets its input, and is understood
        Path("solver.sqlite").unlink()
    status, out = observe.command("run", "solver.toml", "--json")
    mean = json.loads(out)["runs"][0]["responses"]["gap"]["mean"]
    assert (status, mean) == (0, pytest.approx(pins["journals"]["solver"], rel=1e-12))
    assert Path("calls.log").exists() != kept


@pytest.mark.parametrize("version", ["A", None])
def test_the_journal_of_a_black_box(pins, version):
    pinned = pins["journals"]
    if version is None and pinned["bytecode"] != sys.implementation.cache_tag:
        pytest.skip("without a version, a journal serves only the Python that wrote it")
    assert observe.black_box(version) == (pytest.approx(pinned["black_box"], rel=1e-12), 0)


@each("points")
def test_the_points_of_a_seed(release, name, pinned):
    case, sampling, seed = name.split()
    # Processors differ in the last digits, and a tabulated quantile is good to about 1e-11.
    assert observe.points(case, sampling, int(seed)) == pytest.approx(pinned, rel=1e-10, abs=1e-10)
