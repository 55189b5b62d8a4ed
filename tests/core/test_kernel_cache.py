"""The disk cache of compiled kernels, across edits and faults, and the number of threads that kernels run on."""

import importlib
import os
import shutil
import subprocess
import sys

import numba
import pytest

from mmfa_core.kernels import compiled, disk_cache
from mmfa_core.kernels.cpu_quota import quota_cores

KERNEL = "from mmfa_core.kernels.compiled import kernel\n"
SOURCES = {
    "constants": "SCALE = 2\n",
    "inner": KERNEL + "@kernel\ndef offset(x): return x + 1\n",
    "middle": KERNEL + "from sums import inner\n@kernel\ndef passed_on(x): return inner.offset(x)\n",
    "unused": "def helper(): return 1\n",
    "outer": KERNEL
    + "from sums.constants import SCALE\nfrom sums.middle import passed_on\nfrom sums.unused import helper\n"
    + "@kernel\ndef total(x): return SCALE * passed_on(x)\n",
    "pairs": "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')\n",
    "picking": KERNEL + "@kernel\ndef left(pair): return pair.left\n",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The folder of the package `sums`, whose kernels are cached in `chosen`, beside it, or in `user`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(disk_cache, "user_folder", lambda: tmp_path / "user")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sums").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "sums" / f"{name}.py").write_text(source)
    return tmp_path / "sums"


def import_anew(module):
    for name in [name for name in sys.modules if name.partition(".")[0] == "sums"]:
        del sys.modules[name]
    disk_cache._source_digest.cache_clear()
    return importlib.import_module(f"sums.{module}")


def run():
    total = import_anew("outer").total
    return total(10), "cached" if total.stats.cache_hits else "compiled"


def test_a_kernel_is_compiled_again_exactly_when_something_that_it_uses_changes(package):
    assert run() == (22, "compiled")
    (package / "unused.py").write_text("def helper(): return 2\n")
    (package / "constants.py").write_text("SCALE = 2\nOTHER = 5\n")
    assert run() == (22, "cached")
    (package / "inner.py").write_text(SOURCES["inner"].replace("x + 1", "x + 5"))
    assert run() == (30, "compiled")
    (package / "constants.py").write_text("SCALE = 3\n")
    assert run() == (45, "compiled")


def test_a_kernel_is_compiled_again_when_an_arguments_fields_change_places(package):
    for source in (SOURCES["pairs"], SOURCES["pairs"].replace("left right", "right left")):
        (package / "pairs.py").write_text(source)
        pair = import_anew("pairs").Pair(left=1, right=2)
        assert importlib.import_module("sums.picking").left(pair) == 1


def test_another_process_finds_the_kernels_of_another_install(package, tmp_path):
    run()
    shutil.copytree(package, tmp_path / "elsewhere" / "sums")
    script = "from sums.outer import total; print(total(10), len(total.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "chosen")}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "elsewhere", env=environment)
    assert output.split() == [b"22", b"1"]


@pytest.mark.parametrize(
    "damage",
    [lambda whole: b"", lambda whole: whole[:-100], lambda whole: whole[:900] + bytes(50) + whole[950:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_cache_is_made_anew(package, tmp_path, damage):
    run()
    for file in (tmp_path / "chosen").iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(22, "compiled"), (22, "cached")]


def test_kernels_use_the_next_folder_or_none_where_one_cannot_be_written(package, tmp_path, caplog):
    (tmp_path / "chosen").touch()  # a file where the folder would go stops even root
    (package / "__pycache__").touch()
    assert [run(), run()] == [(22, "compiled"), (22, "cached")]
    shutil.rmtree(tmp_path / "user")
    (tmp_path / "user").touch()
    assert [run(), run()] == [(22, "compiled")] * 2
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/", {"cpu.max": "max 100000\n"}, None),
        ("0::/a.slice/b:c", {"a.slice/cpu.max": "50000 100000", "a.slice/b:c/cpu.max": "400000 100000"}, 1),
        ("4:cpu,cpuacct:/docker/f00\n0::/", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_a_containers_quota_is_read(tmp_path, membership, files, cores):
    assert quota_cores(tmp_path) is None
    for name, text in ({"../../../proc/self/cgroup": membership} | files).items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert quota_cores(tmp_path) == cores


def test_threads_keep_to_the_quota_unless_a_number_is_set(monkeypatch):
    monkeypatch.setattr(compiled, "_default_thread_count", compiled._default_thread_count.__wrapped__)
    monkeypatch.setattr(compiled, "quota_cores", lambda: 3)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert compiled.thread_count() == 3
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert compiled.thread_count() == 64
