"""The benchmarks reach into internal modules, so a rename can break them. `make check-benchmarks` also runs them."""

import importlib
import pkgutil

import pytest

import benchmarks
from benchmarks import toy

PEERS = ("cmfrec", "implicit")  # which only `make benchmark-tools` installs


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(benchmarks.__path__)])
def test_a_benchmark_imports_and_has_a_toy_size(name):
    try:
        module = importlib.import_module(f"benchmarks.{name}")
    except ModuleNotFoundError as error:
        if error.name not in PEERS:
            raise
        pytest.skip(f"needs {error.name}")
    if hasattr(module, "main") and module is not toy:
        assert name in toy.TOYS, "add a line for it to TOYS in benchmarks/toy.py"
        for constant in toy.TOYS[name][1]:
            toy.locate(name, constant)
