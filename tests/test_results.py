import dataclasses
import json
import math
import pickle

import pytest
from cases import clutch, manual_page, standard
from scipy import special

import betapoint as bp
from betapoint.results import LimitResult, ResponseResult, chance_of_beta, chance_of_pf


@pytest.mark.parametrize("problem", [clutch(), standard("9 - u1", 1), standard("u1 - 9", 1)])
def test_a_result_is_strict_json_and_can_be_shown_and_pickled(problem):
    result = bp.monte_carlo(problem, samples=1000)
    plain = result.to_dict()
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
    assert list(plain) == [field.name for field in dataclasses.fields(result)]
    assert (plain["beta"] is None) == (result.pf in (0, 1))
    assert pickle.loads(pickle.dumps(result)) == result
    for shown in (repr(result), result._repr_html_()):
        assert all(text in shown for text in (*result.limits, *result.warnings))


def test_a_result_is_frozen_and_suggests_names():
    result = bp.monte_carlo(clutch(), samples=10)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 0
    with pytest.raises(TypeError, match="frozen"):
        result.limits.clear()
    with pytest.raises(KeyError, match=r'Did you mean "y\.lower"'):
        result.limits["y.low"]


def test_the_notebook_view_escapes_text():
    assert "a &lt; b" in bp.Result(method="m", warnings=("a < b",))._repr_html_()


@pytest.mark.parametrize("pf", [1e-300, 1.35e-3, 0.5, 0.92])
def test_the_three_measures_agree(pf):
    expected = {"pf": pf, "beta": -special.ndtri(pf), "sigma_level": -special.ndtri(pf / 2)}
    assert chance_of_pf(pf) == pytest.approx(expected, rel=1e-12, abs=0)
    assert chance_of_beta(expected["beta"]) == pytest.approx(expected, rel=1e-12, abs=0)


def test_beta_outlives_underflow():
    assert chance_of_beta(50)["sigma_level"] == pytest.approx(50 + math.log(2) / 50, abs=1e-4)


def test_every_attribute_is_documented():
    page = manual_page("results")
    for kind in (bp.Result, LimitResult, ResponseResult):
        assert [f.name for f in dataclasses.fields(kind) if f"`{f.name}`" not in page] == []


def test_a_result_records_its_at():
    problem = bp.Problem(
        constants={"c": 3},
        variables={"x": bp.Normal(0, 1)},
        responses={"g": "c - x"},
        limits={"g": bp.Limits(lower=0)},
    )
    assert bp.form(problem).to_dict()["at"] == {}
    assert bp.monte_carlo(problem, samples=100, at={"c": 2}).to_dict()["at"] == {"c": 2.0}
    assert bp.form(problem, at={"c": [1, 2]})[1].at == {"c": 2.0}
