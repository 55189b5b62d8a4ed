"""Deleting events, retention, erasure for ever, and replacing many items."""

import json
import time

import polars as pl
import pytest
from typer.testing import CliRunner

from mmfa.cli.main import cli
from mmfa.datasets.transfer.importing import import_frames
from mmfa.errors import InvalidInputError
from mmfa.retention import expire
from mmfa.store import tables
from mmfa.store.log import expiry
from mmfa.store.log.histories import repack
from tests.support import count, eventually, ids

DAY = 86_400


@pytest.fixture
def shop(database, start):
    client = start(database.url)
    client.post("/items", json=[{"id": name, "title": name.title()} for name in ("mug", "pen", "hat")])
    return client


def items_of(client, user, kind="events"):
    return sorted(row["item"] for row in client.get(f"/users/{user}/{kind}").json()[kind])


def counts_by_type(client):
    return {each["name"]: each["count"] for each in client.get("/status").json()["event_types"]}


def test_a_deleted_event_is_gone_from_the_next_list_and_its_id_is_free(client):
    before = ids(client, "/recommend/u0")
    event = {"user": "u0", "item": before[0], "event": "purchase", "id": "order/1"}
    client.post("/events", json=event)
    assert before[0] not in ids(client, "/recommend/u0")
    assert [client.delete("/events/order%2F1").status_code for _ in range(2)] == [204, 404]
    assert before[0] in ids(client, "/recommend/u0")
    assert counts_by_type(client) == {}
    assert client.post("/events", json=event).json() == {"stored": 1}


def test_the_command_deletes_by_type_and_period(shop, database):
    def delete(*flags):
        command = ["events", "--delete", *flags, "--db", database.url, "--json"]
        return json.loads(CliRunner().invoke(cli, command, catch_exceptions=False).stdout)

    days = [("view", 1), ("view", 2), ("view", 3), ("cart", 2), ("buy", 2)]
    shop.post("/events", json=[{"user": "a", "item": "mug", "event": e, "timestamp": f"2024-03-0{d}"} for e, d in days])
    old = {"user": "a", "timestamp": "2024-03-01"}
    shop.post("/ratings", json=[old | {"item": "pen"}, old | {"item": "hat", "rating": 4}])
    flags = "--type", "view", "--type", "cart", "--after", "2024-03-02", "--before", "2024-03-03"
    assert delete(*flags, "--dry-run") == {"selected": 2}
    assert delete(*flags) == {"deleted": 2}
    assert counts_by_type(shop) == {"view": 2, "buy": 1}
    assert delete("--before", "2024-03-02") == {"deleted": 2}
    assert (counts_by_type(shop), items_of(shop, "a", "ratings")) == ({"view": 1, "buy": 1}, ["hat"])
    for flags, cause in [((), "needs --type"), (("--before", "March"), "ISO 8601"), (("--set", "a=1"), "not both")]:
        with pytest.raises(InvalidInputError, match=cause):
            delete(*flags)


def test_old_events_expire_only_if_that_is_set(shop, database, start, monkeypatch):
    monkeypatch.setattr(expiry, "_ROWS_A_CHANGE", 2)
    monkeypatch.setattr(expiry, "_PAUSE_SECONDS", 0)
    old, recent = {"timestamp": time.time() - 31 * DAY}, {"timestamp": time.time() - 29 * DAY}
    shop.post("/events", json=[{"user": user, "item": "mug"} | old for user in "abc"])
    shop.post("/events", json=[{"user": "a", "item": "pen"} | recent, {"order": "1", "item": "pen"} | old])
    shop.post("/ratings", json=[{"user": "a", "item": "pen"} | old, {"user": "a", "item": "hat", "rating": 4} | old])
    repack(database, [1, 2, 3])
    assert (expire(database, None), count(database, tables.packed_histories)) == (0, 3)
    start(database.url, retain_days=30)
    eventually(lambda: items_of(shop, "a", "ratings") == ["hat"])
    assert (items_of(shop, "a"), counts_by_type(shop)) == (["pen"], {None: 1})
    assert (count(database, tables.events), count(database, tables.packed_histories)) == (1, 0)


def test_a_visitors_id_expires_with_the_last_that_is_known_of_them(shop, database):
    kept = ["Visitor-1", "visitor-back", "visitor-described", "visitor-merged-into", "visitor-rater"]
    shop.post("/events", json=[{"user": user, "item": "mug", "timestamp": 100} for user in [*kept, "visitor-gone"]])
    shop.post("/events", json={"user": "visitor-back", "item": "mug"})
    shop.put("/users/visitor-described", json={"attributes": {"country": "PT"}})
    shop.post("/users/visitor-merged-into/merge", json={"from": "visitor-2"})
    shop.post("/ratings", json={"user": "visitor-rater", "item": "mug", "rating": 4})

    assert expire(database, 30) == 6

    assert [user for user in [*kept, "visitor-gone"] if shop.get(f"/users/{user}").is_success] == kept


def test_a_user_erased_for_ever_stays_away_under_every_id(shop, database):
    shop.post("/events", json=[{"user": user, "item": "mug"} for user in ("ann", "visitor-1", "bo")])
    shop.post("/users/ann/merge", json={"from": "visitor-1"})
    for user in ("ann?forever=true", "never-seen?forever=true", "bo"):
        assert shop.delete(f"/users/{user}").status_code == 204
    rows = [{"user": user, "item": "pen"} for user in ("ann", "visitor-1", "never-seen", "bo")]
    for route in ("/events", "/ratings"):
        assert shop.post(route, json=rows).json() == {"stored": 1, "erased": 3}
    assert shop.put("/users/ann", json={"attributes": {"age": 30}}).status_code == 409
    assert shop.post("/users/ann/merge", json={"from": "visitor-2"}).status_code == 409
    assert count(database, tables.users) == 1
    with database.read() as connection:
        stored = [str(connection.execute(table.select()).all()) for table in tables.metadata.tables.values()]
    assert not any(user in text for text in stored for user in ("'ann'", "visitor-1", "never-seen"))


def test_a_list_of_items_is_replaced_or_added_all_or_nothing(client):
    best = ids(client, "/recommend/u0")[0]
    given = [{"id": best, "hidden": True}, {"id": "new", "title": "New", "genres": ["Drama"]}]
    assert client.put("/items", json=[*given, {"id": "new"}]).status_code == 409
    assert client.get("/items/new").status_code == 404
    written = client.put("/items", json=given).json()["items"]
    assert [(item["id"], item["title"], item["hidden"]) for item in written] == [
        (best, None, True),
        ("new", "New", False),
    ]
    assert ids(client, "/recommend/u0", candidates=[best, "new"]) == ["new"]


def test_an_undone_import_is_gone_from_the_next_lists(client, database):
    before = ids(client, "/recommend/u0")
    log = pl.DataFrame({"user": "u0", "item": [before[0], "phantom"], "event": "purchase"})
    import_frames(database, log, pl.DataFrame({"item": [before[1]], "hidden": [True]}))
    assert not {before[0], before[1]} & set(ids(client, "/recommend/u0"))
    assert ids(client, "/recommend/u1", candidates=["phantom"]) == ["phantom"]
    latest = client.get("/admin/imports?n=1").json()
    assert (latest["total"], latest["imports"][0]["summary"]) == (2, "2 events added, 1 item added, 1 item updated")
    undone = client.post("/admin/imports/2/undo").json()
    assert (undone["removed"]["events"], undone["restored"]["items"]) == (2, 1)
    assert set(ids(client, "/recommend/u0")[:5]) == set(before[:5])
    assert "phantom" not in ids(client, "/recommend/u1", n=100)
    assert [client.post(f"/admin/imports/{number}/undo").status_code for number in (2, 3, 1)] == [409, 404, 200]
    assert ids(client, "/recommend/u0") == []
