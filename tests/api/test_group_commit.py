"""Requests that wait together share a transaction, and each is still answered as if it had been alone."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from mmfa.api.problems import handle_errors
from mmfa.api.routes import events
from mmfa.store import tables
from mmfa.store.database import read_state
from tests.support import count, eventually


@pytest.fixture
def shop(database, start):
    client = start(database.url, rating_scale="1-5")
    client.post("/items", json=[{"id": "mug"}, {"id": "pen"}])
    return client


def revision(database):
    with database.read() as connection:
        return read_state(connection)[0]


def post_together(client, database, requests):
    """In order, while a first write that is refused waits for the database and so holds them all up."""
    queue = client.app.state.service.writes
    with ThreadPoolExecutor(len(requests) + 1) as pool:
        with database.write_in_turn():
            pool.submit(client.delete, "/items/unknown")
            eventually(queue._turn.locked)
            sent = []
            for path, body in requests:
                sent.append(pool.submit(client.post, path, json=body))
                eventually(lambda: queue._waiting == len(sent))
            assert not any(each.done() for each in sent)
        return [each.result() for each in sent]


def test_a_group_is_one_change_with_the_answers_of_its_requests_in_turn(shop, database):
    before, ann = revision(database), {"user": "ann", "item": "mug"}
    answers = post_together(
        shop,
        database,
        [
            ("/events", [ann | {"id": "1"}, {"user": "refused", "item": "hat"}]),
            ("/events?unknown_items=skip", [ann | {"id": "1"}, ann | {"item": "hat", "id": "2"}]),
            ("/events?unknown_items=create", [ann | {"id": "1"}, ann | {"item": "hat", "id": "2"}]),
            ("/events", [ann | {"item": "hat"}, ann | {"item": "pen"}]),
        ],
    )
    assert (answers[0].status_code, "'hat'" in answers[0].json()["detail"]) == (422, True)
    assert [each.json() for each in answers[1:]] == [
        {"stored": 1, "skipped": ["hat"]},
        {"stored": 1, "repeated": 1},
        {"stored": 2},
    ]
    assert [each["item"] for each in shop.get("/users/ann/events").json()["events"]] == ["pen", "hat", "hat", "mug"]
    assert (revision(database) - before, count(database, tables.users)) == (1, 1)


@pytest.mark.parametrize(("name", "flaw"), [("events", {"user": ".."}), ("ratings", {"rating": 6})])
def test_a_request_that_fails_halfway_leaves_nothing_and_fails_no_other(shop, database, name, flaw):
    path, row = f"/{name}?unknown_items=create", {"user": "bad", "item": "new"}
    requests = [(path, {"user": n, "item": "mug"}) for n in range(4)]
    requests.insert(3, (path, [row, row | flaw]))
    assert [each.status_code for each in post_together(shop, database, requests)] == [201, 201, 201, 422, 201]
    assert [count(database, table) for table in (getattr(tables, name), tables.users, tables.items)] == [4, 4, 2]


def test_a_refused_request_takes_no_revision(shop, database):
    before = revision(database)
    assert shop.post("/events", json={"user": "ann", "item": "hat"}).status_code == 422
    assert revision(database) == before


def test_the_shortcut_refuses_in_the_words_of_fastapi(sqlite_url, start):
    plain = FastAPI()
    plain.include_router(events.router)
    handle_errors(plain)
    clients, good = (start(sqlite_url), TestClient(plain)), b'{"user": 1, "item": 1}'
    large = b"[" + (good + b",") * 4000
    bodies = [b"", b"null", b"7", b"{", b'"\xff"', b"9" * 5000, b"[1]", b"{}", b'{"user": 1, "item": 1, "value": NaN}']
    for query, body in [("?unknown_items=drop", good), *(("", each) for each in (*bodies, large, large + b"{}]"))]:
        ours, theirs = (
            client.post(f"/events{query}", content=body, headers={"Content-Type": "application/json"})
            for client in clients
        )
        assert (ours.status_code, ours.json()) == (theirs.status_code, theirs.json())
        assert ours.status_code in (400, 422)
