"""The benchmarks reach into internal modules, so a rename can break them."""

import pkgutil

import pytest

import benchmarks

PEERS = ("cmfrec", "implicit")  # which only `make benchmark-tools` installs


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(benchmarks.__path__)])
def test_a_benchmark_imports(name):
    try:
        __import__(f"benchmarks.{name}")
    except ModuleNotFoundError as error:
        if error.name not in PEERS:
            raise
        pytest.skip(f"needs {error.name}")
