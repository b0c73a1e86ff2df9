import json

import pytest
from cases import changed, example_path

import betapoint as bp
from betapoint.runner.run import check_options


def plate(unit=1, **limits):
    """The index of the area is max(0.1*b, 0.4*a), so on a*b = 4 it is least at a = 1, b = 4."""
    return bp.Problem(
        design={k: bp.Design(3 * unit, 0.2 * unit, 9 * unit) for k in ("a0", "b0")},
        variables={"a": bp.Normal("a0", 0.1 * unit), "b": bp.Normal("b0", 0.4 * unit)},
        responses={"area": "a*b", "long": "b"},
        limits=limits,
    )


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_largest_changes_are_balanced(form, unit):
    problem = form(plate(unit))
    result = bp.gradient_index(problem, response="area", target=4 * unit**2, check=False)
    assert [value / unit for value in result.design.values()] == pytest.approx([1, 4], rel=1e-4)
    assert [value / unit**2 for value in result.gradient.values()] == pytest.approx([0.4] * 2, 1e-4)
    assert (result.status, result.warnings) == ("converged", ())


def test_plain_derivatives():
    result = bp.gradient_index(plate(), response="area", target=4, scales=1)
    assert result.objective == pytest.approx(2, rel=1e-5)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("options", "b"),
    # With the ramp, the reserve r = 4 - b solves r = 1.2*(1 - r/(0.3*4)).
    [({}, 2.8), ({"kappa": 1}, 3.6), ({"ramp": [-0.3, 0]}, 3.4)],
)
def test_limits_keep_a_reserve(options, b):
    result = bp.gradient_index(plate(long={"upper": 4}), response="area", target=4, **options)
    assert result.design["b0"] == pytest.approx(b, rel=1e-5)
    assert "long.upper" in result.binding


def test_a_target_out_of_reach():
    result = bp.gradient_index(plate(), response="area", target=100)
    assert (result.status, result.binding) == ("infeasible", ("area.target",))
    assert result.responses["area"].nominal == pytest.approx(81)


def test_a_resonator_scatters_less_than_the_smallest_one_of_its_frequency():
    problem = bp.load(example_path("resonator"))
    on_target = changed(problem, limits={"frequency": {"lower": 19.999, "upper": 20.001}})
    smallest = bp.optimize(on_target, minimize="area", check=False)
    robust = bp.gradient_index(problem, response="frequency", target=20, check=False)
    before, after = (
        bp.monte_carlo(problem, at=result.design, samples=20_000).responses["frequency"]
        for result in (smallest, robust)
    )
    assert after.mean == pytest.approx(before.mean, rel=2e-3)
    assert after.std < 0.4 * before.std


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"response": "aera"}, 'Did you mean "area"'),
        ({"response": "long", "scales": {"a": 1}}, "depends on no variable"),
        ({"response": "area", "scales": {"a": 0}}, "scales.a must be above 0"),
        ({"response": "area", "kappa": -1}, "kappa"),
        ({"response": "area", "ramp": [1, 2]}, "ramp"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(bp.ProblemError, match=words):
        check_options(bp.gradient_index, plate(), options)
