"""The README's and the guides' examples, run as they are written."""

import json
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import httpx
import pytest

from tests import shop
from tests.support import Server, eventually, kill_tree

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOP_PATH = re.search(r"^## A shop.*?(?=^## )", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)[0]
BASH, PYTHON = ["bash", "-euo", "pipefail", "-c"], [sys.executable, "-c"]


def blocks_in(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def blocks(page, language):
    """A page's examples for the demo. The README's path for a shop has a test and data of its own."""
    return blocks_in(page.read_text(encoding="utf-8").replace(SHOP_PATH, ""), language)


def environment(**variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "MMFA_ADMIN_TOKEN": "admin", "no_proxy": "127.0.0.1"} | variables


def run_against(url, program, script, folder, **variables):
    command = [*program, script.replace("http://127.0.0.1:8000", url)]
    done = subprocess.run(command, cwd=folder, env=environment(**variables), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    database = str(tmp_path_factory.mktemp("demo") / "mmfa.db")
    with Server(database, command="demo") as server:
        yield partial(run_against, server.url, DEMO=database)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")], ids=lambda page: page.name
)
def test_the_examples_run(page, run, tmp_path):
    printed = run(PYTHON, "".join(blocks(page, "python")), tmp_path)
    printed += run(BASH, "".join(blocks(page, "sh")), tmp_path)
    assert printed


def test_the_readmes_answer_has_the_real_fields_and_a_real_item(run, tmp_path):
    def types(entry):
        return {name: type(value) for name, value in entry.items()}

    real = json.loads(run(BASH, blocks(PAGES[0], "sh")[0], tmp_path))
    shown = json.loads(blocks(PAGES[0], "json")[0])
    (item,) = shown["items"]
    assert (types(real), types(real["items"][0])) == (types(shown), types(item))
    stored = json.loads(run(BASH, f"curl http://127.0.0.1:8000/items/{item['id']}", tmp_path))
    assert all(stored[name] == item[name] for name in ("title", "release_date", "genres"))


@pytest.fixture
def shop_url(tmp_path):
    """The address of the server that the shop's first commands leave running, on synthetic orders."""
    orders, log = shop.order_lines(), tmp_path / "server.log"
    assert blocks_in(SHOP_PATH, "csv")[0].splitlines()[0].split(",") == orders.columns
    orders.write_csv(tmp_path / "orders.csv")
    with log.open("w") as output:
        command = [*BASH, blocks_in(SHOP_PATH, "shell")[0]]
        process = subprocess.Popen(command, cwd=tmp_path, env=environment(MMFA_PORT="0"), stdout=output, stderr=output)
    try:
        eventually(lambda: '"event": "ready"' in log.read_text() or process.poll() is not None, 300)
        assert process.poll() is None, log.read_text()
        yield re.search(r"Serving on (\S+)", log.read_text())[1]
    finally:
        kill_tree(process)


def test_the_readme_takes_a_shop_from_orders_to_a_filtered_page(shop_url, tmp_path):
    shelf = re.findall("<li>(.*?)</li>", run_against(shop_url, PYTHON, blocks_in(SHOP_PATH, "python")[0], tmp_path))
    prices = dict(shop.products().select("title", "price").iter_rows())
    assert len(shelf) == 4
    assert max(prices[title] for title in shelf) <= 5

    def history():
        return httpx.get(f"{shop_url}/users/17850/events?n=100", trust_env=False).json()["events"]

    before = history()
    for _ in range(2):
        run_against(shop_url, BASH, blocks_in(SHOP_PATH, "shell")[1], tmp_path)
    latest, *earlier = history()
    assert (latest["item"], latest["event"], earlier) == ("22384", "purchase", before)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text(encoding="utf-8").lower()
