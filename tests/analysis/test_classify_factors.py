import pytest
from cases import black_box, standard
from cases.yields import servo, two_pipes

import betapoint as bp


def kinds(problem, **options):
    return {k: v.kind for k, v in bp.classify_factors(problem, **options).factors.items()}


@pytest.mark.parametrize("problem", [servo(), servo(True), black_box(servo())[0]])
def test_servo(problem):
    """Swan (1997) finds the amplifier's gain neutral."""
    assert kinds(problem, noise=["T"], signal=["v1"]) == {
        "A": "neutral",
        **dict.fromkeys(("R2", "R3", "Rm", "K"), "control"),
        "v1": "signal",
        "T": "noise",
    }


def test_effects_by_hand():
    problem = bp.Problem(
        design={"m": bp.Design(0, -3, 3), "t": bp.Design(1, 0.5, 2)},
        variables={"a": bp.Normal("m", 0.01), "b": bp.Normal(50, "t")},
        responses={"y": "1e-12*(a + 2*b)"},
    )
    result = bp.classify_factors(problem)
    assert [tuple(item.to_dict().values()) for item in result.factors.values()] == [
        ("adjustment", pytest.approx(3), pytest.approx(0.005)),
        ("control", pytest.approx(5), 1),
    ]
    assert kinds(problem, threshold=0.001)["a"] == "control" and "adjustment" in repr(result)


def test_a_plain_dimension_adjusts():
    assert kinds(two_pipes())["d2"] == "adjustment"


def test_refusals():
    with pytest.raises(bp.ProblemError, match="unknown factor"):
        kinds(servo(), noise=["load"])
    with pytest.raises(bp.ProblemError, match="both"):
        kinds(servo(), noise=["T"], signal=["T"])
    with pytest.raises(bp.ConvergenceError, match="nothing to compare"):
        kinds(standard("1 + u1**2", 1))
