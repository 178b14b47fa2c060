import doctest
import inspect
import sys

import pytest

import motifwatch

FUNCTIONS = [name for name in motifwatch.__all__ if inspect.isfunction(getattr(motifwatch, name))]


@pytest.mark.parametrize("name", [*FUNCTIONS, "Monitor", "PreparedGraph"])
def test_its_example_runs(name):
    exported, report = getattr(motifwatch, name), []
    names = dict(vars(sys.modules[exported.__module__]))
    example = doctest.DocTestParser().get_doctest(exported.__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert attempted and not failed, "".join(report)
