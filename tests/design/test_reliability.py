import math

import numpy as np
import pytest
from cases import black_box
from cases.yields import controller
from scipy.stats import norm

import betapoint as bp
from betapoint.design.reliability import RELIABILITIES
from betapoint.runner.run import Run

every = pytest.mark.parametrize("name", RELIABILITIES)


def analysed(problem, name, at=None, **options):
    run = Run(problem, bp.form, {"at": at})
    estimator = RELIABILITIES[name](run, **options)
    return estimator, estimator.at(run.instance, None)


def plane(mean):
    return bp.Problem(
        design={"m": bp.Design(mean), "s": bp.Design(0.6)},
        variables={"a": bp.Normal("m", "s"), "b": bp.Normal(0, 0.8)},
        responses={"g": "a + b", "size": "2*m"},
        limits={"g": bp.Limits(lower=0), "size": bp.Limits(upper=1000)},
    )


@every
@pytest.mark.parametrize("beta", [-60, -2, 0.5, 4.5, 60])
def test_a_plane_has_its_own_index_and_slopes(name, beta):
    _, found = analysed(plane(beta), name)
    close = 0.05 if name == "sampling" else 1e-4
    assert found.spreads.tolist() == [1, 0, 1]
    assert found.betas == pytest.approx([beta, 1000 - 2 * beta, beta], abs=close / 2)
    expected = [[1, -0.6 * beta], [-2, 0], [1, -0.6 * beta]]
    slopes = found.slopes(np.arange(2), np.ones(2))
    assert slopes == pytest.approx(np.array(expected), rel=close, abs=close)
    assert found.findings()["pf"] == pytest.approx(norm.sf(beta), rel=close)


def mixed():
    return bp.Problem(
        design={"m": bp.Design(3), "s": bp.Design(0.3), "w": bp.Design(1.1)},
        variables={"a": bp.LogNormal("m", "s"), "b": bp.Normal(2, "s"), "c": bp.Gumbel("w", 0.1)},
        correlation={("a", "b"): 0.3},
        responses={"y": "a*b - c", "z": "w*a + c**2"},
        limits={"y": bp.Limits(3, 8), "z": bp.Limits(upper=5.3)},
    )


@every
@pytest.mark.parametrize("costly", [False, True])
def test_slopes_are_those_of_the_betas(name, costly):
    problem = black_box(mixed())[0] if costly else mixed()
    estimator, found = analysed(problem, name)
    slopes, start = found.slopes(np.arange(3), np.ones(3)), problem._start
    for k, step in enumerate(1e-4 * np.eye(3)):
        ahead, behind = (
            estimator.at(start.space.at(start.parameters + way), found) for way in (step, -step)
        )
        expected = (ahead.betas - behind.betas) / 2e-4
        assert slopes[:, k] == pytest.approx(
            expected, abs=(0.03 if costly else 2e-3) * max(abs(expected))
        )


@every
def test_each_estimator_is_near_monte_carlo(name):
    _, found = analysed(mixed(), name)
    truth = bp.monte_carlo(mixed(), samples=400_000)
    expected = [limit.beta for limit in truth.limits.values()] + [truth.beta]
    assert found.betas == pytest.approx(expected, abs=0.02 if name == "sampling" else 0.15)
    assert found.findings()["beta"] == pytest.approx(found.betas[-1], abs=1e-4)


@every
def test_indices_keep_rising_where_no_failure_is_possible(name):
    problem = bp.Problem(
        design={"m": bp.Design(0)},
        variables={"a": bp.Uniform(nominal="m", tolerance=1)},
        responses={"g": "a"},
        limits={"g": bp.Limits(lower=0)},
    )
    found = [analysed(problem, name, {"m": m})[1] for m in (-9, -2, 0.5, 2, 9)]
    assert (np.diff([item.betas[-1] for item in found]) > 0).all()
    assert all(item.slopes(np.arange(1), np.ones(1))[-1, 0] > 0 for item in found)


def test_the_controller_far_from_its_window():
    _, found = analysed(controller(), "form")  # Swan 1997, recomputed
    assert found.betas == pytest.approx([12.98407, -7.76716, -7.76716], abs=1e-3)


def clutch():
    """Each t is a whole band of six stds (Seo & Kwak 2002)."""
    bands = {"t1": 0.476, "t2": 0.026, "t3": 0.026, "t4": 0.476}
    return bp.Problem(
        design={name: bp.Design(band) for name, band in bands.items()},
        variables={
            "x1": bp.Beta(55.29, "t1/6", alpha=5, beta=5),
            "x2": bp.Normal(22.86, "t2/6"),
            "x3": bp.Normal(22.86, "t3/6"),
            "x4": bp.Rayleigh(101.6, "t4/6"),
        },
        responses={"y": "degrees(acos((x1 + (x2 + x3)/2)/(x4 - (x2 + x3)/2)))"},
        limits={"y": bp.Limits(5, 9)},
    )


@pytest.mark.parametrize(
    ("costly", "published"),
    [
        (False, [0.026871, 0.002059, 0.002059, 0.029490]),
        (True, [0.026416, 0.002059, 0.002059, 0.029027]),
    ],
)
def test_the_clutchs_tolerance_sensitivities(costly, published):
    problem = black_box(clutch())[0] if costly else clutch()
    estimator, found = analysed(problem, "full_factorial")
    slopes = found.slopes(np.arange(4), problem._start.parameters)[-1]
    assert -norm.pdf(found.betas[-1]) * slopes == pytest.approx(published, abs=5e-6)
    assert not costly or estimator.run.meter.evaluations == 81


def test_form_learns_of_a_second_design_point():
    problem = bp.Problem(
        design={"m": bp.Design(0.2)},
        variables={"a": bp.Normal("m", 1)},
        responses={"g": "4 - a**2"},
        limits={"g": bp.Limits(lower=0)},
    )
    estimator, found = analysed(problem, "form")
    assert found.overlooked()
    again = estimator.at(problem._start, found)
    assert again.betas[-1] == pytest.approx(norm.isf(norm.sf(1.8) + norm.sf(2.2)))
    assert not again.overlooked()


@every
def test_an_invalid_design_is_nan_and_leaves_no_warning(name):
    problem = bp.Problem(
        design={"m": bp.Design(-9)},
        variables={"a": bp.Normal("m", 0.1)},
        responses={"g": "sqrt(a)"},
        limits={"g": bp.Limits(lower=1)},
    )
    estimator, found = analysed(problem, name)
    assert math.isnan(found.betas[-1])
    assert not estimator.run.notes


def test_samples_are_refused_where_they_do_nothing():
    with pytest.raises(bp.ProblemError, match="only with sampling"):
        analysed(plane(1), "form", samples=1000)
