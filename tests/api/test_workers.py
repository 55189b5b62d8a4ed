"""What a worker does to stay current without holding up its lists, and what workers share."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from mmfa.serving import lists, snapshot
from mmfa.serving.batching import ListBatcher
from mmfa.serving.item_writes import add_items
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.store.catalogue.items import delete_item
from mmfa_core.recommender import FittedModel
from tests.support import Server, eventually, fill, ids, retrain

EVERYTHING = ListQuery(n=1000)
FIGURES = ("score", "rating", "sd")


def new_item(item):
    return {"id": item, "title": None, "release_date": None, "genres": ["Comedy"], "attributes": {}, "hidden": False}


def offered(live):
    return [entry["id"] for entry in lists.recommend(live, "u1", EVERYTHING)["items"]]


@pytest.fixture
def placed(monkeypatch):
    """The titles of the items that any model has been told of."""
    titles, with_items = [], FittedModel.with_items

    def noting(self, rows, facts, *raters):
        titles.extend(each.title for each in facts)
        return with_items(self, rows, facts, *raters)

    monkeypatch.setattr(FittedModel, "with_items", noting)
    return titles


def test_a_warm_item_is_read_again_when_it_is_edited_but_not_for_its_feedback(client, placed, database, start):
    client.post("/ratings", json={"user": "ann", "item": "m1", "rating": 5})
    client.post("/events", json={"user": "ann", "item": "m2"})
    assert ids(client, "/recommend/ann") == ids(start(database.url), "/recommend/ann")
    assert placed == []
    client.patch("/items/m1", json={"title": "Another title"})
    assert client.get("/recommend/u0?candidates=m1&repeats=true").json()["items"][0]["title"] == "Another title"
    assert placed == ["Another title"]


def test_lists_go_on_beside_a_large_batch_which_counts_everywhere_once_it_is_answered(database, monkeypatch):
    fill(database)
    poster, other, go_on = LiveModel(database), LiveModel(database), threading.Event()
    before, batch, work_off = offered(other), [f"new{n}" for n in range(600)], LiveModel.work_off_backlog
    poster.current()
    monkeypatch.setattr(
        LiveModel, "work_off_backlog", lambda self: go_on.wait(60) and self is poster and work_off(self)
    )
    with ThreadPoolExecutor(1) as thread:
        posting = thread.submit(add_items, poster, [new_item(item) for item in batch])
        eventually(lambda: len(other.current().backlog))
        assert offered(other) == offered(poster) == before

        add_items(other, [new_item("small")])
        with database.change() as change:
            delete_item(change, batch.pop())
        assert set(offered(other)) == set(offered(poster)) == {*before, "small"}

        go_on.set()
        posting.result()
    assert set(offered(other)) == set(offered(poster)) == {*before, *batch, "small"}


def test_a_batch_whose_poster_died_is_taken_in_all_the_same(database, monkeypatch):
    fill(database)
    poster, other = LiveModel(database), LiveModel(database)
    other.current()
    monkeypatch.setattr(poster, "work_off_backlog", lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        add_items(poster, [new_item(f"new{n}") for n in range(300)])
    eventually(lambda: "new299" in offered(other))


def test_requests_that_are_answered_together_each_get_their_own_list(client, database):
    client.post("/ratings", json=[{"user": user, "item": "m1", "rating": 5} for user in ("u2", "u3", "u19", "ann")])
    live, users = LiveModel(database), [f"u{n % 30}" for n in range(40)] + ["nobody", "ann"]
    kinds = [{}, {"genre": ["Sci-Fi"]}, {"n": 7, "offset": 30}, {"offset": 99}, {"where": ["year:<=1961"]}]
    queries = [ListQuery(**kinds[n % 5], repeats=n == 20) for n in range(len(users))]

    async def ask_all():
        batcher = ListBatcher(live)
        refused = batcher.recommend("u1", ListQuery(where=["yaer:1"]))
        return await asyncio.gather(refused, *map(batcher.recommend, users, queries), return_exceptions=True)

    refusal, *answers = asyncio.run(ask_all())
    assert "the nearest is 'year'" in str(refusal)
    for answer, user, query in zip(answers, users, queries, strict=True):
        alone = lists.recommend(live, user, query)
        scores = [[entry.pop(name) for entry in body["items"] for name in FIGURES] for body in (answer, alone)]
        assert (answer, scores[0]) == (alone, pytest.approx(scores[1], rel=1e-4))


def test_workers_map_one_file_and_keep_their_changes_to_themselves(database, tmp_path, monkeypatch):
    fill(database)
    first, second, private = LiveModel(database, tmp_path), LiveModel(database, tmp_path), LiveModel(database)
    assert offered(first) == offered(private)
    (file,) = tmp_path.glob("*.snapshot")
    written, cold = file.read_bytes(), first.current().model.cold

    add_items(first, [new_item("new")])
    with monkeypatch.context() as patch:
        patch.setattr(snapshot, "load_version", None)
        answers = [lists.recommend(live, "u1", ListQuery(n=99, explain=True)) for live in (first, second, private)]
    assert answers[0] == answers[1] == answers[2]
    assert "new" in offered(second)
    assert first.current().model.cold.ctypes.data == cold.ctypes.data  # it grew where it was mapped
    assert file.read_bytes() == written

    retrain(database)
    assert first.current().version == 2
    assert [path.name for path in tmp_path.glob("*.snapshot")] == ["2.snapshot"]


def test_a_worker_that_cannot_write_the_file_does_without(database, tmp_path):
    fill(database)
    (tmp_path / "1.unfinished").symlink_to(tmp_path / "nowhere" / "file")
    assert offered(LiveModel(database, tmp_path)) == offered(LiveModel(database))
    assert not list(tmp_path.glob("*.snapshot"))


@pytest.mark.skipif(not psutil.LINUX, reason="it reads /proc")
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_servers_workers_map_the_same_file_and_end_when_it_is_killed(database):
    fill(database)
    with Server(database.url, "--workers", "2") as server:
        eventually(lambda: server.log.count('"event": "ready"') == 2)
        children = psutil.Process(server.process.pid).children()
        files = [each.path for child in children for each in child.memory_maps() if each.path.endswith(".snapshot")]
        assert (len(files), len(set(files))) == (2, 1)
        server.process.kill()
        try:
            eventually(lambda: server.log.count('"event": "stopped"') == 2, 30)
            socket.create_server(("127.0.0.1", server.client.base_url.port)).close()
        finally:
            for child in children:
                with suppress(psutil.NoSuchProcess):
                    child.kill()
