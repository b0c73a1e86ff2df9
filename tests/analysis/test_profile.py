import json
import math

import numpy as np
import pytest
from cases import black_box, changed, short_column, side_impact, single, standard
from scipy.stats import lognorm, norm

import betapoint as bp

# The short column's 43 levels in Dakota's example, each with FORM's beta and the exact CDF.
TABLE = """
    -9 3.89552 4.57678e-05    -8.75 3.80255 6.69692e-05    -8.5 3.70739 9.80768e-05
    -8 3.51004 0.000210472    -7.75 3.40760 0.000308334    -7.5 3.30248 0.000451617
    -7.25 3.19454 0.000661117    -7 3.08361 0.000967044    -6.5 2.85208 0.00206134
    -6 2.60633 0.00436025    -5.5 2.34448 0.00911559    -5 2.06426 0.0187385
    -4.5 1.76285 0.0376264    -4 1.43678 0.0731741    -3.5 1.08163 0.136329
    -3 0.69168 0.239976    -2.5 0.25944 0.39236    -2 -0.22528 0.584342
    -1.9 -0.32968 0.624677    -1.8 -0.43685 0.664721    -1.7 -0.54695 0.704002
    -1.6 -0.66014 0.742039    -1.5 -0.77659 0.778355    -1.4 -0.89647 0.812502
    -1.3 -1.01999 0.844079    -1.2 -1.14736 0.872752    -1.1 -1.27880 0.898277
    -1 -1.41457 0.920511    -0.9 -1.55493 0.939422    -0.8 -1.70016 0.955092
    -0.7 -1.85057 0.967708    -0.6 -2.00649 0.977548    -0.5 -2.16825 0.984959
    -0.4 -2.33622 0.99033    -0.3 -2.51078 0.994059    -0.2 -2.69230 0.996529
    -0.1 -2.88116 0.998082    0 -3.07774 0.999002    0.05 -3.17902 0.999298
    0.1 -3.28234 0.999515    0.15 -3.38774 0.999671    0.2 -3.49525 0.999781
    0.25 -3.60487 0.999857
"""
LEVELS, BETAS, EXACT = np.array(TABLE.split(), dtype=float).reshape(-1, 3).T


def test_short_column():
    result = bp.profile(short_column(), response="g", levels=LEVELS)
    assert result.betas == pytest.approx(BETAS, abs=1e-5)
    assert np.linalg.norm(result.cdf - EXACT) == pytest.approx(1.33754e-2, abs=1e-6)
    moments = result.responses["g"]
    assert (moments.mean, moments.std) == pytest.approx((-2.341357, 1.070422), abs=0.02)
    assert (moments.skewness, moments.kurtosis) == pytest.approx((-0.779398, 4.107273), abs=0.05)


def test_round_trip():
    problem = short_column()
    for level, beta in zip(LEVELS, bp.profile(problem, levels=LEVELS).betas, strict=True):
        back = bp.inverse_form(problem, beta=beta).limits["g.lower"].level
        assert back == pytest.approx(level, abs=1e-8)


def test_black_box_calls_and_the_order_of_levels():
    problem, counted = black_box(short_column())
    order = np.random.default_rng(1).permutation(43)
    result = bp.profile(problem, levels=LEVELS[order])
    assert result.betas == pytest.approx(BETAS[order], abs=1e-5)
    assert result.evaluations == len(counted["g"].points) <= 500


def test_exact_for_a_product_of_lognormals():
    variables = {"a": bp.LogNormal(mu=1, sigma=0.3), "b": bp.LogNormal(mu=0, sigma=0.4)}
    result, truth = bp.profile(single("a*b", **variables)), lognorm(0.5, scale=math.e)
    assert result.levels == pytest.approx(truth.ppf(norm.cdf(np.arange(-4, 4.1, 0.5))))
    assert result.cdf == pytest.approx(truth.cdf(result.levels))
    assert result.pdf == pytest.approx(truth.pdf(result.levels), rel=1e-5)
    moments = result.responses["g"]
    assert (moments.mean, moments.std) == pytest.approx((truth.mean(), truth.std()), rel=1e-4)


def test_another_design_point_takes_over(form):
    problem = standard("min(-u1, 6 - 3*u2)", 2)
    levels = np.arange(-1, -9, -1.0)
    result = bp.profile(form(problem), levels=levels)
    assert result.betas == pytest.approx(np.minimum(-levels, (6 - levels) / 3), abs=1e-4)


def test_both_tails_of_a_square():
    result = bp.profile(standard("u1**2", 1), levels=[-1, 1, 4])
    assert result.cdf == pytest.approx([0, 1 - 2 * norm.sf(1), 1 - 2 * norm.sf(2)])
    json.dumps(result.to_dict(), allow_nan=False)


def test_budget_keeps_the_finished_levels():
    with pytest.raises(bp.ConvergenceError) as caught:
        bp.profile(black_box(short_column())[0], levels=LEVELS, max_evaluations=100)
    partial = caught.value.result
    assert partial.status == "max_evaluations"
    assert 0 < partial.cdf.count(None) < 43


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (side_impact(), {}, "say which"),
        (changed(short_column(), limits={}), {"response": "G"}, 'Did you mean "g"'),
        (short_column(), {"levels": []}, "at least one"),
        (short_column(), {"levels": [0, math.nan]}, "finite"),
    ],
)
def test_bad_options(problem, options, message):
    with pytest.raises(bp.ProblemError, match=message):
        bp.profile(problem, **options)
