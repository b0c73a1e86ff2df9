"""What happens on import, each time in a new interpreter."""

import os
import subprocess
import sys

import pytest

import betapoint as bp
from betapoint._core import cpu


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )


def test_import_is_light_and_obeys_the_level_that_is_asked_for():
    code = (
        "import sys; from betapoint import *; from betapoint._core import cpu;"
        "print(cpu.level(), *{'scipy', 'rich'} & set(sys.modules))"
    )
    assert python(code, BETAPOINT_SIMD="baseline").stdout.split() == ["baseline"]


def test_importing_loads_no_method():
    code = "import sys, betapoint; print([m for m in sys.modules if m.startswith('betapoint.')])"
    assert python(code).stdout.strip() == "[]"
    assert "form" in dir(bp) and not hasattr(bp, "from")


def test_an_unknown_level_is_refused_with_the_choices():
    done = python("from betapoint import Problem", BETAPOINT_SIMD="sse9")
    assert done.returncode != 0
    assert all(word in done.stderr.splitlines()[-1] for word in ("sse9", "baseline"))


@pytest.mark.skipif("BETAPOINT_SIMD" in os.environ, reason="a level is forced")
def test_the_widest_level_is_the_default():
    assert cpu.level() == max(cpu.levels(), key=["baseline", "avx2", "avx512"].index)
