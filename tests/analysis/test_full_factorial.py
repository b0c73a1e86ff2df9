import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import black_box, changed, clutch, cylinder, four, short_column, single, truss
from cases.grids import brute_force, never_by_parts
from scipy import stats

import betapoint as bp
from betapoint.analysis.full_factorial import Factorial
from betapoint.runner.run import Run, check_options


@pytest.fixture(autouse=True)
def whole_grid(monkeypatch):
    """These tests are of the grid itself, so nothing is taken by parts; see test_separation.py."""
    never_by_parts(monkeypatch)


def normals(count, mean=1.0, std=0.1):
    return {f"x{i}": bp.Normal(mean, std) for i in range(count)}


def on_grid(problem):
    run = Run(problem, bp.full_factorial, {})
    with run:
        return Factorial(run, run.instance, "mean_centred").moments()


@pytest.mark.parametrize(
    ("rule", "moments", "chances"),
    [
        (
            "mean_centred",
            [0.12192968, 0.01168717, -0.0576611, 2.9215032],
            [0.0015802, 0.0725618, 0.5042941, 0.9362447, 0.9992501],
        ),
        (
            "gauss",
            [0.12193001, 0.01168367, -0.0497345, 2.8488259],
            [0.0012409, 0.0728833, 0.5046711, 0.9357023, 0.9994304],
        ),
    ],
)
def test_clutch(level, rule, moments, chances):
    """Seo & Kwak (2002) publish the mean-centred values."""
    for degrees, chance in enumerate(chances, 5):
        result = bp.full_factorial(clutch(degrees, None), rule=rule)
        assert result.pf == pytest.approx(chance, abs=1e-6)
    y = result.responses["y"]
    assert four(y)[:2] == pytest.approx(moments[:2], abs=1e-7)
    assert four(y)[2:] == pytest.approx(moments[2:], abs=1e-5)
    assert (y.pearson_type, result.evaluations, result.warnings) == ("I", 81, ())
    assert y.nominal == (None if rule == "gauss" else pytest.approx(math.acos(78.15 / 78.74)))
    json.dumps(result.to_dict(), allow_nan=False)


def test_truss(level):
    result = bp.full_factorial(truss())
    w = result.responses["w"]
    assert four(w) == pytest.approx([7.940158, 1.109159, 0.498885, 3.428888], abs=1e-5)
    assert (w.pearson_type, result.evaluations) == ("VI", 59049)
    assert (w.nominal, result.pf) == pytest.approx((7.783612, 8.82244e-3), abs=1e-6)
    assert bp.full_factorial(truss(), rule="gauss").pf == pytest.approx(8.02954e-3, abs=1e-6)


def test_gyroscope(level):
    """The frequency gap fitted for the gyroscope of Tanaka et al. (1995)."""
    gap = (
        "62.7989 - 2.0597*x0 + 5.7858*x1 - 1.3070*x2 + 45.4750*x3 - 64.1778*x4 + 66.8559*x5"
        " + 0.0048*x0**2 - 0.0091*x1**2 - 0.0009*x2**2 + 4.5491*x3**2 + 17.7791*x4**2"
        " + 32.3739*x5**2 - 0.0929*x0*x3 + 0.0518*x1*x3 - 0.1056*x2*x3 - 78.5515*x3*x4"
        " + 0.0286*x3*x5 - 36.5115*x4*x5"
    )
    result = bp.full_factorial(single(gap, None, 100, **normals(6, 0, 3**-0.5)))
    expected = [81.0312, 68.6059, 1.41629, 5.75284]
    assert four(result.responses["g"]) == pytest.approx(expected, abs=1e-4)
    assert result.pf == pytest.approx(0.308379, abs=1e-5)


def random_formula(rng, names, depth):
    if depth == 0:
        return rng.choice([*names, "1.5"])
    a, b, c = (random_formula(rng, names, rng.integers(depth)) for _ in range(3))
    forms = [
        "({a} + {b} - {c})",
        "({a} - ({b} - {c}) - x0)",
        "({a}*{b}*{c})",
        "({a}/(1 + {b}**2)/(2 + sin({c})))",
        "sqrt(1 + {a}**2 + {b}**2)",
        "max({a}, {b})",
        "where({a} < 1.0123, {b}, {c})",
        "exp(-{a}**2)",
    ]
    return rng.choice(forms).format(a=a, b=b, c=c)


@pytest.mark.parametrize("seed", range(24))
def test_random_formulas_agree_with_brute_force(level, seed):
    rng = np.random.default_rng(seed)
    kinds = [bp.Normal, bp.LogNormal, bp.Gumbel, bp.GumbelMin]
    variables = {
        f"x{i}": kinds[i % 4](rng.uniform(1, 2), 0.1) for i in range([2, 7, 8, 9, 10, 9][seed % 6])
    }
    names = list(variables)

    def long(signs):
        terms = [random_formula(rng, names, rng.integers(4)) for _ in range(4)] + names
        return "2" + "".join(f" {rng.choice(signs)} {term}" for term in rng.permutation(terms))

    responses = {"a": long(["+", "-"]), "b": long(["+", "-", "*"]), "c": names[-1]}
    responses |= {"d": "a", "e": "a*b/x0*x1", "f": "x0"}
    if seed % 3 == 0:
        responses = {"a": rng.choice(["sqrt(1e4 + {})", "x1*({})", "{}"]).format(responses["a"])}
    limits = {name: {"lower": 0} for name in responses}
    problem = bp.Problem(variables=variables, responses=responses, limits=limits)
    found, correlation = on_grid(problem)
    moments, expected = brute_force(problem)
    np.testing.assert_allclose([four(item) for item in found], moments, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(correlation, expected, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-150, 1, 1e150])
def test_correlations_across_chunks(level, unit):
    x = list(normals(13))
    responses = {"a": f"{unit}*({'+'.join(x)})", "b": "x0 - x5 - x12", "c": "x12", "d": "2"}
    limits = {name: {"lower": 0} for name in responses}
    found, correlation = on_grid(
        bp.Problem(variables=normals(13), responses=responses, limits=limits)
    )
    assert four(found[0])[:2] == pytest.approx([13 * unit, 0.1 * 13**0.5 * unit], rel=1e-12, abs=0)
    expected = [-(39**-0.5), 13**-0.5, -(3**-0.5), 0]
    assert correlation[[0, 0, 1, 0], [1, 2, 2, 3]] == pytest.approx(expected, abs=1e-12)


def test_system_probability_uses_the_correlation():
    problem = bp.Problem(
        variables=normals(2, 0, 1),
        responses={"a": "x0", "b": "0.6*x0 + 0.8*x1"},
        limits={"a": {"upper": 0}, "b": {"upper": 0}},
    )
    expected = 0.75 - math.asin(0.6) / math.tau
    assert bp.full_factorial(problem).pf == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-100, 1e-42, 1e-12, 1, 1e42, 1e100])
@pytest.mark.parametrize(
    "ending", ["{} + x7", "{} - x7", "x7 - {}", "{}*x7", "sqrt({} + x7)", "sqrt(x7 - {} + 9*x7)"]
)
def test_endings_that_are_done_within_the_sums(level, ending, unit):
    inner = "sqrt(" + "+".join(f"x{i}*x{i + 1}" for i in range(5)) + ")"
    formula = ending.replace("x7", "(x7 + x6)").format(inner)
    found, plain = (single(formula, **normals(8, size, 0.1 * size)) for size in (unit, 1))
    expected = brute_force(plain)[0][0]
    expected[:2] *= unit ** (0.5 if ending.startswith("sqrt") else 2 if "*" in ending else 1)
    assert four(on_grid(found)[0][0]) == pytest.approx(expected, rel=1e-9, abs=0)


def test_roots_keep_their_precision(level):
    """The second has roots of 0, and the third is the same everywhere but for rounding."""
    total = "+".join(f"x{i}**2" for i in range(9))
    for mean in (1e3, 0):
        problem = single(f"sqrt({total})", **normals(9, mean, 1))
        found, expected = four(on_grid(problem)[0][0]), brute_force(problem)[0][0]
        assert found[0] == pytest.approx(expected[0], rel=1e-14)
        assert found[1:] == pytest.approx(expected[1:], abs=1e-10)
    result = bp.full_factorial(single(f"sqrt(2 + 1e-30*({total}))", **normals(9)))
    assert four(result.responses["g"]) == pytest.approx([2**0.5, 0, None, None])


class Pickling(ThreadPoolExecutor):
    def submit(self, function, item):
        function, item = pickle.loads(pickle.dumps((function, item)))
        return super().submit(lambda: pickle.loads(pickle.dumps(function(item))))


def test_workers_do_not_change_the_answer():
    problem, seen = changed(truss(), correlation={("P1", "P2"): 0.3}), []
    for item in (problem, single("+".join(normals(15)), **normals(15))):
        one = bp.full_factorial(item, threads=1, progress=lambda *now: seen.append(now))
        assert bp.full_factorial(item, threads=3) == one
        with Pickling(2) as executor:
            assert bp.full_factorial(item, executor=executor) == one
    assert len(seen) > 4
    assert seen[-1] == (3**15, 3**15)


def test_regrouping_keeps_a_written_cancellation():
    variables = normals(8, 0, 1e-6) | {"big": bp.Normal(1e12, 1), "same": bp.Normal(1e12, 0)}
    formula = "x0 + (big - big) + (1e12 - same) + " + "+".join(list(variables)[1:8])
    result = bp.full_factorial(single(formula, **variables))
    assert result.responses["g"].std == pytest.approx(1e-6 * 8**0.5, rel=1e-12)


def test_regrouping_does_not_overflow():
    formula = "*".join(f"(1e200*x{i})/(1e200*x{i + 4})" for i in range(4))
    found = bp.full_factorial(single(formula, **normals(8))).responses["g"]
    inverse = 2 / 3 + (1 / (1 - 0.03**0.5) + 1 / (1 + 0.03**0.5)) / 6
    assert found.mean == pytest.approx(inverse**4, rel=1e-12)


@pytest.mark.parametrize("problem", [clutch(), short_column(), cylinder()])
def test_black_boxes_agree_with_formulas(problem):
    hidden, counted = black_box(problem)
    called, compiled = bp.full_factorial(hidden), bp.full_factorial(problem)
    assert called.pf == pytest.approx(compiled.pf, rel=1e-9)
    assert called.evaluations == compiled.evaluations == 3 ** len(problem.variables)
    assert all(len(item.points) == called.evaluations for item in counted.values())


def test_a_vectorised_function_over_several_blocks():
    def total(x0, x1, x2, x3, x4, x5, x6, x7, x8, x9):
        return np.asarray([x0, x1, x2, x3, x4, x5, x6, x7, x8, 4 * x9], dtype=float).sum(axis=0)

    result = bp.full_factorial(single(bp.BlackBox(total, vectorized=True), **normals(10)))
    assert result.evaluated_as["g"] == "vectorized"
    assert four(result.responses["g"]) == pytest.approx([13, 0.5, 0, 3], abs=1e-10)


def test_idle_variables_take_no_axis():
    idle = {"fixed": bp.Normal(2, 0), "unused": stats.cauchy()}
    problem = single("fixed*x0", **normals(1), **idle)
    for item in (problem, black_box(problem)[0]):
        result = bp.full_factorial(item)
        assert result.evaluations == 3
        assert four(result.responses["g"]) == pytest.approx([2, 0.2, 0, 3])


def test_no_scatter_and_no_limits():
    problem = bp.Problem(constants={"k": 2}, responses={"y": "3*k"})
    result = bp.full_factorial(problem, at={"k": 5})
    assert (four(result.responses["y"]), result.pf) == ((15, 0, None, None), None)
    assert (result.evaluations, result.warnings) == (1, ())


def test_correlated_normals_are_exact():
    correlation = {(f"x{i}", f"x{i + 1}"): 0.4 for i in range(8)}
    formula = "+".join(f"x{i}" for i in range(9) if i != 2)
    problem = changed(single(formula, **normals(9)), correlation=correlation)
    result = bp.full_factorial(problem)
    expected = [8, 0.1 * math.sqrt(8 + 2 * 6 * 0.4), 0, 3]
    assert four(result.responses["g"]) == pytest.approx(expected, abs=1e-10)
    assert result.evaluations == 3**8


def test_correlated_lognormals(level):
    """Their product is lognormal too."""
    variables = {"a": bp.LogNormal(1, 0.1), "b": bp.LogNormal(2, 0.2), "c": bp.Uniform(0, 1)}
    problem = bp.Problem(
        variables=variables, responses={"y": "a*b", "z": "c"}, correlation={("a", "b"): 0.5}
    )
    result = bp.full_factorial(problem)
    mean, spread = 2 * 1.005, (1.01 * 1.005) ** 2 - 1
    assert four(result.responses["y"])[:2] == pytest.approx([mean, mean * spread**0.5], rel=2e-3)
    assert four(result.responses["z"]) == pytest.approx([0.5, 12**-0.5, 0, 1.8])
    assert result.warnings == ()


def test_correlated_variables_far_from_normal_are_flagged():
    problem = single("a + b", a=bp.Gumbel(5, 1), b=bp.Normal(5, 1))
    result = bp.full_factorial(changed(problem, correlation={("a", "b"): 0.3}))
    assert any(text.startswith("a is correlated and far from normal") for text in result.warnings)


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("formula", ["sqrt({})", "log({})", "1/({} > 0)"])
def test_a_point_without_a_value_is_named(level, formula, count):
    inside = f"{count * 3**0.5 - 0.1} + " + " + ".join(normals(count))
    problem = single(formula.format(inside), **normals(count, 0, 1))
    with pytest.raises(bp.ConvergenceError, match="g has no finite value at") as caught:
        bp.full_factorial(problem)
    assert str(caught.value).count("= -1.7320508") == count
    assert (caught.value.result.status, caught.value.result.invalid) == ("invalid", 1)


def test_large_grids_are_refused_at_once():
    hidden, counted = black_box(clutch())
    with pytest.raises(bp.ProblemError, match=r"3\^4 = 81 points.*max_evaluations = 80.*taylor"):
        bp.full_factorial(hidden, max_evaluations=80)
    assert not counted["y"].points
    assert bp.full_factorial(hidden, max_evaluations=81).evaluations == 81
    with pytest.raises(bp.ProblemError, match=r"3\^50 points"):
        check_options(bp.full_factorial, single("+".join(normals(50)), **normals(50)), {})


def test_unknown_rule():
    with pytest.raises(bp.ProblemError, match='Did you mean "mean_centred"'):
        bp.full_factorial(clutch(), rule="mean_centered")


def test_kinks_and_constant_responses_are_flagged():
    warnings = bp.full_factorial(single("1 - max(x0 - 2, 0)", **normals(1, 0, 1))).warnings
    assert "g: a kink or a jump" in warnings[0]
    assert "g: it was constant" in warnings[1]


@pytest.mark.parametrize("method", [bp.full_factorial, bp.dimension_reduction])
@pytest.mark.parametrize("count", [1, 4, 8])
def test_rounding_does_not_hide_a_normal_response(method, count, level):
    variables = {f"x{i}": bp.Normal(1 + i, 0.3) for i in range(count)}
    bound = count * (count + 1) / 2 + 6 * 0.3 * count**0.5
    problem = bp.Problem(
        variables=variables, responses={"y": "+".join(variables)}, limits={"y": {"upper": bound}}
    )
    result = method(problem)
    assert (result.responses["y"].pearson_type, result.warnings) == ("normal", ())
    assert result.beta == pytest.approx(6, rel=1e-12)
