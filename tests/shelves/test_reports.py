"""Recorded lists and what they earn, over HTTP."""

import sqlite3
import time
from datetime import UTC, datetime

import pytest
from fastapi.testclient import TestClient

from mmfa.api import application
from mmfa.api.settings import ServerSettings
from mmfa.shelves import recorder
from mmfa.store import database as database_module
from mmfa.store import tables
from mmfa.store.database import Database
from tests.shelves.visits import first_item, send, show, total
from tests.support import count, eventually, fill, import_files


def test_a_visit_through_two_workers_and_a_login_until_its_erasure(database, start):
    fill(database)
    one, other = start(database.url), start(database.url, attribution_days=7)
    one.put("/admin/shelves/home", json={"options": {"n": 3}})
    assert total(one) == {"lists": 0, "users": 0, "clicks": 0, "purchases": 0, "revenue": 0}

    shown, _, _ = show(one, "visitor-1"), show(other, "u1"), show(other, None)
    item = first_item(shown)
    for _ in range(2):  # a retry, at a worker that may not know of the list yet
        send(other, "visitor-1", item, "click", list=shown["list"])
    send(other, "visitor-1", "unrated", "click", list=shown["list"])  # not on the list
    send(other, "u1", item, "purchase", revenue=19.99, id="line-1")
    total(other)
    assert total(one) == {"lists": 3, "users": 2, "clicks": 1, "purchases": 0, "revenue": 0}

    one.post("/users/u1/merge", json={"from": "visitor-1"})
    send(other, "u1", item, "purchase", revenue=19.99, id="line-1")
    assert total(other) == {"lists": 3, "users": 1, "clicks": 1, "purchases": 1, "revenue": 19.99}

    today = datetime.fromtimestamp(int(shown["list"][:12], 16) / 1000, UTC).date()
    csv = one.get("/admin/shelves/home/report", params={"format": "csv", "from": str(today)})
    assert csv.headers["content-type"].startswith("text/csv")
    assert csv.text == f"day,lists,users,clicks,purchases,revenue\n{today},3,1,1,1,19.99\n"
    assert total(one, until="2020-01-01")["lists"] == 0

    send(one, "u1", item, "return", id="back")
    assert (total(one)["purchases"], total(one)["revenue"]) == (0, 0)
    one.delete("/events/back")
    assert total(one)["revenue"] == 19.99

    show(one, "visitor-1"), show(one, "onlooker")  # which may still be waiting when their users are erased
    assert other.delete("/users/u1").status_code == 204
    other.delete("/users/onlooker")
    assert total(one) == {"lists": 1, "users": 0, "clicks": 0, "purchases": 0, "revenue": 0}
    assert count(database, tables.viewers) == count(database, tables.clicks) == 0


@pytest.fixture
def site(shop):
    shop.put("/admin/shelves/home", json={})
    return shop


def test_only_shelves_that_are_served_are_recorded(site):
    site.get("/recommend/c1")
    assert site.post("/shelves", json={"shelves": ["home", "missing"], "user": "c1"}).status_code == 404
    assert total(site)["lists"] == 0
    site.put("/admin/shelves/hot", json={"kind": "trending"})
    page = site.post("/shelves", json={"shelves": ["home", "hot"], "user": "c1"}).json()["shelves"]
    send(site, "c1", first_item(page[1]), "view", list=page[1]["list"])
    site.delete("/admin/shelves/hot")
    assert [(total(site, name)["lists"], total(site, name)["clicks"]) for name in ("home", "hot")] == [(1, 0), (1, 1)]


def test_a_bad_list_id_never_costs_the_event(site):
    for odd in ("unknown", "", "x" * 5_000, "'; --", "a\0b", 7, ["a"], None):
        assert send(site, "c1", "p1", "click", list=odd)["stored"] == 1, odd
    assert total(site)["clicks"] == 0


def test_a_user_who_only_looked_can_be_erased_and_one_erased_for_ever_is_not_named_again(site):
    show(site, "onlooker"), total(site)
    assert [site.delete("/users/onlooker").status_code for _ in range(2)] == [204, 404]
    site.delete("/users/c1?forever=true")
    show(site, "c1")
    assert (total(site)["lists"], total(site)["users"]) == (1, 0)


def test_a_nightly_file_of_orders_is_credited_until_its_import_is_undone(site, shop_url, tmp_path):
    site.put("/admin/experiments/launch", json={"shelf": "home", "variants": {"a": {}, "b": {}}})
    item = first_item(shown := show(site, "c1"))
    send(site, "c1", item, "click", list=shown["list"])
    show(site, "newcomer")
    lines = [f"{user},{item},purchase,{int(time.time()) + 60}" for user in ("c1", "newcomer")]
    (orders := tmp_path / "orders.csv").write_text("\n".join(["user,item,event,timestamp", *lines]))

    def credited_and_bought():
        variants = site.get("/admin/experiments/launch").json()["variants"]
        return total(site)["purchases"], sum(each["purchases"] for each in variants.values())

    with Database(shop_url) as database:
        import_files(database, orders)
    assert credited_and_bought() == (1, 2)
    site.post(f"/admin/imports/{site.get('/admin/imports').json()['imports'][0]['number']}/undo").raise_for_status()
    assert credited_and_bought() == (0, 0)


def test_a_server_that_stops_stores_its_waiting_lists(site, shop_url, monkeypatch):
    monkeypatch.setattr(application, "_RECORD_SECONDS", 600)
    with TestClient(application.create_app(ServerSettings(database_url=shop_url)), "http://127.0.0.1") as other:
        show(other, "c1")
    assert total(site)["lists"] == 1


def test_the_window_is_a_setting_and_a_new_one_counts_all_again(site, shop_url, start):
    shown = show(site, "c1")
    send(site, "c1", first_item(shown), "click", list=shown["list"], timestamp=time.time() - 8 * 86_400)
    send(site, "c1", first_item(shown), "purchase", revenue=5)
    assert total(site)["purchases"] == 0
    assert total(start(shop_url, attribution_days=9))["purchases"] == 1


def test_a_bad_request_for_a_report_names_its_cause(site):
    for path, status, cause in [
        ("hom/report", 404, "the nearest is 'home'"),
        ("home/report?from=soon", 422, "from: it is neither"),
        ("home/report?from=2027-03-02&until=2027-03-01", 422, "from: it is after `until`"),
        ("home/report?since=2027-03-02", 422, "since"),
    ]:
        response = site.get(f"/admin/shelves/{path}")
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), response.text


def test_lists_are_served_while_the_database_takes_no_writes_and_stored_afterwards(shop_url, start, monkeypatch):
    monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 0.05)
    site = start(shop_url)
    site.put("/admin/shelves/home", json={})
    show(site, "c0"), total(site)
    writer = sqlite3.connect(shop_url.removeprefix("sqlite:///"))
    writer.execute("BEGIN IMMEDIATE")
    show(site, "c1")
    assert site.get("/admin/shelves/home/report").json()["up_to_date"] is False
    monkeypatch.setattr(recorder, "_MOST_WAITING_ITEMS", 0)
    assert show(site, "c2")["items"]
    assert "mmfa_lists_dropped_total 1.0" in site.get("/metrics").text
    writer.close()
    eventually(lambda: total(site)["lists"] == 2)
