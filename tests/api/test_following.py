"""Every worker follows the log, and comes to what a restarted one reads. All data is synthetic."""

import time
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from mmfa import Recommender
from mmfa.datasets.transfer.importing import import_frames
from mmfa.serving import pacing, snapshot
from mmfa.serving.following import Followed
from mmfa.store.log import long_histories
from mmfa.store.log.erasure import delete_user
from mmfa.store.log.event_types import choose_weights
from mmfa.store.log.events import Event, store_events
from mmfa_core.recommender import LONG_LOG
from mmfa_core.recommender.constants import TAIL_LENGTH
from tests.support import ids, listed, retrain
from tests.visits import DAY, END, ITEMS, crawl, crowd, guest_orders, happenings, shop_items, shop_log

NOW = (END + DAY) // 60 * 60
LISTS = (
    "/trending?n=30",
    "/items/i0/similar?user=u8",
    "/items/i310/together",
    "/recommend/u0",
    "/recommend/u1?basket=i310",
    "/recommend/u2?exclude_event=purchase:20d",
    "/recommend/fan1",
    "/recommend/newcomer",
)


@pytest.fixture
def worker(database, start, monkeypatch):
    """Starts one on the trained shop. All are asked at one moment, and none is too busy to wait for the tail."""
    monkeypatch.setattr(snapshot, "time", SimpleNamespace(time=lambda: NOW))
    monkeypatch.setattr(pacing, "_BURST_SECONDS", 600)
    monkeypatch.setattr(pacing, "_PATIENCE_SECONDS", 600)
    import_frames(database, shop_log(), shop_items())
    retrain(database)
    return lambda: start(database.url)


def post(client, events):
    client.post("/events?unknown_items=create", json=events.to_dicts()).raise_for_status()


def scores(client, path):
    return {entry["id"]: entry["score"] for entry in client.get(path).raise_for_status().json()["items"]}


def assert_same_lists(*clients, paths=LISTS):
    for path in paths:
        first, *others = (scores(client, path) for client in clients)
        for other in others:
            assert list(other) == list(first), path
            assert other == pytest.approx(first, rel=1e-4), path


def test_what_anyone_did_counts_on_every_worker_as_it_does_in_the_library(worker):
    one, other = worker(), worker()
    assert ids(other, "/items/i300/together", n=1) == ["i301"]  # from the imported orders of guests
    library = Recommender(factors=6).fit(shop_log(), shop_items())
    launch = happenings(np.repeat([f"u{user}" for user in range(100, 250)], 2), ["i0", "kettle"] * 150, "purchase")
    for events in (launch, guest_orders(["i310", "i315"], 20, END + 500), happenings("u2", ["i2"], start=NOW - 90)):
        post(one, events)
        library.update(events)

    assert "kettle" in set(ids(other, "/trending", n=2)) & set(ids(other, "/recommend/u8"))
    assert "kettle" in ids(other, "/items/i0/similar")
    assert ids(other, "/items/i310/together", n=1) == ["i315"]
    for path, entries in {
        "/trending": library.trending(),
        "/recommend/u1?basket=i310": library.recommend("u1", basket=["i310"], at=NOW),
        "/recommend/u2?exclude_event=view:2m": library.recommend("u2", exclude_event="view:2m", at=NOW),
    }.items():
        assert scores(other, path) == pytest.approx({entry.item: entry.score for entry in entries}, rel=1e-2), path
    for entry in listed(other, "/recommend/u8", basket="i310", explain=True):
        shares = [signal["share"] for signal in entry["explanation"]["signals"]]
        assert sum(shares) == pytest.approx(np.log(entry["score"]), abs=1e-3)

    for query in ({"exclude_event": "view:10 minutes"}, {"basket": ["i0"] * 201}):
        refusal = one.get("/recommend/u0", params=query)
        assert refusal.status_code == 422
        assert next(iter(query)) in refusal.text
    assert one.get("/items/nothing/together").status_code == 404
    assert one.get("/recommend/u0?basket=nothing").json()["skipped"] == ["nothing"]


def test_what_is_taken_back_or_is_no_news_sets_no_trend_on_any_worker(worker, database):
    one, other = worker(), worker()

    def trending():
        assert_same_lists(one, other, paths=LISTS[:4:3])
        return set(ids(other, "/trending")) & {f"i{item}" for item in range(310, ITEMS)}

    def rate(item, stars):
        ratings = crowd(item, 12, name="critic", rating=stars).drop("event").cast({"timestamp": int})
        one.post("/ratings", json=ratings.to_dicts()).raise_for_status()

    post(one, happenings("bot", ["i310"] * 200))
    post(one, pl.concat([crowd("i311", start=1_110_000_000), crowd("i312", start=4_080_000_000)]))
    assert trending() == set()

    post(one, crowd("i313", 12, name="erased"))
    post(one, crowd("i314", 12, id=[f"e{n}" for n in range(12)]))
    rate("i315", 5)
    rate("i316", 5)
    assert trending() == {"i313", "i314", "i315", "i316"}
    for n in range(12):
        for path in (f"/users/erased{n}", f"/events/e{n}", f"/users/critic{n}/ratings/i315"):
            one.delete(path).raise_for_status()
    assert trending() == {"i316"}
    rate("i316", 1)
    assert trending() == set()

    import_frames(database, crowd("i317", name="imported"))
    post(one, crowd("i318", event="poke"))
    assert trending() == {"i317", "i318"}
    one.post("/admin/imports/2/undo").raise_for_status()
    assert trending() == {"i318"}
    with database.change() as change:
        choose_weights(change, {"poke": 0})
    assert trending() == set()

    post(one, crowd("i319", 12, name="visitor"))
    assert trending() == {"i319"}
    for n in range(1, 12):
        one.post("/users/visitor0/merge", json={"from": f"visitor{n}"}).raise_for_status()
    assert trending() == set()
    assert_same_lists(one, other, worker())


def test_workers_agree_after_many_edits_and_deletions_of_items(worker):
    eager, lazy = worker(), worker()
    assert_same_lists(eager, lazy)
    rng = np.random.default_rng(0)
    for batch in range(6):
        edited = [f"i{n}" for n in range(8 + batch, ITEMS, 6)] + [f"new{batch}-{n}" for n in range(200)]
        items = [{"id": item, "title": f"aisle{rng.integers(8)} model{rng.integers(ITEMS)}"} for item in edited]
        eager.put("/items", json=items).raise_for_status()
        post(eager, crowd(f"new{batch}-1", 5, start=END + batch))
        listed(eager, "/recommend/u0")
        for item in (f"new{batch}-0", f"new{batch}-149", f"i{8 + batch}"):
            eager.delete(f"/items/{item}").raise_for_status()
    paths = [*LISTS, *(f"/recommend/u{user}?cold_slots=3" for user in range(8))]
    assert_same_lists(eager, lazy, worker(), paths=paths)


def test_a_full_tail_that_followed_the_log_is_the_one_that_a_restart_reads(database):
    rng, count = np.random.default_rng(0), TAIL_LENGTH * 5 // 4
    users, items = (rng.integers(0, size, count).astype(str) for size in (120, 4000))
    import_frames(database, happenings(users, items, start=END - count))

    def checked(followed):
        followed, restarted = followed.caught_up(database, NOW), Followed().caught_up(database, NOW)
        assert len(restarted.tail.counting()) == TAIL_LENGTH
        assert followed.tail.counting().tobytes() == restarted.tail.counting().tobytes()
        return followed

    followed = Followed().caught_up(database, NOW)
    with database.change() as change:
        times = END + rng.uniform(-2 * count, 2 * DAY, 300)
        store_events(change, [Event(*row[:2], timestamp=row[2]) for row in zip(users, items, times, strict=False)])
        delete_user(change, "0")
    followed = checked(followed)
    with database.change() as change:  # more than the spare votes make up for
        for user in range(1, 16):
            delete_user(change, str(user))
    checked(followed)


def test_a_crawlers_history_is_read_once_and_its_list_stays_current(worker, database, monkeypatch):
    import_frames(database, pl.concat([happenings("crawler", ["i250"], start=END - DAY), crawl(LONG_LOG)]))
    one, paths, whole_reads, read_users = worker(), ["/recommend/crawler?n=320"], [], long_histories.read_users

    def counting(database, users):
        whole_reads.extend(user for user in users if user == "crawler")
        return read_users(database, users)

    def offered():
        return set(scores(one, paths[0])) & {"i0", "i250", "i260", "i261", "i262"}

    monkeypatch.setattr(long_histories, "read_users", counting)
    assert offered() == {"i260", "i261", "i262"}
    post(one, happenings("crawler", ["i260"], start=END + 9000, id="latest"))
    post(one, happenings("crawler", ["i261"], start=END - 9000))
    assert offered() == {"i262"}
    visit = {"user": "crawler", "events": [{"item": "i262"}], "candidates": ["i250", "i262", "i263"]}
    assert [entry["id"] for entry in one.post("/recommend", json=visit).json()["items"]] == ["i263"]
    assert len(whole_reads) == 1
    assert_same_lists(one, worker(), paths=paths)

    one.delete("/events/latest").raise_for_status()
    assert offered() == {"i260", "i262"}
    one.post("/ratings", json={"user": "crawler", "item": "i262", "rating": 4}).raise_for_status()
    assert offered() == {"i260"}
    one.delete("/users/crawler").raise_for_status()
    assert len(offered()) == 5


def test_a_vote_that_was_dated_ahead_joins_when_its_time_has_come(database):
    with database.change() as change:
        store_events(change, [Event("ann", "mug", timestamp=NOW + 60)], "create")
    early = Followed().caught_up(database, NOW)
    assert (len(early.tail.votes), early.has_news(early.revision, NOW)) == (0, False)
    assert early.has_news(early.revision, NOW + 60)
    assert early.caught_up(database, NOW + 60).tail.latest_time == NOW + 60


def test_a_costly_job_rests_for_no_more_than_a_second(monkeypatch):
    clock = SimpleNamespace(now=time.monotonic())
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: clock.now))
    job = pacing.PacedJob(lambda: setattr(clock, "now", clock.now + 0.4), "test")
    runs = 0
    while job.is_worth_waiting_for and runs < 100:
        job.run(to_the_end=True)
        runs += 1
    assert 1 < runs < 5
    clock.now += 1
    assert job.is_worth_waiting_for
