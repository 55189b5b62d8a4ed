"""The README's and the guides' examples, run as they are written."""

import json
import re
from functools import partial

import pytest

from tests.examples import BASH, PYTHON, ROOT, SHOP_PATH, blocks_in, run_against
from tests.support import Server

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    """A page's examples for the demo. The README's path for a shop is run in a browser, by web/test_site.py."""
    return blocks_in(page.read_text(encoding="utf-8").replace(SHOP_PATH, ""), language)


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


def anchors_of(page):
    """A heading's anchor is in lower case, without punctuation, and with hyphens for spaces."""
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8").lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https://)([^)#]+)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            assert anchor in anchors_of(page.parent / target)
