"""The example in each public docstring runs, and each public name has a docstring."""

import doctest
import inspect

import pytest

import betapoint as bp

PUBLIC = {name: getattr(bp, name) for name in bp.__all__}


@pytest.mark.parametrize("name", bp.__all__)
def test_example(name):
    item = getattr(bp, name)
    assert item.__doc__
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder(recurse=False).find(item, name, globs=PUBLIC | {"bp": bp}):
        runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 0 or not inspect.isfunction(item)
