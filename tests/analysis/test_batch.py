"""FORM with arrays in `at`, against the same sets solved one by one and against closed forms."""

import json
import math
import pickle

import numpy as np
import pytest
from cases import black_box, changed, cylinder, short_column, side_impact, single, standard

import betapoint as bp
from betapoint.analysis.design_point.batch import Batch


def agrees(problem, at, **options):
    batch = bp.form(problem, at=at, **options)
    for i, one in enumerate(batch):
        alone = bp.form(problem, at={name: float(column[i]) for name, column in batch.at.items()})
        assert (one.pf, one.beta) == pytest.approx((alone.pf, alone.beta), rel=1e-5, abs=0)
        for name, limit in alone.limits.items():
            assert one.limits[name].beta == pytest.approx(limit.beta, abs=1e-6)
            assert one.limits[name].design_point == pytest.approx(limit.design_point, 1e-4, 1e-4)
    return batch


def test_published_cylinder_designs():
    at = {"outer": [2.4, 2.424, 3, 3], "inner": np.array([2, 1.976, 0.5, 2.55507])}
    batch = agrees(cylinder(), at)
    assert batch.beta == pytest.approx([0.398810, 1.203425, 7.414207, 4.264942], abs=1e-5)
    assert batch.to_dict() == json.loads(json.dumps(pickle.loads(pickle.dumps(batch)).to_dict()))
    assert "4 sets" in repr(batch)
    with pytest.raises(ValueError, match="read-only"):
        batch.pf[0] = 0


@pytest.mark.parametrize(
    ("variable", "compiled"),
    [
        (bp.Normal("m", "0.1*m"), True),
        (bp.LogNormal("m", 1), True),
        (bp.LogNormal("m", cv=0.1, lower=2), True),
        (bp.Gumbel("m", 1), True),
        (bp.Uniform(mean="m", std=2), True),
        (bp.Weibull("m", 1, shape=3), True),
        (bp.Beta("m", 1, alpha=2, beta=5), True),
        (bp.GappedNormal("m", 1, removed=0.1), True),
        (bp.Normal(nominal=10, tolerance=[-1, "m/3"]), True),
        (bp.Weibull("m", 1), False),
        (bp.Uniform(3, "2*m"), False),
    ],
    ids=repr,
)
def test_variables_that_follow_the_sets(variable, compiled, monkeypatch):
    variables = {"R": variable, "S": bp.Normal(5, 1)}
    problem = changed(
        single("1"), variables=variables, responses={"g": "R - S"}, constants={"m": 9}
    )
    if compiled:
        monkeypatch.delattr(Batch, "_one")
    agrees(problem, {"m": [8, 9.5, 11]}, starts=1)


def test_correlation_a_scalar_and_a_black_box():
    at = {"h": np.linspace(15, 40, 4), "b": 8}
    assert bp.form(black_box(short_column())[0], at=at).beta == pytest.approx(
        agrees(short_column(), at).beta, abs=1e-5
    )


def test_many_limits():
    agrees(side_impact(), {"d2": [1.2, 1.3], "d4": 1.4, "d8": 0.345}, starts=1)


def test_threads_do_not_change_it():
    at = {"h": np.linspace(15, 40, 30_000)}
    one, two = (bp.form(short_column(), at=at, threads=count).beta for count in (1, 2))
    assert (one == two).all() and (np.diff(one) > 0).all()


def test_a_nearer_design_point_is_not_missed():
    formula = "min(-u1**2 - u2 + c, -u1/5 - u2 + 6)"
    problem = changed(standard("u1", 2), responses={"g": formula}, constants={"c": 8})
    c = np.linspace(7, 9, 12)
    batch = bp.form(problem, at={"c": c})
    assert batch.limits["g.lower"].beta == pytest.approx(np.sqrt(c - 0.25))
    assert len(batch.warnings) <= 2


def test_a_set_without_an_answer_is_marked():
    problem = changed(standard("u1", 1), responses={"g": "sqrt(c) - u1"}, constants={"c": 1})
    batch = bp.form(problem, at={"c": [4, -1, 9]})
    assert (batch.status, batch.statuses[1], batch[1].pf) == ("not_converged", "invalid", None)
    assert batch.beta == pytest.approx([2, math.nan, 3], nan_ok=True)


@pytest.mark.parametrize(
    ("method", "at", "message"),
    [
        (bp.form, {"outer": [2.4, 2.5], "inner": [1, 2, 2]}, "equally long"),
        (bp.form, {"outer": [2.4, math.nan]}, r"outer\[1\] must be finite"),
        (bp.form, {"outer": []}, "one list"),
        (bp.form, {"outr": [2.4]}, 'Did you mean "outer"'),
        (bp.monte_carlo, {"outer": [2.4, 2.5]}, "only form takes arrays"),
    ],
)
def test_bad_sets(method, at, message):
    with pytest.raises(bp.ProblemError, match=message):
        method(cylinder(), at=at)


def test_a_bad_distribution_names_its_set():
    problem = changed(single("1"), variables={"R": bp.LogNormal("m", 1)}, constants={"m": 3})
    with pytest.raises(bp.ProblemError, match=r"set 1: variables\.R"):
        bp.form(changed(problem, responses={"g": "R - 1"}), at={"m": [3, -3]})
