"""The derivatives are held against differences of whole analyses."""

import json
from functools import partial

import pytest
from cases import black_box, changed, cylinder, short_column, single, standard
from pytest import approx

import betapoint as bp


def slopes(problem, name="system"):
    return bp.form(problem, sensitivities=True).sensitivities[name]


def difference(make, step=1e-3, of="beta"):
    return (getattr(make(step), of) - getattr(make(-step), of)) / (2 * step)


@pytest.mark.parametrize("rho", [0, 0.6])
@pytest.mark.parametrize(
    "family",
    [
        *(bp.Normal, bp.LogNormal, bp.Gumbel, bp.Weibull, bp.Gamma, bp.Rayleigh, bp.Uniform),
        partial(bp.LogNormal, lower=1),
        partial(bp.Gamma, shape=3),
        partial(bp.Beta, alpha=2, beta=5),
        partial(bp.Beta, lower=0, upper=12),
        partial(bp.TruncatedNormal, lower=2),
    ],
)
def test_means_and_stds(family, rho):
    def problem(mean=0.0, std=0.0):
        made = single("R - S", S=family(mean=5 + mean, std=1.5 + std), R=bp.LogNormal(9, 2))
        return changed(made, correlation={("R", "S"): rho})

    found = slopes(problem())
    by_std = partial(difference, lambda h: bp.form(problem(std=h), starts=1))
    by_mean = difference(lambda h: bp.form(problem(mean=h), starts=1))
    assert found.beta.mean["S"] == approx(by_mean, rel=1e-4)
    assert (found.beta.std["S"], found.pf.std["S"]) == approx((by_std(), by_std(of="pf")), rel=1e-4)


def test_design_and_constants():
    by_b = difference(lambda h: bp.form(short_column(), at={"b": 5 + h}))
    assert slopes(short_column()).beta.constants["b"] == approx(by_b, rel=1e-5)
    assert not slopes(black_box(short_column())[0]).beta.constants
    by_outer = difference(lambda h: bp.form(cylinder(), at={"outer": 2.4 + h}), 1e-4)
    for problem in (cylinder(), black_box(cylinder())[0]):
        assert slopes(problem).beta.design["outer"] == approx(by_outer, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_and_a_variable_without_scatter(unit):
    problem = single("R - S", R=bp.Normal(6 * unit, 2 * unit), S=bp.LogNormal(unit, 0))
    for model in (problem, black_box(problem)[0]):
        beta = slopes(model).beta
        found = [unit * slope for slope in (*beta.mean.values(), *beta.std.values())]
        assert found == approx([0.5, -0.5, -1.25, 0], rel=1e-5)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_overlapping_limits(system):
    problem = changed(
        standard("u1", 2),
        responses={"a": "d + 1 - u1", "b": "2*d + 1.2 - 0.6*u1 - 0.8*u2", "c": "9 - u2"},
        limits={"a": {"lower": 0}, "b": {"lower": 0}},
        design={"d": bp.Design(0)},
        system=system,
    )
    result = bp.form(problem, sensitivities=True)
    for of in ("beta", "pf"):
        expected = difference(lambda h: bp.form(problem, at={"d": h}), of=of)
        assert getattr(result.sensitivities["system"], of).design["d"] == approx(expected, rel=1e-3)
    assert any("approximate" in text for text in result.warnings)
    assert json.dumps(result.to_dict(), allow_nan=False) and "beta by std" in repr(result)


def test_two_design_points():
    def made(h):
        return single("9 - x**2", x=bp.Normal(0.2 + h, 1))

    found = slopes(made(0), "g.lower")
    assert found.beta.mean["x"] == approx(-1)
    assert found.pf.mean["x"] == approx(difference(lambda h: bp.form(made(h)), of="pf"), rel=1e-4)


def test_a_corner():
    """The design point is (3, 4), so beta is their hypotenuse."""
    problem = changed(standard("u1", 2), responses={"g": "max(c - u1, 4 - u2)"}, constants={"c": 3})
    result = bp.form(problem, sensitivities=True)
    beta = result.sensitivities["g.lower"].beta
    assert dict(beta.mean) == approx({"u1": -0.6, "u2": -0.8}, abs=1e-3)
    assert beta.constants["c"] is None and "rough" in result.warnings[-1]


def test_a_limit_that_is_never_broken():
    found = slopes(single("x", x=bp.Uniform(1, 2)))
    assert found.beta.mean["x"] is None and found.pf.mean["x"] == 0
