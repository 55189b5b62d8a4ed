"""The disk cache of compiled kernels, across processes and edits."""

import os
import subprocess
import sys

KERNEL = "from mmfa_core.kernels.compiled import kernel\n"
SOURCES = {
    "constants": "SCALE = 2\n",
    "inner": KERNEL + "@kernel\ndef offset(x): return x + 1\n",
    "middle": KERNEL + "from sums import inner\n@kernel\ndef passed_on(x): return inner.offset(x)\n",
    "unused": "def helper(): return 1\n",
    "outer": KERNEL
    + "from sums.constants import SCALE\nfrom sums.middle import passed_on\nfrom sums.unused import helper\n"
    + "@kernel\ndef total(x): return SCALE * passed_on(x)\n",
}


def test_a_kernel_is_compiled_again_exactly_when_something_that_it_uses_changes(tmp_path):
    def write(name, source):
        (tmp_path / "sums" / f"{name}.py").write_text(source)

    def run():
        script = "from sums.outer import total; print(total(10), 'cached' if total.stats.cache_hits else 'compiled')"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-B", "-c", script], env=environment, text=True).strip()

    (tmp_path / "sums").mkdir()
    for name, source in SOURCES.items():
        write(name, source)
    assert run() == "22 compiled"
    write("unused", "def helper(): return 2\n")
    write("constants", "SCALE = 2\nOTHER = 5\n")
    assert run() == "22 cached"
    write("inner", SOURCES["inner"].replace("x + 1", "x + 5"))
    assert run() == "30 compiled"
    write("constants", "SCALE = 3\n")
    assert run() == "45 compiled"
