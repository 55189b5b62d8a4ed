"""Shelves through the command and the library, and in backups and exports."""

import json

import pytest
from typer.testing import CliRunner

from mmfa import Recommender
from mmfa.cli.main import cli
from mmfa.errors import InvalidInputError, NotFoundError
from mmfa.shelves.definition import QUERY_OF_KIND
from mmfa_core.recommender import shelf as library_shelf
from tests.api.shop import open_shop, shop_frames
from tests.support import ids

RULES = [{"boost": 30, "where": ["tags:sale"]}, {"pin": "p59", "position": 2}, {"at_most": 2, "per": "colour"}]
HOME = {"options": {"n": 6, "where": ["in_stock:true"]}, "rules": RULES, "show": ["price"]}


def run(url, *arguments, given=None):
    result = CliRunner().invoke(cli, [*map(str, arguments), "--db", url], input=given, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_server_the_command_and_the_library_fill_a_shelf_alike(database, start):
    server, library = open_shop(database, start), Recommender(6).fit(*shop_frames())
    for kind in QUERY_OF_KIND:
        run(database.url, "shelves", "set", "home", "-", given=json.dumps(HOME | {"kind": kind}))
        served = ids(server, "/shelves/home", user="c1", item="p1", basket="p4")
        assert (len(served), served[1]) == (6, "p59")
        occasion = "--user", "c1", "--item", "p1", "--basket", "p4"
        (printed,) = json.loads(run(database.url, "shelves", "preview", "home", *occasion, "--json"))["shelves"]
        assert [entry["id"] for entry in printed["items"]] == served
        stored = json.loads(run(database.url, "shelves", "get", "home"))
        assert [entry.item for entry in library.shelf(stored, "c1", item="p1", basket=["p4"])] == served


def test_the_library_takes_every_option_that_a_server_does():
    for kind, query in QUERY_OF_KIND.items():
        assert set(library_shelf.OPTIONS_OF_KIND[kind].model_fields) == set(query.model_fields) - {
            "explain",
            "user",
            "basket",
        }


def test_the_command_lists_explains_and_deletes(shop_url, tmp_path):
    (file := tmp_path / "home.json").write_text(json.dumps(HOME), encoding="utf-16")
    run(shop_url, "shelves", "set", "home", file)
    assert "pin p59 at 2" in run(shop_url, "shelves", "list")
    assert "pin p59 at 2" in run(shop_url, "shelves", "preview", "home", "--user", "c1")
    for content, cause in (("{", "it is not JSON"), ("[]", "one JSON object"), ('{"rule": []}', "nearest is 'rules'")):
        with pytest.raises(InvalidInputError, match=cause):
            run(shop_url, "shelves", "set", "home", "-", given=content)
    run(shop_url, "shelves", "delete", "home")
    with pytest.raises(NotFoundError):
        run(shop_url, "shelves", "get", "home")


def test_a_backup_and_an_export_hold_the_shelves(shop_url, tmp_path):
    run(shop_url, "shelves", "set", "home", "-", given=json.dumps(HOME))
    run(shop_url, "backup", copy := tmp_path / "copy.db")
    run(shop_url, "export", tmp_path / "export")
    run(str(moved := tmp_path / "moved.db"), "import", tmp_path / "export")
    for other in (copy, moved):
        assert run(str(other), "shelves", "get", "home") == run(shop_url, "shelves", "get", "home")
