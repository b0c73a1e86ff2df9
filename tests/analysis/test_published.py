"""The worked examples of Swan (1997) and Song & Lee (c. 2008), recomputed independently."""

import math

import pytest
from cases import at, two_bar
from cases.yields import bridge, controller, servo, thin_film, time_constant, two_pipes
from pytest import approx

import betapoint as bp

BEST_CONTROLLER = (2.67, 1.33, 16, 8, 7.2)
BEST_SERVO = (50000, 15000, 1650.0106, 12, 1.0966659)
FILM = (26.6, 17.5, 6)


def betas(result):
    return [limit.beta for limit in result.limits.values()]


@pytest.mark.parametrize(
    ("problem", "design", "by_form", "sampled"),
    [
        (controller(), BEST_CONTROLLER, 0.654345, 0.6774),
        (bridge(), (4, 5.32, 96, 8, 7.2), 0.530775, None),
        (bridge(), (4.3306, 5.5536, 95.9996, 8.0079, 4.8), 0.771590, 0.8086),
        (bridge(True), (4.3966, 5.6149, 95.9944, 8.0766, 4.8), None, 0.8040),
        (thin_film(), FILM, 0.011910, None),
        (thin_film(bp.Uniform), FILM, 0.004976, 0.0063),
        (thin_film(window=1), FILM, 0.864442, 0.8644),
        (thin_film(bp.Uniform, 1), FILM, 0.479365, 0.5804),
        (servo(), (50000, 15000, 1650, 10, 1), 0.723874, 0.7234),
        (servo(True), (50000, 15000, 1650, 10, 1), 0.457919, 0.4928),
        (servo(), BEST_SERVO, 0.723951, None),
        (servo(True), (50000, 15000, 1650, 10.0066, 1.017336), 0.462586, None),
        (time_constant(), (50000, 1200, 6.6e-7, 0.01028, 10), 0.046872, None),
        (time_constant(), (50000, 1200, 2e-6, 0.017879, 10), 0.046883, None),
        (two_bar(), (39.502, 615.82), None, 0.99335),
    ],
)
def test_yields(problem, design, by_form, sampled):
    if by_form:
        lower, upper = bp.form(problem, at=at(problem, *design)).limits.values()
        assert 1 - lower.pf - upper.pf == approx(by_form, abs=1e-5)
    if sampled:
        pf = bp.monte_carlo(problem, at=at(problem, *design)).pf
        assert 1 - pf == approx(sampled, abs=4e-3 * math.sqrt(pf * (1 - pf)) + 1e-4)


@pytest.mark.parametrize(
    ("problem", "design", "expected"),
    [
        (controller(), (2.67, 1.33, 5.33, 8, 4.8), [12.98407, -7.76716]),
        (controller(), BEST_CONTROLLER, [0.78588, 1.12787]),
        (bridge(True), (4.3966, 5.6149, 95.9944, 8.0766, 4.8), [1.22198, 1.06256]),
        (servo(), (50000, 15000, 1650, 10, 1), [1.07352, 1.10487]),
        (servo(True), (50000, 15000, 1650, 10, 1), [0.58650, 0.63317]),
        (two_pipes(), (9.5, 11.7), [1.58598, 0.61568, 1.16277, 1.05689]),
    ],
)
def test_betas(problem, design, expected):
    assert betas(bp.form(problem, at=at(problem, *design))) == approx(expected, abs=1e-4)


def test_controller_yield_gradient():
    problem = controller()
    result = bp.form(problem, at=at(problem, *BEST_CONTROLLER), sensitivities=True)
    pf, names = result.sensitivities["system"].pf, ("R1", "al", "lam", "E0", "Ez")
    frozen = [0, -0.05612, 0.00073, -0.00304, 0.00369]
    assert [-pf.mean[name] for name in names] == approx(frozen, abs=1e-4)
    following = [0, -0.08977, 0.00072, -0.00318, 0.00353]
    assert [-slope for slope in pf.design.values()] == approx(following, abs=1e-4)


def test_servo_margin_gradients():
    """The derivative of beta by a normal mean is the margin's, over the same slope for all."""
    found = bp.form(servo(True), sensitivities=True).sensitivities
    for side, gradient in {
        "lower": [-0.05382, 0.49019, 90.8998, -1797.406],
        "upper": [0.06621, -0.59336, -110.0789, 2206.547],
    }.items():
        by_mean = found[f"omega.{side}"].beta.mean
        slope = abs(gradient[-1] / by_mean["K"])
        assert [by_mean[k] * slope for k in ("R2", "R3", "Rm", "K")] == approx(gradient, rel=1e-3)


def test_servo_distribution():
    problem = servo()
    design = at(problem, *BEST_SERVO)
    cdf = bp.profile(problem, response="omega", levels=range(700, 1301, 100), at=design).cdf
    expected = [0.000163, 0.011373, 0.144280, 0.526788, 0.868231, 0.982150, 0.998743]
    assert list(cdf) == approx(expected, abs=1e-5)
    omega = bp.monte_carlo(problem, at=design).responses["omega"]
    assert (omega.mean, omega.std) == approx((995.47, 91.82), abs=0.3)


@pytest.mark.parametrize(
    ("design", "value", "gradient"),
    [
        ((9.5, 11.7), 0.552329, [1.12624, 0.00904]),
        ((9.2315, 11.691), 0.645396, [-2.07456, -0.10869]),
    ],
)
def test_pipes_centring_function(design, value, gradient):
    result = bp.form(two_pipes(), at=at(two_pipes(), *design), sensitivities=True)
    terms = {name: math.exp(-2 * limit.beta) for name, limit in result.limits.items()}
    assert sum(terms.values()) == approx(value, abs=1e-4)
    slopes = [
        sum(-2 * term * result.sensitivities[name].beta.design[d] for name, term in terms.items())
        for d in ("d2", "d3")
    ]
    assert slopes == approx(gradient, abs=1e-4)
