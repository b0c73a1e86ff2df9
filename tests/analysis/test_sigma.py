"""The table of Koch, Yang & Gu (2004), recomputed."""

import pytest

import betapoint as bp


@pytest.mark.parametrize(
    ("level", "percent", "short", "long", "k", "level_of_k"),
    [
        (1, 68.26895, 317311, 697672, 0.4752, 1.4096),
        (2, 95.44997, 45500.3, 308770, 1.6901, 2.2776),
        (3, 99.73002, 2699.80, 66810.6, 2.7822, 3.2052),
        (4, 99.993666, 63.3425, 6209.68, 3.8328, 4.1611),
        (5, 99.9999427, 0.573303, 232.629, 4.8646, 5.1320),
        (6, 99.9999998, 0.00197318, 3.39767, 5.8864, 6.1116),
    ],
)
def test_table(level, percent, short, long, k, level_of_k):
    found = bp.sigma(level)
    expected = pytest.approx((percent, short, long), rel=1e-5)
    assert (100 * found.reliability, found.ppm, found.ppm_long_term) == expected
    assert (found.k, bp.sigma(k=level).level) == pytest.approx((k, level_of_k), abs=1e-4)
    for measure in ("k", "pf", "ppm", "reliability"):
        assert bp.sigma(**{measure: getattr(found, measure)}).level == pytest.approx(level)


def test_the_papers_other_figures():
    assert bp.sigma(k=3.58).level == pytest.approx(3.7572, abs=1e-4)
    assert bp.sigma(reliability=0.907).level == pytest.approx(1.6798, abs=1e-4)


def test_a_level_whose_probability_underflows():
    assert bp.sigma(k=bp.sigma(50).k).level == pytest.approx(50)


@pytest.mark.parametrize("given", [{}, {"level": 3, "k": 3}, {"level": 0}, {"pf": 1}, {"ppm": 2e6}])
def test_bad_measures(given):
    with pytest.raises(bp.ProblemError):
        bp.sigma(**given)
