import polars as pl
import pytest

from mmfa.datasets.transfer.importing import import_frames
from mmfa.store import tables
from tests.support import contents, count, listed


@pytest.fixture
def untrained(database, start):
    import_frames(database, items=pl.DataFrame({"item": ["m0", "m1", "m2", "m3"]}))
    return start(database.url)


def merge(client, visitor, into):
    return client.post(f"/users/{into}/merge", json={"from": visitor})


def view(client, user, *items):
    client.post("/events", json=[{"user": user, "item": item, "event": "view"} for item in items]).raise_for_status()


def viewed(client, user):
    return [event["item"] for event in client.get(f"/users/{user}/events").json()["events"]][::-1]


def test_a_merged_visitors_lists_are_those_of_one_user_with_both_histories(client):
    view(client, "whole", "m0", "m1", "m3", "m5")
    view(client, "ann", "m0")
    view(client, "visitor-1", "m1", "m3")
    alone = listed(client, "/recommend/ann")

    assert merge(client, "visitor-1", "ann").json() == {"user": "ann", "events": 2, "ratings": 0}
    assert merge(client, "visitor-1", "ann").json() == {"user": "ann", "events": 0, "ratings": 0}
    view(client, "visitor-1", "m5")

    assert viewed(client, "ann") == viewed(client, "visitor-1") == ["m0", "m1", "m3", "m5"]
    whole, ann, visitor = (
        [entry["id"] for entry in listed(client, f"/recommend/{user}")] for user in ("whole", "ann", "visitor-1")
    )
    assert ann == visitor == whole != [entry["id"] for entry in alone]


def test_ratings_are_settled_by_the_usual_rule_and_the_users_attributes_win(database, untrained):
    given = [
        *[("ann", "m0", 1, 100), ("visitor-1", "m0", 5, 200)],  # the later wins
        *[("ann", "m1", 2, 200), ("visitor-1", "m1", 4, 100)],
        *[("ann", "m2", None, 200), ("visitor-1", "m2", 3, 100)],  # a rating wins over a plain interaction
        ("visitor-1", "m3", 4, 100),
    ]
    rows = [dict(zip(("user", "item", "rating", "timestamp"), row, strict=True)) for row in given]
    untrained.post("/ratings", json=rows).raise_for_status()
    untrained.put("/users/ann", json={"attributes": {"country": "PT"}})
    untrained.put("/users/visitor-1", json={"attributes": {"country": "ES", "device": "phone"}})

    assert merge(untrained, "visitor-1", "ann").json()["ratings"] == 4

    settled = {"m0": (5, 200), "m1": (2, 200), "m2": (3, 100), "m3": (4, 100)}
    assert contents(database)[0] == {("ann", item): rating for item, rating in settled.items()}
    assert untrained.get("/users/ann").json()["attributes"] == {"country": "PT", "device": "phone"}


def test_an_import_under_both_ids_is_the_users_and_adds_nothing_twice(database, untrained):
    lines = pl.DataFrame({"user": ["visitor-1", "ann"], "item": "m0", "event": "view", "timestamp": [100, 200]})
    import_frames(database, lines)
    merge(untrained, "visitor-1", "ann")

    assert not import_frames(database, lines).changed
    import_frames(database, lines.drop("event").with_columns(rating=pl.Series([2, 5])))

    assert contents(database)[0] == {("ann", "m0"): (5, 200)}
    assert count(database, tables.users) == 1


def test_chains_end_at_one_user_and_erasure_takes_every_id(database, untrained):
    view(untrained, "visitor-1", "m0")
    view(untrained, "old account", "m1")
    assert merge(untrained, "visitor-1", "old account").is_success
    assert merge(untrained, "old account", "ann").is_success
    assert merge(untrained, "visitor-2", "old account").json()["user"] == "ann"  # before its first event
    assert merge(untrained, "ann", "visitor-1").json()["user"] == "ann"  # a cycle changes nothing
    view(untrained, "visitor-2", "m2")
    assert viewed(untrained, "ann") == viewed(untrained, "visitor-1") == ["m0", "m1", "m2"]

    assert untrained.delete("/users/ann").status_code == 204

    assert [count(database, table) for table in (tables.users, tables.aliases, tables.events)] == [0, 0, 0]


def test_a_second_login_on_one_computer_or_swapped_ids_merge_no_customers(untrained):
    view(untrained, "visitor-1", "m0")
    view(untrained, "bob", "m1")
    merge(untrained, "visitor-1", "ann")

    taken, swapped = merge(untrained, "visitor-1", "bob"), merge(untrained, "bob", "visitor-2")

    assert (taken.status_code, swapped.status_code) == (409, 422)
    assert (viewed(untrained, "ann"), viewed(untrained, "bob")) == (["m0"], ["m1"])
