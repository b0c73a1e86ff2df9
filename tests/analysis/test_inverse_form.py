import math

import numpy as np
import pytest
from cases import black_box, clutch, short_column, single, standard
from scipy.stats import norm

import betapoint as bp


def level_of(problem, beta, **options):
    (limit,) = bp.inverse_form(problem, beta=beta, **options).limits.values()
    return limit.level


@pytest.mark.parametrize("search", ["sqp", "amv+"])
def test_short_column(search, form):
    problem = form(short_column())
    levels = [-0.039069, -0.604090, -1.315978, -2.224871, -3.391249, -4.890210, -6.816107]
    found = [level_of(problem, beta, search=search) for beta in range(-3, 4)]
    assert found == pytest.approx(levels, abs=2e-6)


def test_amv_is_one_step_from_the_means():
    problem, counted = black_box(single("a*b", a=bp.Normal(10, 1), b=bp.Normal(4, 0.8)))
    result = bp.inverse_form(problem, beta=2, search="amv")
    a, b = np.array([10, 4]) - 2 * np.array([1, 0.8]) * np.array([4, 8]) / math.hypot(4, 8)
    assert result.limits["g.lower"].level == pytest.approx(a * b)
    assert len(counted["g"].points) == 4
    assert "one step" in result.warnings[0]


def test_both_sides_and_their_margins():
    lower, upper = bp.inverse_form(clutch(), beta=2.907605).limits.values()
    assert (lower.level, lower.margin) == pytest.approx((math.radians(5), 0), abs=1e-7)
    assert upper.margin == pytest.approx(math.radians(9) - upper.level)
    assert upper.margin > 0
    assert upper.pf == pytest.approx(norm.sf(2.907605))


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("search", ["sqp", "amv+"])
@pytest.mark.parametrize(
    ("formula", "beta", "level"),
    [
        ("3 - u1*u2", 2, 1),  # flat at the centre
        ("3 - u2 + 2*(u1 - 0.3)**2", 3, None),  # AMV+ cycles
        ("min(-u1**2 - u2 + 8, -u1/5 - u2 + 6)", math.sqrt(7.75), 0),
        ("max(2 - u1, 3 - 2*u2)", 2.5, 0),  # on a kink
    ],
)
def test_awkward_shapes(formula, beta, level, search, hidden):
    if level is None:
        angles = np.linspace(0, np.pi, 2_000_001)
        level = (3 - beta * np.sin(angles) + 2 * (beta * np.cos(angles) - 0.3) ** 2).min()
    problem = black_box(standard(formula, 2))[0] if hidden else standard(formula, 2)
    assert level_of(problem, beta, search=search) == pytest.approx(
        level, abs=5e-4 if hidden else 1e-5
    )


def test_extreme_inside_the_sphere_is_flagged():
    result = bp.inverse_form(standard("(u1 - 1)**2 + u2**2", 2), beta=3)
    assert "nearer the centre" in result.warnings[0]


def test_no_value_raises():
    with pytest.raises(bp.ConvergenceError) as caught:
        bp.inverse_form(standard("sqrt(1 - u1**2) + u1", 1), beta=3)
    assert caught.value.result.status == "invalid"


def test_a_level_that_the_centre_itself_has_is_no_crash():
    problem = single("x", x=bp.Normal(0, 0), w=bp.Normal(0, 1))
    with pytest.raises(bp.ConvergenceError, match="may be flat"):
        bp.inverse_form(problem, beta=3)
