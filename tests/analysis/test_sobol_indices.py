import json
import math

import numpy as np
import pytest
from cases import black_box, changed, single, standard
from pytest import approx

import betapoint as bp

ISHIGAMI = single(
    "1e6 + sin(a) + 7*sin(b)**2 + 0.1*c**4*sin(a)",
    **dict.fromkeys("abc", bp.Uniform(-math.pi, math.pi)),
)
# Ishigami & Homma (1990), in closed form.
FIRST, TOTAL = [0.313905, 0.442411, 0], [0.557589, 0.442411, 0.243684]


def test_ishigami():
    result = bp.sobol_indices(ISHIGAMI, threads=1)
    indices = result.indices["g"].values()
    assert [item.first for item in indices] == approx(FIRST, abs=0.01)
    assert [item.total for item in indices] == approx(TOTAL, abs=0.01)
    assert result.responses["g"].std == approx(3.720832, rel=0.01)
    assert result == bp.sobol_indices(ISHIGAMI, threads=3) and not result.warnings
    assert json.dumps(result.to_dict(), allow_nan=False) and "first order" in repr(result)


def test_intervals_cover():
    hits = []
    for seed in range(200):
        indices = bp.sobol_indices(ISHIGAMI, samples=500, seed=seed).indices["g"].values()
        ends = [item.first_interval for item in indices] + [item.total_interval for item in indices]
        hits.append([a <= true <= b for (a, b), true in zip(ends, FIRST + TOTAL, strict=True)])
    assert np.mean(hits, axis=0).min() > 0.9 and np.mean(hits) < 0.975


def test_correlated_variables_share_an_index():
    problem = changed(standard("1e-12*(u1 + u2 + u3)", 4), correlation={("u1", "u3"): 0.5})
    indices = bp.sobol_indices(problem, samples=50_000).indices["g"]
    found = {name: item.first for name, item in indices.items()}
    assert found == approx({"u1+u3": 0.75, "u2": 0.25, "u4": 0}, abs=0.015)


def test_a_black_box_gives_the_same():
    hidden, counted = black_box(ISHIGAMI)
    result = bp.sobol_indices(hidden, max_evaluations=500)
    assert result.evaluations == len(counted["g"].points) == 500 and result.warnings
    same = bp.sobol_indices(ISHIGAMI, samples=100)
    assert result.indices["g"]["a"].total == approx(same.indices["g"]["a"].total)
    with pytest.raises(bp.ProblemError, match="more than max_evaluations"):
        bp.sobol_indices(hidden, max_evaluations=50)


def test_constant_and_invalid_responses():
    result = bp.sobol_indices(single("x", x=bp.Normal(1, 0)), samples=100)
    assert not result.indices["g"] and "did not vary" in result.warnings[0]
    result = bp.sobol_indices(standard("sqrt(u1) + u2", 2), samples=1000)
    assert result.status == "invalid" and result.invalid > 1000
