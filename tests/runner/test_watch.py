"""Deadlines and cancelling. Each job here would take hours, so ending at all is the test."""

import threading

import pytest
from cases import changed, clutch, short_column, side_impact, standard

import betapoint as bp

RING = standard("sqrt(99 + " + " + ".join(f"u{i}*u{i % 26 + 1}" for i in range(1, 27)) + ")", 26)


@pytest.mark.parametrize("sampling", ["random", "latin_hypercube"])
def test_sampling_returns_what_it_has(sampling):
    event = threading.Event()
    result = bp.monte_carlo(
        clutch(),
        samples=6e10,
        sampling=sampling,
        cancel=event,
        progress=lambda done, total: done > 1e6 and event.set(),
    )
    assert (result.status, len(result.warnings)) == ("cancelled", 1)
    assert result.pf == pytest.approx(1.98e-3, rel=0.1)
    assert result.pf_interval[0] < result.pf < result.pf_interval[1]


def test_deadline_on_a_grid():
    with pytest.raises(bp.ConvergenceError, match="deadline of 0.05 s") as caught:
        bp.full_factorial(RING, deadline=0.05)
    assert caught.value.result.status == "deadline"


@pytest.mark.parametrize(
    "call",
    [
        lambda **o: bp.form(short_column(), **o),
        lambda **o: bp.analyze(short_column(), **o),
        lambda **o: bp.subset_simulation(short_column(), **o),
        lambda **o: bp.six_sigma(side_impact(), minimize="W", level=3, **o),
    ],
)
def test_cancelled_before_it_starts(call):
    event = threading.Event()
    event.set()
    with pytest.raises(bp.ConvergenceError, match="cancelled") as caught:
        call(cancel=event)
    assert (caught.value.result.status, caught.value.result.evaluations) == ("cancelled", 0)


def test_a_black_box_is_not_called_again():
    event, calls = threading.Event(), []

    def g(u1):
        calls.append(u1)
        if len(calls) == 7:
            event.set()
        return 3 - u1

    with pytest.raises(bp.ConvergenceError, match="cancelled"):
        bp.monte_carlo(changed(standard("u1", 1), responses={"g": bp.BlackBox(g)}), cancel=event)
    assert len(calls) == 7


def test_a_run_that_finishes_in_time_is_untouched():
    assert bp.form(short_column(), deadline=600, cancel=threading.Event()) == bp.form(
        short_column()
    )


@pytest.mark.parametrize("options", [{"deadline": 0}, {"cancel": True}])
def test_bad_options(options):
    with pytest.raises(bp.ProblemError, match=next(iter(options))):
        bp.form(short_column(), **options)
