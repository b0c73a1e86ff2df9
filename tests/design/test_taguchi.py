import json
import math

import pytest
from cases import changed

import betapoint as bp
from betapoint.runner.run import check_options


def amplifier(**parts):
    problem = bp.Problem(
        design={"gain": bp.Design(1, 1, 3), "bias": bp.Design(2, choices=[2, 4, 8])},
        variables={"x": bp.Normal("bias", 0.1)},
        responses={"y": "gain*x"},
    )
    return changed(problem, **parts)


def test_two_steps_to_a_target(form):
    problem = form(amplifier())
    result = bp.taguchi(problem, response="y", target=20, check=False)
    assert (dict(result.design), result.adjusted) == (
        {"gain": pytest.approx(2.5), "bias": 8},
        "gain",
    )
    assert result.factors["bias"].ratios == pytest.approx(
        [20 * math.log10(n) for n in (20, 40, 80)]
    )
    assert result.factors["gain"].means == pytest.approx([14 / 3, 28 / 3, 14])
    assert result.objective == pytest.approx(result.predicted)
    assert (result.status, result.warnings) == ("converged", ())
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("target", "design", "loss"),
    [("smaller", [1, 2], (1 + 9) / 2), ("larger", [3, 2], (1 / 9 + 1 / 81) / 2)],
)
def test_ratios_over_listed_noise(target, design, loss):
    result = bp.taguchi(
        amplifier(), response="y", target=target, levels={"x": [1, 3]}, at={"bias": 2}
    )
    assert list(result.design.values()) == design
    assert result.objective == pytest.approx(-10 * math.log10(loss))


def test_interacting_factors_are_noticed():
    problem = amplifier(responses={"y": "1 + (x - 2*gain)**2"})
    result = bp.taguchi(problem, response="y", target="smaller")
    assert "interact" in result.warnings[0]
    assert result.design["bias"] == 2 * result.design["gain"]


def test_a_missed_target_or_limit_is_infeasible():
    assert bp.taguchi(amplifier(), response="y", target=50).status == "infeasible"
    limited = amplifier(limits={"y": {"upper": 9}})
    assert bp.taguchi(limited, response="y", target="larger").status == "infeasible"


def test_a_negative_response_has_no_ratio():
    with pytest.raises(bp.ConvergenceError, match="negative"):
        bp.taguchi(amplifier(responses={"y": "gain - x"}), response="y", target="smaller")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": "small"}, 'Did you mean "smaller"'),
        ({"levels": {"gain": [1, 5]}}, "outside the bounds"),
        ({"levels": {"gain": [1]}}, "2 or more"),
        ({"max_evaluations": 20}, "more than max_evaluations"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(bp.ProblemError, match=words):
        check_options(bp.taguchi, amplifier(), {"response": "y", "target": 9} | options)
