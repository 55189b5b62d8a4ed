"""Finding and running the examples in the README and the guides."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SHOP_PATH = re.search(r"^## A shop.*?(?=^## )", (ROOT / "README.md").read_text(encoding="utf-8"), re.M | re.S)[0]
BASH, PYTHON = ["bash", "-euo", "pipefail", "-c"], [sys.executable, "-c"]
DOCS_URL = "http://127.0.0.1:8000"


def blocks_in(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def environment(**variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "MMFA_ADMIN_TOKEN": "admin", "no_proxy": "127.0.0.1"} | variables


def run_against(url, program, script, folder, **variables):
    command = [*program, script.replace(DOCS_URL, url)]
    done = subprocess.run(command, cwd=folder, env=environment(**variables), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
