"""The examples in the public classes' docstrings, and what importing them costs."""

import doctest
import inspect
import subprocess
import sys

import pytest

from mmfa import MMFA, Recommender

# scikit-learn's protocol, which its own documentation describes
PROTOCOL = {"get_params", "set_params", "get_feature_names_out"}


@pytest.mark.parametrize("estimator", [Recommender, MMFA])
def test_every_public_method_has_an_example_that_holds(estimator, tmp_path, monkeypatch):
    """They run in the order of the source, and each goes on from those before it."""
    monkeypatch.chdir(tmp_path)
    members = {name: member for name, member in vars(estimator).items() if name[0] != "_" and name not in PROTOCOL}
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for name, member in {estimator.__name__: estimator, **members}.items():
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(member), names, name, None, 0)
        assert example.examples, f"{name} has no example"
        assert not runner.run(example, clear_globs=False).failed
        names = example.globs


def test_the_library_loads_neither_the_web_framework_nor_the_database_layer():
    script = """
import sys, mmfa_core
from mmfa import MMFA, Recommender, __version__
assert (MMFA, Recommender) == (mmfa_core.MMFA, mmfa_core.Recommender) and __version__
print(*{"fastapi", "starlette", "sqlalchemy", "pydantic", "typer"} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split() == []
