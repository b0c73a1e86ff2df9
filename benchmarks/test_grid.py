"""The grid kernel, by the kind of work that is left for each point."""

import pytest
from cases.grids import never_by_parts

import betapoint as bp

NAMES = [f"x{i}" for i in range(13)]
RING = " + ".join(f"{a}*{b}" for a, b in zip(NAMES, NAMES[1:] + NAMES[:1], strict=True))
RESPONSES = {
    "sum": {"y": RING},
    "root": {"y": f"sqrt({RING})"},
    "rows": {"y": f"log({RING})*x0"},
    "correlations": {f"y{k}": f"({RING})*x{k}" for k in range(4)},
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_grid(benchmark, kind, monkeypatch):
    never_by_parts(monkeypatch)
    problem = bp.Problem(
        variables={name: bp.Normal(1, 0.1) for name in NAMES},
        responses=RESPONSES[kind],
        limits={name: bp.Limits(lower=0) for name in RESPONSES[kind]},
    )
    assert benchmark(bp.full_factorial, problem, threads=1).evaluations == 3**13
