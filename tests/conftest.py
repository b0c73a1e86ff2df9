import pytest

from betapoint._core import cpu


@pytest.fixture(params=cpu.levels())
def level(request):
    """Runs a test at each instruction-set level that this processor has."""
    before = cpu.level()
    cpu.force(request.param)
    yield request.param
    cpu.force(before)
