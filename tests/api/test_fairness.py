"""One client cannot hold up the others. How long they wait is measured in benchmarks/stalls.py."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmfa.api.json_shape import shape_flaw
from mmfa.domain import fields, limits
from mmfa.store import tables
from tests.support import count, fill, ids


def test_waiting_writers_are_bounded_and_hold_up_no_reader(database, start):
    fill(database)
    client = start(database.url)
    with ThreadPoolExecutor(80) as pool:
        with database.change():
            writes = [pool.submit(client.post, "/events", json={"user": n, "item": "m1"}) for n in range(80)]
            ended = as_completed(writes)
            refused = [next(ended).result() for _ in range(15)]  # one has the turn, and 64 wait
            assert {(each.status_code, each.headers["Retry-After"]) for each in refused} == {(503, "1")}
            assert client.get("/health/ready").status_code == 200
            assert client.post("/recommend", json={"ratings": []}).status_code == 200
            assert sum(write.done() for write in writes) == 15
        assert [write.result().status_code for write in ended] == [201] * 65
    assert count(database, tables.events) == 65


def test_others_are_answered_while_a_large_body_is_checked(sqlite_url, start, monkeypatch):
    client, checking, answered = start(sqlite_url), threading.Event(), threading.Event()

    def slow_check(attributes):
        checking.set()
        assert answered.wait(20)

    monkeypatch.setattr(fields, "attributes_flaw", slow_check)
    with ThreadPoolExecutor(1) as pool:
        write = pool.submit(client.post, "/items", json={"id": "a", "attributes": {"text": "word " * 20_000}})
        assert checking.wait(60)
        assert ids(client, "/items") == []
        answered.set()
        assert write.result().status_code == 201


def test_a_refused_batch_is_checked_as_far_as_its_first_bad_row(sqlite_url, start):
    detail = start(sqlite_url).post("/ratings", json=[{"user": "a", "item": "b", "stars": 1}] * 50).json()["detail"]
    assert detail == "[0].stars: Extra inputs are not permitted"


texts = st.text('"\\[]{}:, aé', max_size=4)


@given(st.recursive(texts, lambda inner: st.lists(inner, max_size=5) | st.dictionaries(texts, inner, max_size=5)))
def test_a_bodys_shape_is_judged_as_a_parser_would(value):
    def fits(value, depth):
        if isinstance(value, str):
            return True
        inner = value.values() if isinstance(value, dict) else value
        return depth < 2 and (isinstance(value, list) or len(value) <= 1) and all(fits(v, depth + 1) for v in inner)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "NESTING", 2)
        patch.setattr(limits, "MEMBERS", 1)
        assert (shape_flaw(json.dumps(value).encode()) is None) == fits(value, 0)
