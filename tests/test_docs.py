"""The README's and the guides' examples, against the demo."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import Server

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    database = tmp_path_factory.mktemp("demo") / "mmfa.db"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {
        "PATH": path,
        "DEMO": str(database),
        "MMFA_ADMIN_TOKEN": "admin",
        "no_proxy": "127.0.0.1",
    }

    def run(program, script, folder):
        script = script.replace("http://127.0.0.1:8000", server.url)
        done = subprocess.run([*program, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    with Server(str(database), command="demo") as server:
        yield run


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")], ids=lambda page: page.name
)
def test_the_examples_run(page, run, tmp_path):
    printed = run([sys.executable], "".join(blocks(page, "python")), tmp_path)
    printed += run(["bash", "-euo", "pipefail"], "".join(blocks(page, "sh")), tmp_path)
    assert printed


def test_the_readme_shows_the_real_answer(run, tmp_path):
    real, shown = (
        json.loads(run(["bash"], blocks(PAGES[0], "sh")[0], tmp_path)),
        json.loads(blocks(PAGES[0], "json")[0]),
    )
    for name in ("score", "rating", "sd"):
        assert real["items"][0].pop(name) == pytest.approx(shown["items"][0].pop(name), abs=0.03)
    assert real == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text(encoding="utf-8").lower()
