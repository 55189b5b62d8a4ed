"""The library, the commands and the server give the same lists from the same synthetic shop."""

import json
import time

import polars as pl
import pytest
from typer.testing import CliRunner

from mmfa import Recommender
from mmfa.cli.main import cli
from tests.api.shop import OPENING, open_shop, shop_frames
from tests.support import ids, listed

NEW_ITEM = {"title": "purple lunch bag", "attributes": {"price": 4.5, "colour": "red"}}
CONTROLS = [
    ({}, []),
    ({"repeats": True}, ["--repeats"]),
    ({"where": ["price:<=30", "colour:!blue"]}, ["--where", "price:<=30", "--where", "colour:!blue"]),
    ({"candidates": ["p7", "p11"], "repeats": True}, ["--candidates", "p7", "--candidates", "p11", "--repeats"]),
]


@pytest.fixture
def shop(database, start):
    return open_shop(database, start)


@pytest.fixture
def library():
    return Recommender(6).fit(*shop_frames())


def run(database, *arguments):
    result = CliRunner().invoke(cli, [*map(str, arguments), "--db", database.url], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def assert_same(entries, expected):
    assert [entry["id"] for entry in entries] == [entry.item for entry in expected] != []
    assert [entry["score"] for entry in entries] == pytest.approx([entry.score for entry in expected], rel=2e-3)


def test_users_lists_and_what_is_trending(shop, library, database, tmp_path):
    for options, flags in CONTROLS:
        for user in ("c0", "c7", "nobody"):
            expected = library.recommend(user, **options, at=time.time())
            assert_same(listed(shop, f"/recommend/{user}", **options), expected)
            assert_same(json.loads(run(database, "recommend", user, "--json", *flags))["items"], expected)
    assert_same(listed(shop, "/trending", where="in_stock:true"), library.trending(where="in_stock:true"))
    assert_same(json.loads(run(database, "trending", "--json"))["items"], library.trending())
    assert_same(listed(shop, "/items/p1/similar"), library.similar("p1"))

    run(database, "recommend", "--all", "-n", 3, "--repeats", "-o", tmp_path / "all.parquet")
    written = pl.read_parquet(tmp_path / "all.parquet").select("user", "rank", "item").sort("user", "rank")
    expected = library.recommend_many(written["user"].unique().sort(), 3, repeats=True, at=time.time())
    assert written.height == 450
    assert written.rows() == expected.select("user", "rank", "item").rows()


def test_a_visitors_list_and_a_new_items_place(shop, library):
    events = [
        {"item": item, "event": event, "timestamp": OPENING + 91 * 86_400 + 60 * place}
        for place, (item, event) in enumerate([("p3", "view"), ("p4", "view"), ("p6", "purchase")])
    ]
    served = shop.post("/recommend", json={"events": events}).json()["items"]
    assert_same(served, library.recommend(None, history=pl.DataFrame(events), at=time.time()))

    shop.post("/items", json={"id": "new"} | NEW_ITEM)
    library.add_items(pl.DataFrame([{"item": "new", "title": NEW_ITEM["title"]} | NEW_ITEM["attributes"]]))
    assert "new" in ids(shop, "/recommend/c0", n=100)
    assert_same(listed(shop, "/recommend/c0", n=100), library.recommend("c0", n=100, at=time.time()))
    assert_same(listed(shop, "/items/new/similar"), library.similar("new"))


def test_the_commands_show_no_rating_where_there_are_none(shop, database):
    assert run(database, "recommend", "c0").splitlines()[0].split() == ["Item", "Title"]
    assert "±" not in run(database, "recommend", "c0", "--explain")
    assert {"rating", "sd"} <= json.loads(run(database, "recommend", "c0", "--json"))["items"][0].keys()
