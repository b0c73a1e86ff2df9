import json
import pickle

import numpy as np
import pytest
from cases import black_box, single
from scipy.stats import norm

import betapoint as bp
from betapoint._core.kriging import Process

BOTH = pytest.mark.parametrize("kind", [bp.Kriging, bp.ResponseSurface])


def runs(count=30, seed=0):
    a, b = np.random.default_rng(seed).uniform(-1, 1, (2, count))
    return {"a": a, "b": b}


def wavy(a, b):
    return np.sin(2 * a) + a * b + b**2


def bowl(a, b):
    return 1 + 2 * a + 3 * a * b - b**2


def bordered(z, y, theta, nugget, at):
    """Values and relative variances from the textbook's system with a Lagrange multiplier."""

    def correlation(p, q):
        return np.exp(-np.einsum("k,kij->ij", theta, (p[:, :, None] - q[:, None]) ** 2))

    n = len(y)
    matrix = np.ones((n + 1, n + 1))
    matrix[:n, :n], matrix[n, n] = correlation(z, z) + nugget * np.eye(n), 0
    right = np.vstack([correlation(z, at), np.ones(at.shape[1])])
    weights = np.linalg.solve(matrix, right)
    return y @ weights[:n], 1 - (weights * right).sum(axis=0)


def test_the_kernel_agrees_with_the_bordered_system_and_with_differences():
    z, at = (np.array(list(runs(count, count).values())) for count in (17, 300))
    y, logs = wavy(*z), np.log([2.0, 3.0, 1e-4])
    process = Process(z, y)

    def cost(logs):
        return process.condition(np.exp(logs[:2]), np.exp(logs[2]))

    differences = [(cost(logs + step) - cost(logs - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    cost(logs)
    assert process.slopes() == pytest.approx(differences, rel=1e-5, abs=1e-7)
    values, variances = bordered(z, y, [2, 3], 1e-4, at)
    found = process.predict(at, True)
    assert found[0] == pytest.approx(values, abs=1e-9)
    assert found[1] == pytest.approx(process.variance * variances, rel=1e-6)
    alone = bordered(z[:, 1:], y[1:], [2, 3], 1e-4, z[:, :1])[0]
    assert process.left_out()[0][0] == pytest.approx(y[0] - alone[0])


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-7, 1e-4])
def test_duplicate_and_near_points(gap):
    fitted = bp.Kriging({"x": [0, 0.5, 0.5 + gap, 1]}, [0, 1, 1, 0])
    assert fitted.predict({"x": 0.5}) == pytest.approx(1, abs=1e-6)
    assert 0 <= fitted.predict({"x": 0.25}) <= 1


@pytest.mark.parametrize("gap", [0, 1e-6])
def test_near_points_that_disagree_do_not_throw_the_fit(gap):
    x = np.r_[np.linspace(0, 1, 11), 0.5 + gap]
    fitted = bp.Kriging({"x": x}, np.sin(3 * x) + 0.02 * (np.arange(12) == 11))
    between = np.linspace(0, 1, 101)
    assert fitted.validate({"x": between}, np.sin(3 * between)).largest_error < 0.02


def test_noise_is_smoothed():
    points, test = runs(150), runs(200, 1)
    noisy = wavy(**points) + np.random.default_rng(2).normal(0, 0.1, 150)
    assert bp.Kriging(points, noisy).validate(test, wavy(**test)).rmse < 0.05


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_kriging_and_its_derivatives_in_any_units(unit):
    points = runs(60)
    fitted = bp.Kriging({k: v * unit for k, v in points.items()}, wavy(**points) * unit)
    at = {"a": 0.3 * unit, "b": -0.2 * unit}
    assert fitted.predict(at) / unit == pytest.approx(wavy(0.3, -0.2), abs=1e-4)
    assert fitted.gradient(at) == pytest.approx([2 * np.cos(0.6) - 0.2, -0.1], abs=1e-3)
    bends = [[-4 * np.sin(0.6), 1], [1, 2]]
    assert fitted.hessian(at) * unit == pytest.approx(np.array(bends), abs=1e-2)
    assert fitted.variance(at) < 1e-3 * fitted.variance({"a": 3 * unit, "b": 0})


def test_stepwise_keeps_the_terms_that_matter():
    points = {name: np.r_[values, -1, 1] for name, values in runs().items()}
    exact = bp.ResponseSurface(points, bowl(**points))
    assert exact.terms == (("a",), ("a", "b"), ("b", "b"))
    assert exact.hessian({"a": 0, "b": 0}) == pytest.approx(np.array([[0, 3], [3, -2]]))
    wide = dict(zip("abcdefgh", np.random.default_rng(0).uniform(-1, 1, (8, 30)), strict=True))
    few = bp.ResponseSurface(wide, 5 * wide["c"] + 3 * wide["a"] * wide["b"])  # 45 terms
    assert few.predict(dict.fromkeys(wide, 0.5)) == pytest.approx(3.25)


def test_validation_measures():
    line = bp.ResponseSurface({"x": [0, 1, 2, 3]}, [0, 1, 2, 3])
    found = line.validate({"x": [1, 2]}, [2, 5])
    assert (found.rmse, found.largest_error) == pytest.approx((5**0.5, 3))
    assert found.mean_percent_error == pytest.approx(55)


@BOTH
def test_a_flat_response(kind):
    assert kind(runs(8), [0.1] * 8).predict({"a": 5, "b": 0}) == pytest.approx(0.1)


def test_sequential_refinement():
    points, test = runs(10), runs(200, 1)
    fitted = first = bp.Kriging(points, wavy(**points))
    for _ in range(5):
        more = fitted.suggest(3)
        fitted = fitted.refined(more, wavy(**more))
    before, after = (one.validate(test, wavy(**test)).rmse for one in (first, fitted))
    assert after < before / 10
    x = np.linspace(0, 6, 10)
    level = bp.Kriging({"x": x}, np.sin(x)).suggest(0, stationary=True)["x"]
    assert level.min() == pytest.approx(np.pi / 2, abs=1e-2)


@BOTH
def test_save_and_load(kind, tmp_path):
    fitted, path = kind(runs(), wavy(**runs())), tmp_path / "y.json"
    fitted.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert (kind.load(path).predict(runs(5, 1)) == fitted.predict(runs(5, 1))).all()
    saved = json.loads(path.read_text())
    for text, message in [
        (json.dumps(saved | {"format": 2}), "Upgrade"),
        (json.dumps(saved | {"values": [1]}), "one number for each"),
        (json.dumps(saved)[:50], "damaged"),
        ("[]", "damaged"),
    ]:
        path.write_text(text)
        with pytest.raises(bp.ProblemError, match=message):
            kind.load(path)
    with pytest.raises(bp.ProblemError, match="cannot be written"):
        fitted.save(tmp_path / "missing" / "y.json")


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        ([1, 2], [1, 2], "table of inputs"),
        ({"x": [1, 2]}, [1, np.nan], "finite, got nan at index 1"),
        ({"x": [1, 2], "y": [1, 2, 3]}, [1, 2], "equally long"),
        ({"x": [1, 1]}, [1, 2], "in every run"),
        ({"x": ["a", "b"]}, [1, 2], "must hold numbers"),
    ],
)
def test_bad_tables(points, values, message):
    with pytest.raises(bp.ProblemError, match=message):
        bp.Kriging(points, values)


@BOTH
def test_a_surrogate_is_an_ordinary_response(kind):
    points = runs()
    problem = bp.Problem(
        design={"m": bp.Design(0, -5, 5)},
        variables={"a": bp.Normal("m", 0.06), "b": bp.Normal(0, 0.08)},
        responses={"y": kind(points, points["a"] + points["b"])},
        limits={"y": {"upper": 0.3}},
    )
    result = bp.form(pickle.loads(pickle.dumps(problem)))
    assert result.beta == pytest.approx(3, abs=1e-3)
    assert result.evaluated_as == {"y": kind.kind}
    assert ["surrogate" in text for text in result.warnings] == [True]
    assert "outside the range" in bp.taylor(problem, at={"m": 0.9}).warnings[-1]
    lowest = bp.six_sigma(problem, maximize="m", k=12, check=False)
    assert lowest.design["m"] == pytest.approx(-0.9, abs=1e-3)
    assert "outside the range" in lowest.warnings[-1]
    with pytest.raises(bp.ProblemError, match='unknown name "b"'):
        bp.Problem(variables={"a": bp.Normal(0, 1)}, responses=problem.responses)


def test_fitting_a_model_and_using_it_in_a_study(tmp_path):
    problem, counted = black_box(single("x**3 - 8", x=bp.Normal(3, 0.4), idle=bp.Normal(0, 1)))
    result = bp.fit_surrogate(problem, rtol=1e-3, save=tmp_path)
    assert result.evaluations == len(counted["g"].points) <= 20
    assert json.loads(json.dumps(result.to_dict()))["surrogates"]["g"]["kind"] == "kriging"
    (tmp_path / "runs.csv").write_text("x;h\n" + "".join(f"{x};{x * x - 4}\n" for x in range(7)))
    (tmp_path / "study.toml").write_text("""
        variables.x = { dist = "normal", mean = 3, std = 0.4 }
        responses.g = { file = "g.json" }
        responses.h = { data = "runs.csv", inputs = ["x"], surrogate = "response_surface" }
        limits = { g = { lower = 0 }, h = { lower = 0 } }
    """)
    for limit in bp.form(bp.load(tmp_path / "study.toml")).limits.values():
        assert limit.pf == pytest.approx(norm.sf(2.5), rel=1e-2)


def test_the_home_folder_means_the_same_in_saving_and_loading(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    bp.fit_surrogate(single("2*x", x=bp.Normal(3, 0.4)), save="~")
    assert bp.Kriging.load("~/g.json").predict({"x": 3}) == pytest.approx(6, abs=1e-4)


def test_a_fit_that_falls_short_says_so():
    problem = single("abs(sin(9*x))", x=bp.Normal(0, 1))
    assert bp.fit_surrogate(problem, rtol=0.01, max_evaluations=15).status == "max_evaluations"
