import pytest
from cases import black_box

from betapoint._core import cpu


@pytest.fixture(params=cpu.levels())
def level(request):
    """Runs a test at each instruction-set level that this processor has."""
    before = cpu.level()
    cpu.force(request.param)
    yield request.param
    cpu.force(before)


@pytest.fixture(params=["formula", "black box"])
def form(request):
    """Runs a test on a problem as it is, and with its formulas hidden."""
    return lambda problem: problem if request.param == "formula" else black_box(problem)[0]
