"""A pytest plugin that makes the suite quick. It is loaded before NumPy and Numba, which read the environment."""

import gc
import os
import sys

import pytest

# The tests start many processes, and each would compile every import again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# The matrices are small and the cores are taken, so more threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)

# A long file that began last would leave the other workers idle.
LONGEST_FIRST = ("web/", "test_docs", "released/", "training/", "api/test_openapi", "cli/", "api/", "shelves/")


def pytest_collection_modifyitems(items):
    def turn(item):
        path = item.nodeid.removeprefix("tests/")
        return next((place for place, start in enumerate(LONGEST_FIRST) if path.startswith(start)), len(LONGEST_FIRST))

    if "PYTEST_XDIST_WORKER" in os.environ:
        items.sort(key=turn)
    gc.freeze()  # or each full collection would search all that has been imported


@pytest.hookimpl(optionalhook=True, tryfirst=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since tests also wait: for servers, timeouts and the browser."""
    return (os.cpu_count() or 1) + 1
