"""Events and users' attributes over HTTP."""

import time
from pathlib import Path

import polars as pl
import pytest
import sqlalchemy as sa

from mmfa.store import tables
from mmfa.store.database import Database
from mmfa.store.log.event_types import choose_weights
from mmfa_core.recommender.data.inputs import read_inputs
from tests.datasets.reading import read
from tests.support import count, eventually, fill, ids, retrain


@pytest.fixture
def shop(database, start):
    client = start(database.url)
    client.post("/items", json=[{"id": name, "title": name.title()} for name in ("mug", "pen", "hat")])
    return client


def log(client, user, *fields, **query):
    events = client.get(f"/users/{user}/events", params=query).json()["events"]
    return [tuple(event[name] for name in fields) if len(fields) > 1 else event[fields[0]] for event in events]


def types(client):
    return [tuple(each.values()) for each in client.get("/status").json()["event_types"]]


def test_events_keep_their_fields_and_come_back_the_latest_first(shop):
    events = [
        {"user": "a/b", "item": "mug", "event": "purchase", "value": 2, "timestamp": 1_700_000_000_250, "id": 7},
        {"user": "a/b", "item": "mug", "event": "view", "timestamp": "2020-01-01T01:00:00.5+01:00"},
        {"user": "a/b", "item": "pen", "timestamp": 1_800_000_000},
    ]
    response = shop.post("/events", json=events)
    assert (response.status_code, response.json()) == (201, {"stored": 3})
    assert log(shop, "a%2Fb", "item", "title", "event", "value", "timestamp", "id") == [
        ("pen", "Pen", None, None, 1_800_000_000, None),
        ("mug", "Mug", "purchase", 2, 1_700_000_000.25, "7"),
        ("mug", "Mug", "view", None, 1_577_836_800.5, None),
    ]
    assert log(shop, "a%2Fb", "event", n=1, offset=1) == ["purchase"]
    assert shop.get("/users/nobody/events").status_code == 404
    status = shop.get("/status").json()
    assert (status["example_user"], status["predicts_ratings"]) == ("a/b", False)
    assert types(shop) == [(None, 1, 1), ("purchase", 1, 1), ("view", 1, 0.3)]


def test_an_event_keeps_its_order_revenue_and_list_and_a_bad_list_costs_nothing(shop):
    line = {"user": "ann", "item": "mug", "order": 17, "revenue": 9.5}
    lists = ["list-1", "", "x" * 1000, "a\0", {"id": 1}, 1.5, None]
    assert shop.post("/events", json=[line | {"list": each} for each in lists]).json() == {"stored": 7}
    assert log(shop, "ann", "order", "revenue", "list") == [("17", 9.5, None)] * 6 + [("17", 9.5, "list-1")]


def test_only_an_orders_line_may_have_no_user(shop, database):
    assert shop.post("/events", json={"item": "mug"}).json()["detail"].startswith("user: Field required")
    assert shop.post("/events", json=[{"item": item, "order": "o1"} for item in ("mug", "pen")]).status_code == 201
    with database.read() as connection:
        stored = connection.execute(sa.select(*tables.events.c["user_key", "order_id"])).all()
    assert (stored, count(database, tables.users)) == ([(tables.GUEST, "o1")] * 2, 0)


def test_assigned_times_rise_within_a_batch_and_though_the_clock_is_set_back(shop, database):
    shop.post("/events", json=[{"user": "ann", "item": item} for item in ("pen", "hat", "mug")])
    assert abs(log(shop, "ann", "timestamp")[0] - time.time()) < 600
    with database.write() as connection:
        connection.execute(tables.state.update().values(assigned_microseconds=4 * 10**15))
    for item in ("pen", "hat"):
        shop.post("/events", json={"user": "ann", "item": item})
    assert log(shop, "ann", "item") == ["hat", "pen", "mug", "hat", "pen"]
    times = log(shop, "ann", "timestamp")
    assert times == sorted(set(times), reverse=True)
    assert times[1] > 4e9


def test_a_repeated_id_counts_once(shop):
    event = {"user": "ann", "item": "mug", "event": "view", "id": "e1"}
    anonymous = {"user": "ann", "item": "pen", "event": "view"}
    assert shop.post("/events", json=[event, event, anonymous, anonymous]).json() == {"stored": 3, "repeated": 1}
    assert shop.post("/events", json=event | {"user": "bo"}).json() == {"stored": 0, "repeated": 1}
    assert types(shop) == [("view", 3, 0.3)]
    assert shop.get("/users/bo").status_code == 404


@pytest.mark.parametrize("path", ["/events", "/ratings"])
def test_unknown_items_are_refused_skipped_or_created(shop, path):
    batch = [{"user": "ann", "item": "mug"}, {"user": "bo", "item": "new"}, {"user": "ann", "item": "new"}]
    refused = shop.post(path, json=batch)
    assert (refused.status_code, "'new'" in refused.json()["detail"]) == (422, True)
    assert shop.get("/users/ann").status_code == 404
    assert shop.post(f"{path}?unknown_items=skip", json=batch).json() == {"stored": 1, "skipped": ["new"]}
    assert (shop.get("/users/bo").status_code, shop.get("/items/new").status_code) == (404, 404)
    assert shop.post(f"{path}?unknown_items=create", json=batch).json() == {"stored": 3}
    assert shop.get("/items/new").json()["title"] is None
    assert shop.get(f"/users/bo{path}").json()["total"] == 1
    for unreachable in ({"user": ".", "item": "mug"}, {"user": "ann", "item": ".."}):
        assert "no URL" in shop.post(f"{path}?unknown_items=create", json=unreachable).json()["detail"]


def test_a_bad_event_names_its_field_and_stores_nothing(sqlite_url, start):
    client, good = start(sqlite_url), {"user": "ann", "item": "mug"}
    for name, value in [("value", "2"), ("value", 1e39), ("timestamp", "soon"), ("event", "a\0"), ("type", "view")]:
        response = client.post("/events?unknown_items=create", json=[good, good | {name: value}])
        assert (response.status_code, response.json()["detail"].partition(":")[0]) == (422, f"[1].{name}")
    too_many_types = [good | {"event": f"type {n}"} for n in range(1001)]
    assert "1,000 types" in client.post("/events?unknown_items=create", json=too_many_types).json()["detail"]
    assert (ids(client, "/items"), types(client)) == ([], [])


def test_the_later_rating_wins(shop):
    def after(*ratings):
        shop.post("/ratings", json=[{"user": "ann", "item": "mug", "rating": r, "timestamp": t} for r, t in ratings])
        (entry,) = shop.get("/users/ann/ratings").json()["ratings"]
        return entry["rating"], entry["timestamp"]

    assert after((None, 1_600_000_900), (None, 1_600_000_800)) == (None, 1_600_000_900)
    assert after((2, 1_600_000_000_999), (1, 1_500_000_000)) == (2, 1_600_000_000)
    assert after((3, 1_599_999_999)) == after((None, 1_700_000_000)) == (2, 1_600_000_000)
    assert after((4, 1_600_000_000)) == (4, 1_600_000_000)
    assert after((5, "2999-01-01"))[0] == 5
    assert after((1, None))[0] == 1


def test_a_users_attributes_are_replaced_and_merged(shop):
    assert shop.get("/users/ann").status_code == 404
    given = {"age": 31, "tags": ["a", "é"], "member": True}
    assert shop.put("/users/ann", json={"attributes": given}).json() == {"id": "ann", "attributes": given}
    shop.patch("/users/ann", json={"attributes": {"age": None, "country": "PT"}})
    assert shop.get("/users/ann").json()["attributes"] == {"tags": ["a", "é"], "member": True, "country": "PT"}
    assert shop.patch("/users/ann", json={"attributes": {"nested": {"a": 1}}}).status_code == 422
    assert shop.patch("/users/ann", json={"attributes": {f"a{n}": n for n in range(1000)}}).status_code == 422
    assert shop.put("/users/ann", json={"id": "bo"}).status_code == 422
    assert shop.put("/users/ann", json={}).json() == shop.get("/users/ann").json() == {"id": "ann", "attributes": {}}


def test_deleting_a_user_or_an_item_takes_their_events(shop, database):
    pairs = [("ann", "mug", "view"), ("ann", "pen", "cart"), ("bo", "mug", "view"), ("bo", "hat", "view")]
    shop.post("/events", json=[{"user": user, "item": item, "event": name} for user, item, name in pairs])
    shop.delete("/users/ann")
    assert types(shop) == [("view", 2, 0.3)]
    shop.delete("/items/mug")
    assert (types(shop), log(shop, "bo", "item"), count(database, tables.events)) == ([("view", 1, 0.3)], ["hat"], 1)


def test_no_file_holds_an_erased_user(sqlite_url, start):
    def is_in_a_file(text):
        return any(text.encode() in file.read_bytes() for file in Path(database.engine.url.database).parent.iterdir())

    client = start(sqlite_url)
    with Database(sqlite_url) as database:
        for user in ("first-secret", "second-secret"):
            client.put(f"/users/{user}", json={"attributes": {"email": f"{user}@example.org"}})
            client.post("/events?unknown_items=create", json={"user": user, "item": "mug", "id": f"{user}-order"})
        assert is_in_a_file("first-secret")
        client.delete("/users/first-secret")
        assert not is_in_a_file("first-secret")

        with database.read() as connection:  # such as an export, which still sees the user
            connection.execute(tables.users.select()).all()
            assert client.delete("/users/second-secret").status_code == 204
            assert is_in_a_file("second-secret")
        eventually(lambda: not is_in_a_file("second-secret"))


def test_a_changed_weight_counts_at_once_even_for_a_user_with_a_stored_posterior(database, start):
    fill(database, train=False)
    client = start(database.url)
    comedies = [{"user": "ann", "item": f"m{n}", "event": "view"} for n in range(1, 20, 2)]
    dramas = [{"user": user, "item": item, "timestamp": 9} for user in ("ann", "bo") for item in ("m0", "m2")]
    client.post("/events", json=comedies + dramas)
    version = retrain(database)
    assert (version["sizes"]["events"], version["sizes"]["rated"]) == (14, count(database, tables.ratings))
    assert ids(client, "/recommend/ann") != ids(client, "/recommend/bo")
    with database.change() as change:
        choose_weights(change, {"view": 0})
    assert ids(client, "/recommend/ann") == ids(client, "/recommend/bo")


def test_an_event_means_the_same_in_a_request_a_file_and_a_frame(shop, tmp_path):
    sent = [(None, -1), ("purchase", -2), ("rating", 4), ("view", 0), (None, 0), ("refund", -3), ("rating", None)]
    rows = [
        {"user": "ann", "item": "mug", "event": event, "value": value, "timestamp": 1_700_000_000 + n}
        for n, (event, value) in enumerate(sent)
    ]
    meant = [("return", 1), ("return", 2), ("view", 0), ("refund", 3), ("rating", None)]
    assert shop.post("/events", json=rows).json() == {"stored": 7}
    assert [event for event in log(shop, "ann", "event", "value")[::-1] if event[0] != "impression"] == meant
    assert [each["rating"] for each in shop.get("/users/ann/ratings").json()["ratings"]] == [4]

    pl.DataFrame(rows).write_csv(tmp_path / "log.csv")
    assert read(tmp_path / "log.csv").feedback.select("rating", "event", "value").rows() == [
        (4, None, None),
        *((None, *event) for event in meant),
    ]
    framed = read_inputs(pl.DataFrame(rows)).events
    assert (framed.ratings[2], framed.weights.tolist()) == (4, pytest.approx([-0.5, -0.5, 1, 0.3, -0.5, 1]))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"user": "ann", "value": 6}, "outside the scale"), ({"order": 1, "value": 4}, "needs a user")],
)
def test_a_rating_sent_as_an_event_is_checked_as_a_rating(shop, fields, cause):
    response = shop.post("/events", json=[{"user": "bo", "item": "pen"}, {"item": "mug", "event": "rating"} | fields])
    assert (response.status_code, cause in response.json()["detail"], types(shop)) == (422, True, [])
